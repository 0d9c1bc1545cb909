"""`jaxorbit coverage`: how often intervals contain the truth."""

import argparse
import json

from jaxorbit._cli import cluster, runtime
from jaxorbit._cli.terminal import working


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--config", metavar="FILE", help="a YAML file, or a built-in name such as expt3 or joint")
    what.add_argument("--result", metavar="DIR", help="a saved fit, to test at its own epochs and errors")
    parser.add_argument("--trials", type=int, metavar="N", help="in place of the config's; 400 for a saved fit")
    parser.add_argument("--seed", type=int, metavar="S", help="in place of the config's")
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the tables")
    parser.add_argument("--out", metavar="DIR", help="keep a checkpoint here, and resume from it")
    cluster.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    cluster.check(args)
    with working("Starting"):
        import jax

        from jaxorbit._coverage import coverage
        from jaxorbit._result import load

    if args.config:
        runtime.one_device_a_core()
    with runtime.quiet_stdout(), working("Running trials"):
        with working("waiting for the other processes"):
            cluster.join(args)
        experiment = args.config if args.result is None else load(args.result)
        result = coverage(experiment, trials=args.trials, seed=args.seed, out=args.out, progress=True)
    if jax.process_index() == 0:
        print(json.dumps(result.to_dict(), allow_nan=False) if args.json else result)
    return 0
