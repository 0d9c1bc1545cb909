"""Every layout of velocities, and the remedies of their refusals."""

import numpy as np
import pytest
from astropy import units
from astropy.table import Table

import jaxorbit as jo

JD = np.array([2455197.5, 2455300.25, 2455411.75, 2455562.75])
YEAR, RV, ERR = 2000 + (JD - 2451545) / 365.25, np.array([-3.5, 12.25, 0.5, 7.0]), np.array([0.5, 0.25, 0.75, 0.5])


def rows(pattern):
    each = zip(JD, YEAR, RV, ERR, strict=True)
    return "".join(
        pattern.format(
            k=k, jd=jd, mjd=jd - 2400000.5, rjd=jd - 2400000, yr=yr, v=v, e=e, V=1e3 * v, E=1e3 * e, w=-2 * v
        )
        + "\n"
        for k, (jd, yr, v, e) in enumerate(each)
    )


@pytest.fixture
def file(tmp_path):
    def write(text, name="rv.txt"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("epoch,rv,rv_err\n" + rows("{yr},{v},{e}"), {}),
        ("time mnvel errvel tel svalue\n" + rows("{jd} {V} {E} k \\nodata"), {}),
        (",t,vel,errvel\n" + rows("{k},{jd},{V},{E}"), {}),
        ("# Epoch[JD] RV[m/s] RV_err[m/s] InstrumentID\n" + rows("{jd} {V} {E} 0"), {}),
        (rows("{jd} {V} {E} 0"), {"format": "orvara"}),
        (rows("{jd} {V} {E}"), {"unit": "m/s"}),
        (rows("{mjd} {v} {e}"), {"format": "spinos", "epoch_format": "mjd"}),
        ("epoch,object,sep,sep_err,pa,pa_err,rv,rv_err\n" + rows("{mjd},0,,,,,{v},{e}"), {}),
        ("epoch,object,quant1,quant1_err,quant2,quant2_err,quant_type\n" + rows("{mjd},0,{v},{e},,,rv"), {}),
        (
            "rjd\tvrad\tsvrad\tfwhm\tsig_fwhm\n---\t----\t-----\t---\t---\n" + rows("{rjd}\t{v}\t{e}\t7.1\t0.01"),
            {"unit": "km/s"},
        ),
        ("BJD-2400000;RV (km s-1);e_RV (m/s)\n" + rows("{rjd};{v};{E}").replace(".", ","), {}),
        ("# velocities in m/s\n# bjd vrad1 svrad1\n" + rows("{jd} {V} {E}"), {}),
        ("HJD RV_kms\n" + rows("{jd} {v}±{e}"), {}),
        ("MJD,RA,Dec,RV [km/s],sigma\n" + rows("{mjd},10.5,-3.2,{v},{e}"), {}),
        (rows("x {V} {E} {jd}"), {"columns": "-,rv[m/s],rv_err,epoch"}),
        (rows("{rjd} {v} {e} Va"), {}),
    ],
)
def test_layouts_of_one_star(file, text, options):
    data = jo.read(file(text), **options)
    own = data.velocities
    assert len(data) == 0 and own.stars == (1,) and len(own.groups) == 1 and own.is_dated
    assert np.abs(own.epoch - YEAR).max() < 1e-9 and own.rv == pytest.approx(RV) and own.error == pytest.approx(ERR)


@pytest.mark.parametrize(
    "text",
    [
        "bjd\tvrad1\tsvrad1\tvrad2\tsvrad2\n---\t---\t---\t---\t---\n" + rows("{jd}\t{v}\t{e}\t{w}\t9"),
        "JD RV_Aa RV_Ab RV_B sigma_Aa sigma_Ab sigma_B\n" + rows("{jd} {v} {w} 5 {e} 9 1"),
        "JD RV2 err RV1 err\n" + rows("{jd} {w} 9 {v} {e}"),
        "JD,component,RV,error\n" + rows("{jd},A,{v},{e}\n{jd},B,{w},9"),
        "Object: x\nP 1\nT 1\ne 0\na 1\nW 1\nw 1\ni 1\n" + rows("{rjd} {v} {e} {w} 9 V2") + "55000 1 1 Vc\n",
    ],
)
def test_layouts_of_both_stars(file, text):
    own = jo.read(file(text), unit="km/s").velocities
    first, second = own.only(own.star == 1), own.only(own.star == 2)
    assert first.rv == pytest.approx(RV) and first.error == pytest.approx(ERR) and len(own.groups) == 1
    assert second.rv == pytest.approx(-2 * RV) and (second.error == 9).all()


def test_tables_with_units_and_with_no_errors(file, tmp_path):
    table = Table({"bjd": JD, "rv": 1e3 * RV * units.m / units.s, "rv_err": ERR * units.km / units.s})
    table.write(tmp_path / "joker.ecsv")
    for source in (table, tmp_path / "joker.ecsv"):
        own = jo.read(source).velocities
        assert own.rv == pytest.approx(RV) and own.error == pytest.approx(ERR)
    own = jo.read(file("epoch,rv,group\n" + rows("{yr},{v},HARPS") * 100)).velocities
    assert len(own) == 400 and np.isnan(own.error).all() and own.groups == ["HARPS"]


