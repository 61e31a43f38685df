"""The subgradient method of Liu and Hou, with the primal recovered as by Sherali and Choi (1996).

A link's new price depends only on that link's own prices, loads and capacities so far, so each
node can update its links alone. The averages and the bounds only watch.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import minimize_scalar

from crpa_model.link.shortening import fewest
from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import SUPPLY
from crpa_model.model.errors import InputError
from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.plan import Plan, mixture
from crpa_model.solvers.pricing import Pricing, best_slots, tie_broken
from crpa_model.solvers.search import Search

BLOCK = 10  # iterations between two looks at the averages
LONG_BLOCK = 100  # and between two rounds of dearer upkeep
# The relative step is GAIN / (k + DELAY). The first changes a price by about a half, and the
# later ones fall as 1/k, as convergence needs.
GAIN, DELAY = 12, 20
QUIET = 0.15  # an excess is never measured against less than this share of the capacity
OFFSET = 0.3  # a price of zero moves as if it were this share of its owner's highest
Update = Callable[[int, Floats, Floats], Floats]  # (k, prices, load − capacity) → prices


def check_links_suffice(layers: Layers) -> None:
    """Refuse what a price for each link cannot steer."""
    if kinds := sorted(layers.network.declared.uses & SUPPLY):
        raise InputError(
            f'method "subgradient" prices only links, so it cannot serve a declaration on '
            f'v.{kinds[0]}; use "auto", "cutting-plane" or "reference"'
        )


def subgradient(search: Search, prices: Floats, step: float | None) -> Iterator[None]:
    """Raise the price of each overloaded link and lower the others, in ever smaller steps."""
    link = search.link
    pricing = Pricing.in_cvxpy(search, arcs=search.network.on_traffic)
    fit = None
    if search.network.declared.own:
        fit = Fit(Formulation(search.network, search.scale()), search.conic)
    update = _relative_step(search) if step is None else _harmonic_step(search, step)
    plans, weights, mean_prices = [], [], prices
    for k in itertools.count(1):
        answer = pricing.evaluate(prices).plan
        # Iteration k has the weight k², which forgets the poor start. Sherali and Choi ask only
        # that weight over step never falls.
        plans.append(answer)
        weights.append(float(k**2))
        mean_prices = mean_prices + _newest_share(k) * (prices - mean_prices)
        if k % BLOCK == 0:
            paths, slots = (part.merged() for part in mixture(plans, weights))
            if k % LONG_BLOCK == 0:
                slots = fewest(slots, link.capacities > 0, link.owner_of)
            plans, weights = [Plan(paths, slots)], [sum(weights)]
            search.offer(plans[0], fit)
            _prove_at_best_scale(pricing, tie_broken(search, mean_prices), k % LONG_BLOCK == 0)
        yield
        loads, offered = (part.per_link(link.links) for part in answer)
        prices = update(k, prices, loads - offered)


def _lower_ceilings(search: Search) -> None:
    """Cap each rate just above all that its source can send at once.

    A session on a cheap path jumps to its ceiling, and the next step on prices is as large.
    """
    network = search.network
    for session, sources in enumerate(network.graph.sources):
        most = search.link.respond(1.0 * np.isin(network.graph.tails, sources), 1e-2, 0.0)[1]
        network.ceilings[session] = min(network.ceilings[session], 1.05 * most)


def _prove_at_best_scale(pricing: Pricing, prices: Floats, rescale: bool) -> None:
    """Θ at the prices, or at their best multiple, for which Θ_link need not be asked again."""
    tolls = pricing.statement.fixed
    worth = best_slots(pricing.search, prices, tolls)[1]

    def bound(log_factor: float) -> float:
        scaled = np.exp(log_factor) * prices
        return min(pricing.prove(scaled, tolls, np.exp(log_factor) * worth).bound, 1e300)

    bound(0.0)
    if rescale:
        minimize_scalar(bound, bounds=(-3, 1), options={"xatol": 1e-3})


def _harmonic_step(search: Search, beta: float) -> Update:
    """The paper's u ← [u + (β/k)·excess]₊, with rates in bit/s/Hz."""
    _lower_ceilings(search)
    link = search.link
    bandwidths = np.full(link.links, link.bandwidths.max(initial=1.0))
    bandwidths[link.rows] = link.bandwidths
    return lambda k, prices, excess: np.maximum(prices + beta / k * excess / bandwidths**2, 0.0)


def _relative_step(search: Search) -> Update:
    """Change each price by a share of itself, and measure each excess against its usual size.

    No unit, SNR or utility then calls for another step. The offset lets a price leave zero.
    """
    link = search.link
    fair_share, lengths = search.primal.slope / link.owners, search.network.lengths
    least = np.where(link.capacities > 0, QUIET * link.capacities, 1.0)
    mean_square = np.zeros(link.links)

    def update(k: int, prices: Floats, excess: Floats) -> Floats:
        mean_square[:] += _newest_share(k) * (excess**2 - mean_square)
        dearest = np.zeros(link.owners)
        np.maximum.at(dearest, link.owner_of, prices * link.capacities)
        offsets = OFFSET * np.clip(dearest, fair_share / k, fair_share)[link.owner_of] * lengths
        change = GAIN / (k + DELAY) * excess / np.maximum(np.sqrt(mean_square), least)
        return np.maximum((prices + offsets) * np.exp(np.clip(change, -1, 1)) - offsets, 0.0)

    return update


def _newest_share(k: int) -> float:
    """k² / Σ_{j≤k} j²."""
    return 6 * k / ((k + 1) * (2 * k + 1))
