"""The search for the multipliers of a radio's limits. Each step gives a feasible slot and a bound.

With a price c on power and multipliers z ≥ (c, 0, …, 0), of which the first belongs to the total,

    g(z) = Σ z − c + max over the covariances of  Σ weight·rate − Σ zⱼ·tr(Aⱼ·Σ)

is a convex bound, whose gradient is 1 − tr(Aⱼ·Σ). One call of the kernel, at the weights
λ = z / Σ z and the price c / λ₀, minimises g along the ray through z. BFGS chooses the next ray.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from crpa_model.link.radio.duality import stacked_root
from crpa_model.link.radio.limits.kernels import Kernel
from crpa_model.link.radio.limits.steps import bounded_step, first_hessian, updated
from crpa_model.link.radio.water_filling import adjoint
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.numerics.highs import LinearProgram

MEMORY = 40  # BFGS learns from so many of the last steps
SHRINK = 0.01  # the least share of a multiplier that one step keeps, so that M stays regular
FLOOR = 0.01  # times rtol, the least weight of the total power. It costs that share of the bound
MIXING = 4  # from twice this many calls on, earlier slots are mixed once in so many calls


class Problems(NamedTuple):
    """P problems of one shape: maximise Σ weight·rate − cost·power within J limits.

    Attributes:
        channels, weights, costs: As for a kernel. The channels are in the limits' basis.
        rows, members: (P, R, n) and (J, R), as in `UnitLimits`.
    """

    channels: Complexes
    weights: Floats
    costs: Floats
    rows: Complexes
    members: Floats

    def take(self, chosen: Ints) -> "Problems":
        """Return just these problems."""
        return Problems._make([*(each[chosen] for each in self[:4]), self.members])

    def used(self, roots: Complexes) -> Floats:
        """Return (P, J) tr(Aⱼ·Σ), for the square roots of each problem's covariances."""
        images = self.rows @ adjoint(roots.reshape(len(roots), -1, roots.shape[-1]))
        return (images.real**2 + images.imag**2).sum(axis=2) @ self.members.T


class _Point(NamedTuple):
    """The dual function at the (P, J) `multipliers`, with a first model of its Hessian."""

    multipliers: Floats
    value: Floats
    gradient: Floats
    hessian: Floats


