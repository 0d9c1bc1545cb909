"""Each input that the first release misread or refused."""

import numpy as np
import pytest
from reading import FAULTS, suggested

import jaxorbit
from jaxorbit import InputError, read

IN_MJD_AND_MAS = {"epoch_format": "mjd", "unit": "mas"}


def year(jd):
    return 2000 + (jd - 2451545) / 365.25


@pytest.mark.parametrize(
    ("name", "options", "with_errors"),
    [
        ("two_stars.csv", {"unit": "arcsec"}, 12),
        ("two_subsystems.csv", {"unit": "arcsec"}, 0),
        ("two_subsystems.csv", {"unit": "arcsec", "pair": "BC"}, 0),
        ("correlation.csv", IN_MJD_AND_MAS, 12),
        ("vizier.tsv", {}, 12),
        ("short_rows.csv", {"unit": "arcsec"}, 0),
        ("deluxetable.tex", {}, 12),
        ("long_date.txt", {}, 12),
        ("orbit_as_csv.csv", {}, 12),
    ],
)
def test_files_of_the_usual_orbit(name, options, with_errors):
    data, usual = read(FAULTS / name, **options), read(FAULTS / "node_prior.csv")
    np.testing.assert_allclose(data.epoch, usual.epoch, rtol=0, atol=0.003)
    np.testing.assert_allclose([data.north, data.east], [usual.north, usual.east], atol=7e-4)
    assert (data.has_error.sum(), data.source.doubts) == (with_errors, ())
    np.testing.assert_allclose(np.diagonal(data.cov[data.has_error], axis1=1, axis2=2), 0.002**2, rtol=0.03)


def test_fits_of_what_was_read():
    radians = read(FAULTS / "radians.csv", **IN_MJD_AND_MAS)
    (doubt,) = radians.source.doubts
    assert "radians" in doubt
    radians = read(FAULTS / "radians.csv", **IN_MJD_AND_MAS, **suggested(doubt, "columns"))
    assert np.arctan2(radians.east, radians.north)[0] % (2 * np.pi) == pytest.approx(3.48287)
    assert radians.source.doubts == ()
    correlated, short, arc = jaxorbit.fit_many(
        [read(FAULTS / "correlation.csv", **IN_MJD_AND_MAS), read(FAULTS / "short_rows.csv", unit="arcsec"), radians],
        ess=1000,
    )
    assert correlated.chi2_min == pytest.approx(8.52, abs=0.01)
    assert short.elements["P"].best == pytest.approx(19.94, abs=0.05)
    assert short.elements["mass"].best == pytest.approx(1.46, abs=0.02)
    assert arc.elements["i"].median == pytest.approx(38, abs=4)


def test_pairs_are_named():
    assert read(FAULTS / "two_stars.csv", unit="arcsec").source.pair == "XYZ1AB"
    assert read(FAULTS / "two_subsystems.csv", unit="arcsec", pair="AB").east[0] > 0.6
    inner, outer = read(FAULTS / "two_orbits.in3"), read(FAULTS / "two_orbits.in3", pair="I2")
    assert (len(inner), len(outer), outer.source.pair) == (2, 5, "Test I2")


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("mjd_offset.mrt", 2009.7985),
        ("mjdrefi.fits", 2009.7985),
        ("year_offset.mrt", 2016.4),
        ("timesys.vot", year(2455197.5 + 1705.9)),
        ("time_years.fits", 2010.1),
        ("time_jd.fits", 2009.7971),
    ],
)
def test_first_epochs(name, first):
    assert read(FAULTS / name).epoch[0] == pytest.approx(first, abs=5e-5)


@pytest.mark.parametrize("name", ["parallax_in_arcsec.fits", "plx_keyword.inp"])
def test_parallaxes(name):
    assert read(FAULTS / name).parallax == pytest.approx((31, 0))


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("spinos_polar.txt", 4, 0.0035 * np.exp(1j * np.radians(316))),
        ("spinos_east_north.txt", 4, 0.316 + 0.0035j),
        ("orvara_extra_column.txt", 4, 1.848 * np.exp(1j * np.radians(200.6))),
        ("tabs_and_spaces.tsv", 9, 1.3329 * np.exp(1j * np.radians(326.32))),
    ],
)
def test_positions_with_errors(name, count, first):
    data = read(FAULTS / name)
    assert (len(data), data.has_error.sum(), data.source.doubts) == (count, count, ())
    assert data.north[0] + 1j * data.east[0] == pytest.approx(first)
    if name.startswith("spinos"):
        major = np.array([np.cos(np.pi / 3), np.sin(np.pi / 3)])
        np.testing.assert_allclose(data.cov[0] @ major, 0.0008**2 * major)


def test_days_need_their_system():
    with pytest.raises(InputError, match=r"system of days.*--epoch-format mjd"):
        read(FAULTS / "days.ecsv")
    with pytest.raises(InputError, match=r"--epoch-format .*excel \(.*2002\.3\) or excel1904"):
        read(FAULTS / "spreadsheet_days.csv")
    days, dates = read(FAULTS / "spreadsheet_days.csv", epoch_format="excel"), read(FAULTS / "tabs_and_spaces.tsv")
    np.testing.assert_array_equal(days.epoch, dates.epoch)
    later = read(FAULTS / "spreadsheet_days.csv", epoch_format="excel1904")
    np.testing.assert_allclose((later.epoch - days.epoch) * 365.25, 1462)
