"""Coverage experiments as YAML files, checked key by key. docs/experiments.md lists the keys."""

import difflib
import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from jaxorbit._choices import PRECISIONS, PRIORS
from jaxorbit._errors import InputError
from jaxorbit._fit.settings import whole_number
from jaxorbit._models.elements import Elements
from jaxorbit._models.keplerian import E_MAX
from jaxorbit._models.positions.model import PAPER
from jaxorbit._search.adaptive import alias_frequency
from jaxorbit._search.grid import Grid

METHODS = ("approximate", "accurate", "credible", "calibrated")
MOST_TRIALS = 10**9
_CHOICES = {
    "method": METHODS,
    "procedure": ("fast", "literal"),
    "search": ("grid", "adaptive"),
    "prior": PRIORS,
    "precision": PRECISIONS,
}
_COUNTS = {
    "trials": (1, MOST_TRIALS),
    "seed": (0, 2**63 - 1),
    "samples": (1, 10**5),
    "simulations": (21, 10**5),
}


@dataclass(frozen=True)
class Config:
    """Epochs and T count from the first epoch."""

    truth: Elements
    epochs: tuple[float, ...]
    north_err: tuple[float, ...]
    east_err: tuple[float, ...]
    corr: tuple[float, ...] | None
    grid: Grid
    period: tuple[float, float] | None  # of the adaptive search, where the config has a grid.log_P
    method: str = "accurate"
    procedure: str = "fast"
    search: str = "grid"
    prior: str = "thiele-innes"
    precision: str = "auto"
    quantities: tuple[str, ...] = PAPER
    trials: int = 10_000
    seed: int = 0
    samples: int = 500
    simulations: int = 87


def _section(name: str, value: Any, keys: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    prefix = f"{name}." if name else ""
    if not isinstance(value, Mapping):
        raise InputError(f"{name or 'a config'} must be a mapping with keys from: {', '.join(keys)}")
    for key in value:
        if key not in keys:
            near = difflib.get_close_matches(str(key), list(keys), 1)
            hint = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(keys)}"
            raise InputError(f"unknown key {prefix}{key}: {hint}")
    for key in required:
        if key not in value:
            raise InputError(f"{prefix}{key} is missing")
    return dict(value)


def _number(key: str, value: Any, low: float = -1e12, high: float = 1e12, rule: str = "") -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)  # YAML reads 1e-3 as text
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not low <= number <= high:
        raise InputError(f"{key} must be a {rule or 'finite number'}, not {value!r}")
    return number


def _positive(key: str, value: Any) -> float:
    return _number(key, value, 1e-12, 1e12, "positive number")


def _range(key: str, value: Any, low: float, high: float) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{key} must be [lower, upper], not {value!r}")
    lower, upper = (_number(key, x, low, high, f"pair of numbers from {low:g} to {high:g}") for x in value)
    if lower >= upper:
        raise InputError(f"{key} must be [lower, upper] with lower < upper, not {value!r}")
    return lower, upper


def _epochs(campaign: dict[str, Any], P: float) -> np.ndarray:
    if "epochs" not in campaign:
        _section("campaign", campaign, campaign, ("f_orb", "n_obs"))
        n = whole_number("campaign.n_obs", campaign["n_obs"], 4, 2000)
        return np.linspace(0, _positive("campaign.f_orb", campaign["f_orb"]) * P, n)
    if "f_orb" in campaign or "n_obs" in campaign:
        raise InputError("campaign.epochs takes the place of campaign.f_orb and campaign.n_obs: give one or the other")
    listed = campaign["epochs"]
    epochs = np.array([_number("campaign.epochs", x) for x in listed] if isinstance(listed, list | tuple) else [])
    if len(np.unique(epochs)) < 4 or len(epochs) > 2000:
        raise InputError(
            "campaign.epochs must list 4 to 2,000 years, at least 4 of them distinct: an orbit has 7 elements"
        )
    return epochs


def _errors(campaign: dict[str, Any], n: int) -> dict[str, Any]:
    def each(key: str) -> tuple[float, ...]:
        values = campaign[key] if isinstance(campaign[key], list | tuple) else [campaign[key]] * n
        if len(values) != n:
            raise InputError(f"campaign.{key} must be one number or a list of {n}, not of {len(values)}")
        if key == "corr":
            return tuple(_number("campaign.corr", x, -0.9999, 0.9999, "number between -1 and 1") for x in values)
        return tuple(_positive(f"campaign.{key}", x) for x in values)

    given = [key for key in ("sigma", "north_err", "east_err") if key in campaign]
    if given not in (["sigma"], ["north_err", "east_err"]):
        raise InputError("give either campaign.sigma, or campaign.north_err and campaign.east_err")
    return {
        "north_err": each(given[0]),
        "east_err": each(given[-1]),
        "corr": each("corr") if "corr" in campaign else None,
    }


def _truth(truth: dict[str, Any], first_epoch: float) -> Elements:
    P = _positive("truth.P", truth["P"])
    if ("tau" in truth) == ("T" in truth):
        raise InputError("give one of truth.tau (T/P from the first epoch) and truth.T")
    T = _number("truth.tau", truth["tau"]) * P if "tau" in truth else _number("truth.T", truth["T"]) - first_epoch
    return Elements(
        P,
        _number("truth.e", truth["e"], 0, E_MAX, f"number from 0 to {E_MAX}"),
        T % P,
        _positive("truth.a", truth["a"]),
        _number("truth.i", truth["i"], 0, 180, "number from 0 to 180"),
        *(_number(f"truth.{name}", truth[name]) for name in ("omega", "Omega")),
    )


