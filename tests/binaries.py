"""The NumPy twin of the models with velocities, and random campaigns. It shares no code with the package."""

import numpy as np
import twin
from scipy.optimize import least_squares

AU_A_YEAR = 4.740470464


def velocity(orbit, epoch, star, group=0):
    e, omega = orbit["e"], np.radians(orbit["omega"])
    E = twin.anomaly(2 * np.pi * (np.asarray(epoch) - orbit["T"]) / orbit["P"], e)
    f = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(E / 2), np.sqrt(1 - e) * np.cos(E / 2))
    K = np.where(np.asarray(star) == 1, -orbit.get("K1", 0), orbit.get("K2", 0))
    gammas = np.array([orbit[name] for name in orbit if name.startswith("gamma")])
    return gammas[group] + K * (np.cos(f + omega) + e * np.cos(omega))


def visual(orbit):
    return [orbit[name] for name in twin.NAMES]


def masses(orbit):
    """Of a double-lined visual pair."""
    K = orbit["K1"] + orbit["K2"]
    au = K / AU_A_YEAR * orbit["P"] * np.sqrt(1 - orbit["e"] ** 2) / (2 * np.pi * np.sin(np.radians(orbit["i"])))
    mass = au**3 / orbit["P"] ** 2
    return {"mass1": mass * orbit["K2"] / K, "mass2": mass * orbit["K1"] / K, "parallax": 1e3 * orbit["a"] / au}


def observe(orbit, epoch, error, rng, star=1, group=0):
    star, group, error = (np.broadcast_to(x, np.shape(epoch)) for x in (star, group, error))
    rv = rng.normal(velocity(orbit, epoch, star, group), error)
    return {"epoch": np.asarray(epoch), "rv": rv, "rv_err": error, "star": star, "group": group}


def residuals(orbit, rv, positions=None):
    along = (rv["rv"] - velocity(orbit, rv["epoch"], rv["star"], rv["group"])) / rv["rv_err"]
    return along if positions is None else np.concatenate([along, twin.residuals(visual(orbit), positions)])


def local_fit(start, rv, positions=None, fixed=(), extra=lambda orbit: []):
    """(χ², orbit) of the minimum nearest `start`, with the named elements held."""
    free = [name for name in start if name not in fixed]
    bounds = np.array(
        [
            {"e": (0, 0.999), "K1": (0, np.inf), "K2": (0, np.inf), "P": (0, np.inf)}.get(n, (-np.inf, np.inf))
            for n in free
        ]
    )
    origin = np.array([start[name] for name in free], float)
    turns = np.ptp(rv["epoch"]) / start["P"]
    unit = np.array([{"P": start["P"] / max(turns, 1), "T": start["P"]}.get(name, 1.0) for name in free])

    def orbit(x):
        return start | dict(zip(free, origin + unit * x, strict=True))

    def misses(x):
        return np.append(residuals(orbit(x), rv, positions), extra(orbit(x)))

    limits = (bounds.T - origin) / unit
    found = least_squares(misses, 0 * origin, "3-point", limits, x_scale="jac", xtol=1e-12, ftol=1e-11, max_nfev=150)
    return 2 * found.cost, orbit(found.x)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_system(model, seed):
    """A truth, its velocities and any positions. `model` is "single", "double" or "joint"."""
    rng = np.random.default_rng([12, ("single", "double", "joint").index(model), seed])
    baseline, n, groups = log_uniform(rng, 1, 12), int(rng.integers(15, 101)), int(rng.integers(1, 4))
    P = baseline / log_uniform(rng, 0.8, 60 if model == "joint" else min(1000, 365.25 * baseline / 0.3))
    orbit = {"P": P, "e": rng.uniform(0, 0.93), "T": 2010 + P * rng.random(), "omega": rng.uniform(0, 360)}
    orbit["K1"] = log_uniform(rng, 1, 50)
    is_double = model == "double" or (model == "joint" and rng.random() < 0.5)
    if is_double:
        orbit["K2"] = orbit["K1"] / rng.uniform(0.3, 1)
    orbit |= {f"gamma{k}": rng.normal(0, 20) for k in range(groups)}
    nights = -(-n // 2) if is_double else n
    epoch = np.resize(2010 + baseline * (rng.random(nights) - 0.5), n)
    group = np.resize(np.sort(np.arange(nights) % groups), n)
    error = orbit["K1"] * log_uniform(rng, 0.005, 0.1) * rng.uniform(0.7, 1.4, n)
    rv = observe(orbit, epoch, error, rng, 1 + (np.arange(n) >= nights), group)
    if model != "joint":
        return orbit, rv, None
    orbit |= {"a": 0.1, "i": np.degrees(np.arccos(rng.uniform(-0.97, 0.97))), "Omega": rng.uniform(0, 360)}
    dates = 2010 + baseline * (rng.random(rng.integers(1, 21)) - 0.5)
    return orbit, rv, twin.observe(visual(orbit), dates, 0.1 * log_uniform(rng, 0.002, 0.05), rng)


def bluer_first(seed):
    """A pair of nearly equal stars: its truth, its velocities, and the same with the bluer line always as star 1."""
    rng = np.random.default_rng([17, seed])
    dates, baseline, P = int(rng.integers(12, 31)), log_uniform(rng, 0.5, 5), log_uniform(rng, 2, 200) / 365.25
    orbit = {"P": P, "e": rng.uniform(0, 0.7), "T": 2010 + P * rng.random(), "omega": rng.uniform(0, 360)}
    orbit |= {"K1": (K := log_uniform(rng, 15, 100)), "K2": K / rng.uniform(0.8, 1), "gamma0": rng.normal(0, 20)}
    epoch = np.repeat(np.sort(2010 + baseline * (rng.random(dates) - 0.5)), 2)
    rv = observe(orbit, epoch, log_uniform(rng, 0.2, 2), rng, np.tile([1, 2], dates))
    return orbit, rv, rv | {"rv": np.sort(rv["rv"].reshape(-1, 2)).ravel()}
