"""Hermitian matrices in CVXPY, as vectors of their real coordinates, with the cones that they need.

An n × n matrix is semidefinite just if its real embedding of size 2n is. CVXPY's log-det of that
embedding is a cone of size 4n, which is slow to factor and stalls a first-order solver such as SCS.
So the determinant is taken pivot by pivot. The Schur complement of X₁₁ is the greatest S with
X − (0 ⊕ S) ⪰ 0, and det X = X₁₁·det S. That repeats down to 2 × 2, the paper's size, where a
second-order cone bounds the determinant.
"""

import functools
import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Complexes, Floats

# For [[a, b − ic], [b + ic, d]], this gives a + d and (a − d, 2b, 2c). Its determinant is a quarter
# of the difference of their squared norms.
_TRACE_AND_SPREAD = sparse.csr_array([[1.0, 0, 0, 1], [1, 0, 0, -1], [0, 2, 0, 0], [0, 0, 2, 0]])


@functools.cache
def basis(size: int) -> Complexes:
    """Return size² orthogonal matrices whose real combinations are the Hermitian matrices."""
    units = np.zeros((size, size, size, size), complex)
    for i, j in np.ndindex(size, size):
        units[i, j, i, j], units[i, j, j, i] = (1, 1) if i <= j else (1j, -1j)
    return units.reshape(-1, size, size)


@functools.cache
def dual_basis(size: int) -> Complexes:
    """Return the matrices D for which tr(D·X) is each real coordinate of a Hermitian matrix X."""
    return basis(size) / (np.abs(basis(size)) ** 2).sum(axis=(1, 2), keepdims=True)


def coordinates(matrices: Complexes) -> Floats:
    """Return the (…, n²) coordinates in `basis` of (…, n, n) Hermitian matrices."""
    return np.einsum("kji,...ij->...k", dual_basis(matrices.shape[-1]), matrices).real


def semidefinite(entries: cp.Variable, size: int) -> list[cp.Constraint]:
    """Return CVXPY constraints that make some `size` × `size` Hermitian matrices semidefinite.

    `entries` has each matrix's size² real coordinates, one matrix after another.
    """
    return [_cone(_embedding(size), entries, at) for at in range(0, entries.size, size**2)]


def log_dets(
    sizes: Sequence[int], time: Any
) -> tuple[cp.Expression, cp.Expression, list[cp.Constraint]]:
    """Return new Hermitian matrices X in CVXPY, each one's t·ln det(X/t), and the cones for those.

    The matrices have these `sizes`, and come as their real coordinates, one matrix after another.
    `time` is t; None stands for 1. They share one variable, since CVXPY's time goes by the number
    of expressions more than by their size.
    """
    chains = [_chain(size) for size in sizes]
    matrices, last, factors, powers = (
        sparse.block_diag([getattr(chain, part) for chain in chains], format="csr")
        for part in ("matrix", "last", "factors", "powers")
    )
    x = cp.Variable(matrices.shape[1])
    starts = accumulate((chain.matrix.shape[1] for chain in chains), initial=0)
    cones = [
        _cone(difference, x, start)
        for chain, start in zip(chains, starts, strict=False)
        for difference in chain.differences
    ]
    if last.shape[0]:
        columns = cp.reshape(last @ x, (5, -1), "F")
        cones.append(cp.SOC(columns[0], columns[1:]))
    ones = np.ones(factors.shape[0])
    logs = cp.log(factors @ x) if time is None else -cp.rel_entr(time * ones, factors @ x)
    return matrices @ x, powers @ logs, cones


class _Chain(NamedTuple):
    """Linear maps of one vector, which holds X, each S in turn, and the root of the last's det."""

    matrix: sparse.sparray  # to X
    differences: list[cp.Constant]  # to the real embedding of each X − (0 ⊕ S)
    last: sparse.sparray  # to the five entries of the 2 × 2 matrix's second-order cone
    factors: sparse.sparray  # to the pivots and the root
    powers: sparse.sparray  # one row, with the power of each factor in det X


@functools.cache
def _chain(size: int) -> _Chain:
    """Return the constant sparse matrices from which `log_dets` builds one matrix's cones."""
    ends = np.cumsum([0, *(n * n for n in range(size, 0, -1))])
    identity = sparse.eye_array(ends[-1], format="csr")
    *matrices, root = (identity[start:end] for start, end in pairwise(ends))
    if size == 1:
        return _Chain(root, [], root[:0], root, root)
    differences = []
    for n, (matrix, complement) in zip(range(size, 2, -1), pairwise(matrices), strict=True):
        embedding, corner = _embedding(n).value, np.arange(n * n).reshape(n, n)[1:, 1:].ravel()
        differences.append(cp.Constant(embedding @ matrix - embedding[:, corner] @ complement))
    last = sparse.vstack([_TRACE_AND_SPREAD @ matrices[-1], 2 * root])
    factors = sparse.vstack([*(matrix[:1] for matrix in matrices[:-1]), root])
    powers = sparse.csr_array([[1.0] * (size - 2) + [2.0]])
    return _Chain(matrices[0], differences, last, factors, powers)


@functools.cache
def _embedding(size: int) -> cp.Constant:
    """Return the map from a Hermitian X's coordinates to [[Re X, −Im X], [Im X, Re X]], flat."""
    real, imaginary = basis(size).real, basis(size).imag
    images = np.block([[real, -imaginary], [imaginary, real]]).reshape(size**2, -1)
    return cp.Constant(sparse.csc_array(images.T))


def _cone(embedding: cp.Constant, x: cp.Variable, start: int) -> cp.Constraint:
    """Return the constraint that the matrix `embedding` makes of x, from `start` on, is ⪰ 0."""
    entries, width = embedding.shape
    flat = embedding @ x[start : start + width]
    return cp.PSD(cp.reshape(flat, (math.isqrt(entries),) * 2, "F"))
