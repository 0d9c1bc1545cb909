"""Velocities and scans as papers and archives give them: the files in data/faults, and others of each one's kind."""

import gzip
import io
import json
import re
import zipfile

import astrometry
import numpy as np
import pytest
from astropy.io import fits, votable
from astropy.table import Table
from reading import FAULTS, load, suggested, table

import jaxorbit as jo

VELOCITIES, SCANS = FAULTS / "velocities", FAULTS / "scans"
JD, RV, ERR = np.loadtxt(VELOCITIES / "plain_planet.csv", delimiter=",", skiprows=1).T  # in m/s
YEAR, COUNT = 2000 + (JD - 2451545) / 365.25, len(JD)
TWO = np.resize(["HARPS", "CORALIE"], COUNT)


def assert_is_the_planet(data, within=1e-5):
    """But for a γ in each group."""
    own = data.velocities
    np.testing.assert_allclose(np.diff(own.epoch), np.diff(YEAR), atol=1e-6)
    assert not own.is_dated or own.epoch[0] == pytest.approx(YEAR[0], abs=1e-6)
    assert all(np.ptp((1e3 * own.rv - RV)[own.group == name]) < within for name in own.groups)
    np.testing.assert_allclose(1e3 * own.error, ERR)
    assert data.source.doubts == ()


def said(data):
    return " ".join(data.source.notes)


@pytest.mark.parametrize(
    ("name", "options", "groups", "note"),
    [
        ("unit_of_another_column.txt", {"unit": "m/s"}, 1, ""),
        ("three_sigma.csv", {}, 1, "divided by 3"),
        ("obs_beside_tel.csv", {}, 2, ""),
        ("source_column.csv", {}, 2, "'Source' has a γ"),
        ("radvel_names_in_kms.csv", {"unit": "km/s"}, 1, ""),
        ("rvel.mrt", {}, 2, ""),
        ("ipac.tbl", {}, 1, ""),
        ("vizier_plain.txt", {}, 2, ""),
        ("unit_in_keyword.vels", {}, 1, "from the comment 'value_units = M/S'"),
        ("jdb.rdb", {"unit": "km/s"}, 1, "JD - 2400000"),
        ("wide_bank.csv", {"unit": "m/s"}, 1, "'RV_mlc_nzp' was taken for rv, not 'RV_drs'"),
        ("seven_columns.vels", {"unit": "m/s", "columns": "epoch,rv,rv_err"}, 1, "the rest were skipped"),
        ("seven_columns.vels", {"unit": "m/s"}, 1, "the first three columns"),
    ],
)
def test_files_of_the_planet(name, options, groups, note):
    data = jo.read(VELOCITIES / name, **options)
    assert_is_the_planet(data, within=0.11 if name in ("vizier_plain.txt", "unit_in_keyword.vels") else 1e-5)
    assert len(data.velocities.groups) == groups and note in said(data) and data.velocities.is_dated


@pytest.mark.parametrize("name", ["unit_of_another_column.txt", "seven_columns.vels", "two_columns.txt", "jdb.rdb"])
def test_a_file_with_no_unit_is_asked_for_that_alone(name):
    with pytest.raises(jo.InputError, match="what unit the velocities are in; give --unit km/s or m/s"):
        jo.read(VELOCITIES / name)


def planet(header, *more, epoch=JD, **how):
    return table(header, epoch, RV, ERR, *more, **how)


def ipac(gap):
    head = "\\VALUE_UNITS = 'm/s'\n\\ a remark\n|    HJD     | Radial_Velocity | Radial_Velocity_Uncertainty |\n"
    return head + "|   double   |      double     |           double            |\n" + planet("", mark=gap)


ORDERS = 390
MRT = (
    """Byte-by-byte Description of file: table1.dat
{0}
   Bytes Format Units   Label  Explanations
{0}
   1-  7 A7     ---     Name   Star
   9- 18 F10.5  d       BJD    Barycentric Julian Date (BJD-2450000)
  20- 26 F7.2   m/s     Speed  Relative radial velocity
  28- 31 F4.2   m/s   e_Speed  Its error
{0}
""".format("-" * 80)
    + "".join(
        f"{name} {jd - 2450000:10.5f} {v:7.2f} {e:4.2f}\n"
        for name, count in (("HD 1234", COUNT), ("HD 5678", 5))
        for jd, v, e in zip(JD[:count], RV, ERR, strict=False)
    )
)


