"""How the examples were made. `python -m jaxorbit._example.recipe [KIND]` prints one."""

import sys

import numpy as np

from jaxorbit._data import scanning_law as law
from jaxorbit._numerics.device import float64
from jaxorbit._orbits.binary_elements import BinaryElements, abscissae
from jaxorbit._orbits.elements import Elements
from jaxorbit._orbits.on_host import offsets, orbital, polar

TRUTH = Elements(P=23.4, e=0.46, T=2013.3, a=0.23, i=52.0, omega=118.0, Omega=37.0)
PARALLAX = (24.0, 0.2)  # mas
SEED = 2
# The last is TRUTH again, with the velocities that its parallax and a mass ratio of 0.75 give.
WITH_VELOCITIES = {
    "single-lined": BinaryElements(0.31, 0.27, 2021.52, 65.0, K1=0.048, gamma=(-12.41, -12.385)),
    "double-lined": BinaryElements(0.0342, 0.18, 2021.5, 290.0, K1=46.0, K2=57.5, gamma=(8.3,)),
    "joint": BinaryElements(*TRUTH[:3], TRUTH.omega, 4.64, 6.186, TRUTH.a, TRUTH.i, TRUTH.Omega, (-21.6,)),
}
_CAMPAIGNS = {
    "single-lined": (2018, 2025, 32, 0.004),
    "double-lined": (2020, 2023, 14, 0.4),
    "joint": (2002, 2024, 16, 0.15),
}
# A dark companion of 1.4 suns beside a star of 0.9, 200 parsecs away.
SCANNED = BinaryElements(
    1.7,
    0.4,
    2017.1,
    250.0,
    i=55.0,
    Omega=70.0,
    a0=5.72,
    parallax=5.0,
    pmra=-6.0,
    pmdec=9.0,
    ra_offset=0.0,
    dec_offset=0.0,
)
_TRANSITS, _SCAN_ERROR = 70, 0.15  # mas


def _stated(truth: BinaryElements) -> str:
    return "# A simulated orbit: " + ", ".join(f"{k} {x:g}" for k, x in truth._asdict().items() if isinstance(x, float))


def simulate() -> str:
    """A speckle campaign of 16 seasons in 25 years, whose errors shrink from 9 mas to 3."""
    rng = np.random.RandomState(SEED)  # unlike a Generator's, its stream is the same in every NumPy
    epoch = np.round(np.round(np.linspace(1999, 2024, 16)) + rng.uniform(0.15, 0.55, 16), 3)
    error = np.round(np.geomspace(0.009, 0.003, 16) * rng.uniform(0.8, 1.2, 16), 4)
    theta, rho = polar(*(offsets(TRUTH, epoch) + error * rng.normal(size=(2, 16))))
    lines = [
        "# A simulated binary: " + ", ".join(f"{name} {value:g}" for name, value in TRUTH._asdict().items()),
        "# parallax = {} +/- {} mas".format(*PARALLAX),
        "epoch,theta,rho,theta_err,rho_err",
    ]
    for row in zip(epoch, theta, rho, np.degrees(error / rho), error, strict=True):
        lines.append("{:.3f},{:.1f},{:.4f},{:.1f},{:.4f}".format(*row))
    return "\n".join(lines) + "\n"


def simulate_velocities(kind: str) -> str:
    """The companion's errors are twice the primary's. A second instrument takes over halfway."""
    rng, truth, (start, end, nights, error) = np.random.RandomState(SEED), WITH_VELOCITIES[kind], _CAMPAIGNS[kind]
    lines = [_stated(truth), "epoch,rv,rv_err,star,group"]
    for k, epoch in enumerate(np.round(np.sort(rng.uniform(start, end, nights)), 6)):
        group = k * len(truth.gamma) // nights
        for star in (1,) if truth.K2 is None else (1, 2):
            rv = rng.normal(truth.gamma[group] + orbital(truth, epoch, star), star * error)
            lines.append(f"{epoch:.6f},{rv:.4f},{star * error:g},{star},{'AB'[group]}")
    return "\n".join(lines) + "\n"


def simulate_scans() -> str:
    rng = np.random.RandomState(SEED)
    epoch, angle, factor = map(np.round, law.schedule(*law.USUAL_PLACE).thinned(_TRANSITS, rng), (6, 3, 4))
    error = np.round(_SCAN_ERROR * rng.uniform(0.8, 1.2, _TRANSITS), 3)
    with float64():
        exact = np.asarray(abscissae(SCANNED, epoch, angle, factor))
    rows = zip(epoch, rng.normal(exact, error), error, angle, factor, strict=True)
    lines = [_stated(SCANNED), "source_id,epoch,abscissa,abscissa_err,scan_angle,parallax_factor"]
    return "\n".join(lines + ["1,{:.6f},{:.3f},{:.3f},{:.3f},{:.4f}".format(*row) for row in rows]) + "\n"


def made(kind: str) -> str:
    return simulate() if kind == "positions" else simulate_scans() if kind == "gaia" else simulate_velocities(kind)


if __name__ == "__main__":
    print(made(sys.argv[1] if sys.argv[1:] else "positions"), end="")
