"""How example.csv was made. `python -m jaxorbit._example.recipe` prints it."""

import numpy as np

from jaxorbit._fit.sky import offsets, polar
from jaxorbit._models.elements import Elements

TRUTH = Elements(P=23.4, e=0.46, T=2013.3, a=0.23, i=52.0, omega=118.0, Omega=37.0)
PARALLAX = (24.0, 0.2)  # mas
SEED = 2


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


if __name__ == "__main__":
    print(simulate(), end="")
