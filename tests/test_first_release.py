"""The answers of the first release, 855aed8. data/first_release.json was recorded with it: never write it again."""

import json

import numpy as np
import pytest
from conftest import ROOT

import jaxorbit as jo

RECORDED = json.loads((ROOT / "tests/data/first_release.json").read_text())


@pytest.mark.parametrize("case", RECORDED, ids=lambda case: " ".join([case["file"], *case["options"]]))
def test_confidence_ends_are_as_released(case, request):
    folder = request.getfixturevalue("real").parent if case["file"].startswith("real/") else ROOT / "tests/data"
    result = jo.fit(folder / case["file"], **case["options"], ess=100 if "HD4747.csv" not in case["file"] else 10_000)
    # With too few positions for a best orbit, it is the χ² of the likeliest draw.
    assert result.chi2_min == pytest.approx(case["chi2_min"], rel=1e-3, abs=1e-5 if result.has_confidence else 0.05)
    for name, levels in case["confidence"].items():
        estimate = result.elements[name]
        for then, now in zip(np.array(levels, float), np.array(list(estimate.confidence.values()), float), strict=True):
            # Ends that were wrongly open are numbers now, but no number may have moved or opened.
            numbered = np.isfinite(then)
            width = np.ptp(now) if np.isfinite(now).all() else np.abs(then[numbered] - estimate.best).sum()
            np.testing.assert_allclose(now[numbered], then[numbered], rtol=0, atol=1e-3 * width, err_msg=name)
