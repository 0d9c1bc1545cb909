"""`jaxorbit survey`: a row for every source in files of Gaia scans."""

import argparse
import sys
from collections import Counter
from contextlib import closing
from typing import Any

from jaxorbit._choices import DEFAULT_SEED, SURVEY_ESS
from jaxorbit._cli import cluster, runtime
from jaxorbit._cli.terminal import complain, say, working
from jaxorbit._readers.options import EPOCH_FORMATS
from jaxorbit._report.catalogue import heading, row_text

_OPTIONS = ("intervals", "out", "columns", "unit", "epoch_format", "period", "rescale", "ess", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="Gaia scans of one source or many, in any format that is detected")
    add("--json", action="store_true", help="print one JSON object for each source")
    add("--out", metavar="DIR", help="write survey.ecsv and a checkpoint here, and resume from it")
    add("--intervals", type=float, metavar="P", help="add intervals where false_alarm is below P; 1 for every source")
    add("--period", nargs=2, type=float, metavar=("MIN", "MAX"), help="years (default: from 10 days)")
    add("--rescale", action="store_true", help="scale each source's errors to its scatter")
    add("--ess", type=int, default=SURVEY_ESS, metavar="N", help=f"effective posterior samples (default: {SURVEY_ESS})")
    add("--seed", type=int, metavar="S", help=f"of the simulated noise and the draws (default: {DEFAULT_SEED})")

    add = parser.add_argument_group("reading, where the file does not say").add_argument
    add("--columns", metavar="ROLES", help="in order, such as source_id,epoch,abscissa,...; - skips one")
    add("--unit", type=str.lower, choices=("mas", "arcsec"), help="of the abscissae")
    add("--epoch-format", type=str.lower, choices=EPOCH_FORMATS, metavar="NAME", help=", ".join(EPOCH_FORMATS))
    cluster.add_arguments(parser)


def _outcome(row: dict[str, Any]) -> str:
    if "error" in row:
        return "not fitted"
    return "with no signal" if any(x["code"] == "no_signal" for x in row["warnings"]) else "with a signal"


def run(args: argparse.Namespace) -> int:
    cluster.check(args)
    with working("Starting"):
        import jax

        from jaxorbit._io.journal import TABLE
        from jaxorbit._survey import chunks, planned

        plan = planned(args.files, **{name: x for name in _OPTIONS if (x := getattr(args, name)) is not None})
    with runtime.quiet_stdout(), working("waiting for the other processes"):
        cluster.join(args)
        is_first = jax.process_index() == 0
    prints, status, counts = is_first and (args.json or not args.out), 0, Counter[str]()
    # Rows on a terminal are their own sign of progress.
    with closing(chunks(plan, progress=not (prints and sys.stdout.isatty()))) as coming:
        while True:
            with runtime.quiet_stdout(), working("Fitting"):
                lines, rows = next(coming, ([], []))
            if not rows:
                break
            for row in (row for row in rows if row["source"] is None):
                status = 2
                complain(row["error"])
            sources = [row for row in rows if row["source"] is not None]
            text = lines if args.json else [heading()] * bool(sources and not counts) + list(map(row_text, sources))
            if prints and text:
                print("\n".join(text), flush=True)
            counts.update(map(_outcome, sources))
    if is_first and counts:
        each = ", ".join(f"{count:,} {outcome}" for outcome, count in sorted(counts.items(), reverse=True))
        where = f" The table is {plan.out / TABLE}" if plan.out else ""
        say(f"{counts.total():,} source{'s' * (counts.total() > 1)}: {each}.{where}")
    return status
