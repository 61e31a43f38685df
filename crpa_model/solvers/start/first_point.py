"""The first feasible point, found in the cheapest way that the demands allow."""

from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import SolverError
from crpa_model.numerics.conic import NoFeasiblePoint
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import SLACK, NetworkLayer
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan, cover, trim
from crpa_model.solvers.pool import grown, solo_slots
from crpa_model.solvers.repair import Anchor, Primal, Repair, better
from crpa_model.solvers.start.demands import find_anchor
from crpa_model.solvers.start.interior import STARVED, feed, find_interior

ROOMY = 0.5  # the share of the time within which a plan makes a good anchor
DETOURS = 20  # rounds of new paths around constrained links, before arcs take over
ROUNDING = 1e-6  # a rate this small a share of its guess says nothing of the size that matters


class Start(NamedTuple):
    """A feasible point, the means to `repair` others, and a `guess` at positive rates."""

    primal: Primal
    repair: Repair
    guess: Floats


def first_point(layers: Layers) -> Start:
    """Find a feasible point, or raise the proof that there is none."""
    network, link = layers.network, layers.link
    guess, arcs = _first_guess(network), network.declared.limits_links
    bare = Plan(network.first_paths, link.solo(np.zeros(link.links)))
    if not network.declared.constraints and (start := _on_first_paths(layers, bare, guess)):
        return start
    every_link = solo_slots(np.arange(link.links), link)
    if arcs and (start := _on_detours(layers, grown(bare, every_link), guess)):
        return start
    anchor, pool = find_anchor(layers, guess, grown(bare, every_link))
    pool = grown(pool, bare, every_link)
    interior, guess = find_interior(Repair(layers, anchor), guess, pool)
    if start := _best_in_pool(Repair(layers, anchor, interior), pool, guess, arcs):
        return start
    raise SolverError(
        "the demands can be met, but no point with a finite utility was found; "
        "leave the constraints a little more room"
    )


def typical_rates(guess: Floats, best: Primal | None) -> Floats:
    """The best point's rates, or the guess where they are only rounding."""
    if best is None:
        return guess
    rates = best.rates
    return np.where(rates > ROUNDING * np.minimum(guess, rates.max() or 1.0), rates, guess)


def _first_guess(network: NetworkLayer) -> Floats:
    guess = np.maximum(network.first_rates, network.lower)
    return np.where(network.upper > 0, np.minimum(guess, network.upper), guess)


def _on_first_paths(layers: Layers, bare: Plan, guess: Floats) -> Start | None:
    """Each session on its shortest path, if that meets the demands with time to spare."""
    network, link, (paths, no_slots) = layers.network, layers.link, bare
    wishes = paths.weighted(np.minimum(network.first_rates, network.upper))
    plain = network.rates(trim(*cover(Plan(wishes, no_slots), link), link).paths)
    demands, times = cover(Plan(paths.weighted(network.lower), no_slots), link)
    if (time := times.max()) > ROOMY:
        return None
    repair = Repair(layers, Anchor(demands, time) if network.lower.any() else None)
    rates = network.lower + (1 - time) * np.maximum(plain - network.lower, 0.0)
    primal = repair(Plan(paths.weighted(rates), no_slots))
    return primal and Start(primal, repair, guess)


def _on_detours(layers: Layers, pool: Plan, guess: Floats) -> Start | None:
    """Try to meet constraints on links with a few paths, as a model with arcs is slow.

    Only part of the time is used, which leaves room for an anchor. Failure proves nothing.
    """
    network = layers.network
    prices: Floats = np.zeros(layers.link.links)
    tolls: Floats = 1e6 * network.lengths[network.watched.links]  # at first, avoid them all
    try:
        for _ in range(DETOURS):
            lengths = prices + 1e-9 * network.lengths * network.first_rates.min()  # breaks ties
            detours, _ = network.graph.cheapest(network.watched.tolled(lengths, tolls))
            pool = grown(pool, Plan(detours, pool.slots))
            master = Master(layers, Formulation(network, guess, arcs=False), pool)
            fed, prices = feed(master, ROOMY)
            if master.model.scaled_rates.value.min() >= STARVED:
                if not network.allows(fed.paths):
                    return None
                interior = cover(fed, layers.link)[0]
                repair = Repair(layers, Anchor(interior, ROOMY + SLACK), interior)
                return _best_in_pool(repair, pool, guess, arcs=False)
            tolls = master.tolls()
    except NoFeasiblePoint:
        pass
    return None


def _best_in_pool(repair: Repair, pool: Plan, guess: Floats, arcs: bool) -> Start | None:
    layers, best = repair.layers, repair.interior and repair(repair.interior)
    for _ in range(2):  # the second solve is scaled by the rates of the first
        model = Formulation(layers.network, typical_rates(guess, best), arcs)
        master = Master(layers, model, pool)
        plan, _ = master.solve(model.utility, [master.times <= repair.time_allowed])
        best = better(best, repair(plan))
        if best and model.suits(typical_rates(guess, best)):
            break
    return best and Start(best, repair, guess)
