import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import twin

import jaxorbit as jo
from jaxorbit._numerics import trig

TRUTH = jo.Elements(100.0, 0.5, 1990.0, 1.0, 60.0, 250.0, 120.0)


def table(n, tilted, seed=0):
    rng = np.random.default_rng(seed)
    data = twin.observe(TRUTH, np.sort(rng.uniform(1950, 2010, n)), rng.uniform(0.02, 0.08, n), rng, tilted)
    return data if tilted else {**{k: v for k, v in data.items() if k != "corr"}, "east_err": 2 * data["east_err"]}


def test_keplers_equation_holds_to_rounding_by_mpmath():
    rng = np.random.default_rng(0)
    M = np.concatenate([[0, np.pi, -np.pi, 1e-300], np.geomspace(1e-14, 3, 40), np.pi - np.geomspace(1e-14, 1, 10)])
    M = np.concatenate([M, rng.uniform(-np.pi, 2 * np.pi, 60)])
    e = np.concatenate([[0, 1e-9, 0.3, 0.6, 0.9, 0.99, 0.999, 0.9999], 1 - 10 ** rng.uniform(-4, 0, 12)])
    E = np.asarray(jax.jit(jo.eccentric_anomaly)(M, e[:, None]))
    with mpmath.workdps(40):
        worst = max(
            abs(mpmath.mpf(E[i, j]) - mpmath.mpf(e[i]) * mpmath.sin(E[i, j]) - mpmath.mpf(M[j]))
            for i, j in np.ndindex(E.shape)
        )
    print(f"largest residual {float(worst):.2g}")
    assert worst < 1e-14


def test_kepler_in_float32_and_over_many_turns():
    rng = np.random.default_rng(1)
    M, e = rng.uniform(-np.pi, np.pi, 5000), rng.uniform(0, 0.999, 5000)
    E = jax.jit(jo.eccentric_anomaly)(np.float32(M), np.float32(e))
    assert E.dtype == np.float32
    assert np.abs(np.float64(E) - e * np.sin(np.float64(E)) - M).max() < 3e-6
    E = jax.jit(jo.eccentric_anomaly)(100 * M, e)
    assert np.abs(E - e * np.sin(E) - 100 * M).max() < 1e-12


@pytest.mark.parametrize("M", [0.0, 0.3, np.pi, -2.0])
@pytest.mark.parametrize("e", [0.0, 0.5, 0.99])
def test_kepler_derivatives_match_mpmath(M, e):
    def exact(M, e):
        return mpmath.findroot(lambda E: E - e * mpmath.sin(E) - M, float(twin.anomaly(float(M) - 1e-12, float(e))))

    with mpmath.workdps(30):
        expected = [float(mpmath.diff(exact, (M, e), order)) for order in ((1, 0), (0, 1), (2, 0))]
    np.testing.assert_allclose(_derivatives(M, e), expected, rtol=1e-9, atol=1e-9)


@jax.jit
def _derivatives(M, e):
    return *jax.grad(jo.eccentric_anomaly, (0, 1))(M, e), jax.hessian(jo.eccentric_anomaly)(M, e)


def test_polynomials_match_numpy():
    x, y = np.random.default_rng(2).uniform(-7, 7, (2, 5000))
    np.testing.assert_allclose(jax.jit(trig.sincos)(x), [np.sin(x), np.cos(x)], atol=2e-15)
    np.testing.assert_allclose(trig.arctan2(y, x), np.arctan2(y, x), atol=2e-15)


def test_positions_match_the_twin_and_campbell_inverts_thiele_innes():
    rng = np.random.default_rng(3)
    n = 500
    limits = ((0.1, 300), (0, 0.99), (1900, 2100), (0.01, 5), (0.5, 179.5), (0, 360), (0, 180))
    orbit = jo.Elements(*(rng.uniform(*pair, n) for pair in limits))
    epoch = rng.uniform(1900, 2100, n)
    np.testing.assert_allclose(
        np.stack(jax.jit(jo.positions)(orbit, epoch), 1), twin.positions(orbit, epoch), atol=1e-9
    )
    round_trip = jax.jit(lambda orbit: jo.campbell(jo.thiele_innes(orbit)))
    np.testing.assert_allclose(round_trip(orbit), orbit[3:], atol=1e-8)
    # The other node gives the same orbit on the sky, and comes back as this one.
    other = orbit._replace(omega=orbit.omega + 180, Omega=orbit.Omega + 180)
    np.testing.assert_allclose(round_trip(other), orbit[3:], atol=1e-8)


@pytest.mark.parametrize("psi", [(1.0, 0, 0, 1), (1.0, 0, 0, -1), (1.0, 0, 0, 0), (0.0, 0, 0, 0)])
def test_campbell_is_finite_face_on_and_edge_on(psi):
    value, slope = _campbell_and_slope(np.array(psi))
    assert np.isfinite(value).all() and np.isfinite(slope).all()
    assert 0 <= value[2] < 360 and 0 <= value[3] < 180


@jax.jit
def _campbell_and_slope(psi):
    return jnp.stack(jo.campbell(psi)), jax.grad(lambda psi: jo.campbell(psi)[0])(psi)


