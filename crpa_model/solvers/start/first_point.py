"""The first feasible point, found in the cheapest way that the demands allow."""

from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import SolverError
from crpa_model.numerics.columns import Columns
from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import NetworkLayer
from crpa_model.routing.scale import Scale
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan, cover, trim
from crpa_model.solvers.pool import grown, solo_slots
from crpa_model.solvers.recovery import Anchor, Primal, Repair, better
from crpa_model.solvers.start.bounded import check_bounded
from crpa_model.solvers.start.demands import find_anchor
from crpa_model.solvers.start.interior import STARVED, find_interior, with_detours

ROOMY = 0.5  # the share of the time within which a plan makes a good anchor
SLOWER = (1 / 2, 1 / 8, 1 / 64)  # shares of the plain rates, in case those break a limit
ROUNDING = 1e-6  # a rate this small a share of its guess says nothing of the size that matters


class Start(NamedTuple):
    """A feasible point, the means to `repair` others, and a `guess` at positive rates."""

    primal: Primal
    repair: Repair
    guess: Floats


def first_point(layers: Layers) -> Start:
    """Find a feasible point, or raise the proof that there is none."""
    network, link = layers.network, layers.link
    guess = _first_guess(network)
    if network.declared.own:
        check_bounded(Formulation(network, Scale(guess)))
    bare = Plan(network.first_paths, link.solo(np.zeros(link.links)))
    if start := _on_first_paths(layers, bare, guess):
        return start
    every_link = solo_slots(np.arange(link.links), link)
    for arcs in (False, True):
        final = arcs or not len(network.quantities)  # else a failure on paths proves nothing
        try:
            anchor, pool = find_anchor(layers, guess, grown(bare, every_link), arcs)
            repair, pool = Repair(layers, anchor), grown(pool, bare, every_link)
            if not (fed := pool if final else with_detours(repair, guess, pool)):
                continue
            interior, better_guess = find_interior(repair, guess, fed, arcs)
            if start := _best_in_pool(Repair(layers, anchor, interior), fed, better_guess, arcs):
                return start
        except SolverError:
            if final:
                raise
    raise SolverError(
        "the demands can be met, but no point with a finite objective was found; leave the "
        "constraints a little more room, and keep links that carry nothing out of the objective"
    )


def scale_of(guess: Floats, best: Primal | None) -> Scale:
    """The best point's sizes, with the guess for rates that are only rounding."""
    if best is None:
        return Scale(guess)
    known = best.rates > ROUNDING * np.minimum(guess, best.rates.max() or 1.0)
    return Scale(np.where(known, best.rates, guess), best.point, best.slope)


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
    spare = (1 - time) * np.maximum(plain - network.lower, 0.0)
    declared = network.declared
    if not (declared.constraints or declared.own or len(network.quantities)):
        repair = Repair(layers, Anchor(demands, time) if network.lower.any() else None)
        primal = repair(Plan(paths.weighted(network.lower + spare), no_slots))
        return primal and Start(primal, repair, guess)

    # Under a declaration, a slow plan that it allows is both the anchor and the interior.
    fit = None
    if declared.own or (declared.constraints and not len(network.quantities)):
        fit = Fit(
            Formulation(network, Scale(np.minimum(guess, np.where(plain > 0, plain, guess)))),
            layers.conic,
        )
    for share in SLOWER if "rates" in declared.aims_at or declared.own else (0.0, *SLOWER):
        plan, times = cover(Plan(paths.weighted(network.lower + share * spare), no_slots), link)
        if "capacities" in declared.uses:
            plan = _with_spare_capacity(layers, plan, ROOMY * (1 - times.max()))
        if primal := Repair(layers)(plan, fit):
            if np.any(primal.rates < STARVED * share * spare):
                return None  # a limit lies far below the guess, which the full search corrects
            time = primal.plan.slots.per_owner(link.owners).max()
            anchor = Anchor(primal.plan, time)
            if not declared.constraints and "capacities" not in declared.uses:
                anchor = Anchor(demands, demands.slots.per_owner(link.owners).max())
            return Start(primal, Repair(layers, anchor, primal.plan), guess)
    return None


def _with_spare_capacity(layers: Layers, plan: Plan, time: float) -> Plan:
    """The plan, with this much more of each owner's time spread evenly over its links."""
    link = layers.link
    shares = (link.capacities > 0) * time / np.bincount(link.owner_of)[link.owner_of]
    return Plan(plan.paths, Columns.join(plan.slots, link.solo(shares)))


def _best_in_pool(repair: Repair, pool: Plan, guess: Floats, arcs: bool) -> Start | None:
    layers, best = repair.layers, repair.interior and repair(repair.interior)
    for _ in range(0 if best else 2):  # the second solve is scaled by the rates of the first
        model = Formulation(layers.network, scale_of(guess, best), arcs)
        plan, *_ = Master(layers, model, pool).best(repair.time_allowed)
        best = better(best, repair(plan, model.wish()))
        if best and model.suits(scale_of(guess, best)):
            break
    return best and Start(best, repair, guess)
