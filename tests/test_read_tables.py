"""Native and home-made text tables, as people save them."""

import gzip
import subprocess
import sys

import numpy as np
import pytest

from jaxorbit._errors import InputError
from jaxorbit._readers.system import read
from jaxorbit._readers.text.files import MAX_BYTES, MAX_ROWS

NATIVE = """epoch,north,east,north_err,east_err,corr
2001.5,0.25,-0.125,0.002,0.004,0.5
1999.25,-0.5,0.375,0.003,0.001,-0.25
2010.75,0.125,0.5,0.01,0.02,0
"""
# Every table in POLAR holds these two positions, with errors of 0.5° and 10 mas.
THETA, RHO = np.radians([30.0, 350.5]), np.array([1.5, 0.75])
POLAR = {
    "native": "epoch,theta,rho,theta_err,rho_err\n2001.5,30,1.5,.5,.01\n2003,350.5,.75,.5,.01",
    "units in names": "Date,Sep (mas),e_Sep,P.A. [deg],e_PA\n2001.5,1500,10,30,.5\n2003,750,10,-9.5,.5",
    "suffixes": "year,sep_mas,sep_err_mas,pa_deg,pa_deg_err\n2001.5,1500,10,30,.5\n2003,750,10,350.5,.5",
    "mixed units": 'Epoch,θ (°),σθ,ρ ("),σρ (mas)\n2001.5,30,.5,1.5,10\n2003,350.5,.5,.75,10',
    "row of units": "Epoch;PA;err;Sep;err\nyr;deg;deg;mas;mas\n--;--\n2001,5;30;0,5;1500;10\n2003;350,5;0,5;750;10",
    "unit in a comment": "# lengths in mas\nt sep dsep pa dpa\n2001.5 1500 10 30 .5\n2003 750 10 350.5 .5",
    "commented header": "# epoch rho (mas) e_rho theta e_theta\n2001.5 1500 10 30 .5\n2003 750 10 350.5 .5 # ok",
    "plus or minus": "epoch  theta  rho\n2001.5  30° ± .5  1.5 +/- .01\n2003  350.5±.5  .75±.01",
    "pandas index": ",rho,rho_err,theta,theta_err,epoch,\n0,1.5,.01,30,.5,2001.5,\n1,.75,.01,350.5,.5,2003,",
    "unnamed index": "epoch theta rho theta_err rho_err\n0 2001.5 30 1.5 .5 .01\n1 2003 350.5 .75 .5 .01",
    "title and footer": "HD 1 in 2001 to 2003\n\nepoch theta rho theta_err rho_err\n2001.5 30 1.5 .5 .01\n\n"
    "2003 350.5 .75 .5 .01\nFrom my log",
    "remarks": "epoch theta rho theta_err rho_err ref\n2001.5 30 1.5 .5 .01 My own log\n2003 350.5 .75 .5 .01",
    "aligned gaps": "epoch  dm  theta rho theta_err rho_err\n2001.5     30    1.5 .5 .01\n2003   1.2 350.5 .75 .5 .01",
    "aligning tabs": "epoch\ttheta\trho\ttheta_err\trho_err\n2001.5\t30\t\t1.5\t.5\t.01\n2003\t\t350.5\t.75\t.5\t.01",
    "empty tab cell": "epoch\tdm\ttheta\trho\ttheta_err\trho_err\n2001.5\t\t30\t1.5\t.5\t.01\n"
    "2003\t\t350.5\t.75\t.5\t.01",
    "nights": "epoch,theta,rho,theta_err,rho_err,N,E\n2001.5,30,1.5,.5,.01,2,1\n2003,350.5,.75,.5,.01,3,1",
    "both kinds": "epoch,north,east,theta,rho,theta_err,rho_err\n2001.5,1.3,.75,30,1.5,.5,.01\n"
    "2003,.74,-.12,350.5,.75,.5,.01",
    "quoted line break": 'note,epoch,theta,rho,theta_err,rho_err\n"a,\nb",2001.5,30,1.5,.5,.01\n'
    '",2003,350.5,.75,.5,.01',
    "markdown": "| epoch | theta | rho | e_theta | e_rho |\n|---|---|\n| 2001.5 | 30 | 1.5 | .5 | .01 |\n"
    "| 2003 | 350.5 | .75 | .5 | .01 |",
    "latex": "Epoch & $\\theta$ & $\\rho$ (mas) \\\\\n\\hline\n2001.5 & $30 \\pm .5$ & $1500\\pm10$ \\\\\n"
    "2003 & $350.5 \\pm .5$ & $750\\pm10$ \\\\",
}


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "pair.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return load


