"""One pair that is seen in every way, and the NumPy twin of any fit of it. It shares no code with the package."""

import astrometry
import binaries
import numpy as np
import twin
from scipy.optimize import least_squares

import jaxorbit as jo

P, E, TILT, PARALLAX, MASS1, MASS2 = 1.7, 0.35, 55.0, 40.0, 1.1, 0.6
AU = ((MASS1 + MASS2) * P**2) ** (1 / 3)
K = 2 * np.pi * binaries.AU_A_YEAR * AU * np.sin(np.radians(TILT)) / (P * np.sqrt(1 - E**2))
SHARE = MASS2 / (MASS1 + MASS2)
PAIR = {"P": P, "e": E, "T": 2017.3, "omega": 70.0, "a": AU * PARALLAX / 1e3, "i": TILT, "Omega": 125.0}
PAIR |= {"K1": K * SHARE, "K2": K * (1 - SHARE), "gamma": 3.0, "a0": AU * PARALLAX * SHARE}
PAIR |= astrometry.STAR | {"parallax": PARALLAX}
FOCUS = ("focus_north", "focus_east")
WIDTHS = (0.004, 0.3)  # of the scale, and of the angle
OWN = {
    "positions": ("a", "i", "Omega"),
    "scans": ("a0", "i", "Omega", *astrometry.STAR),
    "primary": ("K1", "gamma"),
    "both": ("K1", "K2", "gamma"),
}


def computed(orbit, kind, table):
    if kind == "scans":
        return astrometry.abscissae(orbit | {"omega1": orbit["omega"] + 180}, table)
    if kind != "positions":
        return binaries.velocity(orbit, table["epoch"], table["star"]) + orbit.get("trend", 0) * (table["epoch"] - 2017)
    place = twin.positions(binaries.visual(orbit), table["epoch"]) @ [1, 1j]
    place += orbit.get("focus_north", 0) + 1j * orbit.get("focus_east", 0)
    place *= (1 + orbit.get("scale", 0)) * np.exp(1j * np.radians(orbit.get("angle", 0)))
    return np.stack([place.real, place.imag])


def observe(kinds, seed=0, orbit=PAIR):
    rng, tables = np.random.default_rng([18, seed]), {}
    for kind in kinds:
        epoch = np.sort(rng.uniform(2014, 2020, 14))
        if kind == "positions":
            north, east = rng.normal(computed(orbit, kind, {"epoch": epoch}), 1e-3)
            tables[kind] = {"epoch": epoch, "north": north, "east": east, "error": np.full(14, 1e-3)}
        elif kind == "scans":
            table = astrometry.table_in(jo.example("gaia"))
            tables[kind] = table | {
                "abscissa": rng.normal(computed(orbit, kind, table), 0.5),
                "abscissa_err": 0 * table["epoch"] + 0.5,
            }
        else:
            table = (
                {"epoch": np.repeat(epoch, 2), "star": np.tile([1, 2], 14)}
                if kind == "both"
                else {"epoch": np.sort(rng.uniform(2014, 2020, 28)), "star": np.ones(28, int)}
            )
            tables[kind] = table | {"rv": rng.normal(computed(orbit, kind, table), 0.2), "rv_err": np.full(28, 0.2)}
    return tables


def read(tables):
    (_, main), *others = tables.items()
    return jo.read(main, **{"scans" if kind == "scans" else "rv": table for kind, table in others})


def misses(orbit, tables):
    each = [[orbit.get(name, 0) / width for name, width in zip(("scale", "angle"), WIDTHS, strict=True)]]
    for kind, table in tables.items():
        keys = {"positions": (["north", "east"], "error"), "scans": (["abscissa"], "abscissa_err")}
        names, error = keys.get(kind, (["rv"], "rv_err"))
        each.append(np.ravel((np.array([table[name] for name in names]) - computed(orbit, kind, table)) / table[error]))
    return np.concatenate(each)


def least(tables, further=(), extra=lambda orbit: [], start=PAIR):
    """The χ² and the orbit of the minimum nearest the truth. `further` parameters start from 0."""
    names = list(dict.fromkeys(["P", "e", "T", "omega", *(name for kind in tables for name in OWN[kind]), *further]))
    origin = np.array([start.get(name, 0.0) for name in names])

    def orbit(x):
        return dict(zip(names, origin + x, strict=True))

    def all_misses(x):
        return np.append(misses(orbit(x), tables), extra(orbit(x)))

    found = least_squares(all_misses, 0 * origin, "3-point", x_scale="jac", xtol=1e-13, ftol=1e-13)
    return 2 * found.cost, orbit(found.x)
