"""The NumPy twin of a star with several companions, and random systems. It shares no code with the package."""

import binaries
import numpy as np
from scipy.optimize import least_squares

DAY = 1 / 365.25
NAMES = ("P", "e", "T", "omega", "K1")
PAIR = (
    {"P": 61.3 * DAY, "e": 0.45, "T": 2015.02, "omega": 70.0, "K1": 0.030},
    {"P": 283.0 * DAY, "e": 0.3, "T": 2015.4, "omega": 200.0, "K1": 0.016},
)


def velocity(orbits, epoch):
    return sum((binaries.velocity(orbit | {"gamma": 0.0}, epoch, 1) for orbit in orbits), 0 * epoch)


def kernel(epoch, A, L, P, s):
    d = epoch - epoch[:, None]
    return A**2 * np.exp(-(d**2) / (2 * L**2) - 2 * np.sin(np.pi * d / P) ** 2 / s**2)


def observe(orbits, rng, epoch=None, jitter=0.0, activity=None):
    """A table in km/s, from two instruments."""
    epoch = np.sort(rng.uniform(2012, 2018, 90)) if epoch is None else epoch
    group, error = (np.arange(len(epoch)) >= len(epoch) // 2) * 1, rng.uniform(0.0015, 0.0025, len(epoch))
    cov = np.diag(error**2 + jitter**2) + (kernel(epoch, *activity) if activity else 0)
    rv = velocity(orbits, epoch) + 0.02 * group + np.linalg.cholesky(cov) @ rng.standard_normal(len(epoch))
    return {"epoch": epoch, "rv": rv, "rv_err": error, "group": np.array(["old", "new"])[group]}


def whitened(table, further=(), activity=None):
    """A function that takes any rows to what is left of them beside the offsets, over their errors."""
    cov = np.diag(table["rv_err"] ** 2) + (kernel(table["epoch"], *activity) if activity else 0)
    root = np.linalg.inv(np.linalg.cholesky(cov))
    basis = np.linalg.qr(root @ np.column_stack([table["group"][:, None] == np.unique(table["group"]), *further]))[0]
    return lambda rows: root @ rows - basis @ (basis.T @ (root @ rows))


def local_fit(orbits, table, extra=lambda orbits: [], **noise):
    """(χ², orbits) of the minimum nearest these."""
    left, origin = whitened(table, **noise), np.array([[orbit[name] for name in NAMES] for orbit in orbits])
    unit = np.array([[P / max(np.ptp(table["epoch"]) / P, 1), 1, P, 100, K] for P, *_, K in origin])
    low, high = (
        (np.array(x) - origin) / unit for x in ([1e-5, 0, -np.inf, -np.inf, 0], [np.inf, 0.999, *[np.inf] * 3])
    )

    def at(x):
        return [dict(zip(NAMES, own, strict=True)) for own in origin + unit * x.reshape(origin.shape)]

    def misses(x):
        return np.append(left(table["rv"] - velocity(at(x), table["epoch"])), extra(at(x)))

    found = least_squares(misses, 0 * origin.ravel(), bounds=(low.ravel(), high.ravel()), x_scale="jac", max_nfev=100)
    return 2 * found.cost, at(found.x)


def random_system(seed, epoch, count=None, jitter=0.0):
    """Two to four planets that each gain 50 to 5,000 in χ², with e up to 0.9. A fifth have a pair near 2:1."""
    rng = np.random.default_rng([19, seed])
    count, baseline = int(rng.integers(2, 5)) if count is None else count, np.ptp(epoch)
    periods = np.zeros(0)
    while len(periods) < count or (np.diff(np.log(np.sort(periods))) < np.log(1.3)).any():
        periods = np.array([binaries.log_uniform(rng, 2 * DAY, baseline / 2) for _ in range(count)])
    if count > 1 and rng.random() < 0.2:
        periods[1] = periods[0] / 2 * rng.uniform(0.99, 1.01)
    orbits = [
        {
            "P": P,
            "e": rng.uniform(0, 0.9),
            "T": epoch.mean() + P * rng.random(),
            "omega": rng.uniform(0, 360),
            "K1": 1.0,
        }
        for P in periods
    ]
    for orbit in orbits:
        gain = len(epoch) * np.var(velocity([orbit], epoch)) / (0.002**2 + jitter**2)
        orbit["K1"] = np.sqrt(binaries.log_uniform(rng, 50, 5000) / gain)
    return orbits, observe(orbits, rng, epoch, jitter)