@pytest.mark.parametrize(
    ("content", "options", "groups"),
    [
        (planet("BJD RV e_RV BIS", 0.01, above="# RV in m/s, BIS in km/s", mark=" "), {}, 1),
        (planet("BJD,RV,e_RV", above="# systemic velocity = 18.2 km/s\n# RVs and errors in m/s"), {}, 1),
        (table("BJD,RV,e_RV", JD, RV / 1e3, ERR, above="# velocities in km/s, errors in m/s"), {}, 1),
        (planet("BJD,RV,e_RV\n(d),(m/s),(m/s)"), {}, 1),
        (table("BJD,RV (m/s),e_RV (2 sigma)", JD, RV, 2 * ERR), {}, 1),
        (planet("BJD,RV (m/s),e_RV", above="# FWHM errors are 3 sigma"), {}, 1),
        (planet("BJD,RV (m/s),e_RV,ObsID,Observer,Inst", np.arange(COUNT), "me", TWO), {}, 2),
        (planet("BJD,RV (m/s),e_RV,Tel,Inst", "ESO", TWO), {}, 2),
        (planet("BJD,RV (m/s),e_RV,Ref", np.arange(COUNT) % 3), {}, 3),
        (planet("BJD,RV (m/s),e_RV,Source", "HD 1") + "2458000,1,1,HD 2\n", {}, 1),
        (planet("BJD,RV (m/s),e_RV,Which", "HD 1") + "2458000,1,1,HD 2\n", {}, 1),
        (planet("BJD,DRVmlcnzp,e_DRVmlcnzp,RVdrs,e_RVdrs", 2 * RV, 3), {"unit": "m/s"}, 1),
        (planet("BJD,RV,e_RV,RVcor,e_RVcor", 2 * RV, 3), {"unit": "m/s"}, 1),
        (planet("BJD,RV_serval,RV_serval_err"), {"unit": "m/s"}, 1),
        (planet("BJD,RV (m/s),e_RV,name,ra,dec", "a", 10.5, 3.1) + "2458000,1,1,b,200.1,-40\n", {}, 1),
        (planet("BJD,RV (m/s),e_RV,RA,DEC", "10:20:30.1", "-01:02:03"), {}, 1),
        (
            planet(
                "BJD,AVC,E_AVC,RV,E_RV," + ",".join(f"RVO{k},E_RVO{k}" for k in range(ORDERS)),
                *[RV / 3, 9] * (ORDERS + 1),
            ),
            {"unit": "m/s"},
            1,
        ),
        (planet("", 0.16, 0.03, above="# telescope = KECK\n# value_units = M/S", mark="\t"), {}, 1),
        (ipac(" "), {}, 1),
        (ipac("\t"), {}, 1),
        (MRT, {}, 1),
        (planet("time,rv,rv_err", epoch=JD - 2457000), {"unit": "m/s", "epoch_format": "days"}, 1),
        (
            json.dumps([{"bjd": t, "rv": v, "rv_err": e} for t, v, e in zip(JD, RV, ERR, strict=True)]),
            {"unit": "m/s"},
            1,
        ),
        (
            planet("rv_obs_time,rv,rv_err,rejected_by_variability", "False", epoch=JD - 2455197.5) + "1,2,3,True",
            {"unit": "m/s"},
            1,
        ),
    ],
    ids=lambda x: x.splitlines()[0][:40] if isinstance(x, str) else "",
)
def test_other_files_of_those_kinds(tmp_path, content, options, groups):
    data = load(tmp_path, content, **options)
    assert_is_the_planet(data)
    assert len(data.velocities.groups) == groups


@pytest.mark.parametrize("comment", ["vsini (km/s) = 3", "barycentric correction in km/s", "Width in km/s"])
def test_the_unit_of_another_speed_is_not_taken(tmp_path, comment):
    with pytest.raises(jo.InputError, match="--unit km/s or m/s"):
        load(tmp_path, planet("BJD,RV,e_RV,Width", 7, above=f"# {comment}"))


def test_a_column_that_may_name_instruments_is_pointed_out(tmp_path):
    text = planet("BJD,RV (m/s),e_RV,where", TWO)
    assert load(tmp_path, text, **suggested(said(load(tmp_path, text)), "columns")).velocities.groups == list(TWO[:2])


def test_a_unit_that_only_the_format_gives_is_doubted_if_it_is_absurd(tmp_path):
    (doubt,) = jo.read(VELOCITIES / "radvel_names_in_kms.csv").source.doubts
    assert "2 mm/s" in doubt and "--unit km/s" in doubt
    (doubt,) = load(tmp_path, table("epoch,rv,rv_err", YEAR, RV + 18e3, ERR)).source.doubts
    assert "--unit m/s" in doubt