def test_native_offsets_keep_their_order_and_covariance(load):
    data = load(NATIVE)
    assert data.epoch.tolist() == [2001.5, 1999.25, 2010.75]
    assert (data.north[0], data.east[0]) == (0.25, -0.125)
    np.testing.assert_allclose(data.cov[0], [[4e-6, 4e-6], [4e-6, 16e-6]])
    assert data.line.tolist() == [2, 3, 4]
    assert (data.source.format, data.source.notes, data.source.skipped) == ("native", (), ())


@pytest.mark.parametrize("name", POLAR)
def test_home_made_tables(load, name):
    data = load(POLAR[name])
    assert data.epoch.tolist() == [2001.5, 2003]
    np.testing.assert_allclose(data.north + 1j * data.east, RHO * np.exp(1j * THETA))
    radial = np.stack([np.cos(THETA), np.sin(THETA)], axis=1)
    np.testing.assert_allclose(np.einsum("nij,nj->ni", data.cov, radial), 1e-4 * radial)
    np.testing.assert_allclose(np.linalg.det(data.cov), (0.01 * RHO * np.radians(0.5)) ** 2)


@pytest.mark.parametrize(
    "content",
    [
        NATIVE.encode("utf-8-sig"),
        NATIVE.encode("utf-16"),
        NATIVE.encode("utf-16-be"),
        NATIVE.encode("utf-32"),
        ("# Ségransan\n" + NATIVE).encode("cp1252"),
        gzip.compress(NATIVE.encode()),
        NATIVE.replace("\n", "\r"),
        NATIVE.replace("\n", ",,\r\n,,,\r\n"),
        NATIVE.replace(",", ";").replace(".", ","),
        "sep=;\n" + NATIVE.replace(",", ";"),
        NATIVE.replace("-", "−").replace(",", ",\u00a0").upper(),
        NATIVE.replace("2", "２"),
        '"' + NATIVE.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
        "My pair,,,,,\n" + NATIVE,
    ],
    ids=range(14),
)
def test_files_as_people_save_them(load, content):
    data, clean = load(content), load(NATIVE)
    for name in ("epoch", "north", "east", "cov"):
        np.testing.assert_array_equal(getattr(data, name), getattr(clean, name))


def test_polar_correlation_matches_sampling(load):
    data = load("epoch,theta,rho,theta_err,rho_err,corr\n2000,125,2,0.1,0.002,0.7")
    errors = np.array([np.radians(0.1), 0.002])
    cov = np.outer(errors, errors) * [[1, 0.7], [0.7, 1]]
    theta, rho = np.random.default_rng(0).multivariate_normal([np.radians(125), 2], cov, 200_000).T
    np.testing.assert_allclose(data.cov[0], np.cov(rho * np.cos(theta), rho * np.sin(theta)), rtol=0.02)


def test_zero_separation_has_a_circular_error(load):
    np.testing.assert_allclose(load("epoch,theta,rho,theta_err,rho_err\n2000,10,0,1,.1").cov[0], 0.01 * np.eye(2))


def test_west_turns_the_offset_and_the_correlation(load):
    data = load("2000 1 2 .1 .2 .5 junk", columns="epoch,north,west,north_err,west_err,corr,-")
    assert data.east[0] == -2
    assert data.cov[0, 0, 1] == pytest.approx(-0.01)
    assert any("arcsec" in note for note in data.source.notes)


