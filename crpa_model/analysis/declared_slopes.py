"""What a wire's capacity and a node's limit on power are worth to the network layer itself.

An objective or a constraint may speak of a wire's capacity, and the `v.powers` in it stay within
the nodes' limits. A solution's prices leave out both. So the network-layer subproblem is solved
once more at those prices, with both as constraints whose dual values can be read.
"""

import math

import numpy as np

from crpa_model.link.medium.shared.blocking import Mask
from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point
from crpa_model.model.errors import SolverError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.routing.formulation import ROOM, Formulation
from crpa_model.routing.scale import Scale
from crpa_model.routing.subproblem import Subproblem
from crpa_model.solvers.layers import Layers
from crpa_model.verification import point_of

DIGITS = 1e-6  # the gap to which a conic solver can be trusted


def declared_slopes(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    """Return what to add to the slopes in the wires' capacities (L) and the nodes' powers (N)."""
    network = problem.network
    wires = np.array([link.capacity or 0.0 for link in network.links])
    powers = np.array([node.power for node in network.nodes.values()])
    on_wires = "capacities" in problem._uses and wires.any()
    if not (on_wires or np.any(solution.tolls.get("powers", 0.0))):
        return 0 * wires, 0 * powers
    layers, point = Layers.of(problem, 1), point_of(problem, solution)
    quantities = layers.network.quantities
    limits = quantities.most.copy()
    pinned, capped = quantities.vector(capacities=wires) > 0, quantities.vector(powers=1) > 0
    quantities.constant[pinned] = False  # so that the model has variables for them
    quantities.most[capped] *= ROOM  # so that the model's own limit takes no part of the dual value
    slopes = layers.network.side.full.fixed * pinned
    if (pinned | capped)[layers.network.side.full.copied].any():
        slopes += _dual_values(layers, solution, point, limits, pinned, capped)
    parts = quantities.parts(slopes * limits)  # per share of the capacity or of the power
    by_wire, by_node = (
        parts.get(kind, 0.0) / np.where(sizes > 0, sizes, 1.0)
        for kind, sizes in (("capacities", wires), ("powers", powers))
    )
    return by_wire, by_node


def _dual_values(
    layers: Layers, solution: Solution, point: Point, limits: Floats, pinned: Mask, capped: Mask
) -> Floats:
    """Return the subproblem's slope in each of the `limits` on the vector of quantities.

    The entries that the mask `pinned` marks equal their limits, and the `capped` are at most that.
    """
    layer, slope = layers.network, layers.network.declared.slope(point)
    multipliers = layer.quantities.vector(**solution.tolls)
    prices = (solution.prices - solution.tolls.get("capacities", 0.0)).clip(0)
    earned = solution.prices @ point.capacities
    earned -= np.sum(solution.tolls.get("powers", 0.0) * solution.powers)
    known = point.rates > DIGITS * np.minimum(layer.first_rates, point.rates.max())
    scale = Scale(np.where(known, point.rates, layer.first_rates), point)
    least, slopes = math.inf, np.zeros(len(limits))
    # Some methods give no multipliers for loads and flows. Only the arc-flow form does without.
    for arcs in (False, True)[: 1 + layer.on_traffic]:
        model, ties = Formulation(layer, scale, arcs), []
        assert model.copies is not None
        for mask in (pinned, capped):
            if len(own := np.flatnonzero(mask[model.copied])):
                copies, most = model.copies[own], (limits[model.copied] / model.sizes)[own]
                ties.append((own, copies == most if mask is pinned else copies <= most))
        model.constraints += [tie for _, tie in ties]
        subproblem = Subproblem(model, layers.conic)
        if (bound := subproblem.respond(prices, multipliers, earned).bound) < least:
            least = bound
            for own, tie in ties:
                slopes[model.copied[own]] = tie.dual_value * subproblem._worth / model.sizes[own]
        if least <= solution.upper_bound + DIGITS * slope:
            break
    if least == math.inf:
        raise SolverError("no conic solver could find the slopes of the objective and constraints")
    return slopes