@pytest.mark.parametrize(("name", "mark"), [("zero_for_missing.csv", "0.00"), ("missing_mark.csv", "-9999")])
def test_marks_for_missing_velocities(name, mark):
    data = jo.read(VELOCITIES / name)
    assert np.bincount(data.velocities.star).tolist() == [0, 24, 18] and f"6 velocities of '{mark}'" in said(data)


@pytest.mark.parametrize(
    ("marks", "errors", "is_mark"),
    [
        (["-9999999"], "0.5", True),
        (["99.99"], "9.99", True),
        (["-999.9"], "", True),
        (["0"], "", True),
        (["0.0"] * 4, "0.5", True),
        (["0.00"], "0.5", False),
    ],
)
def test_a_mark_is_told_from_a_velocity(tmp_path, marks, errors, is_mark):
    text = table("JD,RV1,e_RV1,RV2,e_RV2", JD, RV / 3, 0.5, 1.001 - RV / 4, 0.5)
    text += "".join(f"{2459000 + k},1.{k},0.5,{mark},{errors}\n" for k, mark in enumerate(marks))
    assert len(load(tmp_path, text, unit="km/s").velocities) == 2 * COUNT + len(marks) * (2 - is_mark)


def test_999_among_its_like_is_a_velocity(tmp_path):
    assert len(load(tmp_path, table("JD,RV (m/s),err", JD, [999.9, *(1000 + RV[1:])], ERR)).velocities) == COUNT


def test_a_second_star_with_no_header_is_not_taken_for_errors():
    with pytest.raises(jo.InputError) as refusal:
        jo.read(VELOCITIES / "two_stars_no_header.txt", unit="km/s")
    data = jo.read(VELOCITIES / "two_stars_no_header.txt", unit="km/s", **suggested(str(refusal.value), "columns"))
    assert data.velocities.stars == (1, 2)


@pytest.mark.parametrize("head", ["", "Star 12, 2019\nJD;RV\n", "# JD RV\n"])
def test_two_columns(tmp_path, head):
    rows = table("", JD, RV, mark=";" if ";" in head else " ")
    own = load(tmp_path, head + (rows.replace(".", ",") if ";" in head else rows), unit="m/s").velocities
    assert 1e3 * own.rv == pytest.approx(RV) and np.isnan(own.error).all()


@pytest.mark.parametrize("columns", [None, "-,epoch,rv,rv_err"])
def test_gaias_invalid_velocities_are_left_out(columns):
    data = jo.read(VELOCITIES / "gaia_epochs.csv", unit="km/s", columns=columns)
    assert len(data.velocities) == 24 and not data.source.lost_rows and "'rv_validity_flag' rejects" in said(data)
    assert columns or data.velocities.epoch[0] == pytest.approx(YEAR[0], abs=1e-8)


def test_long_ids_of_two_stars_stay_apart(tmp_path):
    text = planet("JD,RV (m/s),e_RV,source_id", "4318465066420528001") + "2458000,1,1,4318465066420528002\n"
    assert_is_the_planet(load(tmp_path, text))
    with pytest.raises(jo.InputError, match="rounded"):
        load(tmp_path, re.sub("43184650664205280..", "4.31847E+18", text))


@pytest.mark.parametrize(("name", "first"), [("days_from_unknown_zero.csv", 2375.58101), ("tess_days.csv", 1855.58101)])
@pytest.mark.parametrize("epoch_format", [None, "days"])
def test_days_from_any_zero(name, first, epoch_format):
    own = jo.read(VELOCITIES / name, unit="m/s", epoch_format=epoch_format).velocities
    assert not own.is_dated and (own.epoch[0] - 2000) * 365.25 + 51544.5 == pytest.approx(first)


def test_a_list_of_systemic_reads_each_of_its_files(tmp_path):
    for name, rows in (("a", slice(10)), ("b", slice(10, None))):
        (tmp_path / f"{name}.vels").write_text(table("", JD[rows], RV[rows], ERR[rows], above="# value_units = M/S"))
    (tmp_path / "star.sys").write_text('Data {\n\tRV[] "a.vels"\n\tRV[]\tb.vels\n}\n')
    data = jo.read(tmp_path / "star.sys")
    assert_is_the_planet(data)
    assert data.velocities.groups == ["a", "b"]
    (tmp_path / "b.vels").unlink()
    with pytest.raises(jo.InputError, match=r"lists 'b\.vels'"):
        jo.read(tmp_path / "star.sys")


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, each in files.items():
            archive.writestr(name, each)
    return content.getvalue()


