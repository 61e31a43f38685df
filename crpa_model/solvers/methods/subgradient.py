"""The subgradient method of Liu and Hou, with the primal recovered as by Sherali and Choi (1996).

A link's new price depends only on that link's own prices, loads and capacities so far, so each
node can update its links alone. The averages and the bounds only watch.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from crpa_model.link.medium.base import Accuracy, Effort
from crpa_model.model.checks import Floats
from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.solvers.plan import Plan, mixture
from crpa_model.solvers.pricing import Pricing
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.warm_start import Guess

BLOCK = 10  # iterations between two looks at the averages
# The default step is GAIN / (k + DELAY). The first changes a price by about a half, and the later
# ones fall as 1/k, as convergence needs.
GAIN, DELAY = 12, 20
Update = Callable[[int, Floats, Floats], Floats]  # (k, prices, load − capacity) → prices


def subgradient(search: Search, guess: Guess, step: float | None) -> Iterator[None]:
    """Run the subgradient method from the prices in `guess`, and yield after each price update.

    Dual bounds and averaged primal points go to `search`. `step` is β of the paper's β/k, or None
    for a step relative to each price. A power or capacity that the user constrains is priced too.
    """
    link, network, quantities = search.link, search.network, search.network.quantities
    pricing, fit = Pricing.in_cvxpy(search, arcs=network.on_traffic), None
    at_best_multiple = Pricing.in_cvxpy(search, network.on_traffic, "budget")
    model = Formulation(network, search.scale(), network.on_traffic)
    if network.declared.own:
        fit = Fit(Formulation(network, search.scale()), search.conic)
    update = (_harmonic_step if step else _relative_step)(search, model.sizes, step or GAIN)
    prices = np.append(guess.prices, pricing.relaxation.admissible(guess.multipliers)[model.copied])
    plans, weights, mean_prices = [], [], prices

    def split(prices: Floats) -> tuple[Floats, Floats]:
        multipliers = pricing.relaxation.fixed.copy()
        multipliers[model.copied] = prices[link.links :]
        return prices[: link.links], multipliers

    for k in itertools.count(1):
        plan, choice = pricing.evaluate(*split(prices))
        # Iteration k has the weight k², which forgets the poor start. Sherali and Choi ask only
        # that weight over step never falls.
        plans.append(plan)
        weights.append(float(k**2))
        mean_prices = mean_prices + _newest_share(k) * (prices - mean_prices)
        if k % BLOCK == 0:
            mean = (part.select(part.weights > 0).merged() for part in mixture(plans, weights))
            plans, weights = [Plan(*mean)], [sum(weights)]
            search.offer(plans[0], fit)
            at_best_multiple.evaluate(*split(mean_prices))
        yield
        loads, offered = (part.per_link(link.links) for part in plan)
        beyond = quantities.of(point := search.layers.point(plan)) - quantities.of(
            choice.proposal or point
        )
        prices = update(k, prices, np.append(loads - offered, model.signs * beyond[model.copied]))


def _harmonic_step(search: Search, sizes: Floats, beta: float) -> Update:
    """Return the paper's update (k, u, load − capacity) → [u + (β/k)·(load − capacity)]₊.

    Rates count in bit/s/Hz, and each priced power or capacity in units of its entry in `sizes`. It
    also lowers the network layer's cap on each rate to just above what the source can send.
    """
    link, network = search.link, search.network
    # A session on a cheap path jumps to its ceiling, and the next step is as large. Unless that
    # is just above what its source can send at once, the paper's mesh does not converge in time.
    for session, sources in enumerate(network.graph.sources):
        leaving = 1.0 * np.isin(network.graph.tails, sources)
        most = link.answer(leaving, 0 * link.limits, Accuracy(1e-2, np.inf, Effort.RELAXATION))
        network.ceilings[session] = min(network.ceilings[session], 1.05 * most.bound)
    units = np.append(np.full(link.links, link.bandwidths.max(initial=1.0)), sizes)
    units[link.rows] = link.bandwidths
    return lambda k, prices, excess: np.maximum(prices + beta / k * excess / units**2, 0.0)


def _relative_step(search: Search, sizes: Floats, gain: float) -> Update:
    """Return a function (k, prices, load − capacity) → prices, with multiplicative steps.

    The step is `gain` / (k + `DELAY`), times each excess load over its own root mean square so far,
    so it needs no tuning. `sizes` has the typical size of each priced power or capacity.
    """
    link, fair_share = search.link, search.primal.slope / search.link.owners
    owners = np.append(link.owner_of, link.owners + np.arange(len(sizes)))
    lengths, sizes = np.append(search.network.lengths, 1 / sizes), np.append(link.capacities, sizes)
    least, mean_square = np.where(sizes > 0, 0.15 * sizes, 1.0), 0 * sizes  # for a quiet link

    def update(k: int, prices: Floats, excess: Floats) -> Floats:
        mean_square[:] += _newest_share(k) * (excess**2 - mean_square)
        np.maximum.at(highest := np.zeros(owners.max() + 1), owners, prices * sizes)
        # An offset, of a third of the owner's highest price, lets a price leave zero.
        offsets = 0.3 * np.clip(highest, fair_share / k, fair_share)[owners] * lengths
        change = gain / (k + DELAY) * excess / np.maximum(np.sqrt(mean_square), least)
        return np.maximum((prices + offsets) * np.exp(np.clip(change, -1, 1)) - offsets, 0.0)

    return update


def _newest_share(k: int) -> float:
    """Return the share of iteration k in an average with weights j², which is k² / Σ_{j≤k} j²."""
    return 6 * k / ((k + 1) * (2 * k + 1))
