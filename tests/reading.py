"""What the tests of the readers share: a pair whose positions are known, and ways to write and check it."""

import re
import shlex
from pathlib import Path

import numpy as np

from jaxorbit._readers.system import read

FAULTS = Path(__file__).parent / "data" / "faults"


def orbit(epoch, P=20.0, e=0.5, T=2008.0, a=0.2, i=50.0, omega=70.0, Omega=130.0):
    """North + j east."""
    mean = 2 * np.pi * ((np.asarray(epoch) - T) / P % 1)
    E = np.full_like(mean, np.pi)
    for _ in range(40):
        E -= (E - e * np.sin(E) - mean) / (1 - e * np.cos(E))
    z = a * (np.cos(E) - e + 1j * np.sqrt(1 - e**2) * np.sin(E)) * np.exp(1j * np.radians(omega))
    return (z.real + 1j * z.imag * np.cos(np.radians(i))) * np.exp(1j * np.radians(Omega))


def random_orbit(rng, epoch, P, a):
    angles = np.degrees(np.arccos(rng.uniform(-1, 1))), *rng.uniform(0, 360, 2)
    return orbit(epoch, P, rng.uniform(0, 0.95), 2000 + rng.uniform(0, P), a, *angles)


def degrees(z):
    return np.degrees(np.angle(z)) % 360


EPOCH = 2001.25 + 1.5 * np.arange(10)
MJD = 51544.5 + (EPOCH - 2000) * 365.25
PLACE = orbit(EPOCH)
THETA, RHO = degrees(PLACE), abs(PLACE)
THETA_ERR, RHO_ERR = np.degrees(0.003 / RHO), np.full(10, 0.002)
# Another pair, for files that hold two.
OTHER = orbit(EPOCH, P=300, a=1.1)


def table(header, *columns, mark=",", above=""):
    """Text with a line for each position. A column that is a single value serves every row."""
    cells = np.broadcast_arrays(*(np.asarray(column) for column in columns))
    rows = [mark.join(f"{x:.12g}" if isinstance(x, float) else str(x) for x in row) for row in zip(*cells, strict=True)]
    return "\n".join(filter(None, [above, header, *rows])) + "\n"


def two_pairs(header, first, second, above=""):
    """The usual pair and, on its first six dates, the other one. Each row starts with its pair's label."""
    rest = table("", second, EPOCH[:6], degrees(OTHER[:6]), abs(OTHER[:6]))
    return table(header, first, EPOCH, THETA, RHO, above=above) + rest


def load(folder, content, **options):
    """Read text, bytes or a file; anything else is given to `read` as it is."""
    if isinstance(content, str | bytes):
        (folder / "pair").write_bytes(content.encode() if isinstance(content, str) else content)
        content = folder / "pair"
    return read(content, **options)


def assert_usual(data, errors=False, days=1e-3):
    """That these are the usual pair's positions and, if asked, its errors."""
    np.testing.assert_allclose(data.epoch, EPOCH, rtol=0, atol=days / 365)
    np.testing.assert_allclose(data.north + 1j * data.east, PLACE, rtol=1e-7)
    if errors:
        np.testing.assert_allclose(np.linalg.eigvalsh(data.cov), [[0.002**2, 0.003**2]] * 10, rtol=1e-6)
    assert data.source.doubts == ()


def suggested(message, option, which=0):
    """The keyword and value that a shell would make of an option as it stands in a message."""
    found = re.findall(rf"--{option}[ =]('[^']*'|[^\s;]+)", message)[which]
    return {option.replace("-", "_"): shlex.split(found.rstrip(",.") if found[0] != "'" else found)[0]}
