"""Times of day: their zones, and the columns that they may be spread over."""

import datetime

import pytest
from reading import MJD, RHO, THETA, assert_usual, load, table

from jaxorbit import InputError


def dated(header, hours, above="", form="%Y-%m-%d %H:%M"):
    zero = datetime.datetime(1858, 11, 17) + datetime.timedelta(hours=hours)
    cells = [format(zero + datetime.timedelta(days=day), form) for day in MJD]
    return table(f"{header},theta,rho (arcsec)", cells, THETA, RHO, above=above)


@pytest.mark.parametrize(
    ("header", "above", "hours"),
    [
        ("Date (UTC+10)", "", 10),
        ("Date [GMT-3:30]", "", -3.5),
        ("Date (HST)", "", -10),
        ("Date_JST", "", 9),
        ("Date UTC+9", "", 9),
        ("Date", "# Times are local, JST", 9),
        ("Date", "# time zone: -07:00", -7),
        ("Date", "# All dates are in local time (UTC+5.5)", 5.5),
        ("Date (UT)", "# time zone: CET", 0),
        ("Date", "# times are UTC (local time is UTC-7)", 0),
        ("Date", "# Dates are those of the HST visits", 0),
        ("Date", "# Times are from the local archive", 0),
        ("Date", "# Measured with HST", 0),
    ],
)
def test_a_stated_zone(tmp_path, header, above, hours):
    assert_usual(load(tmp_path, dated(header, hours, above)))


def test_a_zone_over_a_column_of_times(tmp_path):
    assert_usual(load(tmp_path, dated("Date,Time (CEST)", 2, form="%Y-%m-%d,%H:%M")))
    content = dated("Date,Local time", 2, form="%Y-%m-%d,%H:%M")
    with pytest.raises(InputError, match="how far the times are from UTC"):
        load(tmp_path, content)
    assert_usual(load(tmp_path, content, columns="epoch[UTC+2],-,theta,rho"))


def test_a_cell_s_own_zone_comes_first(tmp_path):
    assert_usual(load(tmp_path, dated("Date (JST)", 0, form="%Y-%m-%dT%H:%MZ")))


@pytest.mark.parametrize(
    ("header", "hours", "form"),
    [
        ("Date", 9, "%Y-%m-%d %H:%M JST"),
        ("Date", 0, "%Y%m%dT%H%M%S"),
        ("Date,tz", -7, "%Y-%m-%d %H:%M,UTC-7"),
        ("Date,Time,Time zone", 1, "%d.%m.%Y,%H:%M,CET"),
        ("year,month,day,hour,minute", 0, "%Y,%m,%d,%H,%M"),
        ("year,month,day,UT", 0, "%Y,%b,%d,%H:%M"),
    ],
)
def test_other_ways_to_write_a_moment(tmp_path, header, hours, form):
    assert_usual(load(tmp_path, dated(header, hours, form=form)))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("year,doy", "2000,32.5"),
        ("Date,UT (h)", "2000-02-01,12.0"),
        ("year,month,day,UT", "2000,2,1.5,12:00"),
        ("Date (DD/MM/YYYY)", "01/02/2000 12:00"),
        ("Date (m/d/y)", "2/1/2000 12:00"),
    ],
)
def test_noon_on_the_first_of_february(tmp_path, header, cells):
    data = load(tmp_path, f"{header},theta,rho (arcsec)\n{cells},10,1\n")
    assert data.epoch[0] == pytest.approx(2000 + 31 / 365.25, abs=1e-9)


def test_columns_that_are_no_part_of_the_date(tmp_path):
    midnight = pytest.approx(2000 + 30.5 / 365.25, abs=1e-9)
    assert load(tmp_path, "Date,UT,theta,rho (arcsec)\n2000-02-01,3,10,1\n").epoch[0] == midnight
    content = "year,month,day,hour,theta,rho\n2000,2,1,3,10,1\n"
    assert load(tmp_path, content, columns="epoch,-,-,group,theta,rho").epoch[0] == midnight


@pytest.mark.parametrize("minute", ["75", "1e999", "late"])
def test_a_minute_that_cannot_be(tmp_path, minute):
    with pytest.raises(InputError, match=f"line 2: .*3:{minute}"):
        load(tmp_path, f"year,month,day,hour,minute,theta,rho (arcsec)\n2000,2,1,3,{minute},10,1\n")
