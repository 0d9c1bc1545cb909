"""Least squares at given nodes: by a model's tuned kernel if it has one, and otherwise from its columns."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._engine.model import Problem
from jaxorbit._numerics.lanes import add_all, dot, matvec, pieces, stored, sum_of, times
from jaxorbit._numerics.linear import LinearFit, Local, SlopeSums, local_from, solution


def _fixed_share(problem: Problem, rows: Array) -> Array:
    """(fixed, ...): how much of each fixed column there is in `rows` (rows, ...)."""
    assert problem.fixed is not None
    return times(problem.fixed.basis.swapaxes(0, 1), rows)


def _fixed_part(problem: Problem, amounts: Array) -> Array:
    assert problem.fixed is not None
    return times(problem.fixed.basis, amounts)


def _without_nuisance(problem: Problem, rows: Array) -> Array:
    if problem.nuisance is None or not problem.nuisance_size:
        return rows
    return rows - times(problem.nuisance.basis, times(problem.nuisance.basis.T, rows))


def _all_measured(problem: Problem) -> Array:
    """The model's rows, and then the restraints."""
    rows = problem.model.measured(problem.data)
    if problem.restraints is None:
        return rows
    lanes = max(rows.shape[1], problem.restraints.shape[1])
    return jnp.concatenate([jnp.broadcast_to(x, (len(x), lanes)) for x in (rows, problem.restraints)])


def _all_columns(problem: Problem, node: Array) -> Array:
    columns = problem.columns(problem.data, node)
    return jnp.pad(columns, ((0, problem.restraint_size), (0, 0), (0, 0))) if problem.restraint_size else columns


def measured_rows(problem: Problem) -> Array:
    """(rows + restraints, lanes), less what the nuisance columns take."""
    return _without_nuisance(problem, _all_measured(problem))


def _columns(problem: Problem, node: Array) -> Array:
    return _without_nuisance(problem, _all_columns(problem, node))


def nuisance_shares(problem: Problem, node: Array) -> Array | None:
    """(nuisance, 1 + linear, lanes): how much of each nuisance column there is in the data, and in each other one."""
    if problem.nuisance is None or not problem.nuisance_size:
        return None
    of_data, of_columns = (
        times(problem.nuisance.basis.T, x) for x in (_all_measured(problem), _all_columns(problem, node))
    )
    return jnp.concatenate([jnp.broadcast_to(of_data[:, None], of_columns[:, :1].shape), of_columns], 1)


def _least_squares(columns: Array, values: Array) -> LinearFit:
    normal, right = sum_of(lambda row, value: (row[:, None] * row, row * value), columns, values)
    psi, factor, log_eta = solution(stored(normal), stored(right))
    # From the residuals, χ̂² holds its precision on precise data.
    chi2 = sum_of(lambda row, value: (value - dot(psi, row)) ** 2, columns, values)
    return LinearFit(stored(chi2), psi, factor, log_eta)


def _solve(problem: Problem, columns: Array) -> LinearFit:
    values = measured_rows(problem)
    if problem.fixed is None:
        return _least_squares(columns, values)
    in_columns, in_values = _fixed_share(problem, columns), _fixed_share(problem, values)
    fit = _least_squares(columns - _fixed_part(problem, in_columns), values - _fixed_part(problem, in_values))
    return with_fixed_columns(fit, in_columns, in_values)


def with_fixed_columns(fit: LinearFit, in_columns: Array, in_values: Array) -> LinearFit:
    """From the fit with them projected out, and their amounts in the columns (fixed, linear, lanes) and in the data.

    They take up what the others leave, and each has unit variance of its own.
    """
    fixed, linear, lanes = in_columns.shape
    following = -add_all(in_columns[:, k, None] * fit.factor[k] for k in range(linear))
    own = jnp.broadcast_to(jnp.eye(fixed + linear, fixed)[..., None], (fixed + linear, fixed, lanes))
    factor = jnp.concatenate([own, jnp.concatenate([following, fit.factor])], 1)
    psi = jnp.concatenate([in_values - matvec(in_columns, fit.psi), fit.psi])
    return LinearFit(fit.chi2, stored(psi), stored(factor), fit.log_eta)


def solve(problem: Problem, node: Array) -> LinearFit:
    return problem.model.tuned_solve(problem, node) or _solve(problem, stored(_columns(problem, node)))


def rough_chi2(problem: Problem, nodes: Array) -> Array:
    """(nodes, lanes): χ̂² of each lane's data at each node, well enough to rank them."""
    tuned = problem.model.tuned_ranking(problem, nodes)
    return jax.vmap(lambda node: solve(problem, node[:, None]).chi2, 1)(nodes) if tuned is None else tuned


def _predicted(problem: Problem, columns: Array, psi: Array) -> Array:
    amounts, linear = pieces(psi, problem.fixed_size)
    varying = matvec(columns, linear)
    return varying if problem.fixed is None else varying + _fixed_part(problem, amounts)


def predicted(problem: Problem, node: Array, psi: Array) -> Array:
    """(rows + restraints, lanes), each over its error."""
    return _predicted(problem, _columns(problem, node), psi)


def _columns_and_slopes(problem: Problem, node: Array) -> tuple[Array, Array]:
    """(rows, linear, lanes) and (rows, node, linear, lanes). Lanes are independent, so one tangent serves all."""

    def along(axis: Array) -> tuple[Array, Array]:
        tangent = jnp.broadcast_to(axis[:, None], node.shape)
        return jax.jvp(lambda node: _all_columns(problem, node), (node,), (tangent,))

    columns, slopes = jax.vmap(along, out_axes=(None, 1))(jnp.eye(len(node)))
    columns = stored(columns)
    # The slopes keep their nuisance part, since they are only multiplied by what has none.
    return stored(_without_nuisance(problem, columns)) if problem.nuisance_size else columns, stored(slopes)


def local_fit(problem: Problem, node: Array, twisting: bool = False) -> Local:
    """With `twisting`, it can give the slope of ψ too."""
    if tuned := problem.model.tuned_local(problem, node, twisting):
        return tuned
    columns, slopes = _columns_and_slopes(problem, node)
    fit, fixed = _solve(problem, columns), problem.fixed_size
    residual = stored(measured_rows(problem) - _predicted(problem, columns, fit.psi))
    motion = stored(add_all(slopes[:, :, k] * amount for k, amount in enumerate(fit.psi[fixed:])))
    motion = stored(_without_nuisance(problem, motion)) if problem.nuisance_size else motion

    def terms(row: Array, slope: Array, residual: Array, motion: Array) -> SlopeSums:
        twist = slope[:, :, None] * row if twisting else None
        return SlopeSums(slope * residual, motion[:, None] * row, motion[:, None] * motion, twist)

    torque, overlap, square, twist = jax.tree.map(stored, sum_of(terms, columns, slopes, residual, motion))
    if fixed:

        def unmoved(x: Array) -> Array:
            """With zeros for the derivatives of the fixed columns."""
            return jnp.concatenate([jnp.zeros((len(x), fixed, *x.shape[2:])), x], 1)

        torque = unmoved(torque)
        overlap = jnp.concatenate([_fixed_share(problem, motion).swapaxes(0, 1), overlap], 1)
        if twisting:
            twist = unmoved(jnp.concatenate([jnp.moveaxis(_fixed_share(problem, slopes), 0, 2), twist], 2))
    return local_from(fit, SlopeSums(torque, overlap, square, twist))
