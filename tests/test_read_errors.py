"""Errors that are not plain standard deviations in columns of their own: brackets, variances, multiples, weights."""

import numpy as np
import pytest
from reading import EPOCH, PLACE, RHO, RHO_ERR, THETA, THETA_ERR, assert_usual, load, table

from jaxorbit import InputError

OFFSETS = (EPOCH, 1e3 * PLACE.imag, 1e3 * PLACE.real)
POLAR = (EPOCH, THETA, RHO)
FULL = "epoch,theta,rho,theta_err,rho_err"
MATRIX = [[9e-6, -2.4e-6], [-2.4e-6, 4e-6]]  # 3 mas north, 2 mas east, and a correlation of -0.4


@pytest.mark.parametrize("mark", [",", " ", "\t", " & "])
@pytest.mark.parametrize(
    ("cell", "error"),
    [("1.230(4)", 0.004), ("1.23(104)", 1.04), ("1.23(0.04)", 0.04), ("1.23 (.04)", 0.04), ("123(4)e-2", 0.04)],
)
def test_errors_in_brackets(tmp_path, mark, cell, error):
    data = load(tmp_path, table(mark.join(["epoch", "north", "east"]), EPOCH, cell, "-2.0(1)", mark=mark))
    np.testing.assert_allclose([data.north[0], data.east[0]], [1.23, -2])
    np.testing.assert_allclose(data.cov[0], np.diag([error**2, 0.01]))


def test_brackets_with_decimal_commas(tmp_path):
    data = load(tmp_path, table("epoch;north;east", np.arange(2001, 2005), "1,23(4)", "2,0(1)", mark=";"))
    np.testing.assert_allclose(data.cov[0], np.diag([0.04**2, 0.01]))


def test_a_bracket_that_may_mean_two_things(tmp_path):
    with pytest.raises(InputError, match=r"write 189.0±2 or 189.0\(2\)"):
        load(tmp_path, table("epoch,theta,rho", EPOCH, THETA, "189.0 (2)"))


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("e_dRA,e_dDec,cov_radec", (2, 3, -2.4)),
        ("var_ra,DecVariance,covariance", (4, 9, -2.4)),
        ("cov_nn,cov_ne,cov_ee", (9, -2.4, 4)),
        ("var_east (arcsec^2),var_north [arcsec²],cov", (4e-6, 9e-6, -2.4e-6)),
        ("e_dRA,e_dDec,cov_arcsec2", (2, 3, -2.4e-6)),
        ("east_var,north_var,corr", (4, 9, -0.4)),
    ],
)
def test_covariances(tmp_path, names, values):
    data = load(tmp_path, table(f"epoch,dRA (mas),dDec (mas),{names}", *OFFSETS, *values))
    assert_usual(data)
    np.testing.assert_allclose(data.cov, [MATRIX] * 10)


def test_a_covariance_of_west_and_north(tmp_path):
    content = table("", EPOCH, -OFFSETS[1], OFFSETS[2], 4, 9, 2.4)
    data = load(tmp_path, content, columns="epoch,west,north,west_var,north_var,cov", unit="mas")
    np.testing.assert_allclose(data.cov, [MATRIX] * 10)


def test_variances_of_theta_and_rho(tmp_path):
    assert_usual(load(tmp_path, table("epoch,theta,rho,var_theta,var_rho", *POLAR, THETA_ERR**2, RHO_ERR**2)), True)


def test_a_covariance_that_cannot_be(tmp_path):
    with pytest.raises(InputError, match="line 2: the covariance '7' is not below"):
        load(tmp_path, table("epoch,dRA (mas),dDec (mas),e_dRA,e_dDec,cov", *OFFSETS, 2, 3, 7))


@pytest.mark.parametrize("name", ["r", "ccoef", "C11"])
def test_terse_names_for_correlations_stop_the_read(tmp_path, name):
    with pytest.raises(InputError, match=f"'{name}' looks like a co"):
        load(tmp_path, table(f"epoch,dRA (mas),dDec (mas),e_dRA,e_dDec,{name}", *OFFSETS, 2, 3, 0.4))


def test_r_may_be_the_separation(tmp_path):
    assert_usual(load(tmp_path, table("epoch,dRA (mas),dDec (mas),e_dRA,e_dDec,r", *OFFSETS, 2, 3, RHO.round(3))))


@pytest.mark.parametrize(
    ("header", "above", "times"),
    [
        (FULL, "# errors are 2-sigma", 2),
        (FULL, "# Positions with their 3σ uncertainties", 3),
        (FULL, "# Uncertainties are 95% confidence intervals", 1.959964),
        ("epoch,theta,rho,theta_err (3 sigma),rho_err (3σ)", "", 3),
        (FULL, "# errors are 1 sigma; 3-sigma outliers were removed", 1),
        (FULL, "# magnitude errors are 3 sigma", 1),
        (FULL, "# errors are 68.3% intervals", 1),
    ],
)
def test_errors_of_several_sigma(tmp_path, header, above, times):
    assert_usual(load(tmp_path, table(header, *POLAR, times * THETA_ERR, times * RHO_ERR, above=above)), errors=True)


@pytest.mark.parametrize(
    ("name", "words"),
    [("rho_err (%)", "is in '%'"), ("rel_rho_err", "looks like"), ("rho_err (2 sigma)", "not all of one confidence")],
)
def test_errors_that_are_not_what_their_names_start_to_say(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, table(f"epoch,theta,rho,theta_err,{name}", *POLAR, THETA_ERR, 0.01))


def test_an_error_may_be_named_after_a_synonym(tmp_path):
    with pytest.raises(InputError, match=r"'δθ' looks like an error.*theta,rho,theta_err,rho_err"):
        load(tmp_path, table("epoch,PA,sep (mas),δθ,δρ", EPOCH, THETA, 1e3 * RHO, THETA_ERR, 2))


@pytest.mark.parametrize("name", ["weight", "Wt", "W", "w_rho", "obsweight", "ivar"])
def test_unequal_weights(tmp_path, name):
    weights = [0, *[1, 5, 20] * 3]
    with pytest.raises(InputError, match=f"'{name}' holds unequal weights"):
        load(tmp_path, table(f"epoch,theta,rho,{name}", *POLAR, weights))
    data = load(tmp_path, table(f"{FULL},{name}", *POLAR, THETA_ERR, RHO_ERR, weights))
    assert_usual(data, errors=True)
    assert any("were not applied" in note and "weight 0 (1 of" in note for note in data.source.notes)


def test_weights_as_inverse_variances(tmp_path):
    data = load(tmp_path, table("", *POLAR, [0, *[0.25] * 9]), columns="epoch,theta,rho,weight[mas]")
    np.testing.assert_allclose(data.cov, [4e-6 * np.eye(2)] * 9)
    assert [row.reason for row in data.source.skipped] == ["a weight of zero"]


@pytest.mark.parametrize("names", ["m.e.,m.e.", "εθ,ερ", "dx,dy", "noise,seeing"])
def test_terse_names_for_errors_stop_the_read(tmp_path, names):
    with pytest.raises(InputError, match="looks like an error"):
        load(tmp_path, table(f"epoch,theta,rho,{names}", *POLAR, THETA_ERR, RHO_ERR))


def test_probable_errors(tmp_path):
    content = table("epoch,theta,rho,p.e.,p.e.", *POLAR, 0.67448975 * THETA_ERR, 0.67448975 * RHO_ERR)
    assert_usual(load(tmp_path, content, columns=FULL), errors=True)
