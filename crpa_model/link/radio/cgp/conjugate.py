"""Conjugate gradients on the beams that carry power, within the limit on power.

In Q the curvature of F grows as 1/power of the weakest beam, so at high SNR gradient methods
need thousands of steps. In B it is at most a few times the water level, at any SNR.
"""

import math

from crpa_model.link.radio.cgp import matrices as mx
from crpa_model.link.radio.cgp.gradient_step import ARMIJO, ROUNDING
from crpa_model.link.radio.cgp.objective import differentiate, evaluate, inner_product
from crpa_model.link.radio.cgp.workspace import Objective, Workspace
from crpa_model.model.checks import Complexes, Ints
from crpa_model.numerics.compiled import inner

FLAT = 0.3  # a step that leaves this share of the slope, or less, needs no refining


@inner
def conjugate_gradients(
    node: Objective,
    beams: Complexes,
    ranks: Ints,
    members: Ints,
    target: float,
    price: float,
    work: Workspace,
) -> None:
    """Raise a node's weighted sum rate less `price`·power by conjugate gradients, in place.

    The variables are the `beams` B of the links in `members`: square roots of their covariances,
    with `ranks` rows. It stops when the projected gradient is below `target`·|B|, or after 50
    steps.
    """
    residual, direction = work.residual, work.direction
    power = inner_product(beams, beams, ranks, members)
    held = power > 1 - ROUNDING or price == 0  # at the limit, where it stays for these steps
    value, level = _probe(node, beams, ranks, members, 0.0, price, held, work)
    length, last_size, reach = 0.5 / level, math.inf, 1.0 if held else math.sqrt(power)
    target, rounding = target * reach, ROUNDING * (value + price * power)
    for _ in range(50):
        size = inner_product(residual, residual, ranks, members)
        if size <= target * target:
            return
        # Fletcher and Reeves' ratio, lowered (to a restart) as successive gradients align.
        overlap = inner_product(residual, work.previous, ranks, members)
        deflection, last_size = max(0.0, size - max(overlap, 0.0)) / last_size, size
        if deflection * inner_product(residual, direction, ranks, members) < -0.9 * size:
            deflection = 0.0  # the deflected direction would hardly climb
        _combine(work.previous, 1.0, residual, 0.0, residual, ranks, members)
        _combine(direction, 1.0, residual, deflection, direction, ranks, members)
        slope = inner_product(residual, direction, ranks, members)
        length = min(length, reach / math.sqrt(inner_product(direction, direction, ranks, members)))

        risen = False
        for attempt in range(12):  # Armijo's rule, with each new length from a secant
            reached, _ = _probe(node, beams, ranks, members, length, price, held, work)
            left = inner_product(residual, direction, ranks, members) / slope
            risen = reached >= value - rounding + ARMIJO * 2 * length * slope
            if risen and (abs(left) < FLAT or attempt >= 2):
                break
            secant = max(1 / (1 - min(left, 0.9)), 0.05)
            length *= secant if risen else min(secant, 0.5)
        if not risen:
            return
        value = reached
        _combine(beams, 1.0, work.trial, 0.0, work.trial, ranks, members)
        if not held and inner_product(beams, beams, ranks, members) > 1 - ROUNDING:
            return


@inner
def _probe(
    node: Objective,
    beams: Complexes,
    ranks: Ints,
    members: Ints,
    length: float,
    price: float,
    held: bool,
    work: Workspace,
) -> tuple[float, float]:
    """Evaluate a line-search point; return the objective and the multiplier μ of power there.

    The point is `beams` + `length`·`work.direction`, in square roots B of the covariances of the
    links in `members`. It is scaled to full power if the power is `held` at its limit or would
    exceed it, and goes to `work.trial`. The objective is the weighted sum rate less `price`·power.
    `work.residual` gets the projected gradient B(G − μI).
    """
    trial, residual = work.trial, work.residual
    _combine(trial, 1.0, beams, length, work.direction, ranks, members)
    power = inner_product(trial, trial, ranks, members)
    if held or power > 1:
        _combine(trial, 1 / math.sqrt(power), trial, 0.0, trial, ranks, members)
        power = 1.0
    value = evaluate(node, trial, ranks, members)
    differentiate(node, residual, ranks, members)
    level = inner_product(residual, trial, ranks, members) if held else price
    _combine(residual, 1.0, residual, -level, trial, ranks, members)
    return value - price * power, level


@inner
def _combine(
    out: Complexes, x: float, a: Complexes, y: float, b: Complexes, ranks: Ints, members: Ints
) -> None:
    """Set out[k] = x·a[k] + y·b[k] for each link k in `members`, in its first `ranks[k]` rows."""
    for link in members:
        mx.combine(out[link][: ranks[link]], x, a[link], y, b[link])
