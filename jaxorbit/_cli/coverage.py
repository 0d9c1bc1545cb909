"""`jaxorbit coverage`: how often intervals contain the truth."""

import argparse
import json

import jax

from jaxorbit._cli import runtime
from jaxorbit._coverage import coverage
from jaxorbit._errors import InputError
from jaxorbit._result import load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--config", metavar="FILE", help="a YAML file, or expt1, expt2, expt3 or calibrated")
    what.add_argument("--result", metavar="DIR", help="a saved fit, to test at its own epochs and errors")
    parser.add_argument("--trials", type=int, metavar="N", help="in place of the config's; 400 for a saved fit")
    parser.add_argument("--seed", type=int, metavar="S", help="in place of the config's")
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the tables")
    parser.add_argument("--out", metavar="DIR", help="keep a checkpoint here, and resume from it")
    hosts = parser.add_argument_group("several hosts")
    hosts.add_argument("--distributed", action="store_true", help="find the other processes as Slurm or MPI says")
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="or by hand: where process 0 listens")
    hosts.add_argument("--processes", type=int, metavar="N", help="with --coordinator: how many there are")
    hosts.add_argument("--process-id", type=int, metavar="K", help="with --coordinator: this one, from 0")


def _join(args: argparse.Namespace) -> None:
    by_hand = (args.coordinator, args.processes, args.process_id)
    if any(x is not None for x in by_hand):
        if None in by_hand or not 0 <= args.process_id < args.processes:
            raise InputError("--coordinator, --processes and --process-id go together, with 0 ≤ id < processes")
        # The coordinator listens on that address alone, and not on every interface.
        jax.distributed.initialize(*by_hand, coordinator_bind_address=args.coordinator)
    elif args.distributed:
        try:
            jax.distributed.initialize()
        except ValueError:
            raise InputError(
                "--distributed found no cluster: give --coordinator, --processes and --process-id"
            ) from None


def run(args: argparse.Namespace) -> int:
    if args.config:
        runtime.one_device_a_core()
    with runtime.quiet_stdout():
        _join(args)
        experiment = args.config if args.result is None else load(args.result)
        result = coverage(experiment, trials=args.trials, seed=args.seed, out=args.out, progress=True)
    if jax.process_index() == 0:
        print(json.dumps(result.to_dict(), allow_nan=False) if args.json else result)
    return 0
