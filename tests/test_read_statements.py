"""Origins, units and equinoxes that a file states are used, or stop the read."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK5, SkyCoord
from astropy.io import fits
from astropy.table import Column, Table
from reading import EPOCH, FAULTS, MJD, PLACE, RHO, RHO_ERR, THETA, THETA_ERR, assert_usual, degrees, load, table

from jaxorbit import InputError, read

JD = MJD + 2400000.5
TIMES = {
    "JD-2450000": JD - 2450000,
    "HJD - 2,400,000": JD - 2400000,
    "BJD_TDB minus 2.45e6": JD - 2450000,
    "Julian Date (-2450000)": JD - 2450000,
    "JD 2450000+": JD - 2450000,
    "JD with an offset of 2450000": JD - 2450000,
    "Modified Julian Date (MJD-50000)": MJD - 50000,
    "modified Julian dates": MJD,
    "reduced Julian dates": JD - 2400000,
    "Julian years minus 1991.25": EPOCH - 1991.25,
    "Julian centuries since J2000": (EPOCH - 2000) / 100,
    "days, with the zero point JD 2450000": JD - 2450000,
    "BTJD": JD - 2457000,
    "Julian year - 2000": EPOCH - 2000,
    "years since 2000": EPOCH - 2000,
    "Besselian year - 1900": (MJD - 15019.81352) / 365.242198781,
    "Besselian": 1900 + (MJD - 15019.81352) / 365.242198781,
    "days since JD 2455197.5": JD - 2455197.5,
    "days from J2000.0": MJD - 51544.5,
    "hours after 2001 Jan 1": (MJD - 51910) * 24,
    "seconds since 1970-01-01T00:00:00": (MJD - 40587) * 86400,
    "Unix time": (MJD - 40587) * 86400,
    "Excel serial days": MJD - 15018,
    "MJD, converted from Besselian years": MJD,
}


def described(values, unit=None, description=None, name="Date", **meta):
    columns = [Column(values, name, unit=unit, description=description)]
    return Table([*columns, Column(THETA, "theta", unit="deg"), Column(RHO, "rho", unit="arcsec")], meta=meta)


@pytest.mark.parametrize("words", TIMES)
@pytest.mark.parametrize("where", ["comment", "title", "vizier", "ascii.ecsv", "ascii.mrt", "votable", "fits"])
def test_epochs_in_words(tmp_path, words, where):
    above = {
        "comment": f"# Made on MJD 60000. Epochs are {words}",
        "title": f"Dates: {words}",
        "vizier": f"#Column\tDate\t(F9.4)\t{words}\t[ucd=time.epoch]",
    }
    if where in above:
        content = table("Date;theta;rho (arcsec)", TIMES[words], THETA, RHO, mark=";", above=above[where])
    else:
        described(TIMES[words], description=words).write(content := tmp_path / "file", format=where)
    assert_usual(load(tmp_path, content))


@pytest.mark.parametrize(
    "comment",
    [
        "T0 = JD 2455000.5, period in days",
        "Date: 2024-01-01",
        "epochs 2001-2015, measured since 1995",
        "Epochs from 2001 to 2015",
        "radial velocities have times in BJD-2450000",
        "RA, Dec in degrees, equinox B1950",
        "plate scale 9.95 mas/pixel; seeing in arcsec; orbit: a (mas), i (deg)",
        "the angles were converted from radians to degrees",
        "PA in degrees east of north, counter-clockwise; separations in arcsec, not mas",
        "observed in hours of good seeing by J. D. Smith (JD)",
        "exposure time in seconds",
        "units: arcsec degrees",
        "the true north offset in degrees is 0.25; RA offset of the star in mas",
        "observed for 15 years since 2000, and 30 days after 2001-03-01",
        "the position angle of the observed companion falls, so the motion is clockwise",
        "measures of WDS J19505+1234 in order of date, with sub arcsec seeing",
    ],
)
def test_comments_on_other_things_change_nothing(tmp_path, comment):
    assert_usual(load(tmp_path, table("epoch,theta,rho", EPOCH, THETA, RHO, above=f"# {comment}")))


@pytest.mark.parametrize("name", ["JD_2450000", "Zeit (JD-2450000)", "Zeit JD-2450000", "HJD−2450000 (d)"])
def test_an_origin_in_a_name_outlasts_the_roles_given(tmp_path, name):
    assert_usual(load(tmp_path, table(f"{name},a,b", JD - 2450000, THETA, RHO), columns="epoch,theta,rho"))


def test_a_note_below_a_description(tmp_path):
    rule = "-" * 80 + "\n"
    text = (FAULTS / "mjd_offset.mrt").read_text().replace("Modified Julian Date (MJD-50000)", "Date of measure (1)")
    text = text.replace(f"Separation\n{rule}", f"Separation\n{rule}Note (1): Given as\n    MJD-50000.\n{rule}")
    assert load(tmp_path, text).epoch[0] == pytest.approx(2009.7985, abs=5e-5)


@pytest.mark.parametrize(
    ("values", "unit", "cards"),
    [
        (MJD - 50000, "d", {"MJDREF": 50000.0}),
        (MJD - 50000.25, "d", {"MJDREFI": 50000, "MJDREFF": 0.25, "MJDREF": 3.0, "TIMESYS": "TDB"}),
        (JD - 2450000.5, None, {"JDREFI": 2450000, "JDREFF": 0.5, "TIMEUNIT": "d"}),
        (JD - 2457000, "d", {"BJDREFI": 2457000, "BJDREFF": 0.0}),
        ((MJD - 50814) * 86400, None, {"MJDREF": 50814.0}),
        ((MJD - 51910) * 86400 - 7200, "s", {"DATEREF": "2001-01-01T00:00:00", "TIMEZERO": 7200.0}),
        ((MJD - 50010) * 24, "h", {"MJDREF": 50000.0, "TIMEOFFS": 10.0, "TIMEUNIT": "d"}),
        (EPOCH - 2000, "yr", {"JDREF": 2451545.0}),
        (JD - 2450000, "d", {"TIMEZERO": 2450000.0}),
        (MJD, "d", {"TIMESYS": "MJD"}),
        (MJD, "d", {"MJDREF": 0.0}),
        (EPOCH, None, {"MJDREF": 0.0}),
        (EPOCH, "yr", {"MJDREF": 50000.0}),
        (JD, "d", {"MJDREF": 50000.0}),
    ],
)
@pytest.mark.parametrize("where", ["table", "primary", "memory", "comment"])
def test_fits_keywords(tmp_path, values, unit, cards, where):
    source = described(values, unit, name="TIME", **cards)
    if where == "comment":
        above = "\n".join(f"# {key} = {value}" for key, value in cards.items())
        source = table(f"TIME{f' ({unit})' * bool(unit)},theta,rho (arcsec)", values, THETA, RHO, above=above)
    elif where != "memory":
        hdus = [fits.PrimaryHDU(), fits.table_to_hdu(described(values, unit, name="TIME"))]
        hdus[where == "table"].header.update(cards)
        fits.HDUList(hdus).writeto(source := tmp_path / "a.fits")
    assert_usual(load(tmp_path, source))


def test_units_in_the_comments_of_cards(tmp_path):
    hdu = fits.table_to_hdu(Table({"time": MJD - 50000, "pa": np.radians(THETA), "sep": 1000 * RHO}))
    for n, comment in enumerate(["[d] MJD - 50000", "[rad] position angle", "separation in mas"], 1):
        hdu.header.comments[f"TTYPE{n}"] = comment
    hdu.header["PLX"], hdu.header["PLX_ERR"] = (0.031, "parallax (arcsec)"), (0.5, "[mas] its error")
    hdu.writeto(tmp_path / "a.fits")
    assert_usual(data := read(tmp_path / "a.fits"))
    assert data.parallax == pytest.approx((31, 0.5))


@pytest.mark.parametrize(
    ("old", "new", "jd"),
    [
        ("2455197.5", "MJD-origin", 2400000.5 + 1705.9),
        ('unit="d"', 'unit="h"', 2455197.5 + 1705.9 / 24),
        (' ref="t"', "", 2455197.5 + 1705.9),
        ('version="1.4"', 'version="1.3"', 2455197.5 + 1705.9),
    ],
)
def test_votable_time_systems(tmp_path, old, new, jd):
    data = load(tmp_path, (FAULTS / "timesys.vot").read_text().replace(old, new))
    assert data.epoch[0] == pytest.approx(2000 + (jd - 2451545) / 365.25, abs=1e-9)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (described(MJD, "d", TIMESYS="LOCAL"), "time system 'LOCAL' is not known"),
        (described(MJD, None, TIMEUNIT="fortnight"), "TIMEUNIT"),
        (described(MJD - 50000, None, MJDREF=50000.0), "not their unit"),
        (described(EPOCH, "s"), "nothing says what system of days"),
        (described(EPOCH, "d"), "nothing says what system of days"),
        (described(EPOCH, None, "days since the first night"), "not understood"),
        (described(EPOCH, comments=["dates are JD-2400000"]), "cannot be"),
        (described(EPOCH, "Myr"), "not understood"),
        (described(MJD, "d", "JD-2400000", name="JD-2450000"), "two origins"),
        (described(EPOCH, comments=["times are JD-2450000", "times are MJD-50000"]), "two systems"),
        (described(EPOCH, comments=["times in days"]), "system of days"),
        (described(EPOCH, comments=["PA in radians"]), "also gives it another unit"),
        (described(EPOCH, comments=["separations in mas"]), "also gives it another unit"),
        (described(EPOCH, comments=["PA is measured clockwise"]), "from north through east"),
        (table("epoch,theta,rho", EPOCH, THETA, RHO, above="# PA in gons"), "which is not known"),
        (table("epoch,theta,rho", EPOCH, THETA, RHO, above="# separations in pixels"), "for certain"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_what_cannot_be_used_stops_the_read(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, source)


@pytest.mark.parametrize(
    ("comment", "factors"),
    [
        ("PA in radians", (np.pi / 180, 1, np.pi / 180, 1)),
        ("theta/rad, rho mas", (np.pi / 180, 1e3, np.pi / 180, 1e3)),
        ("separations in units of 0.1 mas", (1, 1e4, 1, 1e4)),
        ("theta: position angle [rad]; rho: separation [mas]", (np.pi / 180, 1e3, np.pi / 180, 1e3)),
        ("rho and theta are in arcmin and radians", (np.pi / 180, 1 / 60, np.pi / 180, 1 / 60)),
        ("separations in arcsec, errors in mas", (1, 1, 1, 1e3)),
        ("PA in deg, PA errors in rad", (1, 1, np.pi / 180, 1)),
        ("separations and their errors in mas, plate scale in mas/px", (1, 1e3, 1, 1e3)),
        ("parallax and separations in milli-arcseconds", (1, 1e3, 1, 1e3)),
        ("separation in mas, parallax in arcsec", (1, 1e3, 1, 1e3)),
        ("separations were converted from arcsec to mas", (1, 1e3, 1, 1e3)),
    ],
)
def test_units_in_comments(tmp_path, comment, factors):
    columns = [factor * column for factor, column in zip(factors, (THETA, RHO, THETA_ERR, RHO_ERR), strict=True)]
    content = table("epoch,theta,rho,theta_err,rho_err", EPOCH, *columns, above=f"# {comment}")
    assert_usual(load(tmp_path, content), errors=True)


def test_a_description_may_wander():
    source = described(EPOCH, "yr", "Epoch, for measures made since 2001")
    source["rho"].description = "Separation; for those in mas see table 3"
    assert_usual(read(source))


def test_units_in_an_ipac_table(tmp_path):
    source = Table({"Date": EPOCH, "PA": np.radians(THETA) * u.rad, "Sep": 1e3 * RHO * u.mas})
    source.write(tmp_path / "a.tbl", format="ascii.ipac")
    assert_usual(read(tmp_path / "a.tbl"))


def test_descriptions_give_roles_and_units():
    source = Table({"c1": EPOCH, "c2": np.radians(THETA), "c3": 1e3 * RHO, "c4": np.radians(THETA_ERR), "c5": [2] * 10})
    texts = ["Date of observation", "Position angle (radians)", "Separation, in mas", "Error in PA", "Error on rho"]
    for column, text in zip(source.columns.values(), texts, strict=True):
        column.description = text
    assert_usual(read(source), errors=True)


@pytest.mark.parametrize(
    "comment",
    [
        "parallax = 0.031 +/- 0.0005 arcsec",
        'plx: 0.031" ± 0.0005"',
        "Parallax (in arcsec) = 0.031 +- 0.0005",
        "parallax_arcsec = 0.031 +/- 0.0005",
        "parallax = 0.031 +/- 0.0005 [arcsec]",
        "the parallax is 0.031 ± 0.0005 in arcseconds",
        "parallax = 31000 +/- 500 µas",
        "parallax = 0.031 arcsec +/- 0.5 mas",
        "parallax = 0.031\n# parallax_err = 0.0005\n# parallax_unit = arcsec",
        "parallax = 31 +/- 0.5, separations in arcsec",
    ],
)
def test_units_of_a_parallax(tmp_path, comment):
    data = load(tmp_path, table("epoch,theta,rho", EPOCH, THETA, RHO, above=f"# {comment}"))
    assert_usual(data)
    assert data.parallax == pytest.approx((31, 0.5))


def test_a_comment_gives_the_unit_of_a_column_of_parallaxes(tmp_path):
    content = table("epoch,theta,rho,plx", EPOCH, THETA, RHO, "0.031 ± 0.001", above="# parallax in arcsec")
    assert load(tmp_path, content).parallax == pytest.approx((31, 1))


STAR = SkyCoord(187.5 * u.deg, -75.25 * u.deg, frame="fk5")


def angles_for(equinoxes):
    """The usual angles, as they would be measured from the pole of each equinox."""
    companions = STAR.directional_offset_by(THETA * u.deg, RHO * u.arcsec)
    frames = [FK5(equinox=f"J{year}") for year in np.broadcast_to(equinoxes, 10)]
    return [STAR.transform_to(f).position_angle(c.transform_to(f)).deg for c, f in zip(companions, frames, strict=True)]


def assert_precessed(data):
    np.testing.assert_allclose(degrees(data.north + 1j * data.east), THETA, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    "place",
    [
        *("187.5,-75.25", "12:30:00,-75:15:00", "12h30m00s -75d15m00s", "12 30 00 -75 15 00", "12:30,−75:15"),
        *((187.5, -75.25), ("12:30:00", "-75:15:00"), (STAR.ra, STAR.dec), STAR, STAR.galactic),
    ],
    ids=range(10),
)
def test_precession_of_any_table(tmp_path, place):
    assert_precessed(load(tmp_path, table("epoch,theta,rho", EPOCH, angles_for(EPOCH), RHO), precess=place))


def test_precession_turns_offsets_and_their_errors(tmp_path):
    content = table("epoch,north,east,north_err,east_err", EPOCH - 150, PLACE.real, PLACE.imag, 0.001, 0.004)
    before, after = load(tmp_path, content), load(tmp_path, content, precess="90,60")
    turn = (after.north + 1j * after.east) / PLACE
    np.testing.assert_allclose(np.degrees(np.angle(turn)), 0.00557 * 2 * (2000 - before.epoch), rtol=0.03)
    axis = np.stack([turn.real, turn.imag], axis=1)
    np.testing.assert_allclose(np.einsum("nij,nj->ni", after.cov, axis), 1e-6 * axis)


def test_precession_of_orbit_files_and_requests(tmp_path):
    assert_precessed(load(tmp_path, table("P 20", EPOCH, angles_for(EPOCH), RHO, 0.002, "I1", mark=" "), precess=STAR))
    request = (FAULTS / "long_date.txt").read_text().replace("000006.00+000100.0", "060000.00+600000.0")
    once = load(tmp_path, request)
    np.testing.assert_array_equal(load(tmp_path, request, precess="90,60").east, once.east)
    stripped = "\n".join(request.splitlines()[5:])
    assert abs(load(tmp_path, stripped).east - once.east).max() > 1e-4
    np.testing.assert_allclose(load(tmp_path, stripped, precess="90,60").east, once.east)


@pytest.mark.parametrize(
    ("header", "above", "equinox"),
    [
        ("epoch,theta,rho", "# position angles are for the equinox of date", EPOCH),
        ("epoch,theta,rho", "# EQUINOX = 1950.0", 1950),
        ("epoch,theta,rho", "# angles precessed to 1900", 1900),
        ("epoch,PA (B1950),rho", "", 1950),
        ("epoch,PA_B1950,rho", "", 1950),
        ("epoch,theta,rho,equinox", "", np.array([1900, 2000] * 5)),
    ],
)
def test_a_stated_equinox(tmp_path, header, above, equinox):
    content = table(header, EPOCH, angles_for(equinox), RHO, *[equinox] * header.endswith("equinox"), above=above)
    with pytest.raises(InputError, match="--precess RA,DEC"):
        load(tmp_path, content)
    assert_precessed(load(tmp_path, content, precess=STAR))


@pytest.mark.parametrize("place", ["400,0", "10,90", "10", "25:00:00,0", "1:61,0", "a,b", (1, 2, 3), 5, (np.nan, 0)])
def test_places_that_are_not_on_the_sky(place):
    with pytest.raises(InputError, match="not a place on the sky"):
        read(FAULTS / "high_e.csv", precess=place)


@pytest.mark.parametrize(
    ("name", "above", "values"),
    [
        ("JD-2.45e6", "", MJD - 49999.5),
        ("unix time", "", (MJD - 40587) * 86400),
        ("Excel date", "", MJD - 15018),
        ("time (BJD in TCB - 2455197.5)", "", MJD - 55197),
        ("time", "# Times are offset from JD=2450000.", MJD - 49999.5),
    ],
)
def test_further_ways_to_state_an_origin(tmp_path, name, above, values):
    assert_usual(load(tmp_path, table(f"{name},theta,rho (arcsec)", values, THETA, RHO, above=above)))


@pytest.mark.parametrize("key", ["mjd_offset", "T_OFFSET"])
def test_an_origin_in_metadata_of_the_author_s_own(tmp_path, key):
    assert_usual(load(tmp_path, Table({"MJD": MJD - 50000, "theta": THETA, "rho (arcsec)": RHO}, meta={key: 50000})))


@pytest.mark.parametrize(
    ("names", "comment", "words"),
    [
        ("theta,rho", "Offsets of the primary relative to the companion", "origin on the companion"),
        ("theta,rho", "theta is measured counterclockwise from the x axis", "from north through east"),
        ("theta,rho", "rho x 1000", "a factor"),
        ("north,east", "dRA is not multiplied by cos(dec)", "lack cos"),
    ],
)
def test_positions_of_another_kind_are_refused(tmp_path, names, comment, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, table(f"epoch,{names}", EPOCH, THETA, RHO, above=f"# {comment}"))


def test_a_wds_request_may_be_left_as_it_stands(tmp_path):
    request = (FAULTS / "long_date.txt").read_text().replace("000006.00+000100.0", "060000.00+600000.0")
    turned, left = (load(tmp_path, request, precess=option) for option in (None, "none"))
    assert np.degrees(np.arctan2(left.east[0], left.north[0])) == pytest.approx(55.58, abs=1e-9)
    assert turned.east[0] != left.east[0]
