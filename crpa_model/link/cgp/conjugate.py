"""Conjugate gradients on the beams that carry power, with the power held at its limit.

In Q the curvature of F grows as 1/power of the weakest beam, so at high SNR gradient methods
need thousands of steps. In B it is at most a few times the water level, at any SNR.
"""

import math

from crpa_model.link.cgp import matrices as mx
from crpa_model.link.cgp.gradient_step import ROUNDING
from crpa_model.link.cgp.objective import differentiate, evaluate
from crpa_model.link.cgp.workspace import Objective, Workspace
from crpa_model.model.checks import Complexes, Ints
from crpa_model.numerics.compiled import inner

ARMIJO = 1e-4  # the share of the predicted rise that a step must deliver
FLAT = 0.3  # a step that leaves this share of the slope, or less, needs no refining


@inner
def conjugate_gradients(
    node: Objective, beams: Complexes, ranks: Ints, members: Ints, target: float, work: Workspace
) -> None:
    """Raise F until the projected gradient is shorter than `target`, for at most 50 steps."""
    residual, direction = work.residual, work.direction
    value, level = _probe(node, beams, ranks, members, 0.0, direction, work.trial, residual)
    length, last_size = 0.5 / level, math.inf
    for _ in range(50):
        size = _dot(residual, residual, ranks, members)
        if size <= target * target:
            return
        # Fletcher and Reeves' ratio, lowered (to a restart) as successive gradients align.
        overlap = _dot(residual, work.previous, ranks, members)
        deflection, last_size = max(0.0, size - max(overlap, 0.0)) / last_size, size
        if deflection * _dot(residual, direction, ranks, members) < -0.9 * size:
            deflection = 0.0  # the deflected direction would hardly climb
        _combine(work.previous, 1.0, residual, 0.0, residual, ranks, members)
        _combine(direction, 1.0, residual, deflection, direction, ranks, members)
        slope = _dot(residual, direction, ranks, members)
        length = min(length, 1 / math.sqrt(_dot(direction, direction, ranks, members)))

        risen = False
        for attempt in range(12):  # Armijo's rule, with each new length from a secant
            reached, _ = _probe(
                node, beams, ranks, members, length, direction, work.trial, residual
            )
            left = _dot(residual, direction, ranks, members) / slope
            risen = reached >= value * (1 - ROUNDING) + ARMIJO * 2 * length * slope
            if risen and (abs(left) < FLAT or attempt >= 2):
                break
            secant = max(1 / (1 - min(left, 0.9)), 0.05)
            length *= secant if risen else min(secant, 0.5)
        if not risen:
            return
        value = reached
        _combine(beams, 1.0, work.trial, 0.0, work.trial, ranks, members)


@inner
def _probe(
    node: Objective,
    beams: Complexes,
    ranks: Ints,
    members: Ints,
    length: float,
    direction: Complexes,
    trial: Complexes,
    residual: Complexes,
) -> tuple[float, float]:
    """F and μ at `trial` = B + length·direction, scaled to full power; residual = B(G − μI)."""
    _combine(trial, 1.0, beams, length, direction, ranks, members)
    scale = 1 / math.sqrt(_dot(trial, trial, ranks, members))
    _combine(trial, scale, trial, 0.0, trial, ranks, members)
    value = evaluate(node, trial, ranks, members)
    differentiate(node, residual, ranks, members)
    level = _dot(residual, trial, ranks, members)
    _combine(residual, 1.0, residual, -level, trial, ranks, members)
    return value, level


@inner
def _dot(a: Complexes, b: Complexes, ranks: Ints, members: Ints) -> float:
    total = 0.0
    for link in members:
        total += mx.dot(a[link][: ranks[link]], b[link])
    return total


@inner
def _combine(
    out: Complexes, x: float, a: Complexes, y: float, b: Complexes, ranks: Ints, members: Ints
) -> None:
    for link in members:
        mx.combine(out[link][: ranks[link]], x, a[link], y, b[link])
