"""The CGP loop (Algorithm 1 of Liu and Hou): project, climb, and stop on a proven gap."""

import math

from crpa_model.link.cgp import matrices as mx
from crpa_model.link.cgp.conjugate import conjugate_gradients
from crpa_model.link.cgp.gradient_step import curvature, gradient_step
from crpa_model.link.cgp.objective import (
    differentiate,
    evaluate,
    excess,
    inner_product,
    water_level,
)
from crpa_model.link.cgp.workspace import Objective, Workspace
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.numerics.compiled import entry, inner

PATIENCE = 30  # rounds without a smaller gap, after which rounding has the last word
# The gap charges an error in the gradient for the whole limit on power, of which a priced node may
# use a millionth. Climbing at a price lower by this share of rtol keeps the gradient below the
# true price, so that there is nothing to charge.
DISCOUNT = 0.25


@entry
def ascend(
    batch: Objective,
    beams: Complexes,
    ranks: Ints,
    orders: Ints,
    starts: Ints,
    prices: Floats,
    bounds: Floats,
    rtol: float,
    atol: float,
    work: Workspace,
) -> None:
    """Maximise F − price·power at each node of a batch, in place, until its gap is rtol·F + atol.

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
        price = prices[index]
        aim = price * (1 - DISCOUNT * rtol)
        links = orders[own][: _prepare(node, own_beams, own_ranks, orders[own], price == 0)]
        least_gap, forcing, idle = math.inf, 0.02, 0
        while True:
            value = evaluate(node, own_beams, own_ranks, links)
            differentiate(node, work.gradients, ranks[:0], links)
            power = inner_product(own_beams, own_beams, own_ranks, links)
            spent = water_level(work.gradients, own_beams, own_ranks, links, work.square)
            spent += price * (1 - power)
            level = max(spent, price)
            gap = 0.0
            for link in links:
                work.excess[link] = excess(work.gradients[link], level, work.square, work.values[0])
                gap = max(gap, work.excess[link])
            widest, gap = gap, gap + (level - spent)
            idle = 0 if gap < 0.9 * least_gap else idle + 1
            if idle > 1:  # weak beams hide a large gap behind a short gradient
                forcing *= 0.3
            if idle == 0:
                least_gap = gap
            if gap <= rtol * value + atol or idle == PATIENCE:
                break

            members = work.members[
                : _select(links, own_ranks, work.excess, widest / 2, work.members)
            ]
            for place, link in enumerate(members):
                newton = 3 / curvature(node, members[place:], work.square)
                work.steps[link] = min(newton, 1e3 / (level + work.excess[link]))
            gradient_step(node, own_beams, own_ranks, members, value, aim, work)
            members = work.members[: _select(links, own_ranks, work.excess, math.inf, work.members)]
            target = max(forcing * min(gap, level), 1e-14 * level)
            if len(members):
                conjugate_gradients(node, own_beams, own_ranks, members, target, aim, work)
        bounds[index] = value - price * power + gap


@inner
def _prepare(node: Objective, beams: Complexes, ranks: Ints, order: Ints, free: bool) -> int:
    """Sort `order`, see that some link has power if it is `free`, and count the weighted links."""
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
    if free and count and not ranks[best]:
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