@pytest.mark.parametrize(
    ("content", "options", "variances"),
    [
        ("2000 90 1 3", {"columns": ["epoch", "theta", "rho", "error"]}, [9, 9]),
        ("2000 90 1 3", {"columns": "epoch,theta,rho,error[mas]"}, [9e-6, 9e-6]),
        ("2000 1 1 3 2 90", {"columns": "epoch,east,north,major,minor,angle", "unit": "mas"}, [4e-6, 9e-6]),
        ("MJD,sep (mas),PA,err_maj,err_min,err_PA\n55000,5,10,3,2,90", {}, [4e-6, 9e-6]),
        ('Date,θ,ρσθ (mas),ρ ("),σρ (mas)\n2015.1,90,3,.5,2', {}, [9e-6, 4e-6]),
    ],
)
def test_other_kinds_of_error(load, content, options, variances):
    np.testing.assert_allclose(load(content, **options).cov[0], np.diag(variances), atol=1e-15)


def test_every_row_is_used_or_listed(load):
    data = load(
        "epoch,theta,rho,theta_err,rho_err,Technique\n"
        "2000,10,1,X,.,eye\n2001,,1,1,.1,\n2002,10,<0.1,1,.1,\n#2003,10,1,1,.1,\n,10,1,1,.1,\n"
        "2005,10,1,--,.1,CCD\n2006,10,1,1,.1,CCD\nepoch,theta,rho,theta_err,rho_err,Technique\n"
    )
    assert data.line.tolist() == [2, 7, 8]
    assert data.has_error.tolist() == [False, False, True]
    assert np.isnan(data.cov[:2]).all()
    assert data.group.tolist() == ["eye", "CCD", "CCD"]
    assert dict(data.source.skipped) == {
        3: "only one coordinate",
        4: "a limit, not a position",
        5: "commented out",
        6: "no epoch",
        9: "the header again",
    }


def test_pairs_and_their_parallaxes(load):
    content = "Name,epoch,theta,rho,plx,e_plx\nA 1,2000,1,1,5,\nSTF 2AB,2001,2,1,20,.5\n,2002,3,1,,\n"
    data = load(content)
    assert (data.source.pair, data.epoch.tolist(), data.parallax) == ("STF 2AB", [2001, 2002], (20, 0.5))
    assert [row.line for row in data.source.skipped] == [2]
    assert load(content, pair="a1").parallax == (5, 0)
    assert load(content, pair="AB").source.pair == "STF 2AB"


@pytest.mark.parametrize(
    ("comment", "parallax"),
    [
        ("parallax = 31.5 +/- 0.5 mas", (31.5, 0.5)),
        ("Parallax (arcsec): 0.25", (250, 0)),
        ("plx: 12", (12, 0)),
        ("parallax from Gaia DR3", None),
        ("the parallax 2018 paper", None),
        ("parallax = -3", None),
    ],
)
def test_parallax_in_a_comment(load, comment, parallax):
    assert load(f"# {comment}\n{NATIVE}").parallax == parallax


