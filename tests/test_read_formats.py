"""The formats of other programs, on made-up files and on the public ones."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.time import Time

from jaxorbit._errors import InputError
from jaxorbit._readers.system import read

SAMPLES = Path(__file__).parent / "data" / "readers"
WDS = (SAMPLES / "request.txt").read_text()
NACO = {"s2/astrometry_NACO.csv": {"columns": "epoch,west,west_err,north,north_err"}}


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "data").write_text(content)
        return read(tmp_path / "data", **options)

    return load


def polar(data):
    return np.degrees(np.arctan2(data.east, data.north)) % 360, np.hypot(data.east, data.north)


def chi2(data, P, e, T, a, i, omega, Omega):
    mean = 2 * np.pi * ((data.epoch - T) / P % 1)
    E = np.full_like(mean, np.pi)
    for _ in range(30):
        E -= (E - e * np.sin(E) - mean) / (1 - e * np.cos(E))
    z = a * (np.cos(E) - e + 1j * np.sqrt(1 - e**2) * np.sin(E)) * np.exp(1j * np.radians(omega))
    z = (z.real + 1j * z.imag * np.cos(np.radians(i))) * np.exp(1j * np.radians(Omega))
    residual = np.stack([data.north - z.real, data.east - z.imag], axis=1)
    return np.einsum("ni,nij,nj", residual, np.linalg.inv(data.cov), residual)


def test_reference_orbits_have_their_chi2(real):
    references = json.loads((real / "reference.json").read_text())
    assert len(references) >= 5
    for name, reference in references.items():
        data = read(real / name, **NACO.get(name, {}))
        best = {key: element["best"] for key, element in reference["elements"].items()}
        assert len(data) == reference["n_obs"], name
        assert chi2(data, **best) == pytest.approx(reference["chi2_min"], rel=1e-8), name


@pytest.mark.parametrize(
    ("name", "format", "used", "skipped", "with_error"),
    [
        ("orbitize/HD4747.csv", "orbitize", 3, 56, 3),
        ("orbitize/old_orbitize_format.csv", "orbitize", 2, 1, 2),
        ("orvara/Gl758_relAST.txt", "orvara", 4, 0, 4),
        ("orvara/HD4747_relAST.txt", "orvara", 8, 0, 8),
        ("orbit_inp/GL765_Test1.inp", "inp", 11, 88, 11),
        ("wds/visual_data_besselian.csv", "table", 12, 0, 8),
        ("wds/wds11105-3732.txt", "wds", 10, 32, 6),
    ],
)
def test_public_files(real, name, format, used, skipped, with_error):
    data = read(real / name)
    found = data.source.format, len(data), len(data.source.skipped), data.has_error.sum()
    assert found == (format, used, skipped, with_error)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("s2/astrometry_NACO.csv", {}, "ambiguous"),
        ("s2/S2_relAST_unprocessed.txt", {"unit": "mas"}, "contradicts"),
        ("spinos/relative_astrometry.txt", {"format": "spinos-seppa"}, "use --format spinos"),
        ("orb6/orb6orbits.txt", {}, "no measured positions"),
        ("orb6/ephemerides.txt", {}, "no measured positions"),
        ("wds/datarequest_key.txt", {}, "no measured positions"),
    ],
)
def test_public_files_refused(real, name, options, message):
    with pytest.raises(InputError, match=message):
        read(real / name, **options)


@pytest.mark.parametrize(
    "name", ["betaPic", "GJ504", "HD4747", "hr8799e_1epochgravity", "old_orbitize_format", "test_val_cov"]
)
def test_agrees_with_the_reader_of_orbitize(real, name):
    theirs = pytest.importorskip("orbitize.read_input").read_file(str(real / "orbitize" / f"{name}.csv"))
    theirs = theirs[theirs["quant_type"] != "rv"]
    data = read(real / "orbitize" / f"{name}.csv")
    np.testing.assert_allclose(data.epoch, Time(theirs["epoch"], format="mjd", scale="tt").jyear, rtol=1e-13)
    for row, north, east, cov in zip(theirs, 1e3 * data.north, 1e3 * data.east, 1e6 * data.cov, strict=True):
        values, jacobian = (east, north), np.array([[0, 1], [1, 0]])
        if row["quant_type"] == "seppa":
            rho = np.hypot(north, east)
            values = rho, np.degrees(np.arctan2(east, north)) % 360
            jacobian = np.array([[north / rho, east / rho], np.degrees([-east / rho**2, north / rho**2])])
        cov = jacobian @ cov @ jacobian.T
        errors = np.sqrt(np.diag(cov))
        np.testing.assert_allclose(
            [*values, *errors], [row[k] for k in ("quant1", "quant2", "quant1_err", "quant2_err")]
        )
        assert cov[0, 1] / errors.prod() == pytest.approx(np.nan_to_num(row["quant12_corr"]), abs=1e-9)


def test_orbitize_companions_julian_dates_and_both_kinds(load):
    content = (SAMPLES / "orbitize.csv").read_text()
    data = load(content)
    assert (data.source.pair, data.line.tolist(), data.group.tolist()) == ("2", [3, 4], ["GPI", "SPHERE"])
    np.testing.assert_allclose(data.epoch, [2000, 2001])
    np.testing.assert_allclose(data.east, [0.1, 0.3])  # offsets win over sep and pa, as in orbitize!
    assert [row.reason for row in data.source.skipped] == [
        "another pair, '1'",
        "a radial velocity",
        "object 0, the primary",
    ]
    assert load(content, pair=1).line.tolist() == [2]
    with pytest.raises(InputError, match="use one of '1', '2'"):
        load(content, pair="3")


def test_orvara_without_a_header(load):
    content = "2451545.0 1.5 .01 90 .5 0 0\n2451910.25 1.5 .01 95 .5 .2 1\n"
    data = load(content, pair="1")
    assert (data.source.format, data.epoch.tolist()) == ("orvara", [2001])
    assert load("2000 1.5 .01 90 .5", format="orvara").epoch[0] == Time(2451544.5, format="jd").jyear
    assert load("2000 1.5 .01 90 .5", format="orvara", epoch_format="jyear").epoch[0] == 2000
    with pytest.raises(InputError, match="--format orvara"):
        load("2000 1.5 .01 90 .5")


def test_spinos_variants(load):
    offsets = load("51544.5 3 4 .2 .1 45", format="spinos")
    seppa = load(f"51545 5 {np.degrees(np.arctan2(3, 4))} .2 .1 -135", format="spinos-seppa", epoch_format="rjd")
    for data in (offsets, seppa):
        np.testing.assert_allclose([data.epoch[0], data.north[0], data.east[0]], [2000, 0.004, 0.003])
        np.testing.assert_allclose(data.cov[0], [[25e-9, 15e-9], [15e-9, 25e-9]])


def test_orbit_inp():
    data = read(SAMPLES / "orbit.inp")
    expected = [Time(1990.5, format="byear").jyear, 2000, Time(2005.25, format="byear").jyear]
    np.testing.assert_allclose(data.epoch, expected, rtol=1e-12)
    np.testing.assert_allclose(polar(data), [[10, 50.5, 95], [0.2, 0.25, 0.3]])
    np.testing.assert_allclose(data.cov[1], 4e-6 * np.eye(2))
    assert data.has_error.tolist() == [True, True, False]
    assert data.parallax == (21.5, 0.25)
    assert dict(data.source.skipped) == {
        7: "a radial velocity",
        10: "commented out",
        13: "no tag (I1, Va or Vb)",
    }


def test_wds_takes_the_pair_with_the_orbit(load):
    data = load(WDS)
    assert data.source.pair == "XYZ 12Aa,Ab"
    assert data.group.tolist() == [
        "micrometer",
        "micrometer",
        "speckle",
        "long-baseline interferometer",
        "speckle",
    ]
    assert data.has_error.tolist() == [False, False, True, True, False]
    np.testing.assert_allclose(polar(data)[1], [0.3, 0.25, 0.2, 0.1505, 0.12])
    np.testing.assert_allclose(np.linalg.eigvalsh(data.cov[3]), [(0.1505 * np.radians(0.1)) ** 2, 0.0005**2])
    assert data.epoch[2] == pytest.approx(Time(1990.1234, format="byear").jyear, abs=1e-9)
    assert data.epoch[3] == 2010.5  # its reference is marked j
    rows = [n for n, line in enumerate(WDS.splitlines(), 1) if line.lstrip("# ")[:4].isdigit()]
    assert sorted([*data.line, *(row.line for row in data.source.skipped)]) == rows


def test_wds_angles_and_their_errors_are_precessed(load):
    data = load(WDS)
    first_order = 0.00557 * np.sin(np.radians(90)) / np.cos(np.radians(30)) * (2000 - data.epoch)
    theta, _ = polar(data)
    np.testing.assert_allclose(theta, np.array([10, 40, 100, 200.125, 250]) + first_order, atol=0.005)
    radial = np.array([data.north[2], data.east[2]])
    np.testing.assert_allclose(data.cov[2] @ radial, 0.003**2 * radial)


def test_wds_pair_by_its_components(load):
    np.testing.assert_allclose(polar(load(WDS, pair="AC"))[1], [90, 90.6, 91, 91, 91, 91])


def test_wds_rows_alone(load):
    rows = [line.strip() for line in WDS.splitlines()[12:17]]
    data = load("\n".join(rows))
    np.testing.assert_allclose(polar(data)[0], [10, 40, 100, 200.125])
    assert any("not precessed" in note for note in data.source.notes)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (WDS.replace("1990.1234  ", "1990.1234 "), {}, "line 16: .*not in the columns"),
        (WDS, {"pair": "XYZ 12"}, "fits several pairs"),
        (WDS, {"unit": "mas"}, "--unit mas does not apply"),
        (WDS, {"epoch_format": "mjd"}, "--epoch-format mjd does not apply"),
        (WDS, {"columns": "epoch,theta,rho"}, "--columns epoch,theta,rho does not apply"),
        ("P 10\n2000 10 O.5 .1 I1", {}, "line 2: .*does not start with epoch"),
        ("P 10\n2000 10 .5 -.1 I1", {}, "line 2: the error is '-.1'"),
        ("P 10\n2000 10 .5 .1 I1", {"epoch_format": "mjd"}, "fits none of the epochs"),
        ("P 10\n2000 10 .5 .1 I1", {"pair": "B"}, "--pair B does not apply"),
        ("epoch,object,quant1,quant2,quant_type\n55000,1,1,2,xy", {}, "line 2: quant_type is 'xy'"),
        ("epoch,object,sep,pa\n2010,1,1,2", {"format": "orbitize"}, "looks like a year"),
        ("epoch,object,sep,sep_err,pa,pa_err\n55000,1,1,0,2,1", {}, "line 2: rho_err is '0'"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_refusals(load, content, options, message):
    with pytest.raises(InputError, match=message):
        load(content, **options)
