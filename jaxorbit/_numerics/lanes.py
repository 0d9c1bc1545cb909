"""Small sums and matrices with the batch on the trailing axes ("lanes"), where it vectorises.

A vector is (n, ...) and a matrix (n, m, ...). XLA's own reductions and LAPACK calls work through such
small problems one at a time; written out term by term they fuse into the kernels around them.
"""

import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

UNROLL = 16  # the longest sum that is written out
BLOCK = 8
SMALL = 8  # the most rows of a matrix whose factor is written out entry by entry: the work goes as their cube
TINY = 1e-300  # added to a divisor that may be 0: far below any real value, and its inverse is finite
Tree = TypeVar("Tree")
Numbers = Array | np.ndarray  # an array on the device or on the host: a stage takes either

# Rows of entries, with None for an entry that is known to be zero.
Sparse = Sequence[Sequence[Array | None]]


@jax.custom_jvp
@jax.jit
def stored(x: Array) -> Array:
    """x itself, kept in memory.

    On the CPU, XLA recomputes an expression in every kernel that uses it, unless it ends in a division.
    `lax.optimization_barrier` does not stop that in JAX 0.10 or earlier; dividing by a hidden 1 does.
    """
    return x / jnp.where(x == x, 1, x)


stored.defjvps(lambda tangent, _out, _x: tangent)


def stored_with_slopes(x: Array) -> Array:
    """As `stored`, and so is its derivative. That pays where each element goes into several columns.

    Posed as the solution of 1·y = x, it is known to be linear, so reverse gradients still pass.
    """
    return lax.custom_linear_solve(lambda y: y, x, lambda _, y: stored(y), symmetric=True)


def add_all(terms: Iterable[Array]) -> Array:
    return reduce(operator.add, terms)


def sum_of(terms: Callable[..., Tree], *arrays: Any, prepare: Callable[..., Any] = lambda *x: x) -> Tree:
    """The sums over the leading axis of the pytree `terms(*prepare(*arrays))`.

    `prepare` sees many rows at once, and `terms` one at a time. Slicing the arguments and not the terms keeps
    XLA from storing each term. A CPU takes long sums a block at a time, in its cache; other devices all at once.
    """
    n = len(jax.tree.leaves(arrays)[0])
    terms = jax.jit(terms)

    def added(*parts: Tree) -> Tree:
        return jax.tree.map(lambda *x: add_all(x), *parts)

    def unrolled(rows: Any) -> Tree:
        leaves, tree = jax.tree.flatten(prepare(*rows))
        split = [[lax.index_in_dim(x, k, 0, False) for x in leaves] for k in range(len(leaves[0]))]
        return added(*(terms(*jax.tree.unflatten(tree, row)) for row in split))

    def in_blocks(rows: Any) -> Tree:
        whole = n - n % BLOCK
        blocks = jax.tree.map(lambda x: x[:whole].reshape(-1, BLOCK, *x.shape[1:]), rows)
        if whole < n:
            start = unrolled(jax.tree.map(lambda x: x[whole:], rows))
        else:
            start = jax.tree.map(jnp.zeros_like, unrolled(jax.tree.map(lambda x: x[:1], rows)))
        return lax.scan(lambda so_far, block: (added(so_far, unrolled(block)), None), start, blocks)[0]

    def at_once(rows: Any) -> Tree:
        return jax.tree.map(lambda x: x.sum(0), jax.vmap(terms)(*prepare(*rows)))

    return unrolled(arrays) if n <= UNROLL else lax.platform_dependent(arrays, cpu=in_blocks, default=at_once)


@jax.jit
def dot(u: Array, v: Array) -> Array:
    """Σ u[k] v[k], for a short leading axis."""
    return add_all(u[k] * v[k] for k in range(len(u)))


@jax.jit
def matvec(matrix: Array, vector: Array) -> Array:
    return add_all(matrix[:, k] * vector[k] for k in range(len(vector)))


def times(matrix: Numbers, x: Array) -> Array:
    """A long matrix (n, m), or one for each lane (n, m, lanes), times x (m, ..., lanes)."""
    return jnp.tensordot(matrix, x, 1) if matrix.ndim == 2 else jnp.einsum("nml,m...l->n...l", matrix, x)


def solve_small(matrix: Array, right: Array) -> tuple[Array, Array]:
    """The solution and the determinant, for a matrix (n, n, lanes) near enough to the identity to need no pivots."""
    rows, determinant = list(jnp.concatenate([matrix, right[:, None]], 1)), jnp.ones(())
    for k in range(len(rows)):
        pivot, determinant = rows[k] / rows[k][k], determinant * rows[k][k]
        rows = [pivot if j == k else row - row[k] * pivot for j, row in enumerate(rows)]
    return jnp.stack([row[-1] for row in rows]), determinant


def identity(n: int) -> Array:
    """(n, n, 1)."""
    return jnp.eye(n)[..., None]


def choose(flag: Array, new: Tree, old: Tree) -> Tree:
    """In each lane, `new` where the flag is set and otherwise `old`."""
    return jax.tree.map(lambda a, b: array_library(flag, a, b).where(flag, a, b), new, old)