HEAD = "epoch,theta,rho,theta_err,rho_err\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (HEAD, {}, "no positions"),
        (bytes(range(256)), {}, "not text"),
        (b"PK\x03\x04...", {}, "save the table as CSV"),
        (b"\x1f\x8bjunk", {}, "gzip"),
        ("2000 1 2 3 4", {}, "no header.*--columns"),
        ("t,x,y\n2000,1,2", {}, "line 1: 'x' and 'y' are ambiguous.*--columns epoch,west,north"),
        ("Date,PA,Sep\n2000,1,2", {}, "--unit arcsec or --unit mas"),
        ("epoch,PA,rho\n2000,1,250", {}, "--unit arcsec or --unit mas"),
        ("epoch,object,sep,pa\n2000,1,1.5,20", {}, "--unit arcsec or --unit mas"),
        ("# errors in mas\n" + HEAD + "2000,1,2,1,1", {}, "errors in mas.*--unit"),
        ("epoch,PA,Sep (mas)\n2000,1,2", {"unit": "arcsec"}, "contradicts the header"),
        ("t,a (mas),b (mas)\n2000,1,2", {"columns": "epoch,north,east", "unit": "arcsec"}, "contradicts"),
        ("epoch,PA,Sep (px)\n2000,1,2", {"unit": "mas"}, "'px', which is not an angle"),
        ("epoch,theta (mas),rho (mas)\n2000,1,2", {}, "no position angle"),
        ("epoch,theta,rho,sep\n2000,1,2,3", {}, "both 'rho' and 'sep'"),
        ("epoch,north,east,rho\n2000,1,2,.3", {}, "separation or a correlation"),
        ("epoch,theta,rho,north,east\n2000,10,1,.01,.02", {}, "line 2: .*different positions"),
        (HEAD + "2000,1,2,-1,1", {}, "line 2: theta_err is '-1'"),
        (HEAD + "2000,1,2,1,0", {}, "line 2: rho_err is '0'"),
        (HEAD + "2000,1,-2,1,1", {}, "line 2: .*negative"),
        (HEAD + "2000,999,2,1,1", {}, "line 2: 999 is not a position angle"),
        (HEAD + "2000,1,inf,1,1", {}, "line 2: 'rho' is 'inf'"),
        (HEAD + "2000,1,1e200,1,1", {}, "line 2: .*too large"),
        (HEAD + "2000,1,2,1e-200,1e-200", {}, "line 2: .*positive definite"),
        (HEAD + "2000,1,2,1,1\n#REF!,1,2,1,1", {}, "line 3: the epoch '#REF!'"),
        (HEAD + "2000,1,2,1,1\n2001,1,2,1", {}, "line 3: .* 4 cells"),
        (HEAD + "2000,1,2,1,1\n2001,1,2,5,1,1", {}, "line 3: .* 6 cells"),
        (HEAD + "2000,1,2,1,1\nepoch,rho,theta,a,b\n2001,1,2,1,1", {}, "line 3: .*second header"),
        ("epoch theta rho dm\n2000.25 100 2.5 1\n2001 2.5 1\n2002.125 100 2.5 1", {}, "line 3: .* 3 cells"),
        ("epoch;theta;rho\n2000.5;10;1,234", {}, "line 2: '1,234' has a comma"),
        ("epoch;theta;rho\n2000;10;1,234", {}, "decimals or thousands"),
        (NATIVE.replace(",0.5\n", ",1\n"), {}, "line 2: the correlation is '1'"),
        (NATIVE, {"columns": "epoch,north,east,-,-,-,-"}, "names 7 columns but the table has 6"),
        (NATIVE, {"columns": "epoch,x,y,-,-,-"}, "'x', which is not a role"),
        (NATIVE, {"columns": "epoch,north,north,-,-,-"}, "north twice"),
        (NATIVE, {"columns": "epoch,north,east,rho_err,-,-"}, "rho_err without"),
        (NATIVE, {"columns": "epoch,north,east,major,minor,-"}, "part of an error ellipse"),
        (NATIVE, {"pair": "AB"}, "--pair AB does not apply"),
        (NATIVE, {"unit": "parsec"}, "use one of arcsec, mas"),
        (NATIVE, {"format": "orbitize"}, "leave out --format"),
        (NATIVE, {"format": "spinos"}, "expects east"),
        (NATIVE, {"format": "fits"}, "cannot read this as fits"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(load, content, options, message):
    with pytest.raises(InputError, match=rf"pair\.csv\b.*{message}"):
        load(content, **options)


def test_paths_that_are_not_files(tmp_path):
    for path, message in [
        (tmp_path / "none", "no such file"),
        (tmp_path, "folder"),
        ("a\0b", "not a valid path"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path)


def test_limits(load):
    with pytest.raises(InputError, match="limit of 100,000"):
        load(HEAD + "2000,1,2,1,1\n" * MAX_ROWS)
    with pytest.raises(InputError, match="limit of 20 MB"):
        load(gzip.compress(b" " * (MAX_BYTES + 1), compresslevel=1))
    with pytest.raises(InputError, match="line 2: over the limit of 40,000 characters"):
        load(HEAD + "1," * 21000)
    with pytest.raises(InputError, match="line 1: 2001 columns are over the limit"):
        load("1 " * 2001)


def test_plain_tables_need_no_heavy_library(tmp_path):
    (tmp_path / "a.csv").write_text(NATIVE)
    (tmp_path / "b.csv").write_text("epoch,object,sep,pa\n55000,1,100,20")
    code = (
        "import sys; from jaxorbit._readers.system import read; read('a.csv'); read('b.csv'); "
        "print({'astropy', 'pandas', 'openpyxl', 'erfa', 'scipy'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert result.stdout.strip() == "set()"
