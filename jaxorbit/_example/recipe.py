"""How the examples were made. `python -m jaxorbit._example.recipe [KIND]` prints one."""

import sys

import numpy as np

from jaxorbit._fit.binary.curves import orbital
from jaxorbit._fit.sky import offsets, polar
from jaxorbit._models.elements import Elements
from jaxorbit._models.velocities.elements import BinaryElements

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
    named = (f"{name} {x:g}" for name, x in truth._asdict().items() if isinstance(x, float))
    lines = [f"# A simulated orbit: {', '.join(named)}", "epoch,rv,rv_err,star,group"]
    for k, epoch in enumerate(np.round(np.sort(rng.uniform(start, end, nights)), 6)):
        group = k * len(truth.gamma) // nights
        for star in (1,) if truth.K2 is None else (1, 2):
            rv = rng.normal(truth.gamma[group] + orbital(truth, epoch, star), star * error)
            lines.append(f"{epoch:.6f},{rv:.4f},{star * error:g},{star},{'AB'[group]}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(simulate_velocities(sys.argv[1]) if sys.argv[1:] else simulate(), end="")
