"""The tables of a result: text, HTML and LaTeX."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from jaxorbit._data.estimates import Estimate
from jaxorbit._report.tex import escaped
from jaxorbit._result import load

NASTY = "<b>$x$ \\input{a}_%&\x1b[2J\n\u202e"


@pytest.fixture(scope="module")
def result():
    return load(Path(__file__).parent / "data" / "result_v1")


def having(result, name, best, ends, credible=None):
    credible = credible or ends
    estimate = Estimate(best, dict.fromkeys("12", ends), dict.fromkeys("12", credible), best, sum(credible) / 2)
    elements = {key: replace(value, calibrated=None) for key, value in result.elements.items()}
    return replace(result, elements=elements | {name: estimate})


def words(result):
    return " ".join(str(result).split())


def test_the_table_says_what_was_understood_and_done(result):
    for phrase in (
        "pair.csv format native; lengths in arcsec; epochs as Julian years",
        "group = technique",
        "16 positions, 1999.32 to 2024.46; 9 without errors",
        "1 × no position",
        "note The parallax",
        "27.41 for 25 degrees of freedom, p = 0.6",
        "0.1964 to 2.514e+05 yr searched",
        f"{result.ess:.0f} effective samples; seed 7",
        "micrometer 8.8 mas",
        "down-weighted 1 of the positions used: 5",
        "flipped 2 of the positions used: 3, 10",
        "P yr 23.37 23.24 to 23.51 23.10 to 23.66",
        "23.244 ± 0.007 to 23.503 ± 0.007",
        "P yr 23.37 23.23 to 23.51 23.10 to 23.65",
        "1680.2 twice the period",
        "assumed_errors Errors were estimated",
    ):
        assert phrase in words(result)
    assert "Modes" not in str(result) and repr(result) == str(result)


def test_several_modes_are_listed(result):
    other = result.rivals[1]._replace(delta_chi2=2.53, weight=0.25, label="")
    assert re.search(r"Modes .* 50\.081 .* 2\.5 0\.250", words(replace(result, modes=(*result.modes, other))))


@pytest.mark.parametrize(
    "name, best, ends, text, latex",
    [
        ("P", 100.54, (94.93, 107.31), "100.5 94.9 to 107.3", "$100.5^{+6.8}_{-5.6}$"),
        ("P", 1.23456789, (1.23456689, 1.23456889), "1.2345679 1.2345669 to", r"$1.2345679 \pm 0.0000010$"),
        ("Omega", 0.84, (-0.99, 2.71), "0.8 -1.0 to 2.7", "$0.8^{+1.9}_{-1.8}$"),
        ("e", 1e-12, (0.0, 0.052), "0.0000 0.0000 to 0.0520", "$0.0000^{+0.0520}_{-0.0000}$"),
        ("P", 53276.2, (0.314, None), "53276 0.31 to open", "$53276$ ($>0.31$)"),
        ("a", 900.0, (0.021, 5000.0), "900 0.021 to 5000", "$900$ ($0.021$ to $5000$)"),
        ("e", 0.999, (0.1, None), "0.999 0.100 to open", "$0.999$ ($>0.100$)"),
        ("mass", 3.21e9, (None, 5e9), "3.21e+09 open to 5.00e+09", r"${3.21\times10^{9}}$ ($<{5.00"),
        ("T", 2048.3, (None, None), "2048 open at both ends", "$2048$ (unconstrained)"),
    ],
)
def test_numbers_are_rounded_to_their_errors(result, name, best, ends, text, latex):
    changed = having(result, name, best, ends, credible=(1.0, 99.0))
    assert text in words(changed) and latex in changed.latex()
    assert ("the data do not set" in str(changed)) == (None in ends)


def test_no_degrees_of_freedom_means_no_confidence_intervals(result):
    bare = replace(having(result, "P", 20.0, (None, None), (15.0, 30.0)), dof=0, p_value=None)
    bare = replace(bare, measurements=replace(bare.measurements, epoch=2000.0 + np.arange(bare.n_obs) % 3))
    assert "no confidence intervals" in str(bare) and "open" not in str(bare)
    assert "confidence" not in bare.latex() and r"$22.5 \pm 7.5$" in bare.latex()


def test_latex_has_a_column_for_each_kind_of_interval(result):
    rows = [line for line in result.latex().splitlines() if line.endswith(r"\\")]
    assert "{lccc}" in result.latex() and [row.count("&") for row in rows] == [3] * 11
    assert escaped("Δλ_1 [50%]") == r"\ensuremath{\Delta}\ensuremath{\lambda}\_1 {[}50\%]"


def test_names_stay_plain_text(result):
    source = replace(result.measurements.source, file=NASTY, pair=NASTY, columns={"rho": NASTY}, notes=(NASTY,))
    odd = replace(result, measurements=replace(result.measurements, source=source), scatter={NASTY: 0.01})
    odd = having(odd, NASTY, 1.0, (0.5, 1.5))
    for text in (str(odd), odd._repr_html_(), odd.latex()):
        assert "x1b" in text and text.replace("\n", "").isprintable()
    assert "<b>" not in odd._repr_html_() and "&lt;b&gt;" in odd._repr_html_()
    assert r"\$x\$ \textbackslash{}input\{a\}\_\%\&" in odd.latex() and r"\input" not in odd.latex()
