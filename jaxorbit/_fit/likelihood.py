"""The frequentist half of a fit, on the host: the best solution of any model, and its confidence intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxorbit._engine.inference.confidence import Ends, exact_ends
from jaxorbit._engine.inference.surface import CHILDREN, PARENTS, Surface, sample_surface
from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.survey import Best, Survey
from jaxorbit._engine.terms import Quantity
from jaxorbit._numerics.lanes import take, to_host
from jaxorbit._numerics.stages import stage

_LONG_SERIES = 2048  # measures: with more, fewer samples of the surface keep the memory in bounds

_elements = stage(kind="glue")(Problem.elements)


def minima_of(problem: Problem, survey: Survey) -> Any:
    """The elements of every minimum, on the host."""
    return to_host(_elements(problem.bare, survey.minima.node, survey.minima.psi))


def _is_logarithmic(quantity: Quantity) -> bool:
    return isinstance(quantity, str) and quantity.startswith("log_")


def natural(quantity: Quantity, value: np.ndarray) -> np.ndarray:
    """From the optimiser's scale to the user's. Infinities stay as they are."""
    return np.where(np.isfinite(value), 10.0**value, value) if _is_logarithmic(quantity) else value


def least_chi2(survey: Survey) -> float:
    return float(np.asarray(survey.minima.chi2).min())


def best_on_host(problem: Problem, survey: Survey) -> Best:
    every = Best(minima_of(problem, survey), *to_host((survey.minima.chi2, survey.minima.outside)))
    return take(every, every.chi2.argmin())


@dataclass(frozen=True)
class Likelihood:
    """Least-squares problems of one model whose χ² compare, the best first. Intervals span them all."""

    problems: list[Problem]
    surveys: list[Survey]
    reported: Mapping[str, Quantity]  # by the names that users know
    widest: float  # the largest Δχ² of interest
    prices: tuple[float, ...] = ()  # to add to each problem's χ² before they are compared, if they need any
    _found: dict[tuple[float, ...], Ends] = field(default_factory=dict, init=False)

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(self.reported.values())

    def price(self, k: int) -> float:
        return self.prices[k] if self.prices else 0.0

    def index(self, name: str) -> int:
        return list(self.reported).index(name)

    def natural(self, name: str, value: np.ndarray) -> np.ndarray:
        return natural(self.reported[name], value)

    def internal(self, name: str, value: np.ndarray) -> np.ndarray:
        return np.log10(value) if _is_logarithmic(self.reported[name]) else value

    @cached_property
    def best(self) -> Best:
        return best_on_host(self.problems[0], self.surveys[0])

    @property
    def least(self) -> float:
        return float(self.best.chi2)

    @cached_property
    def surfaces(self) -> list[Surface]:
        pairs = zip(self.problems, self.surveys, strict=True)
        is_long = any(len(x) > _LONG_SERIES for x in jax.tree.leaves(self.problems[0].data))
        children = CHILDREN // 4 if is_long else CHILDREN
        return [sample_surface(problem, survey, self.widest, PARENTS, children) for problem, survey in pairs]

    def ends_at(self, *delta: float) -> Ends:
        """At one threshold for each level. They are kept for the next question."""
        if delta not in self._found:
            self._found[delta] = self.ends(np.array(delta)[:, None, None])[0]
        return self._found[delta]

    def ends(self, delta: np.ndarray) -> tuple[Ends, np.ndarray]:
        """The ends at thresholds that broadcast to (levels, quantities, 2), and the problem in which each lies."""
        levels = self.least + delta * np.ones((1, len(self.reported), 2))
        each = [
            to_host(exact_ends(problem, surface, self.quantities, self.best.elements, levels - self.price(k)))
            for k, (problem, surface) in enumerate(zip(self.problems, self.surfaces, strict=True))
        ]
        outward = np.array([ends.value for ends in each]) * [-1, 1]
        owner = np.nan_to_num(outward, nan=-np.inf).argmax(0)
        special = {
            name: min(float(ends.special[name]) + self.price(k) for k, ends in enumerate(each))
            for name in each[0].special
        }
        outermost = jax.tree.map(lambda *x: np.choose(owner, x), *(ends._replace(special={}) for ends in each))
        return outermost._replace(special=special), owner
