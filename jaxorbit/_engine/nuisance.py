"""Fixed columns that no one asks about are left out of ψ, so that a hundred cost the steps no more than one."""

from collections.abc import Sequence

import numpy as np

from jaxorbit._engine.model import Model, Problem
from jaxorbit._engine.terms import Fixed, Nuisance


def carrying(whole: Problem, columns: Sequence[int], model: Model) -> Problem:
    """On the host: the same χ², with only these fixed columns in ψ. `model` is one that has no others."""
    if whole.fixed is None or (list(columns) == list(range(whole.fixed_size)) and model == whole.model):
        return whole
    # The amount of a column is a linear function of those of the basis. Its gradient is the direction to keep.
    carried, count = np.array(columns, int), len(columns)
    gradients = whole.fixed.to_coefficients[carried]
    rotation = np.linalg.qr(gradients.T, "complete")[0]
    basis = whole.fixed.basis @ rotation
    fixed = Fixed(basis[:, :count], gradients @ rotation[:, :count]) if count else None
    nuisance = Nuisance(basis[:, count:], carried, rotation, whole.fixed, whole.model)
    return whole._replace(model=model, fixed=fixed, nuisance=nuisance)
