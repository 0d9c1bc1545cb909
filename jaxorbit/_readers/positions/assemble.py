"""The last step of every reader: build and check the `Measurements`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxorbit._data.measurements import Measurements, Source
from jaxorbit._readers.log import Log
from jaxorbit._readers.positions.geometry import Position, is_positive_definite
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.text.files import check_rows


def assemble(
    epochs: Sequence[float],
    positions: Sequence[Position],
    source: Source,
    log: Log,
    parallax: tuple[float, float] | None = None,
) -> Measurements:
    bare = sum(position.cov is None for position in positions)
    if bare:
        log.notes.append(f"{bare} of {len(positions)} positions have no usable error.")
    terms = np.array([position.cov or (np.nan,) * 3 for position in positions], dtype=float)
    return validate(
        Measurements(
            epoch=np.array(epochs),
            north=np.array([position.north for position in positions]),
            east=np.array([position.east for position in positions]),
            cov=terms[:, [[0, 2], [2, 1]]],
            group=np.array([position.group for position in positions]),
            line=np.array([position.line for position in positions]),
            parallax=parallax,
            source=replace(
                source,
                skipped=tuple(sorted(log.skipped)),
                notes=tuple(map(log.with_pair, dict.fromkeys(log.notes))),
                doubts=tuple(map(log.with_pair, log.doubts)),
            ),
        )
    )


def validate(data: Measurements) -> Measurements:
    """The same measurements, once their shapes, values and covariances are known to be usable."""
    types = {"epoch": float, "north": float, "east": float, "cov": float, "group": str, "line": int}
    arrays: dict[str, np.ndarray] = {}
    for name, kind in types.items():
        given = getattr(data, name)
        if hasattr(given, "unit") or np.ma.is_masked(given):
            raise Problem(f"{name} has a unit or a mask; pass a table or a dict of columns instead")
        try:
            arrays[name] = np.asarray(given, dtype=kind)
        except (TypeError, ValueError):
            raise Problem(f"{name} is not an array of {kind.__name__}; convert it") from None
    count = arrays["epoch"].size
    check_rows(count)
    if count == 0 and data.has_only_positions:
        raise Log().nothing_found()
    for name, array in arrays.items():
        shape = (count, 2, 2) if name == "cov" else (count,)
        if array.shape != shape:
            raise Problem(f"{name} has the shape {array.shape}; it needs {shape}")
    cov, lines = arrays["cov"], arrays["line"]
    for name in ("epoch", "north", "east"):
        for k in np.flatnonzero(~np.isfinite(arrays[name]))[:1]:
            raise Problem(f"{name} is {arrays[name][k]}; correct it or remove the row", int(lines[k]))
    sound = np.isfinite(cov).all(axis=(1, 2)) & is_positive_definite(cov)
    sound &= np.isclose(cov[:, 0, 1], cov[:, 1, 0], rtol=1e-6, atol=1e-9 * np.nan_to_num(abs(cov[:, 0, 0])))
    for k in np.flatnonzero(~sound & ~np.isnan(cov).all(axis=(1, 2)))[:1]:
        raise Problem(
            f"the covariance {cov[k].tolist()} is not symmetric and positive definite; correct the errors",
            int(lines[k]),
        )
    if data.parallax is not None:
        _check_parallax(data.parallax)
    if all(array is getattr(data, name) for name, array in arrays.items()):
        return data
    return replace(data, **arrays)  # type: ignore[arg-type]


def _check_parallax(parallax: tuple[float, float]) -> None:
    try:
        value, error = parallax
        usable = 0 < value < np.inf and 0 <= error < np.inf
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise Problem(f"the parallax {quote(parallax)} is not usable; give (mas, error) with mas above zero")
