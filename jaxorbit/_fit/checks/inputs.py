"""What any fit should say of its input: doubts in reading it, rows left out, and errors that were assumed."""

import numpy as np

from jaxorbit._fit.checks.case import Case, Warnings, is_poor
from jaxorbit._fit.result import FitRecord, computed_by, skipped_summary
from jaxorbit._options.words import p_value


def of_pair(fit: FitRecord) -> str:
    """Where the file holds others too."""
    source = fit.measurements.source
    return f" of the pair {source.pair!r}" * any("another pair" in row.reason for row in source.skipped)


def doubts(case: Case) -> Warnings:
    for doubt in dict.fromkeys(doubt for source in case.fit.measurements.sources for doubt in source.doubts):
        yield "implausible", doubt


def lost_rows(case: Case) -> Warnings:
    sources = {source.file: source for source in reversed(case.fit.measurements.sources)}
    for file, source in ((file, source) for file, source in sources.items() if source.lost_rows):
        whose = f"the rows of {file}" if file and len(sources) > 1 else "the file's rows"
        yield (
            "rows_skipped",
            f"{len(source.skipped)} of {whose} are not used: {skipped_summary(source)}. Check that none of them is a "
            f"measure{of_pair(case.fit)} that you meant to fit.",
        )


def assumed_errors(case: Case) -> Warnings:
    parts = [(block, block.part_of(case.fit)) for block in case.system.blocks]
    each = [f"{name} {block.in_words(x)}" for block, part in parts for name, x in part.scatter.items()]
    outliers = [block.named(np.flatnonzero(part.downweighted)) for block, part in parts if part.downweighted.any()]
    if each:
        yield (
            "assumed_errors",
            f"Errors were estimated from the residuals ({', '.join(each)}), so χ² is no test of those measures. "
            + f"Down-weighted as outliers: {'; '.join(outliers)}. " * bool(outliers)
            + "Give the errors if you know them.",
        )


def misfit(case: Case) -> Warnings:
    """Its causes and its cure follow from other checks."""
    fit, system = case.fit, case.system
    if not is_poor(fit):
        return
    yield (
        "poor_fit",
        f"χ²{of_pair(fit)} is {fit.chi2_min:.4g} for {fit.dof} degrees of freedom ({p_value(fit.p_value or 0)}).",
    )
    if len(system.blocks) > 1:
        shares = system.split(system.misfits(fit.adopted, computed_by(fit)) * fit.error_scale**2, 0)
        each = (
            f"the {block.counted()} {'give ' * (not k)}{chi2.sum():.4g}"
            for k, (block, chi2) in enumerate(zip(system.blocks, shares, strict=True))
        )
        yield "poor_fit", f"Of that, {', and '.join(each)}."
