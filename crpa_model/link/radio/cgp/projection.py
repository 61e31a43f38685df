"""Projection onto the power budget (Algorithm 2 of Liu and Hou)."""

import math

from crpa_model.link.radio.cgp import matrices as mx
from crpa_model.link.radio.cgp.workspace import Workspace
from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.compiled import inner


@inner
def project(work: Workspace, members: Ints, price: float) -> None:
    """Project the Hermitian matrices in `work.trial` onto Qⱼ ⪰ 0, Σ tr Qⱼ ≤ 1, in place.

    j runs over the links in `members`. Square roots of the Qⱼ replace `work.trial`, and their ranks
    go to `work.ranks`. Link j's squared distance is divided by `work.steps[j]`, so its eigenvalues
    fall by μ·steps[j] and stop at zero. The `price` of power is a floor under μ.
    """
    for link in members:
        mx.eigen(work.trial[link], work.values[link], work.vectors[link])
    level = _multiplier(work.values, work.steps, members, price)
    for link in members:
        rank = 0
        for k, value in enumerate(work.values[link]):
            power = value - level * work.steps[link]
            if power > 0:
                mx.assign(
                    work.trial[link][rank : rank + 1], math.sqrt(power), work.vectors[link][k:]
                )
                rank += 1
        work.ranks[link] = rank


@inner
def _multiplier(values: Floats, steps: Floats, members: Ints, floor: float) -> float:
    """Return the projection's multiplier: the least μ ≥ floor with Σ (λ − μ·step)₊ ≤ 1.

    The λ are the eigenvalues in `values` of the links in `members`, each link with its own step.
    The sum is convex and piecewise linear in μ, so Newton's method from below never overshoots and
    ends on the right piece. Unlike a search through the pieces, it needs no sort.
    """
    level = floor
    while True:
        total = slope = 0.0
        for link in members:
            for value in values[link]:
                if value > level * steps[link]:
                    total += value
                    slope += steps[link]
        if not (slope > 0 and (total - 1) / slope > level):
            return level
        level = (total - 1) / slope
