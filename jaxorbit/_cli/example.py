"""`jaxorbit example`: a simulated example, as a pattern for the user's own file."""

import argparse

from jaxorbit._choices import EXAMPLES
from jaxorbit._cli.terminal import say
from jaxorbit._example import example
from jaxorbit._io.files import write_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="where to save it (default: print it)")
    parser.add_argument("--kind", choices=EXAMPLES, default=EXAMPLES[0], help="joint: the velocities of the first")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def run(args: argparse.Namespace) -> int:
    if args.file is None:
        print(example(args.kind).read_text(encoding="utf-8"), end="")
    else:
        write_file(args.file, example(args.kind).read_bytes(), args.overwrite)
        say(f"Wrote {args.file}")
    return 0
