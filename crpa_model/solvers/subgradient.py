"""The subgradient method of Liu and Hou, with the primal recovered as by Sherali and Choi (1996).

A link's new price depends only on its own price, load and capacity, so each node can update its
links' prices alone.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from crpa_model.link.caratheodory import fewest
from crpa_model.model.checks import Floats
from crpa_model.solvers.plan import Plan, mixture
from crpa_model.solvers.search import Search

P=dict(a=1,b=.5,w=1,m=0,e=.05)
BLOCK = 10  # iterations between two looks at the averages


def subgradient(search: Search, prices: Floats, step: float | None) -> Iterator[None]:
    """Raise the price of each overloaded link and lower the others, in ever smaller steps."""
    link = search.link
    bandwidths = np.full(link.links, link.bandwidths.max(initial=1.0))
    bandwidths[link.rows] = link.bandwidths
    plans, weights, mean_prices, total = [], [], prices, 0.0
    size = np.zeros(link.links)
    for k in itertools.count(1):
        answer, _ = search.evaluate(prices)
        weight = float(k) ** P["w"]
        plans.append(answer)
        weights.append(weight)
        total += weight
        mean_prices = mean_prices + weight / total * (prices - mean_prices)
        if k % BLOCK == 0:
            paths, slots = (part.merged() for part in mixture(plans, weights))
            if k % (10 * BLOCK) == 0:
                slots = fewest(slots, link.capacities > 0, link.owner_of)
            plans, weights = [Plan(paths, slots)], [total]
            search.offer(plans[0])
            search.evaluate(mean_prices)
        yield

        excess = answer.paths.per_link(link.links) - answer.slots.per_link(link.links)
        if step is not None:
            prices = np.maximum(prices + step / k * excess / bandwidths**2, 0.0)
        else:
            if P["m"] == 0:
                rel = excess * search.network.lengths
            else:
                size += weight / total * (excess**2 - size)
                rel = excess / np.maximum(np.sqrt(size), P["e"] * link.capacities + 1e-300) 
            prices = search.tie_broken(prices * np.exp(np.clip(P["a"] / k ** P["b"] * rel, -1, 1)))
