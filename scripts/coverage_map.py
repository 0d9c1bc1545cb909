"""Map the coverage of each kind of interval across campaigns: a figure, and the tables of docs/coverage.md."""

import sys
from pathlib import Path

# With scripts/ on the path, coverage.py would hide the `coverage` package. The checkout takes its place.
sys.path[0] = str(Path(__file__).resolve().parents[1])

import argparse
import copy
from collections import Counter
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import yaml
from matplotlib.figure import Figure

import jaxorbit
from jaxorbit._cli import runtime
from jaxorbit._experiments.config import parse

METHODS = {
    "approximate": "approximate",
    "accurate": "exact",
    "credible": "credible",
    "calibrated": "calibrated",
}
WARNINGS = ("short_arc", "near_circular", "near_face_on")
Config = dict[str, Any]


def label(spec: Config, path: str, value: float) -> str:
    section, key = path.split(".")
    return "base" if spec["base"][section][key] == value else f"{key} = {value:g}"


def campaigns(spec: Config) -> dict[str, Config]:
    found = {"base": spec["base"]}
    for path, values in spec["vary"].items():
        section, key = path.split(".")
        for value in values:
            found.setdefault(label(spec, path, value), copy.deepcopy(spec["base"]))[section][key] = value
    return found


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def coverage_table(spec: Config, out: Path) -> dict[tuple[str, str], jaxorbit.Coverage]:
    results = {}
    header("Campaign", "Level", *(name.capitalize() for name in METHODS.values()))
    for name, config in campaigns(spec).items():
        for method in METHODS:
            folder = out / f"{name.replace(' = ', '-')}-{method}"
            results[name, method] = jaxorbit.coverage(
                config | {"method": method}, trials=spec["trials"].get(method), out=folder, progress=True
            )
        for level in "12":
            tables = (results[name, method].coverage.values() for method in METHODS)
            row(
                name * (level == "1"),
                f"{level}σ",
                *(" ".join(f"{100 * x[level]:.1f}" for x in t) for t in tables),
            )
    print("\nFailed trials:", {key: result.failed for key, result in results.items() if result.failed} or "none")
    return results


def draw(spec: Config, results: dict[tuple[str, str], jaxorbit.Coverage], path: Path) -> None:
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    quantities = spec["base"]["quantities"]
    grid = figure.subplots(len(quantities), len(spec["vary"]), sharex="col", sharey=True, squeeze=False)
    for line, quantity in zip(grid, quantities, strict=True):
        line[0].set_ylabel(f"coverage of {quantity.replace('_', ' ')}")
        for axes, (key, values) in zip(line, spec["vary"].items(), strict=True):
            for level, nominal, style in (("1", 0.683, "o-"), ("2", 0.954, ".:")):
                error = 2 * np.sqrt(nominal * (1 - nominal) / spec["base"]["trials"])
                axes.axhspan(nominal - error, nominal + error, color="0.87")
                for k, (method, name) in enumerate(METHODS.items()):
                    found = [results[label(spec, key, v), method].coverage[quantity][level] for v in values]
                    axes.plot(found, style, color=f"C{k}", markersize=4, label=f"{name}, {level}σ")
            axes.set_xticks(range(len(values)), [f"{v:g}" for v in values])
            axes.set(xlabel=key.split(".")[1], ylim=(0, 1.02))
            axes.label_outer()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=8, fontsize="small")
    figure.savefig(path, dpi=100)


def simulated_fits(raw: Config, n: int, **options: Any) -> Iterator[jaxorbit.Result]:
    config, rng = parse(raw), np.random.default_rng(raw["seed"])
    epoch, errors = np.array(config.epochs), np.array([config.north_err, config.east_err])
    exact = np.array(jax.jit(jaxorbit.positions)(config.truth, epoch))
    for _ in range(n):
        columns = (epoch, *rng.normal(exact, errors), *errors)
        table = dict(zip(("epoch", "north", "east", "north_err", "east_err"), columns, strict=True))
        yield jaxorbit.fit(table, period=tuple(10 ** np.array(config.grid.log_P)), parallax=1000, ess=500, **options)


def warning_table(spec: Config) -> None:
    header("Campaign", *(f"`{code}`" for code in WARNINGS))
    for name, config in campaigns(spec).items():
        counts = Counter(w.code for fit in simulated_fits(config, spec["fits"]) for w in fit.warnings)
        row(name, *(f"{counts[code] / spec['fits']:.0%}" for code in WARNINGS))


def width_table(spec: Config) -> None:
    def median(fits: list[jaxorbit.Result], name: str, kind: str) -> str:
        ends = np.array([getattr(fit.elements[name], kind)["1"] for fit in fits], float)
        width = np.median(np.nan_to_num(np.diff(ends if name == "e" else np.log10(ends)), nan=np.inf))
        return f"{width:.3f}" if np.isfinite(width) else "open"

    header("Campaign", "log P", "e", "log a", "log mass")
    for name in spec["widths"]["campaigns"]:
        options = {"calibrate": True, "sigmas": (1,), "simulations": 125}
        fits = list(simulated_fits(campaigns(spec)[name], spec["widths"]["fits"], **options))
        row(
            name,
            *(f"{median(fits, q, 'calibrated')} ({median(fits, q, 'confidence')})" for q in ("P", "e", "a", "mass")),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", type=Path, default=Path(sys.path[0]) / "configs/maps/coverage.yaml")
    parser.add_argument("--out", type=Path, required=True, help="the folder for the figure and the checkpoints")
    parser.add_argument("--only", choices=("coverage", "warnings", "widths"), help="make one table")
    args = parser.parse_args()
    runtime.cache_compilation()
    runtime.one_device_a_core()
    jax.config.update("jax_enable_x64", True)
    spec = yaml.safe_load(args.config.read_text("utf-8"))
    if args.only in (None, "coverage"):
        draw(spec, coverage_table(spec, args.out), args.out / "coverage_map.png")
    if args.only in (None, "warnings"):
        warning_table(spec)
    if args.only in (None, "widths"):
        width_table(spec)


if __name__ == "__main__":
    main()
