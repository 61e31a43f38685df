"""The weighted sum rate of the dual MAC, its gradient, and its Frank–Wolfe gap.

With weights falling, u₁ ≥ … ≥ u_K ≥ u_{K+1} = 0, and Xᵢ = I + Σ_{j≤i} HⱼᴴQⱼHⱼ:

    F(Q) = Σᵢ (uᵢ − uᵢ₊₁) ln det Xᵢ,        Gⱼ = Hⱼ [Σ_{i≥j} (uᵢ − uᵢ₊₁) Xᵢ⁻¹] Hⱼᴴ.
"""

import math

from crpa_model.link.radio.cgp import matrices as mx
from crpa_model.link.radio.cgp.workspace import Objective
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.numerics.compiled import inner


@inner
def evaluate(node: Objective, beams: Complexes, ranks: Ints, members: Ints) -> float:
    """Return the dual MAC's weighted sum rate over the links in `members`, by falling weight.

    `beams` has square roots of their covariances, with `ranks` rows each. Each link's rate is
    stored in `node`, with the inverses that the gradient needs.
    """
    running, spare = node.inverses[-1], node.received[-1]
    value, block = 0.0, -1
    for link in members:
        if link % node.blocks != block:
            block = link % node.blocks
            mx.fill_diagonal(running, 1.0)
        received = node.received[link][: ranks[link]]
        mx.multiply(received, beams[link], node.channels[link])
        mx.assign(spare[: len(received)], 1.0, received)
        node.rates[link] = 0.0
        for beam in range(len(received)):
            node.rates[link] += mx.update_cholesky(running, spare[beam])
        mx.invert(node.inverses[link], running)
        value += node.weights[link] * node.rates[link]
    return value


@inner
def block_length(node: Objective, members: Ints) -> int:
    """Return how many of the leading links in `members` are on the first one's subcarrier."""
    count = 1
    while count < len(members) and (members[count] - members[0]) % node.blocks == 0:
        count += 1
    return count


@inner
def inner_product(a: Complexes, b: Complexes, ranks: Ints, members: Ints) -> float:
    """Return Σ Re tr(a[k]ᴴ·b[k]) over the links k in `members`, in their first `ranks[k]` rows.

    For the covariances' square roots with themselves, it is the total power.
    """
    total = 0.0
    for link in members:
        total += mx.dot(a[link][: ranks[link]], b[link])
    return total


@inner
def differentiate(node: Objective, out: Complexes, ranks: Ints, members: Ints) -> None:
    """Write B·G to `out` for each link in `members`, at the point last evaluated.

    G is the weighted sum rate's gradient in the link's covariance, and B that covariance's square
    root, with `ranks` rows. If `ranks` is empty, G itself is written.
    """
    running, below, block = node.inverses[-1], 0.0, -1
    for place in range(len(members) - 1, -1, -1):
        link = members[place]
        if link % node.blocks != block:
            below, block = 0.0, link % node.blocks
            mx.fill_diagonal(running, 0.0)
        mx.combine(running, 1.0, running, node.weights[link] - below, node.inverses[link])
        below = node.weights[link]
        left = node.received[link][: ranks[link]] if len(ranks) else node.channels[link]
        mx.multiply(node.received[-1][: len(left)], left, running)
        mx.multiply_adjoint(out[link][: len(left)], node.received[-1], node.channels[link])


@inner
def water_level(
    gradients: Complexes, beams: Complexes, ranks: Ints, members: Ints, square: Complexes
) -> float:
    """Return Σ tr(G·Q) over the links in `members`; at full power, the marginal value of power.

    G is in `gradients`, and Q = BᴴB for the first `ranks` rows B of `beams`. `square` is scratch.
    """
    level = 0.0
    for link in members:
        product = square[: ranks[link]]
        mx.multiply(product, beams[link], gradients[link])
        level += mx.dot(product, beams[link])
    return level


@inner
def excess(gradient: Complexes, level: float, square: Complexes, values: Floats) -> float:
    """Return by how much the largest eigenvalue of a link's gradient exceeds the water `level`.

    It is zero if it does not. By concavity, the largest such excess bounds the optimality gap.
    `square` and `values` are scratch memory.
    """
    top = 0.0
    if math.sqrt(mx.dot(gradient, gradient)) > level:
        mx.assign(square, 1.0, gradient)
        mx.eigen(square, values, square[:0])
        for value in values:
            top = max(top, value - level)
    return top
