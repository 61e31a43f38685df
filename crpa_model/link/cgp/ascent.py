"""The CGP loop (Algorithm 1 of Liu and Hou): project, climb, and stop on a proven gap."""

import math

from crpa_model.link.cgp import matrices as mx
from crpa_model.link.cgp.conjugate import conjugate_gradients
from crpa_model.link.cgp.gradient_step import curvature, gradient_step
from crpa_model.link.cgp.objective import differentiate, evaluate, excess, water_level
from crpa_model.link.cgp.workspace import Objective, Workspace
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.numerics.compiled import entry, inner

PATIENCE = 30  # rounds without a smaller gap, after which rounding has the last word


@entry
def ascend(
    batch: Objective,
    beams: Complexes,
    ranks: Ints,
    orders: Ints,
    starts: Ints,
    bounds: Floats,
    rtol: float,
    atol: float,
    work: Workspace,
) -> None:
    """Maximise F at each node of a batch, in place, until its gap is below rtol·F + atol.

    Node i owns the rows `starts[i]:starts[i + 1]` of the arrays. `beams` and `ranks` hold the
    starting point, if any. `orders` gets each node's links by falling weight, and `bounds` a
    proven bound on each node's maximum.
    """
    for index in range(len(bounds)):
        own = slice(starts[index], starts[index + 1])
        node = Objective(
            batch.channels[own],
            batch.weights[own],
            batch.rates[own],
            batch.received,
            batch.inverses,
        )
        own_beams, own_ranks = beams[own], ranks[own]
        links = orders[own][: _prepare(node, own_beams, own_ranks, orders[own])]
        least_gap, forcing, idle = math.inf, 0.02, 0
        while True:
            value = evaluate(node, own_beams, own_ranks, links)
            differentiate(node, work.gradients, ranks[:0], links)
            level = water_level(work.gradients, own_beams, own_ranks, links, work.square)
            gap = 0.0
            for link in links:
                work.excess[link] = excess(work.gradients[link], level, work.square, work.values[0])
                gap = max(gap, work.excess[link])
            idle = 0 if gap < 0.9 * least_gap else idle + 1
            if idle > 1:  # weak beams hide a large gap behind a short gradient
                forcing *= 0.3
            if idle == 0:
                least_gap = gap
            if gap <= rtol * value + atol or idle == PATIENCE:
                break

            members = work.members[: _select(links, own_ranks, work.excess, gap / 2, work.members)]
            for place, link in enumerate(members):
                newton = 3 / curvature(node, members[place:], work.square)
                work.steps[link] = min(newton, 1e3 / (level + work.excess[link]))
            gradient_step(node, own_beams, own_ranks, members, value, work)
            members = work.members[: _select(links, own_ranks, work.excess, math.inf, work.members)]
            target = max(forcing * min(gap, level), 1e-14 * level)
            conjugate_gradients(node, own_beams, own_ranks, members, target, work)
        bounds[index] = value + gap


@inner
def _prepare(node: Objective, beams: Complexes, ranks: Ints, order: Ints) -> int:
    """Sort `order`, see that some link has power, and count the links of positive weight."""
    count, best, best_worth = 0, 0, 0.0
    for link in range(len(order)):
        place = link
        while place and node.weights[order[place - 1]] < node.weights[link]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = link
        if node.weights[link] == 0:
            ranks[link], node.rates[link] = 0, 0.0
            continue
        count += 1
        gain = mx.dot(node.channels[link], node.channels[link])
        worth = math.inf if ranks[link] else node.weights[link] * math.log1p(gain)
        if worth > best_worth:
            best, best_worth = link, worth
    if count and not ranks[best]:
        ranks[best] = beams.shape[1]
        mx.fill_diagonal(beams[best], 1 / math.sqrt(beams.shape[1]))
    return count


@inner
def _select(links: Ints, ranks: Ints, excesses: Floats, threshold: float, out: Ints) -> int:
    """List in `out`, and count, the links with power or with an excess above `threshold`."""
    count = 0
    for link in links:
        if ranks[link] or excesses[link] > threshold:
            out[count] = link
            count += 1
    return count
