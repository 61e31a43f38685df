"""One projected gradient step on the covariances. It is what switches beams on and off."""

from crpa_model.link.radio.cgp import matrices as mx
from crpa_model.link.radio.cgp.objective import block_length, evaluate, inner_product, water_level
from crpa_model.link.radio.cgp.projection import project
from crpa_model.link.radio.cgp.workspace import Objective, Workspace
from crpa_model.model.checks import Complexes, Ints
from crpa_model.numerics.compiled import inner

# The share of the predicted rise that a step must deliver. Without it, a step could jump for ever
# between two links of equal worth, over the better points between them.
ARMIJO = 1e-4
ROUNDING = 1e-12  # a relative fall of F that is only rounding


@inner
def gradient_step(
    node: Objective,
    beams: Complexes,
    ranks: Ints,
    members: Ints,
    value: float,
    price: float,
    work: Workspace,
) -> None:
    """Take one projected gradient step on the covariances Q of the links in `members`.

    The new point is the projection of Q + s·G, with the step s cut back until it gains. Q's square
    roots `beams` and their `ranks` are updated in place. `value` is the weighted sum rate at Q,
    `price` that of power, and `work` holds G and s.
    """
    cost = price * inner_product(beams, beams, ranks, members)
    spent = water_level(work.gradients, beams, ranks, members, work.square)
    for _ in range(12):
        for link in members:
            mx.assign(work.trial[link], work.steps[link], work.gradients[link])
            mx.add_gram(work.trial[link], beams[link][: ranks[link]])
        project(work, members, price)
        saving = cost - price * inner_product(work.trial, work.trial, work.ranks, members)
        promise = water_level(work.gradients, work.trial, work.ranks, members, work.square) - spent
        gain = evaluate(node, work.trial, work.ranks, members) - value + saving
        if gain >= ARMIJO * (promise + saving) - ROUNDING * value:
            for link in members:
                ranks[link] = work.ranks[link]
                mx.assign(beams[link], 1.0, work.trial[link])
            return
        for link in members:
            work.steps[link] *= 0.2


@inner
def curvature(node: Objective, below: Ints, square: Complexes) -> float:
    """Return a bound on the weighted sum rate's curvature in the covariance of link `below[0]`.

    `below` lists that link and those of lower weight, and `square` is scratch memory. Links differ
    in curvature by as much as they do in gain, so each needs a step of its own.
    """
    channel, total, next_weight = node.channels[below[0]], 0.0, 0.0
    for place in range(block_length(node, below) - 1, -1, -1):
        link = below[place]
        mx.multiply(node.received[-1], channel, node.inverses[link])
        mx.multiply_adjoint(square, node.received[-1], channel)
        total += (node.weights[link] - next_weight) * mx.dot(square, square)
        next_weight = node.weights[link]
    return total
