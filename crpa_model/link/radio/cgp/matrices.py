"""Linear algebra on small complex matrices, in place. At these sizes LAPACK is all overhead.

The first argument sets the shape; the others may have more rows, which are ignored.
"""

import math

from crpa_model.model.checks import Complexes, Floats
from crpa_model.numerics.compiled import inner


@inner
def norm2(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@inner
def dot(a: Complexes, b: Complexes) -> float:
    """The inner product Re tr(AᴴB)."""
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += a[i, j].real * b[i, j].real + a[i, j].imag * b[i, j].imag
    return total


@inner
def combine(out: Complexes, x: float, a: Complexes, y: float, b: Complexes) -> None:
    """out = x·A + y·B, where `out` may be A or B."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            p, q = a[i, j], b[i, j]
            out[i, j] = complex(x * p.real + y * q.real, x * p.imag + y * q.imag)


@inner
def assign(out: Complexes, x: float, a: Complexes) -> None:
    """out = x·A."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = complex(x * a[i, j].real, x * a[i, j].imag)


@inner
def fill_diagonal(out: Complexes, value: float) -> None:
    """out = value·I."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = value if i == j else 0.0


@inner
def multiply(out: Complexes, a: Complexes, b: Complexes) -> None:
    """out = A·B."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0j
            for k in range(b.shape[0]):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@inner
def multiply_adjoint(out: Complexes, a: Complexes, b: Complexes) -> None:
    """out = A·Bᴴ."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0j
            for k in range(b.shape[1]):
                total += a[i, k] * b[j, k].conjugate()
            out[i, j] = total


@inner
def add_gram(out: Complexes, a: Complexes) -> None:
    """out += Aᴴ·A, for Hermitian `out`."""
    for i in range(out.shape[0]):
        for j in range(i + 1):
            total = out[i, j]
            for k in range(a.shape[0]):
                total += a[k, i].conjugate() * a[k, j]
            out[i, j] = total
            out[j, i] = total.conjugate()


@inner
def update_cholesky(factor: Complexes, row: Complexes) -> float:
    """Turn the lower factor of X into that of X + rᴴr, destroying the row r.

    Returns the rise of ln det X. Forming X itself would lose the noise under a signal of 100 dB,
    and subtracting two ln det would lose a signal of −100 dB.
    """
    growth = 0.0  # det's factor, less 1
    for j in range(len(row)):
        pivot, entry = factor[j, j].real, row[j]
        share = norm2(entry) / (pivot * pivot)
        growth += share + growth * share
        cosine = 1 / math.sqrt(1 + share)
        sine = entry * (cosine / pivot)
        factor[j, j] = pivot / cosine
        for i in range(j + 1, len(row)):
            x, y = factor[i, j], row[i]
            factor[i, j] = cosine * x + sine * y.conjugate()
            row[i] = cosine * y - sine * x.conjugate()
    return math.log1p(growth)


@inner
def invert(out: Complexes, factor: Complexes) -> None:
    """out = X⁻¹, given the lower Cholesky factor L of X."""
    n = out.shape[0]
    for i in range(n):  # L⁻¹
        scale = 1 / factor[i, i].real
        out[i, i] = scale
        for j in range(i):
            total = 0j
            for k in range(j, i):
                total -= factor[i, k] * out[k, j]
            out[i, j] = total * scale
    for j in range(n):  # L⁻ᴴL⁻¹
        for i in range(j, n):
            total = 0j
            for k in range(i, n):
                total += out[k, i].conjugate() * out[k, j]
            out[i, j] = total
            out[j, i] = total.conjugate()


@inner
def eigen(a: Complexes, values: Floats, vectors: Complexes) -> None:
    """Diagonalise Hermitian A by Jacobi rotations, destroying it.

    Afterwards A = Vᴴ·diag(values)·V. `vectors` (V) may have no rows, to skip them.
    """
    n = a.shape[0]
    fill_diagonal(vectors, 1.0)
    negligible = 1e-30 * dot(a, a)
    for i in range(n):
        values[i] = a[i, i].real
    for _ in range(40):
        rotated = False
        for p in range(n - 1):
            for q in range(p + 1, n):
                if norm2(a[p, q]) > negligible:
                    _rotate(a, values, vectors, p, q)
                    rotated = True
        if not rotated:
            break


@inner
def _rotate(a: Complexes, diagonal: Floats, vectors: Complexes, p: int, q: int) -> None:
    """Zero a[p, q] of a Hermitian matrix by one Jacobi rotation, in place.

    The matrix's `diagonal`, which is kept apart, and the eigenvectors `vectors` are updated too.
    """
    size2 = norm2(a[p, q])
    half = 0.5 * (diagonal[q] - diagonal[p])
    ratio = 1 / (half + math.copysign(math.sqrt(half * half + size2), half))  # tangent / |a[p, q]|
    cosine = 1 / math.sqrt(1 + ratio * ratio * size2)
    sine = a[p, q] * (ratio * cosine)
    diagonal[p] -= ratio * size2
    diagonal[q] += ratio * size2
    a[p, q] = a[q, p] = 0.0
    for k in range(a.shape[0]):
        if k != p and k != q:
            x, y = a[k, p], a[k, q]
            x, y = cosine * x - sine.conjugate() * y, sine * x + cosine * y
            a[k, p], a[k, q], a[p, k], a[q, k] = x, y, x.conjugate(), y.conjugate()
    for k in range(len(vectors)):
        x, y = vectors[p, k], vectors[q, k]
        vectors[p, k], vectors[q, k] = cosine * x - sine * y, sine.conjugate() * x + cosine * y
