"""A later stage: some sessions are held at their rates, and the rest have their own utility."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.model.checks import Floats
from crpa_model.routing.layer import NetworkLayer
from crpa_model.solvers.recovery import Repair
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.first_point import Start

# Held at just their rates, sessions would leave the masters no room at all. So each gives this
# share of `tol`, and the stage before leaves half of `tol` to pay for that.
GIVE = 0.25


def holding(
    search: Search,
    held: NDArray[np.bool_],
    rates: Floats,
    utility: Any,
    tol: float,
    kind: type[Search] = Search,
) -> Search:
    """A search for the best `utility`, with the `held` sessions at about these `rates`.

    Sessions that an earlier stage held stay as they were.
    """
    layers, network, primal = search.layers, search.network, search.primal
    lower = np.minimum(network.lower, primal.rates)
    lower = np.where(held, np.maximum(lower, (1 - GIVE * tol) * rates), lower)
    upper = np.where(held, np.maximum(primal.rates, lower), network.upper)
    limits = zip(layers.problem.sessions, lower.tolist(), upper.tolist(), strict=True)
    sessions = tuple(replace(each, min_rate=least, max_rate=most) for each, least, most in limits)
    problem = replace(layers.problem, sessions=sessions, utility=utility, objective=None)
    network = NetworkLayer(problem, layers.link.capacities, layers.link.limits, network.graph)
    repair, point = Repair(replace(layers, problem=problem, network=network)), primal.point
    start = primal._replace(
        utility=network.declared.value(point), slope=network.declared.slope(point)
    )
    return kind(Start(start, repair, search.scale().rates), tol)
