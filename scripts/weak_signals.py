"""Map the coverage of each kind of interval as the signal in Gaia's scans weakens: a table of docs/coverage.md."""

import sys
from pathlib import Path

# With scripts/ on the path, coverage.py would hide the `coverage` package. The checkout takes its place.
sys.path[0] = str(Path(__file__).resolve().parents[1])

import argparse

import yaml

import jaxorbit
from jaxorbit._cli import runtime

METHODS = ("linearised", "accurate", "credible", "calibrated")
QUANTITIES = ["P", "e", "a0", "i", "parallax"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strengths", nargs="+", type=float, default=(20, 4, 2, 1), help="a0 over a transit's error")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep checkpoints here, and resume from them")
    args = parser.parse_args()
    runtime.one_device_a_core()
    base = yaml.safe_load((Path(sys.path[0]) / "configs/gaia.yaml").read_text()) | {"quantities": QUANTITIES}
    print(f"| a₀/σ | Intervals | {' | '.join(QUANTITIES)} | Failed |\n" + "|---" * (len(QUANTITIES) + 3) + "|")
    for strength in args.strengths:
        for method in args.methods:
            config = base | {"method": method, "truth": base["truth"] | {"a0": strength * base["scans"]["sigma"]}}
            found = jaxorbit.coverage(config, trials=args.trials, out=args.out and args.out / f"{method}-{strength:g}")
            cells = (" / ".join(f"{x:.2f}" for x in found.coverage[name].values()) for name in QUANTITIES)
            print(f"| {strength:g} | {found.method} | {' | '.join(cells)} | {found.failed} |", flush=True)


if __name__ == "__main__":
    main()
