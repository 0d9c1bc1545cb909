"""Names as people vary them, and columns that look like errors."""

import numpy as np
import pytest
from reading import EPOCH, PLACE, RHO, RHO_ERR, THETA, THETA_ERR, assert_usual, load, table

from jaxorbit import InputError

FULL = "epoch,theta,rho,theta_err,rho_err"
COLUMNS = (EPOCH, THETA, RHO, THETA_ERR, RHO_ERR)


@pytest.mark.parametrize(
    "header",
    [
        "Dates,PAs,Seps,PA_errs,Sep_errs",
        "ObsYear,PositionAngles,Separations,PositionAngleErrors,SeparationErrors",
        "obsepochs,measuredpa,measuredsep,errorinpa,errorinsep",
        "Date of observation,Pos. Angle,Ang. Sep.,Uncertainty of P.A.,Std. dev. of sep",
        "mean_epoch,comp_pa_deg,comp_sep_arcsec,comp_pa_err_deg,comp_sep_err_arcsec",
        "T_OBS,THETA_AB,RHO_AB,SIGMA_THETA_AB,SIGMA_RHO_AB",
        "Epoch,PA,Distance,σ(PA),Distance error",
        "Epoch,Angle,Sep,angle err,Sep (arcsec) err",
        "epoch,padeg,separcsec,epadeg,eseparcsec",
    ],
)
def test_names(tmp_path, header):
    assert_usual(load(tmp_path, table(header, *COLUMNS), unit="arcsec"), errors=True)


@pytest.mark.parametrize("mark", ["+/-", "±", "Errors", "stdev"])
def test_errors_beside_their_values(tmp_path, mark):
    content = table(f"epoch,theta,{mark},rho,{mark}", EPOCH, THETA, THETA_ERR, RHO, RHO_ERR)
    assert_usual(load(tmp_path, content), errors=True)


@pytest.mark.parametrize("name", ["cor", "Correl", "corr_coeff.", "correlations", "rho_xy", "corr(RA Dec)", "RADecCor"])
def test_correlations(tmp_path, name):
    content = table(f"epoch,dRA,dDec,e_dRA,e_dDec,{name}", EPOCH, PLACE.imag, PLACE.real, 2, 3, 0.5)
    np.testing.assert_allclose(load(tmp_path, content, unit="mas").cov[:, 0, 1], 3e-6)


@pytest.mark.parametrize(
    "name",
    [
        *("sep_err_sys", "PAerrPlus", "psf_error", "σ_cal", "sigmatot", "var_rho", "cov_xy", "covariance", "e_dRA"),
        *("radec_corr", "pa_corr", "r_xy", "err_maj2", "3sigma", "uncert_b", "e_foo", "sep_b_err"),
    ],
)
def test_unused_errors_stop_the_read(tmp_path, name):
    with pytest.raises(InputError, match=f"'{name}' looks like an? (error|correlation|covariance)"):
        load(tmp_path, table(f"{FULL},{name}", *COLUMNS, 0.25))


@pytest.mark.parametrize("name", ["rms", "Δρ", "rho_pm", "precision", "Fehler"])
def test_where_there_are_no_errors_less_is_enough(tmp_path, name):
    with pytest.raises(InputError, match=f"'{name}' looks like an error"):
        load(tmp_path, table(f"epoch,theta,rho,{name}", *COLUMNS[:3], 0.002))


@pytest.mark.parametrize("errors", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        *("e_Vmag", "dmag_err", "DeltaMagError", "sigma_RV", "rverr", "e_vel", "wavelength_err", "flux ratio error"),
        *("e_K", "dH_err", "sigma (km/s)", "err [mag]", "e_Teff", "pmra_error", "epoch_err", "plate_scale_err"),
        *("dmag,err", "depth,e_depth", "true_north,true_north_err", "signal", "design", "uncorrected", "coverage"),
        *("rho_calc", "O-C rho", "N_obs", "n_rho", "weight", "contrast,sigma"),
    ],
)
def test_errors_of_other_things_do_not(tmp_path, names, errors):
    count = 5 if errors else 3
    header = ",".join([*FULL.split(",")[:count], names])
    data = load(tmp_path, table(header, *COLUMNS[:count], *[0.01] * len(names.split(","))))
    assert_usual(data, errors)
    assert data.has_error.all() == errors


def test_a_name_that_is_known_whole_comes_before_one_put_together(tmp_path):
    assert_usual(load(tmp_path, table("mean_sep,epoch,theta,rho,year", 9, *COLUMNS[:3], EPOCH.astype(int))))
    assert_usual(load(tmp_path, table("year,decimal_date,theta,rho (arcsec)", EPOCH.astype(int), *COLUMNS[:3])))


@pytest.mark.parametrize("names", ["theta_err,rho_err,corr,seppa_corr", "major,minor,angle,seppa_corr"])
def test_a_correlation_that_nothing_would_use(tmp_path, names):
    with pytest.raises(InputError, match="a correlation"):
        load(tmp_path, table(f"epoch,theta,rho,{names}", *COLUMNS[:3], 0.02, 0.01, 0.3, 0.4))


def test_the_error_of_a_spare_column_is_not_borrowed(tmp_path):
    with pytest.raises(InputError, match="'rho_fit_err' looks like an error"):
        load(tmp_path, table("epoch,theta,rho,theta_err,rho_fit,rho_fit_err", *COLUMNS[:4], RHO, RHO_ERR))


def test_residuals_are_not_errors(tmp_path):
    data = load(tmp_path, table("epoch,theta,rho,dtheta,drho", *COLUMNS[:3], [0.5, -0.5] * 5, [-0.01, 0.01] * 5))
    assert not data.has_error.any()
