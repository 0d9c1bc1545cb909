"""A slow and obvious NumPy and SciPy twin of the model, sharing no code with the package."""

import numpy as np
from scipy.optimize import least_squares

NAMES = ("P", "e", "T", "a", "i", "omega", "Omega")


def anomaly(M, e):
    """Bisection, then Newton."""
    M = (M + np.pi) % (2 * np.pi) - np.pi
    low, high = M - 1.0, M + 1.0
    for _ in range(18):
        middle = 0.5 * (low + high)
        above = middle - e * np.sin(middle) > M
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    E = 0.5 * (low + high)
    for _ in range(3):
        E = E - (E - e * np.sin(E) - M) / (1 - e * np.cos(E))
    return E


def positions(elements, epoch):
    """(N, 2) north and east, by way of the true anomaly and not the Thiele-Innes constants."""
    P, e, T, a, i, omega, Omega = elements
    E = anomaly(2 * np.pi * (np.asarray(epoch) - T) / P, e)
    f = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(E / 2), np.sqrt(1 - e) * np.cos(E / 2))
    r, u = a * (1 - e * np.cos(E)), f + np.radians(omega)
    sky = r * (np.cos(u) + 1j * np.sin(u) * np.cos(np.radians(i))) * np.exp(1j * np.radians(Omega))
    return np.stack([sky.real, sky.imag], -1)


def covariance(table):
    n, e, corr = table["north_err"], table["east_err"], table.get("corr", 0.0)
    return np.moveaxis(np.array([[n * n, corr * n * e], [corr * n * e, e * e]]), -1, 0)


def residuals(elements, table):
    offset = np.stack([table["north"], table["east"]], -1) - positions(elements, table["epoch"])
    return np.linalg.solve(np.linalg.cholesky(covariance(table)), offset[..., None]).ravel()


def chi2(elements, table):
    return float((residuals(elements, table) ** 2).sum())


def linear_fit(P, e, T, table):
    """χ̂², ψ̂ = (A, B, F, G) and the normal matrix, from the full design matrix."""
    E = anomaly(2 * np.pi * (table["epoch"] - T) / P, e)
    X, Y = np.cos(E) - e, np.sqrt(1 - e * e) * np.sin(E)
    design = np.concatenate([X[:, None, None] * np.eye(2), Y[:, None, None] * np.eye(2)], 2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance(table)))
    design = (whiten @ design).reshape(-1, 4)
    data = (whiten @ np.stack([table["north"], table["east"]], -1)[..., None]).ravel()
    psi = np.linalg.lstsq(design, data, rcond=None)[0]
    return float(((data - design @ psi) ** 2).sum()), psi, design.T @ design


def local_fit(start, table, fixed=()):
    """(χ², elements) of the minimum nearest `start`, with the named elements held."""
    start = np.array(start, float)
    free = np.array([name not in fixed for name in NAMES])
    lower = np.array([1e-6, 0, -np.inf, 0, -np.inf, -np.inf, -np.inf])
    upper = np.array([np.inf, 0.999, *[np.inf] * 5])

    def full(step):
        x = start.copy()
        x[free] += step
        return x

    result = least_squares(
        lambda step: residuals(full(step), table),
        np.zeros(free.sum()),
        bounds=((lower - start)[free], (upper - start)[free]),
        x_scale="jac",
        xtol=1e-13,
        ftol=1e-11,
        max_nfev=300,
    )
    return 2 * result.cost, full(result.x)


def observe(elements, epoch, sigma, rng, tilted=False):
    """A table of noisy positions. Tilted errors are ellipses with axes up to 5 to 1."""
    n = len(epoch)
    major = np.broadcast_to(sigma, n)
    minor = major * (rng.uniform(0.2, 1, n) if tilted else 1)
    angle = rng.uniform(0, np.pi, n) * tilted
    c, s = np.cos(angle), np.sin(angle)
    along, across = major * rng.normal(size=n), minor * rng.normal(size=n)
    north, east = positions(elements, epoch).T
    north_err, east_err = np.hypot(major * c, minor * s), np.hypot(major * s, minor * c)
    return dict(
        epoch=np.asarray(epoch, float),
        north=north + along * c - across * s,
        east=east + along * s + across * c,
        north_err=north_err,
        east_err=east_err,
        corr=(major**2 - minor**2) * s * c / (north_err * east_err),
    )