def _grid(given: dict[str, Any], truth: Elements, epochs: np.ndarray) -> Grid:
    """By default from P/10 to 100 P, as in the paper, but never into the exact aliases of evenly spaced epochs."""
    nyquist = 2 / alias_frequency(epochs, 20 / truth.P)
    if nyquist >= truth.P and "log_P" not in given:
        raise InputError(
            "campaign.n_obs or campaign.epochs gives evenly spaced epochs, two or fewer a revolution, "
            "so the period has exact aliases: add epochs, or choose one alias with grid.log_P"
        )
    default = (math.log10(max(truth.P / 10, nyquist)), math.log10(100 * truth.P))
    grid = Grid(
        _range("grid.log_P", given["log_P"], -9, 12) if "log_P" in given else default,
        _range("grid.e", given.get("e", (0, 1)), 0, 1),
        whole_number("grid.steps", given.get("steps", 100), 8, 200),
        _number("grid.margin", given.get("margin", 25), 4, 1e4, "number from 4 to 10,000"),
    )
    for key, value, (low, high) in (("log_P", math.log10(truth.P), grid.log_P), ("e", truth.e, grid.e)):
        if not low <= value <= high or (key == "e" and low >= E_MAX):
            raise InputError(f"grid.{key} [{low:g}, {high:g}] does not hold the true value, {value:g}")
    return grid


def _search(chosen: dict[str, Any], grid: Grid, given: dict[str, Any], revolutions: float) -> str:
    """The grid, unless it cannot follow so many revolutions and the config leaves the choice open."""
    on_cells = chosen.get("procedure") == "literal" or chosen.get("method") == "approximate"
    if chosen.get("procedure") == "literal" and chosen.get("method") == "calibrated":
        raise InputError("procedure: literal is the paper's, which has no method: calibrated")
    slip = revolutions * math.log(10) * (grid.log_P[1] - grid.log_P[0]) / grid.steps
    search = chosen.get("search", "adaptive" if slip > 0.25 and not given and not on_cells else "grid")
    if search == "adaptive" and (on_cells or set(given) - {"log_P"}):
        raise InputError(
            "search: adaptive has no cells, so it takes neither method: approximate, nor procedure: literal, "
            "nor any key of grid but log_P"
        )
    if search == "grid" and slip > 0.5:
        raise InputError(
            f"one step in grid.log_P moves the last epoch by {slip:.2g} of a revolution, so the grid would miss "
            "the orbit: narrow grid.log_P, raise grid.steps, or set search: adaptive"
        )
    return search


def parse(raw: Any) -> Config:
    top = _section("", raw, ("truth", "campaign", "grid", "quantities", *_CHOICES, *_COUNTS), ("truth", "campaign"))
    truth = _section("truth", top["truth"], (*Elements._fields, "tau"), ("P", "e", "a", "i", "omega", "Omega"))
    campaign = _section(
        "campaign", top["campaign"], ("f_orb", "n_obs", "sigma", "epochs", "north_err", "east_err", "corr")
    )
    grid = _section("grid", top.get("grid", {}), Grid._fields)
    options: dict[str, Any] = {key: whole_number(key, top[key], *_COUNTS[key]) for key in _COUNTS if key in top}
    chosen: dict[str, Any] = {key: top[key] for key in _CHOICES if key in top}
    for key, value in chosen.items():
        if value not in _CHOICES[key]:
            raise InputError(f"{key} must be one of {', '.join(_CHOICES[key])}, not {value!r}")
    quantities = top.get("quantities", PAPER)
    if not isinstance(quantities, list | tuple) or not quantities or any(q not in PAPER for q in quantities):
        raise InputError(f"quantities must be a list from {', '.join(PAPER)}, not {quantities!r}")

    epochs = _epochs(campaign, _positive("truth.P", truth["P"]))
    orbit = _truth(truth, epochs.min())
    box = _grid(grid, orbit, epochs)
    chosen["search"] = _search(chosen, box, grid, np.ptp(epochs) / orbit.P)
    return Config(
        truth=orbit,
        epochs=tuple((epochs - epochs.min()).tolist()),
        grid=box,
        period=(10 ** box.log_P[0], 10 ** box.log_P[1]) if "log_P" in grid else None,
        quantities=tuple(q for q in PAPER if q in quantities),
        **_errors(campaign, len(epochs)),
        **chosen,
        **options,
    )


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, where YAML would keep the last."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for k, (key, _) in enumerate(node.value):
            if key.value in keys[:k]:
                raise InputError(f"line {key.start_mark.line + 1}: the key {key.value} is given twice")
        return super().construct_mapping(node, deep)


def _shipped() -> dict[str, Path]:
    """The configs in the wheel, or in a checkout."""
    folders = (Path(__file__).parent / "configs", Path(__file__).parents[2] / "configs")
    return {path.stem: path for path in sorted(next(filter(Path.is_dir, folders), folders[0]).glob("*.yaml"))}


def load(source: str | os.PathLike[str] | Mapping[str, Any]) -> Config:
    """From a mapping, a YAML file, or the name of a config that ships with the package."""
    if isinstance(source, Mapping):
        return parse(source)
    path = Path(source)
    try:
        path = path if path.is_file() else _shipped().get(str(source), path)
        if not path.is_file():
            raise InputError(f"no such file; the built-in configs are {', '.join(_shipped())}")
        if path.stat().st_size > 1 << 20:
            raise InputError("a config cannot be larger than 1 MB")
        return parse(yaml.load(path.read_bytes(), _Loader))
    except (InputError, OSError) as error:
        raise InputError(f"{source}: {error}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{source}: not valid YAML: {' '.join(str(error).split())}") from None
