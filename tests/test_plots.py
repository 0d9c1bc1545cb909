"""What the pictures hold."""

import io
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import twin

import jaxorbit
from jaxorbit import InputError
from jaxorbit._example import example
from jaxorbit._result import load

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture(scope="module")
def result():
    return load(Path(__file__).parent / "data" / "result_v1")


@pytest.fixture(scope="module")
def short_arc(simulated):
    return jaxorbit.fit(simulated / "short_arc.csv")


def line(axes, label):
    (found,) = [x for x in axes.lines if x.get_label() == label]
    return found.get_xydata()


def test_the_sky_has_north_up_and_east_left(result):
    (axes,) = result.plot().axes
    assert axes.xaxis_inverted() and not axes.yaxis_inverted() and axes.get_aspect() == 1
    data = result.measurements
    given = np.stack([data.east, data.north], 1)
    np.testing.assert_allclose(line(axes, "flipped"), -given[[2, 9]])
    np.testing.assert_allclose(line(axes, "down-weighted"), given[[4]])
    assert len(line(axes, "measured")) == 13

    track, nodes = line(axes, r"least $\chi^2$"), line(axes, "line of nodes")
    np.testing.assert_allclose(np.degrees(np.arctan2(*nodes.T)) % 180, result.best.Omega % 180)
    on_orbit = np.concatenate([nodes, twin.positions(result.best, data.epoch)[:, ::-1]])
    assert np.linalg.norm(track - on_orbit[:, None], axis=2).min(1).max() < 0.003


@pytest.mark.parametrize("i, sense", [(51.0, 1), (129.0, -1)])
def test_the_arrow_shows_the_direction_of_motion(result, i, sense):
    turned = replace(result, elements=result.elements | {"i": replace(result.elements["i"], best=i)})
    (arrow,) = [text for text in turned.plot().axes[0].texts if text.arrow_patch]
    assert np.sign(np.angle(complex(*arrow.xy[::-1]) / complex(*arrow.xyann[::-1]))) == sense


def test_a_short_arc_is_framed_by_its_posterior_and_enlarged(short_arc):
    whole, close = short_arc.plot().axes
    assert np.ptp(whole.get_ylim()) < 6 * short_arc.elements["a"].median < short_arc.best.a
    assert np.ptp(close.get_xlim()) < 2 * np.ptp(short_arc.measurements.east)


def test_residuals_are_observed_less_computed(result):
    _, angle, _, length = result.plot("time").axes
    data = result.measurements
    ratio = (data.north + 1j * data.east) / (twin.positions(result.best, data.epoch) @ [1, 1j])
    np.testing.assert_allclose(line(angle, "flipped")[:, 1], np.degrees(np.angle(-ratio[[2, 9]])))
    assert line(length, "down-weighted")[0, 1] == pytest.approx(150, abs=20)


def test_many_revolutions_are_folded(result):
    quick = replace(result, elements=result.elements | {"P": replace(result.elements["P"], best=0.5)})
    curve, residuals, *_ = quick.plot("time").axes
    assert curve.get_xlim() == pytest.approx((-0.5, 0.5)) and residuals.get_xlim()[1] > 2024


def test_the_corner_plot_takes_any_name_as_plain_text(result):
    name = r"$\nonsense{$"
    odd = replace(
        result,
        elements={"P": result.elements["P"], name: result.elements["e"]},
        samples=result.samples | {name: np.ones(1500)},
    )
    figure = odd.plot("corner")
    figure.savefig(io.BytesIO())
    assert [axes.get_xlabel() for axes in figure.axes] == ["", "$P$ (yr)", name]


def test_profile_curves_pass_through_the_ends_of_the_intervals():
    figure = jaxorbit.fit(example()).plot("profile")
    assert len(figure.axes) == 8
    for axes in figure.axes:
        ends = line(axes, "ends of the confidence intervals")
        np.testing.assert_allclose(np.interp(ends[:, 0], *line(axes, "profile").T), [1, 1], atol=0.02)


@pytest.mark.parametrize("kind", ["orbit", "time", "corner"])
def test_drawing_leaves_pyplot_alone(short_arc, kind):
    from matplotlib._pylab_helpers import Gcf

    before = dict.copy(matplotlib.rcParams), Gcf.get_num_fig_managers()
    assert short_arc.plot(kind)._repr_png_().startswith(b"\x89PNG")
    assert (dict.copy(matplotlib.rcParams), Gcf.get_num_fig_managers()) == before


def test_a_plot_that_cannot_be_drawn_says_why(result):
    with pytest.raises(InputError, match="orbit, time, corner, profile"):
        result.plot("style")
    with pytest.raises(InputError, match="no degrees of freedom"):
        replace(result, measurements=result.measurements.only(np.arange(3))).plot("profile")