def random_orientation(rng):
    return np.degrees(np.arccos(rng.uniform(-1, 1))), rng.uniform(0, 360), rng.uniform(0, 180)


def random_case(seed):
    """(elements, table): 0.7 to 60 revolutions, e to 0.95, 15 to 60 random epochs, σ/a from 1e-4 to 0.05."""
    rng = np.random.default_rng(seed)
    P = 30 / np.exp(rng.uniform(np.log(0.7), np.log(60)))
    elements = (P, rng.uniform(0, 0.95), 2000 + P * rng.uniform(), 0.3, *random_orientation(rng))
    epoch = np.sort(rng.uniform(1990, 2020, rng.integers(15, 61)))
    sigma = 0.3 * np.exp(rng.uniform(np.log(1e-4), np.log(0.05)))
    return elements, observe(elements, epoch, sigma, rng, tilted=seed % 2 == 1)


def load(path):
    data = np.genfromtxt(path, delimiter=",", names=True)
    return {name: data[name] for name in data.dtype.names}


def wds_history(seed):
    """(elements, table, flipped): 50 to 250 measures over 1 to 25 revolutions, as the WDS has them.

    Up to half are flipped, most have no errors, the old ones are ten times noisier, and a few are wild.
    Every other history names no technique, so that the fit must find the two eras itself.
    """
    rng = np.random.default_rng([7, seed])
    n, P = rng.integers(50, 251), 120 / np.exp(rng.uniform(0, np.log(25)))
    elements = (P, rng.uniform(0.05, 0.85), 1960 + P * rng.uniform(), 0.3, *random_orientation(rng))
    epoch = np.sort(rng.uniform(1900, 2020, n))
    old = epoch < 1975
    table = observe(elements, epoch, 0.3 * rng.uniform(0.005, 0.015) * np.where(old, 10, 1), rng)
    stated = ~old & (rng.random(n) < 0.4)
    flipped = rng.random(n) < rng.uniform(0, 0.5)
    wild = rng.choice(np.flatnonzero(~stated), rng.integers(1, 5), replace=False)
    for axis in ("north", "east"):
        table[axis][wild] += 0.3 * rng.normal(size=len(wild))
        table[axis] *= np.where(flipped, -1, 1)
        table[f"{axis}_err"] = np.where(stated, table[f"{axis}_err"], np.nan)
    del table["corr"]
    if seed % 2:
        table["technique"] = np.where(old, "micrometer", "speckle")
    return elements, table, flipped


def short_arc(seed):
    """(elements, table, options, χ² of the truth): 2 to 25% of a period, with a measured mass and parallax."""
    rng = np.random.default_rng([13, seed])
    mass, parallax, span = rng.uniform(0.3, 3), rng.uniform(10, 100), rng.uniform(3, 20)
    P = span / np.exp(rng.uniform(np.log(0.02), np.log(0.25)))
    a = 1e-3 * parallax * (mass * P * P) ** (1 / 3)
    elements = (P, rng.uniform(0, 0.95), 2010 + P * rng.uniform(-0.5, 0.5), a, *random_orientation(rng))
    epoch = 2010 + span * np.concatenate([[-0.5, 0.5], rng.uniform(-0.5, 0.5, rng.integers(1, 15))])
    table = observe(elements, epoch, a * 10 ** rng.uniform(-4, -1.7), rng, tilted=seed % 2 == 1)
    errors, normal = np.array([mass, parallax]) * 10 ** rng.uniform([-2.3, -3], [-0.9, -1.5]), rng.normal(size=2)
    measured = np.transpose([[mass, parallax] + errors * normal, errors])
    options = {"known": {"mass": tuple(measured[0])}, "parallax": tuple(measured[1])}
    return elements, table, options, chi2(elements, table) + normal @ normal
