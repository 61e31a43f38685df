"""The CGP loop (Algorithm 1 of Liu and Hou): project, climb, and stop on a proven gap."""

import math

from crpa_model.link.radio.cgp import matrices as mx
from crpa_model.link.radio.cgp.conjugate import conjugate_gradients
from crpa_model.link.radio.cgp.gradient_step import curvature, gradient_step
from crpa_model.link.radio.cgp.objective import (
    block_length,
    differentiate,
    evaluate,
    excess,
    inner_product,
    water_level,
)
from crpa_model.link.radio.cgp.workspace import Objective, Workspace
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
    starts: Ints,
    prices: Floats,
    bounds: Floats,
    rtol: float,
    atol: float,
    work: Workspace,
) -> None:
    """Maximise each node's weighted sum rate F less price·power by CGP, in place.

    `batch` has the channels and weights of all links, of which node i has `starts[i]:starts[i +
    1]`. `beams` (square roots of the covariances) and their `ranks` hold the starting point, if
    any, and get the result. `prices` are those of power. A node stops at a gap of rtol·F + atol,
    and `bounds` gets a proven bound on its maximum. `work` is scratch memory.
    """
    for index in range(len(bounds)):
        own = slice(starts[index], starts[index + 1])
        node = Objective(
            batch.channels[own],
            batch.weights[own],
            batch.rates[own],
            batch.received,
            batch.inverses,
            batch.blocks,
        )
        own_beams, own_ranks = beams[own], ranks[own]
        price = prices[index]
        aim = price * (1 - DISCOUNT * rtol)
        links = work.links[: _prepare(node, own_beams, own_ranks, work.links, price == 0)]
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
            gap += level - spent
            idle = 0 if gap < 0.9 * least_gap else idle + 1
            if idle > 1:  # weak beams hide a large gap behind a short gradient
                forcing *= 0.3
            if idle == 0:
                least_gap = gap
            if gap <= rtol * value + atol or idle == PATIENCE:
                break

            members = work.members[: _select(node, links, own_ranks, 0.5, work)]
            for place, link in enumerate(members):
                newton = 3 / curvature(node, members[place:], work.square)
                work.steps[link] = min(newton, 1e3 / (level + work.excess[link]))
            gradient_step(node, own_beams, own_ranks, members, value, aim, work)
            members = work.members[: _select(node, links, own_ranks, 1.0, work)]
            target = max(forcing * min(gap, level), 1e-14 * level)
            if len(members):
                conjugate_gradients(node, own_beams, own_ranks, members, target, aim, work)
        bounds[index] = value - price * power + gap


@inner
def _prepare(node: Objective, beams: Complexes, ranks: Ints, order: Ints, free: bool) -> int:
    """Write a node's links of positive weight to `order`, and return their number.

    They go subcarrier by subcarrier, and by falling weight; the other links' `ranks` and rates are
    zeroed. If power is `free` of charge and no link has any, the best link of each subcarrier gets
    a starting covariance, whose square root is written to `beams`.
    """
    count, silent = 0, free
    for block in range(node.blocks):
        first = count
        for link in range(block, len(ranks), node.blocks):
            if node.weights[link] == 0:
                ranks[link], node.rates[link] = 0, 0.0
                continue
            place, count, silent = count, count + 1, silent and not ranks[link]
            while place > first and node.weights[order[place - 1]] < node.weights[link]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = link
    at = 0
    while silent and at < count:  # the best link of each block gets an equal share
        length, best, best_worth = block_length(node, order[at:count]), order[at], 0.0
        for link in order[at : at + length]:
            worth = node.weights[link] * math.log1p(
                mx.dot(node.channels[link], node.channels[link])
            )
            if worth > best_worth:
                best, best_worth = link, worth
        ranks[best], at = beams.shape[1], at + length
        mx.fill_diagonal(beams[best], 1 / math.sqrt(beams.shape[1] * node.blocks))
    return count


@inner
def _select(node: Objective, links: Ints, ranks: Ints, share: float, work: Workspace) -> int:
    """Choose the `links` that the next CGP step updates, and return their number.

    They go to `work.members`. They are those whose covariance has a positive rank, and those whose
    gradient exceeds the water level by over a `share` of the largest such excess on the subcarrier.
    """
    count = at = 0
    while at < len(links):
        block, widest = links[at : at + block_length(node, links[at:])], 0.0
        for link in block:
            widest = max(widest, work.excess[link])
        for link in block:
            if ranks[link] or work.excess[link] > share * widest:
                work.members[count] = link
                count += 1
        at += len(block)
    return count
