"""`jaxorbit export`: a saved result as an orbitize! results file."""

import argparse

from jaxorbit._cli.terminal import say, working


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the folder that `jaxorbit fit --out` wrote")
    parser.add_argument("file", metavar="FILE", help="the HDF5 file to write")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def run(args: argparse.Namespace) -> int:
    with working(f"Writing {args.file}"):
        from jaxorbit._result import load

        load(args.result).to_orbitize(args.file, args.overwrite)
    say(f"Wrote {args.file}")
    return 0
