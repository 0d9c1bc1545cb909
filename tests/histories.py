"""Simulated histories of a pair, as bad as those of the Washington Double Star Catalog."""

import numpy as np
import twin

# The first year of each technique, and the range of its error as a share of a.
TECHNIQUES = {
    "micrometer": (1880, 0.08, 0.25),
    "eyepiece interferometer": (1950, 0.04, 0.1),
    "speckle": (1976, 0.01, 0.06),
    "adaptive optics": (2002, 0.004, 0.02),
}
# The catalogue's grades 1 and 2 are orbits that the data do determine. So is each of these: with its true errors and
# signs, and no outliers, P, a and e have errors of at most a third of what counts as recovered.
RECOVERED = np.array([0.05, 0.15, 0.15])


def _orbit(rng, baseline):
    P = baseline / np.exp(rng.uniform(0, np.log(40)))
    (i, omega, Omega), e, kind = twin.random_orientation(rng), rng.uniform(0.05, 0.9), rng.random()
    i, e = rng.uniform(86, 94) if kind < 0.15 else i, rng.uniform(0, 0.05) if kind > 0.85 else e
    return P, e, 2000 + P * rng.uniform(), 0.2, i, omega, Omega


def _campaign(rng, orbit, first, n):
    """Epochs in clumps, with none where the pair is too close for the technique; and each one's technique."""
    names = [name for k, name in enumerate(TECHNIQUES) if k == 2 or ((k > 2 or first < 1970) and rng.random() < 0.7)]
    share = np.array([{"micrometer": 4, "speckle": 3}.get(name, 0.5) for name in names]) * rng.uniform(
        0.5, 2, len(names)
    )
    technique = rng.choice(names, 20 * n, p=share / share.sum())
    start = np.array([max(first, TECHNIQUES[name][0]) for name in technique])
    end = np.where(start < 1970, 1995, 2022)
    epoch = np.floor(rng.uniform(start, end)) + rng.normal(0.5, 0.12, len(start))
    P, _, T, a = orbit[:4]
    seen = np.hypot(*twin.positions(orbit, epoch).T) > a * rng.uniform(0.1, 0.4) * np.where(start < 1970, 1.5, 1)
    seen &= np.abs((epoch - T) / P % 1 - 0.5) < 0.5 - (rng.random() < 0.4) * rng.uniform(0.03, 0.1)
    order = np.argsort(epoch[seen][:n])
    return epoch[seen][:n][order], technique[seen][:n][order]


def _is_determined(orbit, epoch, sigma):
    steps = np.diag([1e-7 * orbit[0], 1e-6, 1e-6 * orbit[0], 1e-7, 1e-4, 1e-4, 1e-4])
    slopes = [(twin.positions(orbit + step, epoch) - twin.positions(orbit, epoch)) / step.sum() for step in steps]
    design = np.transpose([(slope / sigma[:, None]).ravel() for slope in slopes])
    errors = np.linalg.norm(np.linalg.pinv(design, 1e-13), axis=1)
    return (errors[[0, 3, 1]] / [orbit[0], orbit[3], 1] < RECOVERED / 3).all()


def _flips(rng, technique):
    """Each technique has its own share of flips, and some have a run of them as well."""
    flipped = np.zeros(len(technique), bool)
    for name in sorted(set(technique.tolist())):
        rows = np.flatnonzero(technique == name)
        flipped[rows] = rng.random(len(rows)) < (rng.random() < 0.7) * rng.uniform(0, 0.3)
        if rng.random() < 0.4:
            first = rng.integers(len(rows))
            flipped[rows[first : first + int(rng.uniform(0.1, 0.35) * len(rows))]] = True
    return flipped


def history(seed):
    """(elements, table). One in five names no technique."""
    rng = np.random.default_rng([11, seed])
    n = int(np.exp(rng.uniform(np.log(14), np.log(751))))
    while True:
        first = rng.uniform(1880, 1960) if rng.random() < (0.8 if n > 40 else 0.3) else rng.uniform(1976, 1995)
        orbit = np.array(_orbit(rng, 2022 - first))
        epoch, technique = _campaign(rng, orbit, first, n)
        typical = {name: orbit[3] * np.exp(rng.uniform(*np.log(x[1:]))) for name, x in TECHNIQUES.items()}
        sigma = np.array([typical[name] for name in technique]) * np.exp(rng.normal(0, 0.3, len(epoch)))
        if len(epoch) == n and _is_determined(orbit, epoch, sigma):
            break
    table = twin.observe(orbit, epoch, sigma, rng)
    modern = np.isin(technique, list(TECHNIQUES)[2:])
    stated = modern & (rng.random(n) < rng.uniform(0.1, 0.5))
    error = np.where(stated, sigma, np.nan)
    error[rng.permutation(np.flatnonzero(stated))[: rng.integers(1, 4)]] /= 10
    wild = rng.random(n) < rng.uniform(0.02, 0.1)
    size = np.where(rng.random(n) < 0.5, orbit[3], 6 * sigma) * wild
    sign = np.where(_flips(rng, technique), -1, 1)
    north, east = (sign * (table[axis] + size * rng.normal(size=n)) for axis in ("north", "east"))
    table = dict(epoch=epoch, north=north, east=east, north_err=error, east_err=error)
    return orbit, table | ({"technique": technique} if seed % 5 else {})


def is_near(orbit, P, a, e):
    return bool((np.abs([P / orbit[0] - 1, a / orbit[3] - 1, e - orbit[1]]) < RECOVERED).all())


def is_recovered(orbit, result):
    """Or, where half or twice the period fits too, named as a mode with a warning."""
    best = result.best
    if is_near(orbit, best.P, best.a, best.e):
        return True
    doubled = min(abs(best.P / orbit[0] / k - 1) for k in (0.5, 2)) < RECOVERED[0]
    named = any(is_near(orbit, m.elements.P, m.elements.a, m.elements.e) for m in result.modes)
    return doubled and named and any(warning.code == "multiple_modes" for warning in result.warnings)