def test_several_files_are_several_groups(file):
    one, two = (
        file("epoch,rv,rv_err\n" + rows(pattern), name)
        for pattern, name in (("{yr},{v},{e}", "a.csv"), ("{yr},{w},1", "b.csv"))
    )
    assert jo.read(one, rv=two).velocities.groups == ["a", "b"]
    pair = jo.read(one, rv2=two).velocities
    assert pair.groups == ["a"] and pair.stars == (1, 2) and "share a γ" in pair.sources[1].notes[0]


def test_velocities_beside_positions_are_used_only_when_asked(file):
    text = "epoch,object,sep,sep_err,pa,pa_err,rv,rv_err\n" + rows("{mjd},1,500,2,30,1,{w},2\n{mjd},0,,,,,{v},{e}")
    assert jo.read(file(text)).velocities is None
    data = jo.read(file(text), joint=True)
    assert (
        len(data) == 4 and not data.source.skipped and (data.velocities.has_gamma == (data.velocities.star == 1)).all()
    )
    home_made = file("epoch,theta,rho,error,RV1,e_RV1\n" + rows("{yr},30,0.5,0.01,{v},{e}"))
    with pytest.raises(jo.InputError, match="--rv-unit km/s"):
        jo.read(home_made, joint=True)
    assert jo.read(home_made, joint=True, rv_unit="km/s").velocities.error == pytest.approx(ERR)


def test_two_systems_are_never_merged(file):
    data = jo.read(file("name,JD,RV_kms,err\n" + rows("HD 1,{jd},{v},{e}") + "HD 2,2455000.5,1,1\n"))
    assert len(data.velocities) == 4 and "HD 2" in data.source.skipped[0].reason


def test_an_unknown_zero_of_time_is_allowed_only_alone(file):
    path = file("HJD RV[km/s] err\n" + rows("{rjd} {v} {e}"))
    assert not jo.read(path).velocities.is_dated
    with pytest.raises(jo.InputError, match="--rv-epoch-format rjd"):
        jo.read(jo.example(), rv=path)
    assert jo.read(jo.example(), rv=path, rv_epoch_format="rjd").velocities.epoch == pytest.approx(YEAR, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "options", "words", "remedy"),
    [
        ("bjd rv error\n" + rows("{jd} {v} {e}"), {}, "--unit km/s or m/s", {"unit": "km/s"}),
        ("epoch,rv,rv_err\n" + rows("{jd},{v},{e}"), {}, "--unit km/s or m/s", {"unit": "km/s"}),
        (rows("{jd} {v} {e}"), {}, "If these are velocities", {"unit": "km/s"}),
        ("JD RV[km/s] err\n" + rows("{jd} {v} {e}"), {"unit": "m/s"}, "contradicts", {"unit": None}),
        ("JD RV[km/s] dRV\n" + rows("{jd} {v} {e}"), {}, "may hold the errors", {"columns": "epoch,rv,rv_err"}),
        (
            "JD RV vrad err\n" + rows("{jd} {v} {w} {e}"),
            {"unit": "km/s"},
            "--columns",
            {"columns": "epoch,rv,-,rv_err"},
        ),
        (rows("{jd} {v} {e} 0.3"), {"unit": "km/s"}, "--columns", {"columns": "epoch,rv,rv_err,-"}),
        ("JD RV[mph] err\n" + rows("{jd} {v} {e}"), {}, "mph", None),
        ("JD RV[km/s] err\n" + rows("{jd} {v} -{e}"), {}, "above zero", None),
        ("time RV[km/s] err\n" + rows("220{k} {v} {e}"), {}, "years or days", None),
    ],
)
def test_refusals_of_velocities_and_their_remedies(file, text, options, words, remedy):
    with pytest.raises(jo.InputError, match=words):
        jo.read(file(text), **options)
    if remedy:
        own = jo.read(file(text), **options | remedy).velocities
        assert own.rv == pytest.approx(RV) and own.error == pytest.approx(ERR)


@pytest.mark.parametrize(
    ("name", "options", "count", "groups"),
    [
        ("velocities/164922_fixed.txt", {}, 401, 3),
        ("velocities/GaiaBH1.RV.rv", {}, 41, 1),
        ("velocities/SOPHIE.rv", {"unit": "km/s"}, 122, 1),
        ("velocities/keck.dat", {"unit": "km/s"}, 22, 1),
        ("velocities/data-survey1.ecsv", {}, 10, 1),
        ("orbitize/HD4747.csv", {"joint": True}, 56, 1),
        ("orbitize/betaPic.csv", {"joint": True}, 1, 0),
        ("orbit_inp/HIP111170.in3", {"joint": True}, 167, 1),
    ],
)
def test_real_files_of_velocities(real, name, options, count, groups):
    own = jo.read(real / name, **options).velocities
    assert (len(own), len(own.groups)) == (count, groups)
