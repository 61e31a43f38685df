"""A later stage: some sessions are held at their rates, and the rest have their own utility."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.model.checks import Floats
from crpa_model.routing.layer import NetworkLayer
from crpa_model.solvers.recovery import Recovery
from crpa_model.solvers.search import Search


def holding(
    search: Search, held: NDArray[np.bool_], rates: Floats, utility: Any, tol: float
) -> Search:
    """Return the state of a new solve: maximise `utility`, with the `held` sessions' rates fixed.

    It begins at the best point of `search`, and aims at a gap of `tol`. `held` is an (F,) mask, and
    `rates` gives the rates to hold.

    Held at just their rates, they would leave the masters no room at all. So each may fall by a
    quarter of `tol`. Sessions that an earlier stage held stay as they were.
    """
    layers, network, primal = search.layers, search.network, search.primal
    lower = np.minimum(network.lower, primal.rates)
    lower = np.where(held, np.maximum(lower, (1 - tol / 4) * rates), lower)
    upper = np.where(held, np.maximum(primal.rates, lower), network.upper)
    limits = zip(layers.problem.sessions, lower.tolist(), upper.tolist(), strict=True)
    sessions = tuple(replace(each, min_rate=least, max_rate=most) for each, least, most in limits)
    problem = replace(layers.problem, sessions=sessions, utility=utility, objective=None)
    network = NetworkLayer(problem, layers.link.capacities, layers.link.limits, network.graph)
    value, slope = network.declared.value(primal.point), network.declared.slope(primal.point)
    recovery = Recovery(replace(layers, problem=problem, network=network))
    return Search(primal._replace(utility=value, slope=slope), recovery, search.scale().rates, tol)
