"""Phrases that several messages share."""

from collections.abc import Iterable

DAYS_BELOW = 10.0  # years: with velocities, a shorter period is printed in days

_MOST_LISTED = 12
_LEAST_P = 1e-99


def listed(numbers: Iterable[object], most: int = _MOST_LISTED) -> str:
    items = [str(number) for number in numbers]
    more = f" and {len(items) - most} more" * (len(items) > most)
    return ", ".join(items[:most]) + more


def period_words(P: float) -> str:
    """For a fit with velocities, where a short period is in days."""
    return f"{P * 365.25:.7g} d" if P < DAYS_BELOW else f"{P:.5g} yr"


def positions(rows: Iterable[int]) -> str:
    """Rows counted from 0, as 'position 8' or 'positions 3, 8'."""
    numbers = [row + 1 for row in rows]
    return f"position{'s' * (len(numbers) > 1)} {listed(numbers)}"


def p_value(p: float) -> str:
    return f"p = {p:.2g}" if p > _LEAST_P else f"p < {_LEAST_P:g}"


def flags(options: dict[str, object]) -> str:
    """Keywords of `fit` as the command line spells them."""
    words = []
    for name, value in options.items():
        words += [f"--{name.replace('_', '-')}", *(f"{x:g}" for x in (value if isinstance(value, tuple) else ()))]
    return " ".join(words)
