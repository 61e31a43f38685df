"""The CGP loop for one large node: project, climb, and stop on a proven gap."""

import functools
import math
from collections.abc import Callable

import numpy as np

from crpa_model.link.radio.cgp.ascent import DISCOUNT, PATIENCE
from crpa_model.link.radio.cgp.conjugate import FLAT
from crpa_model.link.radio.cgp.gradient_step import ARMIJO, ROUNDING
from crpa_model.link.radio.cgp.large.streams import STRONG, Streams
from crpa_model.link.radio.water_filling import adjoint
from crpa_model.model.checks import Complexes, Floats
from crpa_model.numerics import clock

Evaluate = Callable[[Complexes], Streams]


def ascend_large(
    channels: Complexes, weights: Floats, beams: Complexes, price: float, rtol: float, atol: float
) -> tuple[Complexes, Floats, float]:
    """Maximise one node's weighted sum rate less price·power, to a gap of rtol·value + atol.

    It starts from `beams`, which are square roots of the dual-MAC covariances. Returns the best
    such roots, the (T, K) rates by subcarrier and link, and a proven upper bound.
    """
    gains = (channels.real**2 + channels.imag**2).sum(axis=(2, 3))
    strong = gains.max() / channels.shape[2] > STRONG
    evaluate = functools.partial(Streams, channels, weights, strong=strong)
    if not beams.any() and not price:
        beams = _first_beams(channels.shape, weights, weights * np.log1p(gains).sum(axis=0))
    point, aim = evaluate(beams), price * (1 - DISCOUNT * rtol)
    least_gap, forcing, idle = math.inf, 0.02, 0
    while True:
        gradients, power = point.gradients(), _dot(point.beams, point.beams)
        spent = _dot(point.beams @ gradients, point.beams) + price * (1 - power)
        level, tops = max(spent, price), np.linalg.eigvalsh(gradients)[..., -1]
        gap = max(tops.max(), level) - spent
        idle = 0 if gap < 0.9 * least_gap else idle + 1
        forcing, least_gap = forcing * (0.3 if idle > 1 else 1), least_gap if idle else gap
        if gap <= rtol * point.value + atol or idle == PATIENCE or not clock.left():
            break
        excess = (tops - level).max(axis=0)
        members = point.beams.any(axis=(0, 2, 3)) | (excess > max(excess.max(), 0.0) / 2)
        tops = np.maximum(tops, level / 30)
        steps = np.minimum(weights / tops**2, 1e3 / np.maximum(tops, level)) * members
        point = _gradient_step(evaluate, point, gradients, steps, aim)
        if point.beams.any():
            target = max(forcing * min(gap, level), 1e-14 * level)
            point = _conjugate_gradients(evaluate, point, target, aim)
    best = np.zeros_like(beams)
    best[:, :, : point.beams.shape[2]] = point.beams
    return best, point.rates, point.value - price * power + gap


