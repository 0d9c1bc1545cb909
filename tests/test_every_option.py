"""Every option with every kind of data: it is run, or it is refused with its reason."""

import json

import everything
import numpy as np
import pytest
from conftest import ROOT
from everything import FOCUS, PAIR, WIDTHS

import jaxorbit as jo
from jaxorbit._fit.refusals import refuse
from jaxorbit._fit.system.choice import system_of
from jaxorbit._options.settings import checked

KINDS = {
    "P": ("positions",),
    "V": ("primary",),
    "VV": ("both",),
    "S": ("scans",),
    "P+V": ("positions", "primary"),
    "S+V": ("scans", "primary"),
    "P+S": ("positions", "scans"),
    "P+S+VV": ("positions", "scans", "both"),
}
VALUES = {
    "frame": "offset",
    "systematics": WIDTHS,
    "flips": True,
    "robust": True,
    "trend": True,
    "rv_jitter": "1m/s",
    "dark": True,
    "prior=thiele-innes": "thiele-innes",
    "prior=observable": "observable-flat",
    "parallax": (40, 0.5),
    "mass": (1.7, 0.2),
    "most_probable": True,
}


def documented():
    """The table in the manual: for each option, the kinds of data with which it runs."""
    text = (ROOT / "docs/cli.md").read_text().split("### Options and kinds of data")[1].split("###")[0]
    head, _, *rows = (
        [cell.strip(" `") for cell in line.split("|")[1:-1]] for line in text.splitlines() if line.startswith("|")
    )
    names = (
        row[0].removeprefix("--").replace("prior ", "prior=").replace("t-p", "t_p").replace("v-j", "v_j")
        for row in rows
    )
    return {
        name: [kind for kind, cell in zip(head[1:], row[1:], strict=True) if cell == "yes"]
        for name, row in zip(names, rows, strict=True)
    }


RUNS = documented()


def keywords(*names):
    return {name.partition("=")[0]: VALUES[name] for name in names}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("option", VALUES)
def test_what_has_no_meaning_is_refused_with_its_reason(option, kind):
    distance = ["parallax"] * (option == "mass" and kind in RUNS["parallax"])
    system = system_of(everything.read(everything.observe(KINDS[kind])), checked(**keywords(option, *distance)))
    if kind in RUNS[option]:
        return refuse(system)
    with pytest.raises(
        jo.InputError, match=f"--{option.partition('=')[0].replace('_', '-')} .*: .*leave (it|them) out"
    ):
        refuse(system)


def tie(orbit):
    """The orbital parallax must be that of the scans."""
    return [(everything.binaries.masses(orbit)["parallax"] - orbit["parallax"]) / 1e-5]


def dark(orbit):
    au = orbit["K1"] / everything.binaries.AU_A_YEAR * orbit["P"] * np.sqrt(1 - orbit["e"] ** 2) / (2 * np.pi)
    return [(orbit["a0"] * np.sin(np.radians(orbit["i"])) / (orbit["parallax"] * au) - 1) / 1e-6]


def twin_of(kind, tables, options):
    """The further parameters and residuals that these options bring."""
    further = [
        *FOCUS * ("frame" in options),
        *("scale", "angle") * ("systematics" in options),
        *["trend"] * ("trend" in options),
    ]

    def extra(orbit):
        terms = tie(orbit) if kind == "P+S+VV" else dark(orbit) if "dark" in options and "K1" in orbit else []
        return terms + ([(orbit["parallax"] - 40) / 0.5] if "parallax" in options and "scans" in tables else [])

    return further, extra


def mistaken(tables):
    """With three positions turned, and the stars of two dates swapped."""
    wrong = {kind: {name: x.copy() for name, x in table.items()} for kind, table in tables.items()}
    for name in ("north", "east") * ("positions" in tables):
        wrong["positions"][name][[2, 7, 8]] *= -1
    if "both" in tables:
        wrong["both"]["rv"][[6, 7, 16, 17]] = tables["both"]["rv"][[7, 6, 17, 16]]
    return wrong


@pytest.mark.parametrize("kind", KINDS)
def test_all_the_options_at_once(kind, tmp_path):
    """The two priors take turns: they are data to one program. `robust` then comes on top, with a wild measure."""
    options = keywords(
        *(name for name, kinds in RUNS.items() if kind in kinds and name not in ("robust", "prior=thiele-innes"))
    )
    if "frame" in options:
        truth = PAIR | {"focus_north": 0.004, "focus_east": -0.003, "scale": 0.003, "angle": -0.2}
    tables = everything.observe(KINDS[kind], orbit=truth if "frame" in options else PAIR)
    result = jo.fit(everything.read(mistaken(tables)), **options, ess=300)
    further, extra = twin_of(kind, tables, options)
    chi2, orbit = everything.least(tables, further, extra)
    assert result.chi2_min == pytest.approx(chi2, abs=0.05) and result.advice is None, result
    assert result.flipped.nonzero()[0].tolist() == [2, 7, 8] * ("positions" in tables)
    for name in {"P", "e", "a", "a0", "K1", "K2"} & orbit.keys():
        (low, high), estimate = result.elements[name].confidence["1"], result.elements[name]
        for end in (low, high):
            held = everything.least(
                tables,
                further,
                lambda x, name=name, end=end, width=high - low: [*extra(x), 1e4 * (x[name] - end) / width],
                orbit,
            )
            assert held[0] - chi2 == pytest.approx(1, abs=0.06), name
        assert [estimate.median, result.most_probable[name]] == pytest.approx([orbit[name]] * 2, abs=0.7 * (high - low))
    result.save(tmp_path)
    assert jo.load(tmp_path).to_dict() == json.loads(json.dumps(result.to_dict())) and "Least χ²" in str(result)

    name, table = list(tables.items())[-1]
    table["north" if name == "positions" else "abscissa" if name == "scans" else "rv"][5] += {
        "positions": 0.03,
        "scans": 15,
    }.get(name, 6)
    robust = jo.fit(
        everything.read(mistaken(tables) if "positions" in tables and "both" not in tables else tables),
        **options | keywords("robust", "prior=thiele-innes") | {"flips": False, "most_probable": False},
        ess=300,
    )
    wild = {"positions": robust, "scans": robust.scan_fit}.get(name, robust.velocity_fit).downweighted
    assert wild.nonzero()[0].tolist() == [5] or (name == "both" and not wild.any())
    assert robust.best.e == pytest.approx(orbit["e"], abs=np.ptp(result.elements["e"].confidence["2"]))