class Search:
    """Solves some `Problems`, from the (P, J) multipliers `start`.

    Attributes:
        roots, bands, rates, values: Each problem's best slot within the limits, and its value.
        bounds, multipliers: Its least bound, and the z at which that was found.
    """

    def __init__(self, kernel: Kernel, problems: Problems, start: Floats, rtol: float) -> None:
        self._kernel, self._problems, self._rtol = kernel, problems, rtol
        count, links, blocks, _, n = problems.channels.shape
        self._floor = np.eye(start.shape[1])[0] * np.clip(FLOOR * rtol, 1e-14, 1e-4)
        self._least = np.eye(start.shape[1])[0] * problems.costs[:, None]
        self._trial = np.maximum(start, self._least)
        self._trial[~self._trial.any(axis=1), 0] = 1.0
        self.roots: list[Complexes] = [np.zeros((links, blocks, 1, n), complex)] * count
        self.bands, self.rates = np.ones((count, links, blocks)), np.zeros((count, links))
        self.values, self.bounds = np.zeros(count), np.full(count, np.inf)
        self.multipliers, self._lengths = self._trial.copy(), np.ones(count)
        hessians = np.zeros((*start.shape, start.shape[1]))
        self._base = _Point(self._trial.copy(), self.bounds.copy(), 0 * start, hessians)
        self._pairs: list[Floats] = []  # (2, P, J) steps, and the changes in the gradient
        self._history: list[list[tuple[Floats, float, Complexes, Floats]]] = [[] for _ in start]

    def evaluate(self, chosen: Ints) -> None:
        """Call the kernel for the `chosen` problems, and keep any better slot or bound."""
        own, trial = self._problems.take(chosen), self._trial[chosen]
        weights = np.maximum(trial / trial.sum(axis=1, keepdims=True), self._floor)
        weights /= weights.sum(axis=1, keepdims=True)
        root = stacked_root(np.sqrt(weights @ own.members)[..., None] * own.rows)
        whitener, price = np.linalg.inv(root), own.costs / weights[:, 0]
        # The steps need a gradient that grows more exact than the value.
        fine = max(min(self._rtol, 1e-3) * 0.3 ** (len(self._pairs) + 1), 1e-13)
        sent = self._kernel.maximise(own.channels @ _each(whitener), own.weights, price, fine)

        rows = own.rows @ whitener
        images = rows @ adjoint(sent.roots.reshape(len(rows), -1, rows.shape[2]))
        inner, outer = rows @ adjoint(rows), images @ adjoint(images)
        used, traces = (np.einsum("prr->pr", x).real @ own.members.T for x in (outer, inner))
        hessian = first_hessian(
            own.members @ (inner * outer.conj()).real @ own.members.T, used, traces
        )
        power = (weights * used).sum(axis=1)
        level = np.maximum(np.where(power > 1 - 1e-9, sent.slopes, 0.0), price).clip(1e-200)
        gross, multipliers = (own.weights * sent.rates).sum(axis=1), level[:, None] * weights
        value = gross - price * power + (price - own.costs)
        self._last = _Point(multipliers, value, 1 - used, hessian / level[:, None, None])

        bounds = sent.bounds + (price - own.costs)
        lower = bounds < self.bounds[chosen]
        self.bounds[chosen[lower]], self.multipliers[chosen[lower]] = (
            bounds[lower],
            multipliers[lower],
        )
        roots = sent.roots @ _each(adjoint(whitener))
        if self._pairs:
            worth = gross - own.costs * used[:, 0]
            for place, index in enumerate(chosen.tolist()):
                self._history[index].append(
                    (used[place], worth[place], roots[place], sent.bands[place])
                )
        turns = not self._kernel.nulls or roots.shape[1] == 1
        if turns:
            # Σ ← M′⁻¹·M·Σ·M·M′⁻¹ meets the limits of the next M′, and loses only to second order.
            step = self._step(chosen, self._last) / level[:, None]
            change = adjoint(rows) @ ((step @ own.members)[..., None] * rows)
            turn = np.linalg.solve(np.eye(rows.shape[2]) + change, adjoint(whitener))
            self._offer(chosen, own, sent.roots @ _each(turn), sent.bands)
        if not turns or len(self._pairs) > 2:  # at a high SNR, turning spoils the beams' nulls
            self._offer(chosen, own, roots, sent.bands)
        if len(self._pairs) >= 2 * MIXING and not len(self._pairs) % MIXING:
            for index in chosen[self.bounds[chosen] - self.values[chosen] > self._rtol * gross]:
                self._mix(index)

    def advance(self, chosen: Ints, going: np.ndarray) -> None:
        """Choose new multipliers for those of the problems just evaluated that are still `going`.

        A step that has raised the dual function is taken back, but BFGS learns from it too.
        """
        chosen, last = chosen[going], _Point(*(each[going] for each in self._last))
        base = _Point(*(each[chosen] for each in self._base))
        self._pairs.append(pair := np.zeros((2, *self._trial.shape)))
        if len(self._pairs) > 1:
            pair[:, chosen] = last.multipliers - base.multipliers, last.gradient - base.gradient
        better = last.value <= base.value + 1e-13 * np.abs(base.value)
        for stored, new in zip(self._base, last, strict=True):
            stored[chosen[better]] = new[better]
        self._lengths[chosen] = (self._lengths[chosen] * np.where(better, 4, 0.5)).clip(0, 1)
        base = _Point(*(each[chosen] for each in self._base))
        hessian = base.hessian
        for step, change in self._pairs[1:][-MEMORY:]:
            hessian = updated(hessian, step[chosen], change[chosen])
        step = self._step(chosen, base._replace(hessian=hessian))
        self._trial[chosen] = base.multipliers + self._lengths[chosen, None] * step

    def _step(self, chosen: Ints, point: _Point) -> Floats:
        """Return the change in the multipliers that minimises the quadratic model at a point."""
        now = point.multipliers
        least = np.maximum(self._least[chosen], self._floor * now.sum(axis=1, keepdims=True))
        return bounded_step(point.hessian, point.gradient, np.maximum(least, SHRINK * now) - now)

    def _offer(self, chosen: Ints, own: Problems, roots: Complexes, bands: Floats) -> None:
        """Scale these covariances into the limits, and keep them where they are the best so far."""
        used = own.used(roots)
        most = np.maximum(used.max(axis=1), np.where(own.costs > 0, 1.0, 1e-200))
        roots = roots / np.sqrt(most).reshape(-1, 1, 1, 1, 1)
        rates = self._kernel.rates(own.channels, roots, bands)
        values = (own.weights * rates).sum(axis=1) - own.costs * used[:, 0] / most
        places = np.flatnonzero(values > self.values[chosen])
        better = chosen[places]
        self.values[better], self.rates[better] = values[places], rates[places]
        self.bands[better] = bands[places]
        for index, place in zip(better.tolist(), places.tolist(), strict=True):
            self.roots[index] = roots[place]

    def _mix(self, index: int) -> None:
        """Offer the best mixture of a problem's earlier covariances that keeps the limits.

        At a kink of the dual function, as under fdm or at a very low SNR, no one answer of the
        kernel is near the optimum, but a mixture of those around the kink is.
        """
        used, worth, roots, bands = map(np.array, zip(*self._history[index], strict=True))
        matrix = np.vstack([used.T.clip(0, 1e6), np.ones(len(used))])
        program = LinearProgram(
            primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10
        )
        program.add_columns(-worth / (np.abs(worth).max() or 1.0))
        program.add_rows(
            np.full(len(matrix), -np.inf), np.ones(len(matrix)), sparse.csr_array(matrix)
        )
        if program.solve() and (shares := program.x.clip(0)).any():
            parts = (np.sqrt(shares[k]) * roots[k] for k in np.flatnonzero(shares))
            chosen, mixed = np.array([index]), np.tensordot(shares / shares.sum(), bands, 1)
            self._offer(
                chosen, self._problems.take(chosen), stacked_root(*parts)[None], mixed[None]
            )


def _each(matrices: Complexes) -> Complexes:
    """Return a matrix for each problem, with axes for its links and subcarriers."""
    return matrices[:, None, None]