def _first_beams(shape: tuple[int, ...], weights: Floats, worth: Floats) -> Complexes:
    """Return square roots of covariances to start CGP from, for channels of this `shape`.

    The links of highest `worth`, as many as the antennas can tell apart, share the power in
    proportion to their `weights`.
    """
    blocks, count, m, n = shape
    shares = np.zeros(count)
    best = np.argsort(-worth, kind="stable")[: max(n // m, 1)]
    shares[best] = weights[best] / (weights[best].sum() * blocks * m)
    return np.sqrt(shares)[:, None, None] * np.eye(m, dtype=complex) * np.ones((blocks, 1, 1, 1))


def _gradient_step(
    evaluate: Evaluate, point: Streams, gradients: Complexes, steps: Floats, price: float
) -> Streams:
    """Return the point after one projected gradient step, Q ← projection of Q + s·G.

    Each link has its own s in `steps`, which is cut back until the weighted sum rate less
    `price`·power gains. Links with s = 0 stay out. `evaluate` makes a point from roots of the Q.
    """
    members, beams = steps.any(axis=0), point.beams
    covariances, steps = adjoint(beams[:, members]) @ beams[:, members], steps[:, members, None]
    for _ in range(12):
        values, vectors = np.linalg.eigh(covariances + steps[..., None] * gradients[:, members])
        powers = (values - _multiplier(values, steps, price) * steps).clip(0)[..., ::-1]
        rank = max(np.count_nonzero(powers, axis=2).max(initial=0), 1)
        trial = np.zeros((*beams.shape[:2], rank, beams.shape[3]), complex)
        trial[:, members] = (np.sqrt(powers)[..., None] * adjoint(vectors[..., ::-1]))[:, :, :rank]
        reached, saving = evaluate(trial), price * (_dot(beams, beams) - powers.sum())
        promise = _dot(trial @ gradients, trial) - _dot(beams @ gradients, beams) + saving
        if reached.value - point.value + saving >= ARMIJO * promise - ROUNDING * point.value:
            return reached
        steps = 0.2 * steps
    return point


def _multiplier(values: Floats, steps: Floats, level: float) -> float:
    """Return the projection's multiplier: the least μ ≥ level with Σ (λ − μ·step)₊ ≤ 1.

    The λ are the eigenvalues in `values`. It is found by Newton's method from below.
    """
    while True:
        on = values > level * steps
        slope, excess = (on * steps).sum(), values[on].sum() - 1
        if not (slope > 0 and excess / slope > level):
            return level
        level = excess / slope


def _conjugate_gradients(
    evaluate: Evaluate, point: Streams, target: float, price: float
) -> Streams:
    """Return a point of higher weighted sum rate less `price`·power, by conjugate gradients.

    The variables are the covariances' square roots B, from which `evaluate` makes a point. It stops
    when the projected gradient is below `target`·|B|, or after 50 steps.
    """
    power = _dot(point.beams, point.beams)
    held = power > 1 - ROUNDING or price == 0

    def probe(beams: Complexes) -> tuple[Streams, float, Complexes, float]:
        """Return the point at these covariance roots, its objective, projected gradient and μ."""
        size = _dot(beams, beams)
        at = evaluate(beams / math.sqrt(size) if held or size > 1 else beams)
        climb = at.climb()
        level = _dot(climb, at.beams) if held else price
        return at, at.value - price * _dot(at.beams, at.beams), climb - level * at.beams, level

    point, value, residual, level = probe(point.beams)
    length, last_size, reach = 0.5 / level, math.inf, 1.0 if held else math.sqrt(power)
    previous, direction, rounding = residual, residual, ROUNDING * point.value
    for _ in range(50):
        if (size := _dot(residual, residual)) <= (target * reach) ** 2:
            break
        deflection = max(0.0, size - max(_dot(residual, previous), 0.0)) / last_size
        deflection *= deflection * _dot(residual, direction) >= -0.9 * size
        previous, direction, last_size = residual, residual + deflection * direction, size
        slope = _dot(residual, direction)
        length = min(length, reach / math.sqrt(_dot(direction, direction)))
        for attempt in range(12):  # Armijo's rule, with each new length from a secant
            trial, reached, residual, _ = probe(point.beams + length * direction)
            left = _dot(residual, direction) / slope
            risen = reached >= value - rounding + ARMIJO * 2 * length * slope
            if risen and (abs(left) < FLAT or attempt >= 2):
                break
            secant = max(1 / (1 - min(left, 0.9)), 0.05)
            length *= secant if risen else min(secant, 0.5)
        if not risen:
            break
        point, value = trial, reached
        if not held and _dot(point.beams, point.beams) > 1 - ROUNDING:
            break
    return point


def _dot(a: Complexes, b: Complexes) -> float:
    """Return the real inner product Re Σ conj(a)·b of two complex arrays."""
    return float(np.vdot(a, b).real)
