"""Hermitian matrices in CVXPY, as vectors of their real coordinates, with the cones that they need.

An n × n matrix is semidefinite just if its real embedding of size 2n is, and its determinant is the
root of the embedding's. The log-det of an embedding stalls a first-order solver such as SCS. So for
2 × 2 matrices, the paper's size, a second-order cone bounds the determinant instead.
"""

import functools
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Complexes, Floats

# For [[a, b − ic], [b + ic, d]], these give a + d and (a − d, 2b, 2c). Its determinant is a quarter
# of the difference of their squared norms.
_TRACE = np.array([1.0, 0, 0, 1])
_SPREAD = np.array([[1.0, 0, 0, -1], [0, 2, 0, 0], [0, 0, 2, 0]])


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
    starts = range(0, entries.size, size**2)
    return [cp.PSD(_embedded(entries[at : at + size**2], size)) for at in starts]


def log_det(
    entries: cp.Variable, size: int, time: Any
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Return t·ln det(X/t) as a CVXPY expression, and the cone constraints that it needs.

    `entries` has the real coordinates of the `size` × `size` Hermitian X. `time` is t; None is 1.
    """
    if size > 2 and time is None:
        return cp.log_det(_embedded(entries, size)) / 2, []
    if size == 1:
        factors, power, cones = entries, 1.0, list[cp.Constraint]()
    elif size == 2:
        factors, power = cp.Variable(1), 2.0  # √det X
        cones = [cp.SOC(_TRACE @ entries, cp.hstack([_SPREAD @ entries, 2 * factors]))]
    else:  # det X is the largest product of the diagonal D of a triangular Z, if this is ⪰ 0
        triangle = cp.vec_to_upper_tri(cp.Variable(size * (2 * size + 1)))
        factors, power = cp.diag(triangle), 0.5
        block = [[cp.diag(factors), triangle], [triangle.T, _embedded(entries, size)]]
        cones = [cp.PSD(cp.bmat(block))]
    logs = cp.log(factors) if time is None else -cp.rel_entr(time * np.ones(factors.size), factors)
    return power * cp.sum(logs), cones


def _embedded(entries: cp.Expression, size: int) -> cp.Expression:
    """Return [[Re X, −Im X], [Im X, Re X]] in CVXPY, from a Hermitian X's real coordinates."""
    real, imaginary = basis(size).real, basis(size).imag
    images = np.block([[real, -imaginary], [imaginary, real]]).reshape(size**2, -1)
    return cp.reshape(sparse.csr_array(images.T) @ entries, (2 * size, 2 * size), "F")
