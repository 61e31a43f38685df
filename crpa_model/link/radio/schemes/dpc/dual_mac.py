"""A node's dirty paper region in CVXPY: that of its dual MAC, one log-det for each set of links.

    Σ_{l∈S} Rₗ ≤ log₂ det(I + Σ_{l∈S} HₗᴴQₗHₗ),     Σ tr Qₗ ≤ 1,     Qₗ ⪰ 0.

With subcarriers, each has its own Q and its own log-det, and the limit on a set is their mean.
A radio that sends for a share t of the time has t times that region, which is its perspective.

This file shares nothing with the CGP kernel. Three things keep the model small and well scaled:
each Hermitian matrix is a vector of real coordinates (`hermitian`); each argument X is whitened, as
log det X = log det W + log det(W^-½·X·W^-½); and only sets found violated are included.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.link.radio.duality import stacked_root
from crpa_model.link.radio.schemes.dpc import hermitian
from crpa_model.link.radio.water_filling import LN2, adjoint, bits, eigenmodes, water_fill
from crpa_model.model.checks import Complexes, Floats, Ints

_ROUNDING = 1e-5  # the share by which a conic solver may miss the price of power


class _LogDet(NamedTuple):
    """The whitened argument of the log-det of one set of links on one subcarrier."""

    whitened: Complexes  # (k, m, n) H·W^-½
    noise: Floats  # the diagonal of W⁻¹
    signal: sparse.csr_array  # from the coordinates of all Q to those of Σ W^-½·HᴴQH·W^-½


class _Set(NamedTuple):
    """A set of links whose sum rate is limited."""

    links: list[int]
    size: float  # the row's scale
    terms: list[_LogDet]  # one for each subcarrier


class _Limits(NamedTuple):
    """The CVXPY constraints of all sets of links so far."""

    rates: cp.Constraint  # a row for each set
    arguments: cp.Constraint  # it defines the matrix of each log-det, one after another
    cones: list[cp.Constraint]


class DualMacRegion:
    """The CVXPY constraints on the link `rates` of one radio with these (K, T, m, n) `channels`.

    The radio has a mean `power` and a share of the `time`. None stands for its limit and for 1.
    """

    def __init__(self, channels: Complexes, rates: cp.Expression, power: Any, time: Any) -> None:
        """Build one radio's first dual-MAC constraints on `rates`: each link alone, and their sum.

        `power` and `time` are its shares of its power limit and of the time; None means all.
        """
        self._rates, self._power, self._time = rates, power, time
        self._channels = self._original = channels
        count, blocks, m, n = channels.shape
        if m > n:  # a receiver hears at most n dimensions
            self._channels, m = stacked_root(channels), n
        gains = eigenmodes(channels)[0].reshape(count, -1)
        self.capacities, time = bits(gains, water_fill(gains)) / blocks, 1 if time is None else time
        self._beams: tuple[Any, Complexes] | None = None
        self._basis = hermitian.basis(m)
        self._entries = cp.Variable(count * blocks * m * m)  # each Q in that basis, times T
        semidefinite = hermitian.semidefinite(self._entries, m)
        self._sizes = np.where(self.capacities > 0, self.capacities, 1.0)
        self._alone = rates / self._sizes <= time * (self.capacities / self._sizes)
        traces = np.tile(np.einsum("kii->k", self._basis).real, count * blocks) / blocks
        self._fixed = [self._alone, traces @ self._entries <= time, *semidefinite]
        self._fixed += [] if power is None else [traces @ self._entries <= power]
        self._sets: dict[frozenset[int], _Set] = {}
        self._limits: _Limits | None = None
        self.include(np.flatnonzero(self.capacities).tolist())

    @property
    def constraints(self) -> list[cp.Constraint]:
        """The rate region's CVXPY constraints so far, which cover only some subsets of links."""
        if not self._sets:
            return self._fixed
        self._limits = limits = self._limits or self._limits_of(list(self._sets.values()))
        return [*self._fixed, limits.rates, limits.arguments, *limits.cones]

    def include(self, links: list[int]) -> bool:
        """Add the dual MAC's log-det limit on these links' sum rate; return whether it is new."""
        if not links or frozenset(links) in self._sets:
            return False
        terms = [self._log_det(links, block) for block in range(self._channels.shape[1])]
        self._sets[frozenset(links)] = _Set(links, self.capacities[links].max(), terms)
        self._limits = None
        return True

    def _limits_of(self, sets: list[_Set]) -> _Limits:
        """Return the CVXPY constraints that hold each set's sum rate to its mean log-det."""
        terms = [term for each in sets for term in each.terms]
        time, sizes = 1 if self._time is None else self._time, np.array([s.size for s in sets])
        matrices, values, cones = hermitian.log_dets([len(t.noise) for t in terms], self._time)
        noise = np.concatenate([hermitian.coordinates(np.diag(term.noise)) for term in terms])
        signal = sparse.vstack([term.signal for term in terms]) @ self._entries
        members = np.array([np.isin(range(len(self.capacities)), each.links) for each in sets])
        blocks = self._channels.shape[1]
        means = sparse.kron(
            sparse.diags_array(1 / sizes / LN2 / blocks), np.ones((1, blocks)), "csr"
        )
        whitening = means @ np.array([np.log(term.noise).sum() for term in terms])
        rates = (members / sizes[:, None]) @ self._rates <= means @ values - time * whitening
        return _Limits(rates, matrices == time * noise + signal, cones)

    def _log_det(self, links: list[int], block: int) -> _LogDet:
        """Return the matrix I + Σ HᴴQH over these links, as a linear function of the covariances.

        It is for the subcarrier `block`, and is whitened, to keep the model well scaled.
        """
        channels = self._channels[links, block] / np.sqrt(self._channels.shape[1])
        count, m, n = channels.shape
        # In the basis of the stacked channels' singular vectors W is diagonal, and directions
        # that no link hears drop out.
        _, amplitudes, directions = np.linalg.svd(channels.reshape(-1, n), full_matrices=False)
        noise = 1 / (1 + amplitudes**2 / (count * m))
        whitened = channels @ directions.conj().T * np.sqrt(noise)
        images = np.einsum("kai,bac,kcj->kbij", whitened.conj(), self._basis, whitened)
        linear = np.zeros((*self._channels.shape[:2], m * m, len(noise) ** 2))
        linear[links, block] = hermitian.coordinates(images)
        return _LogDet(whitened, noise, sparse.csr_array(linear.reshape(self._entries.size, -1).T))

    def certificate(self, least: Floats, cost: float) -> tuple[Floats, float]:
        """Return link prices near `least`, and a bound on max Σ price·rate − `cost`·power there.

        Both come from the last CVXPY solve's duals. For any Z ≻ 0, ln det X ≤ tr(ZX) − ln det Z −
        n. The duals give a Z for each set of links; the bound is then linear in Q, and its maximum
        is an eigenvalue.
        """
        prices = np.maximum(self._alone.dual_value, 0.0) / self._sizes
        bound = prices @ self.capacities
        count, blocks, m, _ = self._channels.shape
        gradients = np.zeros((count, blocks, m, m), complex)
        for each, price, duals in self._duals():
            prices[each.links] += price
            for block, (term, dual) in enumerate(zip(each.terms, duals, strict=True)):
                constant, gradient = _tangent(term, dual, price / LN2 / blocks)
                bound += constant
                gradients[each.links, block] += blocks * gradient
        top, lacking = np.linalg.eigvalsh(gradients).max(), np.maximum(least - prices, 0.0)
        if cost and top < (1 + _ROUNDING) * cost:
            # Below the limit on power, a rounding in `top` would be charged for all of the limit.
            lowered = cost / max(top, cost)
            return lowered * prices, lowered * bound
        return prices + lacking, bound + top - cost + lacking @ self.capacities

    def _duals(self) -> Iterator[tuple[_Set, float, list[Floats]]]:
        """Yield each set, with the last solve's duals of its sum rate and of its matrices."""
        if self._limits is not None:
            sets = self._sets.values()
            ends = np.cumsum([len(term.noise) ** 2 for each in sets for term in each.terms])
            duals = iter(np.split(np.ravel(self._limits.arguments.dual_value), ends))
            for each, price in zip(sets, np.ravel(self._limits.rates.dual_value), strict=True):
                yield each, max(price, 1e-300) / each.size, [next(duals) for _ in each.terms]

    def time_value(self) -> float:
        """Return the radio's share of the time in the last solve."""
        return 1.0 if self._time is None else max(float(self._time.value), 1e-300)

    def beams(self) -> Complexes:
        """Return square roots B of the last solve's covariances, Q = BᴴB, made exactly feasible."""
        if self._beams is None or self._beams[0] is not self._entries.value:
            self._beams = self._entries.value, self._roots(self._entries.value)
        return self._beams[1]

    def _roots(self, entries: Floats) -> Complexes:
        """Return square roots B of the covariances Q = BᴴB whose real coordinates are `entries`.

        Negative eigenvalues are cut off, and the total power is scaled to fit the radio's limit.
        """
        entries = entries.reshape(*self._channels.shape[:2], -1)
        powers, vectors = np.linalg.eigh(np.tensordot(entries, self._basis, 1))
        powers = np.maximum(powers, 0.0) / self._channels.shape[1]
        powers /= (
            (powers.sum() or 1.0) if self._power is None else max(powers.sum(), self.time_value())
        )
        beams = np.sqrt(powers)[..., None] * adjoint(vectors)
        if self._original.shape != self._channels.shape:
            beams = beams @ adjoint(np.linalg.qr(self._original)[0])
            beams = stacked_root(beams, np.zeros((*beams.shape[:2], *beams.shape[3:] * 2)))
        return beams

    def corner(self, beams: Complexes, order: Ints) -> Floats:
        """Return the dual-MAC rates of the links in `order`, first encoded first, in bit/s/Hz.

        `beams` has square roots of every link's covariance.
        """
        _, blocks, _, n = self._original.shape
        root: Complexes = np.broadcast_to(np.eye(n), (blocks, n, n))
        rates = []
        for received in beams[order] @ self._original[order]:
            heard = np.linalg.solve(root.mT, received.mT)
            rates.append(np.log1p(np.linalg.svd(heard, compute_uv=False) ** 2).sum() / LN2 / blocks)
            root = stacked_root(root, received)
        return np.array(rates)


def _tangent(term: _LogDet, dual: Floats, weight: float) -> tuple[float, Complexes]:
    """Return a linear upper bound on `weight` × a log-det term, from the `dual` of its matrix.

    The result is its constant, and its gradient in each link's covariance Q.
    """
    n = len(term.noise)
    weighted = np.tensordot(dual, hermitian.dual_basis(n), 1)
    values, vectors = np.linalg.eigh(weighted)  # weight·Z
    values = np.maximum(values, 1e-6 * weight)
    tangent = (vectors * values) @ vectors.conj().T
    constant = np.log(values / weight).sum() + np.log(term.noise).sum() + n
    gradient = term.whitened @ tangent @ adjoint(term.whitened)
    return tangent.diagonal().real @ term.noise - weight * constant, gradient