@pytest.mark.parametrize(("n", "tilted"), [(15, False), (15, True), (43, True)])
def test_linear_solve_matches_the_full_design_matrix(n, tilted):
    data = table(n, tilted)
    fit = jax.jit(jo.solve_linear)(jo.observations(**data), 90.0, 0.45, 1991.0)
    chi2, psi, normal = twin.linear_fit(90.0, 0.45, 1991.0, data)
    np.testing.assert_allclose(fit.chi2, chi2, rtol=1e-11)
    np.testing.assert_allclose(fit.psi, psi, rtol=1e-11)
    np.testing.assert_allclose(fit.factor @ fit.factor.T, np.linalg.inv(normal), rtol=1e-9, atol=1e-16)
    np.testing.assert_allclose(fit.log_eta, -0.5 * np.linalg.slogdet(normal)[1], rtol=1e-11)


@pytest.mark.parametrize("tilted", [False, True])
def test_chi2_predicted_from_zeta_is_that_of_the_orbit(tilted):
    data = table(15, tilted)
    fit = jax.jit(jo.solve_linear)(jo.observations(**data), 90.0, 0.45, 1991.0)
    for zeta in np.random.default_rng(4).normal(size=(5, 4)):
        for psi, rise in ((fit.psi_at(zeta), zeta @ zeta), (fit.psi_on_surface(zeta, 2.5), 2.5)):
            orbit = (90.0, 0.45, 1991.0, *map(float, jax.jit(jo.campbell)(psi)))
            assert twin.chi2(orbit, data) == pytest.approx(float(fit.chi2) + rise, rel=1e-10)


def test_chi2_and_its_gradient_under_jit_and_vmap():
    data = table(15, True)
    orbits = jo.Elements(*(np.array(TRUTH) * [[1], [1.001]]).T)
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(jo.chi2), (0, None)))(orbits, jo.observations(**data))
    assert value[0] == pytest.approx(twin.chi2(TRUTH, data), rel=1e-11)
    steps = 1e-6 * np.eye(7)
    numeric = [(twin.chi2(TRUTH + h, data) - twin.chi2(TRUTH - h, data)) / 2e-6 for h in steps]
    np.testing.assert_allclose(np.array(slope)[:, 0], numeric, rtol=1e-5, atol=1e-5)


def test_positions_agree_with_the_sixth_catalog(real):
    def number(line, first, last):
        text = line[first - 1 : last].strip()
        return float(text) if text not in ("", ".") else np.nan

    orbits, ephemerides = {}, {}
    for line in (real / "orb6/orb6orbits.txt").read_text("latin-1").splitlines()[7:]:
        orbits.setdefault((line[19:29], line[237:245].strip()), []).append(line)
    for line in (real / "orb6/ephemerides.txt").read_text("latin-1").splitlines()[7:]:
        ephemerides.setdefault((line[:10], line[34:46].strip()), []).append(line[46:].split()[:10])

    year, rows = 365.242198781, []
    for key, (line, *more) in orbits.items():
        if more or len(ephemerides.get(key, ())) != 1:
            continue
        try:
            listed = np.array(ephemerides[key][0], float).reshape(5, 2)
            P = (
                number(line, 82, 92)
                * {"m": 1 / 1440 / year, "h": 1 / 24 / year, "d": 1 / year, "y": 1, "c": 100}[line[92]]
            )
            a = number(line, 106, 114) * {"a": 1, "m": 1e-3, "M": 60, "u": 1e-6}[line[114]]
            T = number(line, 163, 174)
            days = 1900 + (T - 15020.31352) / year
            T = {"y": T, "c": 100 * T, "d": days, "m": days + 0.5 / year}[line[174]]
            alpha = 15 * (number(line, 1, 2) + number(line, 3, 4) / 60)
            delta = number(line, 11, 12) + number(line, 13, 14) / 60
        except (KeyError, ValueError):
            continue
        orbit = (
            P,
            number(line, 188, 195),
            T,
            a,
            number(line, 126, 133),
            number(line, 206, 213),
            number(line, 144, 151),
        )
        rate = 0.00557 * np.sin(np.radians(alpha)) / np.cos(np.radians(delta))
        if np.isfinite(orbit).all():
            rows.append((orbit, listed, rate, np.nan_to_num(number(line, 224, 227), nan=2000)))
    orbit, listed, rate, equinox = map(np.array, zip(*rows, strict=True))
    epoch = np.arange(2005.0, 2010.0)
    north, east = jax.jit(jo.positions)(jo.Elements(*orbit.T[..., None]), epoch)
    theta = np.degrees(np.arctan2(east, north)) + rate[:, None] * (epoch - equinox[:, None])
    agree = (np.abs((theta - listed[..., 0] + 180) % 360 - 180) <= 0.1) & (
        np.abs(np.hypot(north, east) - listed[..., 1]) <= 1e-3
    )
    print(f"{agree.all(1).sum()} of {len(rows)} orbits agree")
    assert len(rows) > 1700 and agree.all(1).mean() > 0.94
