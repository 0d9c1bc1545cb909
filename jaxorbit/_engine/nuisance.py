"""Fixed columns that no one asks about are left out of ψ, so that a hundred cost the steps no more than one."""

from collections.abc import Sequence

import numpy as np

from jaxorbit._engine.model import Model, Problem
from jaxorbit._engine.terms import Fixed, Nuisance


def carrying(whole: Problem, columns: Sequence[int], model: Model, spare: int = 0) -> Problem:
    """On the host: the same χ², with only these fixed columns in ψ. `model` is one that has no others.

    After them come `spare` columns of zeros. Each has a ζ of its own, and bears on nothing else.
    """
    if whole.fixed is None or (list(columns) == list(range(whole.fixed_size)) and model == whole.model):
        return whole
    # The amount of a column is a linear function of those of the basis. Its gradient is the direction to keep.
    carried, count = np.array(columns, int), len(columns)
    gradients = whole.fixed.to_coefficients[carried]
    rotation = np.linalg.qr(gradients.T, "complete")[0]
    basis, to_coefficients = whole.fixed.basis @ rotation, np.eye(count + spare)
    to_coefficients[:count, :count] = gradients @ rotation[:, :count]
    fixed = Fixed(np.pad(basis[:, :count], ((0, 0), (0, spare))), to_coefficients) if count else None
    nuisance = Nuisance(basis[:, count:], carried, rotation, whole.fixed, whole.model)
    return whole._replace(model=model, fixed=fixed, nuisance=nuisance)
