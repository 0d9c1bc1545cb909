"""The answers of the second release, 1561b63. data/second_release.json was recorded with it: never write it again."""

import json

import numpy as np
import pytest
from conftest import ROOT, long

from jaxorbit._cli.main import main

RECORDED = json.loads((ROOT / "tests/data/second_release.json").read_text())
IN_CI = ("model_binary", "quadrant_flips", "Test1.inp --joint")  # other tests compile their programs


@pytest.mark.parametrize(
    "case",
    [x if any(word in x["arguments"] for word in IN_CI) else pytest.param(x, marks=long) for x in RECORDED],
    ids=lambda case: " ".join(word for word in case["arguments"].split() if len(word) < 40),
)
def test_answers_are_as_released(case, real, capsys, monkeypatch):
    monkeypatch.chdir(real.parent)
    assert main(["fit", *case["arguments"].split(), "--json", "--ess", "3000"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert set(case["keys"]) <= set(found) and (found["dof"], found.get("flipped_rows")) == (
        case["dof"],
        case["flipped_rows"],
    )
    assert sorted(warning["code"] for warning in found["warnings"]) == case["warnings"]
    assert (found["chi2_min"], found["error_scale"]) == pytest.approx((case["chi2_min"], case["error_scale"]), rel=2e-3)
    assert found.get("jitter", {}) == pytest.approx(case["jitter"], rel=0.01)
    for name, kinds in case["elements"].items():
        for (kind, ends), allowed in zip(kinds.items(), (0.005, 0.1), strict=True):
            then, now = np.array(ends, float), np.array(found["elements"][name][kind]["1"], float)
            width = np.ptp(then) if np.isfinite(then).all() else np.nansum(np.abs(then))
            np.testing.assert_allclose(now, then, rtol=1e-11, atol=allowed * width, err_msg=f"{kind} {name}")
