"""Epoch systems and precession, against astropy."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK5, SkyCoord
from astropy.time import Time

from jaxorbit._errors import InputError
from jaxorbit._readers.positions.precession import angle_to_j2000
from jaxorbit._readers.system import read
from jaxorbit._readers.time.epochs import parse_epoch

SECOND = 1 / (365.25 * 86400)


def epochs(name, values, **options):
    return read({name: values, "north [mas]": 1.0 + np.arange(len(values)), "east": [1] * len(values)}, **options).epoch


@pytest.mark.parametrize("system", ["jyear", "byear", "decimalyear", "mjd", "jd", "iso"])
def test_systems_agree_with_astropy(system):
    times = Time([1781.3, 1900.16, 2000.9, 2024.5], format="jyear", scale="tt")
    values = [str(value) for value in getattr(times, system)]
    np.testing.assert_allclose([parse_epoch(v, system) for v in values], times.jyear, rtol=0, atol=SECOND)
    np.testing.assert_allclose(epochs("epoch", values, epoch_format=system), times.jyear, rtol=0, atol=SECOND)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("MJD", "55270.5"),
        ("Date (MJD)", "55270.5"),
        ("epoch", "2455271"),
        ("HJD-2400000", "55271"),
        ("JD - 2,450,000", "5271"),
        ("Epoch (JD-2400000.5)", "55270.5"),
        ("MJD-50000", "5270.5"),
        ("JD (2400000+)", "55271"),
        ("Besselian year", "2010.202727"),
        ("epoch", "B2010.202727"),
        ("date", "2010-03-15T12:00:00Z"),
        ("date", "2010-03-15 13:30+01:30"),
        ("date", "2010/3/15 12:00"),
        ("date", "2010 Mar 15.5"),
        ("date", "15 March 2010 12:00"),
        ("date", "Mar 15, 2010 12:00 PM"),
        ("date", "15.03.2010 12:00"),
        ("date", "3/15/2010 12:00"),
    ],
)
def test_ways_to_write_one_moment(name, value):
    assert epochs(name, [value])[0] == pytest.approx(Time("2010-03-15T12:00", scale="tt").jyear, abs=2e-6)


def test_dates_spread_over_columns():
    position = {"north": [1], "east": [1]}
    for columns in (
        {"year": [2000], "month": ["Jan"], "day": [1.5]},
        {"date": ["2000-01-01"], "UT": ["12:00"]},
    ):
        assert read(columns | position, unit="mas").epoch[0] == 2000


def test_one_date_settles_the_order_of_the_rest():
    np.testing.assert_array_equal(
        epochs("date", ["03/04/2010", "25/04/2010"]), epochs("date", ["2010-04-03", "2010-04-25"])
    )


def test_years_may_count_from_zero_in_a_native_table():
    assert read({"epoch": [0, 30.5], "north": [1, 2], "east": [1, 2]}).epoch.tolist() == [0, 30.5]


@pytest.mark.parametrize(
    ("name", "values", "system", "message"),
    [
        ("epoch", [55000], None, "nothing says.*--epoch-format mjd"),
        ("JD", [55000], None, "not a full JD"),
        ("epoch", [2010, 55000], None, "row 2: the epoch '55000'"),
        ("MJD", [55000, 2010], None, "row 2: the epoch '2010'"),
        ("epoch", [2010, 201.1], None, "row 2: the epoch '201.1'"),
        ("epoch", [2010], "mjd", "looks like a year"),
        ("epoch", [55000], "jyear", "not a plausible jyear"),
        ("epoch", [55000], "jd", "not a plausible jd"),
        ("MJD", [55000], "jd", "contradicts the header"),
        ("date", ["2010-03-15"], "mjd", "does not fit"),
        ("date", [2010.5], "iso", "not a calendar date"),
        ("date", ["03/04/2010"], None, "day or the month first"),
        ("date", ["2010-02-30"], None, "not in the calendar"),
    ],
)
def test_doubtful_epochs_are_refused(name, values, system, message):
    with pytest.raises(InputError, match=message):
        epochs(name, values, epoch_format=system)


def test_typed_epochs():
    assert parse_epoch("2450.5") == 2450.5
    assert parse_epoch("2000-01-01T12:00", "mjd") == parse_epoch("2451545") == parse_epoch("51545", "rjd") == 2000
    for text in ("60000", "soon", "nan", ""):
        with pytest.raises(InputError, match="epoch"):
            parse_epoch(text)


@pytest.mark.parametrize(("ra", "dec"), [(90, 0), (200, -60), (38, 89.2)])
def test_precession_agrees_with_astropy(ra, dec):
    star = SkyCoord(ra * u.deg, dec * u.deg, frame="fk5")
    companion = star.directional_offset_by(40 * u.deg, 1 * u.arcsec)
    of_date = FK5(equinox="J1830")
    measured = star.transform_to(of_date).position_angle(companion.transform_to(of_date)).deg
    assert measured + angle_to_j2000(ra, dec, [1830.0])[0] == pytest.approx(40, abs=1e-3)
