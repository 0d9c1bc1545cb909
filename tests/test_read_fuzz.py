"""Damaged files give sound measurements or an InputError. JAXORBIT_FUZZ sets the trials for each sample."""

import os
import random
from pathlib import Path

import numpy as np
import pytest
from reading import FAULTS

from jaxorbit._errors import InputError
from jaxorbit._readers.options import EPOCH_FORMATS, FORMATS, UNITS
from jaxorbit._readers.system import read
from jaxorbit._readers.time.epochs import parse_epoch

TRIALS = int(os.environ.get("JAXORBIT_FUZZ", "200"))
SAMPLES = {path.name: path.read_text() for path in (Path(__file__).parent / "data" / "readers").iterdir()} | {
    "native": "# plx = 20\nepoch,north,east,north_err,east_err,corr\n2001.5,.25,-.12,.002,.004,.5\n2003,.5,.3,,,\n",
    "home-made": "Log\nName;Date;PA;Sep;plx\n;;deg;mas;mas\nA 1;2001-03-04;10,5±1;120±2;5\nA 1;4 May 2003;20;99;5\n",
    "aligned": "# JD-2450000 rho (mas) theta err ref\n5000.5 120.5 10.5 2   Ab\n5400.5 110.0 20.5     Cd\n",
    "quantities": "epoch,object,quant1,quant1_err,quant2,quant2_err,quant_type\n55000,1,24,1,32,.3,seppa\n",
    "orvara": "2010.3 1.8 .005 200.6 .3 0 0\n2013.5 1.7 .005 205.7 .2 .1 0\n",
    **{name: (FAULTS / name).read_text() for name in ("deluxetable.tex", "vizier.tsv", "orbit_as_csv.csv")},
    **{name: (FAULTS / name).read_text() for name in ("two_orbits.in3", "long_date.txt", "spinos_polar.txt")},
    "stated": "# times in days since JD 2455197.5; PA in rad; equinox 2000\n# MJDREF = 5\n# plx = .03 [arcsec]\n"
    "tag,Dates,PAs,Seps (mas),e_mag\na,10,1.1,50,.1\nb,20,1.2,52,.1\na,30,1.3,54,.1\nb,40,1.4,56,.1\n",
    "spinos": "# East North Major Minor\n52807.2 5.7 -11.3 .8 .3 -86.\n53150.2 6.8 -11.3 .3 .1 61\n",
}
PIECES = [
    *" \t\n,;|&#\"'().:-+<0159eXC±°²٣\0",
    *(
        "nan",
        "inf",
        "1e999",
        "1e-300",
        "99999999999",
        "I1",
        "0000-00-00",
        "9999-12-31",
        "MEASURES:",
        "(mas)",
        "epoch",
    ),
]
OPTIONS = [
    *({"format": name} for name in FORMATS),
    *({"unit": name} for name in UNITS),
    *({"epoch_format": name} for name in EPOCH_FORMATS),
    {"pair": "1"},
    {"precess": "10,20"},
    {"columns": "epoch,theta,rho,error,-,pair"},
]


def damage(text, rng):
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 1, 3, 10, 60, len(text)])
        elsewhere = rng.randrange(len(text) + 1)
        text = text[:start] + rng.choice(["", *rng.sample(PIECES, 3), text[elsewhere : elsewhere + 20]]) + text[end:]
    return text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(SAMPLES))
def test_damaged_files(tmp_path, name):
    rng, path, accepted = random.Random(name), tmp_path / "damaged", 0
    for _ in range(TRIALS):
        path.write_text(damage(SAMPLES[name], rng), encoding="utf-8")
        try:
            data = read(path, **(rng.choice(OPTIONS) if rng.random() < 0.3 else {}))
        except InputError as error:
            assert str(error).startswith(str(path))
            continue
        accepted += 1
        assert np.isfinite([data.epoch, data.north, data.east]).all()
        np.linalg.cholesky(data.cov[data.has_error])
        lines = [*data.line, *(row.line for row in data.source.skipped)]
        assert len(set(lines)) == len(lines) or name.endswith(".tex")  # LaTeX may put several rows on a line
    assert 0 < accepted < TRIALS


def test_damaged_epochs():
    rng = random.Random(0)
    for _ in range(5 * TRIALS):
        text = damage(rng.choice(["2010.25", "2010-03-15T12:00:00+01:00", "15 Mar 2010", "B1950.0", "55000.5"]), rng)
        try:
            assert np.isfinite(parse_epoch(text, rng.choice([None, *EPOCH_FORMATS])))
        except InputError:
            continue
