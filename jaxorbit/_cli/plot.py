"""`jaxorbit plot`: the pictures of a saved result."""

import argparse
from pathlib import Path

from jaxorbit._choices import PLOT_FILE_TYPES, PLOT_KINDS
from jaxorbit._cli.terminal import say, working
from jaxorbit._io.files import check_writable, write_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT", help="the folder that `jaxorbit fit --out` wrote")
    add("--kind", action="append", choices=PLOT_KINDS, help="may be repeated (default: all)")
    add("--format", type=str.lower, choices=PLOT_FILE_TYPES, default="png", help="default: png")
    add("--out", metavar="DIR", help="default: the result's own folder")
    add("--overwrite", action="store_true", help="replace pictures that exist")


def run(args: argparse.Namespace) -> int:
    with working("Starting"):
        from jaxorbit._io.saved import archive_path
        from jaxorbit._report.plots import kinds_for, picture
        from jaxorbit._result import load

    result, archive = load(args.result), archive_path(args.result)
    folder = Path(args.out) if args.out else archive.parent
    kinds = args.kind or [kind for kind in kinds_for(result) if kind != "profile" or result.has_confidence]
    wanted = {f"{kind}.{args.format}": kind for kind in kinds}
    if not args.out and not args.overwrite:
        # `fit --out` has drawn some already. One that is older than the result is of another fit.
        for path in [folder / name for name in wanted]:
            if path.is_file() and path.stat().st_mtime >= archive.stat().st_mtime:
                del wanted[path.name]
                say(f"Kept {path}; --overwrite draws it again")
    if wanted:
        check_writable(folder, wanted, args.overwrite)
    for name, kind in wanted.items():
        with working(f"Drawing {name}"):
            write_files(folder, {name: picture(result, kind, args.format)}, args.overwrite)
        say(f"Wrote {folder / name}")
    return 0
