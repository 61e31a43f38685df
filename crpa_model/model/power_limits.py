"""Linear limits tr(A·Σ) ≤ p on a node's covariance Σ, the sum over a slot's links and subcarriers.

A limit on one antenna's power is such a limit, and so is the total power, with A = I.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from crpa_model.model import checks
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.errors import InputError

RANK = 1e-13  # an eigenvalue of A this far below the largest is a rounding of zero
NULL = 1e-24  # a p this far below what the whole power could reach is zero, to 1e-12 of a rate

AntennaPower = float | tuple[float, ...] | None


class Limit(NamedTuple):
    """tr(`matrix`·Σ) ≤ `power`, for a covariance Σ in W."""

    matrix: Complexes
    power: float

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Limit) and np.array_equal(self.matrix, other.matrix)
        return same and self.power == cast(Limit, other).power

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.power)


def checked_antenna_power(value: Any, what: str) -> AntennaPower:
    """Return None, one power for all antennas, or a tuple with one for each; or raise an error."""
    if value is None:
        return None
    if not np.iterable(value) or isinstance(value, str | Mapping):
        return checks.nonnegative(value, what)
    return tuple(checks.nonnegative_vector(value, what).tolist())


def checked_limits(pairs: Any, what: str) -> tuple[Limit, ...]:
    """Return pairs (A, p) as limits, if each A is Hermitian and positive semidefinite."""
    if pairs is None:
        return ()
    advice = f"{what} must be a list of pairs (matrix, power), such as [(A, 0.1)]"
    if not isinstance(pairs, Iterable) or isinstance(pairs, str | Mapping):
        raise InputError(advice)
    pairs = list(pairs)
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError(advice)
    return tuple(
        Limit(
            _semidefinite(matrix, f"the matrix of {what}[{index}]"),
            checks.nonnegative(power, f"the power of {what}[{index}]"),
        )
        for index, (matrix, power) in enumerate(pairs)
    )


def check_sizes(
    antenna_power: AntennaPower, limits: Sequence[Limit], antennas: int, whose: str
) -> None:
    """Raise an `InputError` unless the limits are for so many transmit antennas."""
    if isinstance(antenna_power, tuple) and len(antenna_power) != antennas:
        raise InputError(
            f"antenna_power has {len(antenna_power)} entries, but {whose} has {antennas} transmit "
            "antennas; give one number, or one for each antenna"
        )
    for index, (matrix, _) in enumerate(limits):
        if len(matrix) != antennas:
            raise InputError(
                f"the matrix of limits[{index}] is {len(matrix)} × {len(matrix)}, but {whose} has "
                f"{antennas} transmit antennas"
            )


@dataclass(frozen=True, eq=False)
class UnitLimits:
    """A radio's J limits at a total power of 1, each scaled to tr(A·Σ) ≤ 1. The first is the total.

    A limit with p = 0 is not among them. It takes directions out of the `basis` instead.

    Attributes:
        basis: (n, d) orthonormal columns, which span the directions in which the radio may send.
        rows: (R, d) in that basis. Each A is FᴴF, for some consecutive rows F.
        sizes: The number of rows of each limit.
    """

    basis: Complexes
    rows: Complexes
    sizes: tuple[int, ...]

    @classmethod
    def of(
        cls, antennas: int, power: float, antenna_power: AntennaPower, limits: Sequence[Limit]
    ) -> "UnitLimits":
        """Scale a node's limits, which are in W, to its total `power`."""
        identity = np.eye(antennas, dtype=complex)
        each = () if antenna_power is None else np.broadcast_to(antenna_power, antennas)
        given = [(identity[[i]], p) for i, p in enumerate(each)]
        given += [(_factor(matrix), p) for matrix, p in limits]
        nulls, kept = [identity[:0]], []
        for rows, most in given:
            reach = power * (np.abs(rows) ** 2).sum(axis=1).max(initial=0.0)
            if most < NULL * reach:
                nulls.append(rows / np.linalg.norm(rows, axis=1, keepdims=True))
            elif most < reach:  # the total power implies the others
                kept.append(rows * np.sqrt(power / most))
        basis = _null_space(np.vstack(nulls))
        kept = [np.eye(basis.shape[1], dtype=complex), *(rows @ basis for rows in kept)]
        return cls(basis, np.vstack(kept), tuple(map(len, kept)))

    @property
    def matter(self) -> bool:
        """Whether they forbid anything that the total power allows."""
        return len(self.sizes) > 1 or self.basis.shape[1] < len(self.basis)

    @functools.cached_property
    def members(self) -> Floats:
        """(J, R) ones where a row belongs to a limit."""
        return np.eye(len(self.sizes)).repeat(self.sizes, axis=1)

    def at(self, level: float) -> "UnitLimits":
        """Return the same limits in W, if the total power is only the share `level` of it."""
        return replace(self, rows=self.rows * np.where(self.members[0], 1, level**0.5)[:, None])

    def heard(self, channel: Complexes) -> Complexes:
        """Return a channel without the directions in which the radio may not send."""
        if self.basis.shape[1] == len(self.basis):
            return channel
        left = channel @ self.basis @ self.basis.conj().T
        return left * (np.linalg.norm(left) > RANK * np.linalg.norm(channel))

    def used(self, covariance: Complexes) -> Floats:
        """Return (J,) tr(A·Σ) for each limit, for an (n, n) covariance Σ."""
        rows = self.rows @ self.basis.conj().T
        return self.members @ ((rows @ covariance) * rows.conj()).sum(axis=1).real


def _semidefinite(values: Any, what: str) -> Complexes:
    """Return a read-only Hermitian copy of a positive semidefinite matrix, or raise an error."""
    try:
        given = np.asarray(values)
    except (TypeError, ValueError):
        raise InputError(f"{what} must have rows of equal length") from None
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
        raise InputError(
            f"{what} must be square, with a row for each transmit antenna, not of shape "
            f"{given.shape}; to limit what arrives through a channel G, give G.conj().T @ G"
        )
    matrix = checks.channel_matrix(given, what)
    coarse = given.dtype.kind in "fc" and np.finfo(given.dtype).eps > 1e-10
    rounding = (1e-6 if coarse else 1e-10) * len(matrix) * np.abs(matrix).max()
    if np.abs(matrix - matrix.conj().T).max() > rounding:
        raise InputError(f"{what} is not Hermitian: it differs from its conjugate transpose")
    matrix = matrix / 2 + matrix.conj().T / 2
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -rounding:
        raise InputError(
            f"{what} is not positive semidefinite: it has the eigenvalue {values[0]:.3g}"
        )
    if coarse:  # in single precision, roundings would pass for directions that are limited
        return _semidefinite((vectors * values * (values > rounding)) @ vectors.conj().T, what)
    return checks.frozen(matrix, np.complex128)


def _factor(matrix: Complexes) -> Complexes:
    """Return orthogonal rows F with FᴴF = `matrix`, as many as its rank."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > RANK * values[-1]
    return np.sqrt(values[kept])[:, None] * vectors[:, kept].conj().T


def _null_space(rows: Complexes) -> Complexes:
    """Return orthonormal columns that the unit `rows` map to zero; antennas, where those serve."""
    touched, identity = np.asarray(rows.any(axis=0)), np.eye(rows.shape[1], dtype=np.complex128)
    if not touched.any():
        return identity
    _, amplitudes, directions = np.linalg.svd(rows[:, touched])
    free = directions[np.count_nonzero(amplitudes > RANK**0.5 / 10) :].conj().T
    return np.hstack([identity[:, ~touched], identity[:, touched] @ free])