def either(flag: Any, this: Any, otherwise: Any) -> Any:
    """As `where`. A flag that is a plain bool chooses at once, and leaves nothing to compile."""
    return (this if flag else otherwise) if isinstance(flag, bool) else choose(flag, this, otherwise)


def take(tree: Tree, lanes: Any) -> Tree:
    """These lanes of every array."""
    return jax.tree.map(lambda x: x[..., lanes], tree)


def to_host(tree: Any) -> Any:
    """With NumPy arrays, whose arithmetic compiles nothing."""
    return jax.tree.map(np.asarray, tree)


def join(*trees: Tree) -> Tree:
    """The lanes of each, end to end."""
    return jax.tree.map(lambda *x: jnp.concatenate(x, -1), *trees)


def joined(*trees: Tree) -> Tree:
    """`join`, on the host."""
    return jax.tree.map(lambda *x: np.concatenate(x, -1), *trees)


def end_to_end(parts: Sequence[Array]) -> Array:
    """As `concatenate`, for parts that take work to compute: XLA would not vectorise that work within it."""
    whole, start = jnp.zeros((sum(map(len, parts)), *jnp.broadcast_shapes(*(x.shape[1:] for x in parts)))), 0
    for part in parts:
        whole = lax.dynamic_update_slice_in_dim(whole, jnp.broadcast_to(part, (len(part), *whole.shape[1:])), start, 0)
        start += len(part)
    return whole


def pieces(array: Any, *sizes: int, axis: int = 0) -> list[Any]:
    """Consecutive parts of these sizes, and then whatever remains."""
    edges = [0, *itertools.accumulate(sizes), None]
    return [array[(slice(None),) * axis + (slice(a, b),)] for a, b in itertools.pairwise(edges)]


def stack(entries: Sequence[Any]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*entries))


def dense(matrix: Sparse) -> Array:
    """A square matrix as one (n, n, ...) array."""
    entries = stack([0.0 if x is None else x for row in matrix for x in row])
    return entries.reshape(len(matrix), len(matrix), *entries.shape[1:])


def lower_triangle(matrix: Array) -> Sparse:
    return [[matrix[i, j] for j in range(i + 1)] for i in range(len(matrix))]


def sparse_dot(u: Sequence[Array | None], v: Sequence[Array | None]) -> Array | None:
    terms = [a * b for a, b in zip(u, v, strict=False) if a is not None and b is not None]
    return add_all(terms) if terms else None


def _least_pivot(diagonal: Array) -> Array:
    limits = jnp.finfo(diagonal.dtype)
    return 32 * float(limits.eps) * diagonal + float(limits.tiny) ** 0.5


@jax.jit
def inverse_cholesky(lower: Sparse) -> Sparse:
    """L⁻¹, where H = L Lᵀ is given by its lower triangle.

    A pivot that rounding has eaten is held at the rounding level, so a singular H gives a large, finite answer.
    """
    n = len(lower)
    factor: list[list[Array | None]] = [[None] * n for _ in range(n)]
    inverse: list[list[Array | None]] = [[None] * n for _ in range(n)]
    scale: list[Array] = []
    for i in range(n):
        for j in range(i):
            entry, known = lower[i][j], sparse_dot(factor[i][:j], factor[j])
            if known is not None:
                entry = -known if entry is None else entry - known
            factor[i][j] = None if entry is None else entry * scale[j]
        diagonal, known = lower[i][i], sparse_dot(factor[i][:i], factor[i])
        assert diagonal is not None
        scale.append(1 / jnp.sqrt(jnp.maximum(diagonal if known is None else diagonal - known, _least_pivot(diagonal))))
        inverse[i][i] = scale[i]
        for j in range(i):
            known = sparse_dot(factor[i][:i], [row[j] for row in inverse])
            inverse[i][j] = None if known is None else -known * scale[i]
    return inverse


def inverse_factor(matrix: Array) -> Array:
    """The same of a whole matrix (n, n, lanes) of any size. A large one is eliminated in a loop, a row at a time."""
    n = len(matrix)
    if n <= SMALL:
        return dense(inverse_cholesky(lower_triangle(matrix)))
    index = jnp.arange(n)[:, None]

    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, inverse = state
        scale = 1 / jnp.sqrt(jnp.maximum(rest[k, k], _least_pivot(matrix[k, k])))
        column, row = stored(jnp.where(index > k, rest[k] * scale, 0.0)), stored(inverse[k] * scale)
        return rest - column[:, None] * column, jnp.where(index[..., None] == k, row, inverse - column[:, None] * row)

    return lax.fori_loop(0, n, eliminate, (matrix, identity(n) + jnp.zeros_like(matrix)))[1]


def array_library(*arrays: Any) -> Any:
    """jax.numpy if any of these is on the device or traced, and otherwise NumPy, which compiles nothing."""
    return jnp if any(isinstance(x, Array) for x in jax.tree.leaves(arrays)) else np


def diagonal(entries: np.ndarray) -> np.ndarray:
    """On the host: matrices (..., n, n) from their diagonals (..., n)."""
    return entries[..., None] * np.eye(entries.shape[-1])