def test_velocities_in_a_zip(tmp_path):
    files = {"__MACOSX/._a.csv": "\0", "a.csv": planet("JD,RV,e_RV"), "b.csv": planet("JD,RV (m/s),e_RV")}
    assert_is_the_planet(load(tmp_path, zipped(files), pair="b.csv"))


# Scans.

FIRST, SECOND, THIRD = "1000000000000000128", "2000000000000000256", "3000000000000000384"
EXAMPLE = astrometry.table_in(jo.example("gaia"))
OTHER = EXAMPLE | {"abscissa": EXAMPLE["abscissa"] + 1}


def same_transits(found, expected, within=1e-6):
    for name in ("epoch", "abscissa", "error", "angle", "parallax_factor"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=within, rtol=0)


@pytest.fixture(scope="module")
def first():
    return jo.read(SCANS / "source_twice.csv", pair=FIRST).scans


@pytest.mark.parametrize(
    ("name", "pair"),
    [
        ("archive_writer.ecsv", None),
        ("id_in_a_card.fits", None),
        ("datalink.zip", FIRST),
        ("short_row_blames_neighbour.csv", FIRST),
        ("cut_short.csv.gz", FIRST),
    ],
)
def test_files_of_the_first_source(first, name, pair):
    data = jo.read(SCANS / name, pair=pair)
    same_transits(data.scans, first)
    assert (len(first), data.source.pair) == (40, FIRST)
    assert ("cut short" in "".join(data.source.doubts)) == name.startswith("cut")


def test_repeated_transits_count_once(tmp_path):
    data = jo.read(SCANS / "source_twice.csv", pair=SECOND)
    assert data.scans.ccds.tolist() == [3] * 40 and "counted once" in said(data)
    text = astrometry.catalogue([EXAMPLE] * 2, "aa")
    same_transits(load(tmp_path, text).scans, jo.read(jo.example("gaia")).scans)
    head, row, *rows = (SCANS / "source_twice.csv").read_text().splitlines()
    with pytest.raises(jo.InputError, match=r"line 3: transit .* twice, with different values"):
        load(tmp_path, "\n".join([head, row, row.replace("-16.382", "-16.4"), *rows]), pair=FIRST)


def test_rounded_ids_are_refused(tmp_path):
    with pytest.raises(jo.InputError, match="rounded, as a spreadsheet does"):
        jo.read(SCANS / "rounded_ids.csv")
    for name in ("4318465066420520000", "4.318465066420528e+18"):
        assert load(tmp_path, astrometry.catalogue([EXAMPLE], [name])).source.pair == name
        with pytest.raises(jo.InputError, match="seem to have been rounded"):
            load(tmp_path, astrometry.catalogue([EXAMPLE, OTHER], [name] * 2))


@pytest.mark.parametrize("damage", [lambda row: row.rsplit(",", 3)[0], lambda row: row[2:], lambda row: f"0,{row}"])
def test_a_bad_row_is_its_own_sources(tmp_path, damage):
    with pytest.raises(jo.InputError, match="line 42"):
        jo.read(SCANS / "short_row_blames_neighbour.csv", pair=SECOND)
    lines = [f"7,{line}" for line in astrometry.catalogue([EXAMPLE, OTHER], ["a", "b"]).splitlines()]
    lines[0], lines[71] = f"solution{lines[0][1:]}", damage(lines[71])
    assert len(load(tmp_path, "\n".join(lines), pair="a").scans) == 70
    with pytest.raises(jo.InputError, match="line 72"):
        load(tmp_path, "\n".join(lines), pair="b")


def flat(header, *epochs, **how):
    return table(f"{header},{','.join(astrometry.ROLES[1:])}", *epochs, *list(EXAMPLE.values())[1:], **how)


DAYS = (EXAMPLE["epoch"] - 2000) * 365.25 + 2451545


@pytest.mark.parametrize(
    "text",
    [
        flat("relative_time_year", EXAMPLE["epoch"] - 2017.5),
        flat("jd,relative_time_day", DAYS, DAYS - 2457389),
        flat("relative_time_year,obs_time_tcb", EXAMPLE["epoch"] - 2015.5, EXAMPLE["epoch"] + 1e-5),
        flat("time", DAYS - 2457000, above="# times are BJD - 2457000"),
        flat("t [days since 2010-01-01]", DAYS - 2455197.5),
    ],
    ids=lambda text: text[:25],
)
def test_scans_state_their_times_as_any_table_may(tmp_path, text):
    np.testing.assert_allclose(load(tmp_path, text).scans.epoch, EXAMPLE["epoch"], atol=1e-7, rtol=0)


