"""The search for the multipliers of a radio's limits. Each step gives a feasible slot and a bound.

With a price c on power and multipliers z ≥ (c, 0, …, 0), of which the first belongs to the total,

    g(z) = Σ z − c + max over the covariances of  Σ weight·rate − Σ zⱼ·tr(Aⱼ·Σ)

is a convex bound, whose gradient is 1 − tr(Aⱼ·Σ). One call of the kernel, at the weights
λ = z / Σ z and the price c / λ₀, minimises g along the ray through z. BFGS chooses the next ray.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crpa_model.link.radio.duality import stacked_root
from crpa_model.link.radio.limits.kernels import Kernel, Sent
from crpa_model.link.radio.limits.steps import bounded_step, first_hessian, updated
from crpa_model.link.radio.water_filling import LN2, adjoint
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
        """Return the batch of just those weighted sum rate problems whose indices are `chosen`."""
        return Problems._make([*(each[chosen] for each in self[:4]), self.members])

    def used(self, roots: Complexes) -> Floats:
        """Return tr(A·Σ) for each member of this batch, and each of its limits' matrices A.

        Σ is the sum of that member's covariances, which are given by their square `roots`.
        """
        images = self.rows @ adjoint(roots.reshape(len(roots), -1, roots.shape[-1]))
        return (images.real**2 + images.imag**2).sum(axis=2) @ self.members.T


class _Point(NamedTuple):
    """The maximum in g at the (P, J) `multipliers`, as its `value`, and its covariances' tr(Aⱼ·Σ).

    `hessian` is a first model of g's Hessian there.
    """

    multipliers: Floats
    value: Floats
    used: Floats
    hessian: Floats

    def take(self, chosen: Any) -> "_Point":
        """Return the dual function's values and gradients for just the `chosen` problems."""
        return _Point._make(each[chosen] for each in self)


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
        self._aimed, self._aims = np.zeros(count, bool), np.ones(count)
        hessians = np.zeros((*start.shape, start.shape[1]))
        self._base = _Point(self._trial.copy(), self.bounds.copy(), 0 * start, hessians)
        self._pairs: list[Floats] = []  # (2, P, J) steps, and the changes in the gradient
        self._history: list[list[tuple[Floats, float, Complexes, Floats]]] = [[] for _ in start]

    def evaluate(self, chosen: Ints) -> None:
        """Evaluate the dual function of the `chosen` problems, at their trial multipliers.

        That takes one weighted sum rate under a total power for each. Its value is an upper bound,
        and its covariances are scaled into the limits. Each is stored if it is the best so far.
        """
        own, trial = self._problems.take(chosen), self._trial[chosen]
        weights = np.maximum(trial / trial.sum(axis=1, keepdims=True), self._floor)
        weights /= weights.sum(axis=1, keepdims=True)
        whitener = np.linalg.inv(stacked_root(np.sqrt(weights @ own.members)[..., None] * own.rows))
        white = own._replace(channels=own.channels @ _broadcast(whitener), rows=own.rows @ whitener)
        sent, level = self._ask(chosen, white, weights)
        self._last = last = self._point(chosen, white, sent, weights, level)

        roots, gross = (
            sent.roots @ _broadcast(adjoint(whitener)),
            (own.weights * sent.rates).sum(axis=1),
        )
        turns = not self._kernel.nulls or roots.shape[1] == 1
        if turns:
            # Σ ← M′⁻¹·M·Σ·M·M′⁻¹ meets the limits of the next M′, and loses only to second order.
            step = self._step(chosen, last) / level[:, None]
            change = adjoint(white.rows) @ ((step @ own.members)[..., None] * white.rows)
            turn = np.linalg.solve(np.eye(change.shape[2]) + change, adjoint(whitener))
            self._offer(chosen, own, sent.roots @ _broadcast(turn), sent.bands)
        if not turns or len(self._pairs) > 2:  # at a high SNR, turning spoils the beams' nulls
            self._offer(chosen, own, roots, sent.bands)
        answers = zip(
            last.used, gross - own.costs * last.used[:, 0], roots, sent.bands, strict=True
        )
        for index, answer in zip(chosen.tolist(), answers, strict=True):
            self._history[index].append(answer)
        if len(self._pairs) >= 2 * MIXING and not len(self._pairs) % MIXING:
            for index in chosen[self.bounds[chosen] - self.values[chosen] > self._rtol * gross]:
                self._mix(index)

    def advance(self, chosen: Ints, going: NDArray[np.bool_]) -> None:
        """Take a BFGS step on the limits' multipliers, for some members of the batch.

        `chosen` are those just evaluated, and `going` masks the ones among them that are not solved
        yet. A step that has raised the dual function is taken back, but BFGS learns from it too.
        """
        chosen, last = chosen[going], self._last.take(going)
        base = self._base.take(chosen)
        self._pairs.append(pair := np.zeros((2, *self._trial.shape)))
        moved = last.multipliers - base.multipliers
        if len(self._pairs) > 1:
            pair[:, chosen] = moved, base.used - last.used
        risen = (
            last.value - base.value + moved[:, 1:].sum(axis=1) + self._aims[chosen] * moved[:, 0]
        )
        better = risen <= 1e-13 * (np.abs(last.value) + (last.multipliers * last.used).sum(axis=1))
        for stored, new in zip(self._base, last, strict=True):
            stored[chosen[better]] = new[better]
        self._lengths[chosen] = (self._lengths[chosen] * np.where(better, 4, 0.5)).clip(0, 1)
        base = self._base.take(chosen)
        hessian = base.hessian
        for step, change in self._pairs[1:][-MEMORY:]:
            hessian = updated(hessian, step[chosen], change[chosen])
        # One stream's power falls as 1/(z·SNR) along the ray, which the steps between rays miss.
        paid = (base.multipliers * base.used).sum(axis=1).clip(1e-100)
        stiff = (self._aimed[chosen] * (1 / (LN2 * paid) - 1).clip(0, 1e8) / paid)[:, None]
        hessian = hessian + (stiff * base.used)[:, :, None] * base.used[:, None]
        step = self._step(chosen, base._replace(hessian=hessian))
        self._trial[chosen] = base.multipliers + self._lengths[chosen, None] * step
        expected = base.used[:, 0] - (hessian[:, 0] * step).sum(axis=1)
        aims = expected.clip(base.used[:, 0] / 10, 10 * base.used[:, 0]).clip(1e-100, 1)
        self._aims[chosen] = np.where(self._aimed[chosen], aims, 1.0)

    def _ask(self, chosen: Ints, white: Problems, weights: Floats) -> tuple[Sent, Floats]:
        """Solve the `chosen` problems under one total power: the sum of their limits by `weights`.

        `white` has the problems with that sum absorbed in their channels. Returns the solutions,
        and the multiplier of the total power at which each is optimal. Each bound is kept if it is
        the least so far.
        """
        # The steps need a gradient that grows more exact than the value.
        fine = max(min(self._rtol, 1e-3) * 0.3 ** (len(self._pairs) + 1), 1e-13)
        price = white.costs / weights[:, 0]
        sent = self._kernel.maximise(white.channels, white.weights, price, fine)
        power = (sent.roots.real**2 + sent.roots.imag**2).sum(axis=(1, 2, 3, 4))
        level = np.maximum(np.where(power > 1 - 1e-9, sent.slopes, 0.0), price).clip(1e-200)
        bounds = sent.bounds + (price - white.costs)
        lower = bounds < self.bounds[chosen]
        self.bounds[chosen[lower]] = bounds[lower]
        self.multipliers[chosen[lower]] = (level[:, None] * weights)[lower]

        # At a low SNR, a price gives either silence or far too much power, and neither tells the
        # way. After a silence, the kernel is asked again, for just the power that is expected.
        for index in chosen[(power == 0) & (weights[:, 0] < 1) & ~self._aimed[chosen]]:
            self._aimed[index], self._aims[index] = True, self._usual_power(index)
        if len(again := np.flatnonzero(self._aims[chosen] < 1)):
            caps = weights[again, 0] * self._aims[chosen[again]] + weights[again, 1:].sum(axis=1)
            scales = np.sqrt(caps).reshape(-1, 1, 1, 1, 1)
            channels = scales * white.channels[again]
            capped = self._kernel.maximise(channels, white.weights[again], 0 * caps, fine)
            for whole, part in zip(sent, capped._replace(roots=scales * capped.roots), strict=True):
                whole[again] = part
            level[again] = (capped.slopes / caps).clip(1e-200)
        return sent, level

    def _usual_power(self, index: int) -> float:
        """Return a guess at the optimal total power of one problem, as a share of its limit.

        That is the power of its best covariances so far, or else the most that the limits allow if
        it is spread evenly over all directions.
        """
        own = self._problems.take(np.array([index]))
        even = 1 / own.used(np.eye(own.rows.shape[2])[None] + 0j)[0]
        return float(own.used(self.roots[index][None])[0, 0] or even.min() / even[0])

    def _point(
        self, chosen: Ints, white: Problems, sent: Sent, weights: Floats, level: Floats
    ) -> _Point:
        """Return the dual function's value and gradient at the multipliers `level`·`weights`.

        `sent` is the solution of the `chosen` problems under the weighted sum of their limits, and
        `white` has those problems with that sum absorbed in their channels.
        """
        rows, members = white.rows, white.members
        images = rows @ adjoint(sent.roots.reshape(len(rows), -1, rows.shape[2]))
        inner, outer = rows @ adjoint(rows), images @ adjoint(images)
        used, traces = (np.einsum("prr->pr", each).real @ members.T for each in (outer, inner))
        shares = used.copy()
        shares[:, 0] /= self._aims[chosen]
        hessian = first_hessian(members @ (inner * outer.conj()).real @ members.T, shares, traces)
        multipliers = level[:, None] * weights
        value = (white.weights * sent.rates).sum(axis=1) - (multipliers * used).sum(axis=1)
        return _Point(multipliers, value, used, hessian / level[:, None, None])

    def _step(self, chosen: Ints, point: _Point) -> Floats:
        """Return the change in the multipliers that minimises the quadratic model at a point."""
        now = point.multipliers
        least = np.maximum(self._least[chosen], self._floor * now.sum(axis=1, keepdims=True))
        return bounded_step(point.hessian, 1 - point.used, np.maximum(least, SHRINK * now) - now)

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


def _broadcast(matrices: Complexes) -> Complexes:
    """Insert two axes of length 1 into a (P, n, n) stack, to give (P, 1, 1, n, n).

    Each matrix then broadcasts over the links and subcarriers of its member of a batch.
    """
    return matrices[:, None, None]
