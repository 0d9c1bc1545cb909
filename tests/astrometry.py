"""The NumPy twin of the model of scans, and random sources. It shares no code with the package."""

import numpy as np
import twin
from binaries import log_uniform
from scipy.optimize import least_squares

BH3_COLUMNS = "transit,-,epoch,abscissa,abscissa_err,parallax_factor,scan_angle,outlier"
ROLES = ("epoch", "abscissa", "abscissa_err", "scan_angle", "parallax_factor")
STAR = {"parallax": 5.0, "pmra": -12.0, "pmdec": 31.0, "ra_offset": 0.7, "dec_offset": -1.1}


def table_in(path):
    """Of a native file of one source, below its comment and its header."""
    return dict(zip(ROLES, np.loadtxt(path, delimiter=",", skiprows=2)[:, 1:].T, strict=True))


def real_schedule(real):
    """The times, angles and parallax factors of the first CCD of each of BH3's transits."""
    rows = np.loadtxt(real / "gaia/epochast.dat")
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    return {"epoch": 2000 + (rows[:, 2] - 2451545) / 365.25, "scan_angle": rows[:, 6], "parallax_factor": rows[:, 5]}


def star_columns(scans):
    """In the order of STAR."""
    angle, t = np.radians(scans["scan_angle"]), scans["epoch"] - 2017.5
    return np.transpose([scans["parallax_factor"], t * np.sin(angle), t * np.cos(angle), np.sin(angle), np.cos(angle)])


def orbit_columns(P, e, T, scans):
    """Those of A, B, F and G."""
    angle, E = np.radians(scans["scan_angle"]), twin.anomaly(2 * np.pi * (scans["epoch"] - T) / P, e)
    return np.transpose(
        [x * axis(angle) for x in (np.cos(E) - e, np.sqrt(1 - e * e) * np.sin(E)) for axis in (np.cos, np.sin)]
    )


def abscissae(orbit, scans):
    """`omega1` is the photocentre's."""
    i, w, node = np.radians([orbit["i"], orbit["omega1"], orbit["Omega"]])
    turned = np.exp(1j * node) * np.array(
        [np.cos(w) + 1j * np.cos(i) * np.sin(w), -np.sin(w) + 1j * np.cos(i) * np.cos(w)]
    )
    constants = orbit["a0"] * np.array([turned.real, turned.imag]).T.ravel()
    moving = orbit_columns(orbit["P"], orbit["e"], orbit["T"], scans) @ constants
    return moving + star_columns(scans) @ [orbit[name] for name in STAR]


def observe(orbit, scans, error, rng):
    error = np.broadcast_to(error, scans["epoch"].shape)
    return scans | {"abscissa": rng.normal(abscissae(orbit, scans), error), "abscissa_err": error}


def misses(columns, table):
    """Over the errors, after a linear fit."""
    design, values = columns / table["abscissa_err"][:, None], table["abscissa"] / table["abscissa_err"]
    return values - design @ np.linalg.lstsq(design, values)[0]


def local_chi2(start, table):
    """Of the minimum nearest `start`."""
    star, turns = star_columns(table), max(np.ptp(table["epoch"]) / start["P"], 1)

    def at(x):
        P, T = start["P"] * np.exp(x[0] / turns), start["T"] + start["P"] * x[2]
        return misses(np.hstack([star, orbit_columns(P, x[1], T, table)]), table)

    limits = ([-5, 0, -np.inf], [5, 0.999, np.inf])
    return 2 * least_squares(at, [0, start["e"], 0], bounds=limits, xtol=1e-11, ftol=1e-10, max_nfev=100).cost


def random_source(scans, seed, strength=(6, 60), days=(20, 1800), most_e=0.8):
    """A truth and its table. `strength` is the range of a₀ over the typical error of a transit; None for no orbit."""
    rng, error = np.random.default_rng([13, seed]), 0.05
    P = log_uniform(rng, *days) / 365.25
    orbit = STAR | {"P": P, "e": rng.uniform(0, most_e), "T": 2017.5 + P * rng.uniform(-0.5, 0.5)}
    orbit |= {
        "a0": error * log_uniform(rng, *strength) if strength else 0.0,
        "i": np.degrees(np.arccos(rng.uniform(-1, 1))),
    }
    orbit |= {"omega1": rng.uniform(0, 360), "Omega": rng.uniform(0, 180)}
    return orbit, observe(orbit, scans, error * rng.uniform(0.8, 1.25, len(scans["epoch"])), rng)


def catalogue(tables, names=None):
    """The text of a native file."""
    lines = [",".join(("source_id", *ROLES))]
    for name, table in zip(names or range(1, len(tables) + 1), tables, strict=True):
        lines += [",".join(map(str, (name, *row))) for row in np.transpose([table[role] for role in ROLES]).tolist()]
    return "\n".join(lines) + "\n"