def test_times_from_the_reference_of_dr3_from_kima_and_from_a_timesys():
    data = jo.read(SCANS / "relative_time_dr3.csv")
    assert data.scans.epoch[0] == pytest.approx(2014.87229907, abs=1e-8) and "years from J2016," in said(data)
    same_transits(jo.read(SCANS / "kima.gaia").scans, jo.read(SCANS / "timesys.vot").scans, 1e-4)


def test_decimal_commas_and_errors_of_three_sigma_in_scans(tmp_path):
    scans = jo.read(SCANS / "decimal_comma.csv").scans
    assert len(scans) == 14 and scans.angle[1] == 116.253
    scans = load(tmp_path, flat("epoch", EXAMPLE["epoch"], above="# errors are 3 sigma")).scans
    assert 3 * scans.error == pytest.approx(EXAMPLE["abscissa_err"])


def written(own, format):
    own.write(content := io.StringIO() if "ascii" in format else io.BytesIO(), format=format)
    return content.getvalue()


def as_votable(name):
    """With its source in a PARAM."""
    document = votable.from_table(Table(EXAMPLE))
    element = document.get_first_table()
    element.params.append(votable.tree.Param(document, name="source_id", datatype="long", value=name))
    return document


def test_every_container_in_a_zip_with_the_source_outside_its_columns(tmp_path):
    as_votable(3).to_xml(xml := io.BytesIO())
    primary = fits.PrimaryHDU(header=fits.Header([("SOURCEID", 2)]))
    fits.HDUList([primary, fits.table_to_hdu(Table(EXAMPLE))]).writeto(binary := io.BytesIO())
    archive = {"metadata": [{"name": name} for name in EXAMPLE], "data": np.transpose([*EXAMPLE.values()]).tolist()}
    files = {
        "a.ecsv": written(Table(EXAMPLE, meta={"source_id": 1}), "ascii.ecsv"),
        "EPOCH_ASTROMETRY-broken.xml": xml.getvalue()[:-3000].replace(b'"3"', b'"9"'),
        "b.fits": binary.getvalue(),
        "c.xml.gz": gzip.compress(xml.getvalue()),
        "RVS-Gaia DR4 4.csv": "wavelength,flux\n1,2\n",
        "EPOCH_ASTROMETRY-Gaia DR4 4.json": json.dumps(archive),
    }
    for name in "1234":
        data = load(tmp_path, zipped(files), pair=name)
        same_transits(data.scans, jo.read(jo.example("gaia")).scans)
        assert "EPOCH_ASTROMETRY-broken.xml" in data.source.doubts[0]


def test_what_astroquery_returns():
    tables = {f"EPOCH_ASTROMETRY-Gaia DR4 {name}.xml": [as_votable(name).get_first_table()] for name in (5, 6)}
    tables["XP_SAMPLED-Gaia DR4 5.xml"] = [Table({"flux": [1.0]})]
    assert jo.read(tables, pair=6).source.pair == "6"
    assert jo.read(as_votable(7)).source.pair == jo.read(as_votable(7).get_first_table()).source.pair == "7"
    with pytest.raises(jo.InputError, match="several sources"):
        jo.read(tables)
    velocities = Table.read(VELOCITIES / "gaia_epochs.csv")
    velocities["radial_velocity"].unit = "km/s"
    assert len(jo.read({"EPOCH_RV.xml": [votable.from_table(velocities).get_first_table()]}).velocities) == 24


def test_a_name_that_starts_as_a_comment_does(tmp_path):
    text = astrometry.catalogue([EXAMPLE, OTHER], ["#1", "2"])
    assert len(load(tmp_path, text, pair="#1").scans) == 70
    data = load(tmp_path, text.replace("\n2,", "\n#2,", 1))
    assert len(data.scans) == 69 and "'#1' were taken to be commented out" in said(data)


@pytest.mark.parametrize("marks", [",.", ".,", " ,"])
def test_numbers_as_a_spreadsheet_shows_them(tmp_path, marks):
    def shown(values):
        return [f"{abs(x):,.7f}".translate(str.maketrans(",.", marks)) + "-" * bool(x < 0) for x in values]

    assert_is_the_planet(load(tmp_path, table("JD;RV (m/s);err", *map(shown, (JD, RV, ERR)), mark=";") + "Total;1;2"))
    text = table(";".join(astrometry.ROLES), *map(shown, EXAMPLE.values()), mark=";") + "Total;1;2;3;4"
    same_transits(load(tmp_path, text).scans, jo.read(jo.example("gaia")).scans)
