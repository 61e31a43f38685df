"""The first feasible point, found in the cheapest way that the demands and constraints allow."""

from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import SolverError
from crpa_model.numerics.columns import Columns
from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.scale import Scale
from crpa_model.solvers.column_generation import grown
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan, covered, within_capacity
from crpa_model.solvers.recovery import Demands, Primal, Recovery
from crpa_model.solvers.search import scale_of
from crpa_model.solvers.start.bounded import check_bounded
from crpa_model.solvers.start.demands import meet_demands
from crpa_model.solvers.start.interior import STARVED, find_interior, with_detours


class Start(NamedTuple):
    """A feasible point, the means to recover others, and a `guess` at (F,) positive rates."""

    primal: Primal
    recovery: Recovery
    guess: Floats


def first_point(layers: Layers) -> Start:
    """Find a feasible point with a finite objective, or raise the proof that there is none."""
    network = layers.network
    guess = np.maximum(network.first_rates, network.lower)
    guess = np.where(network.upper > 0, np.minimum(guess, network.upper), guess)
    if network.declared.own:
        check_bounded(Formulation(network, Scale(guess)))
    if start := _on_first_paths(layers, guess):
        return start
    plain = grown(Plan(network.first_paths, layers.solo_slots().slots))
    for arcs in (False, True):
        final = arcs or not len(network.quantities)  # else a failure on paths proves nothing
        try:
            demands, pool = meet_demands(layers, guess, plain, arcs)
            recovery, pool = Recovery(layers, demands), grown(pool, plain)
            if not (wider := pool if final else with_detours(recovery, guess, pool)):
                continue
            interior, better_guess = find_interior(recovery, guess, wider, arcs)
            if start := _in_pool(Recovery(layers, demands, interior), wider, better_guess, arcs):
                return start
        except SolverError:
            if final:
                raise
    raise SolverError(
        "the demands can be met, but no point with a finite objective was found; leave the "
        "constraints a little more room, and keep links that carry nothing out of the objective"
    )


def _on_first_paths(layers: Layers, guess: Floats) -> Start | None:
    """Return a first feasible point with each session on its shortest path, links sending in turn.

    `guess` is (F,) typical rates. Returns None if the demands then take over half of the time, or
    no such plan is feasible.
    """
    network, link, declared = layers.network, layers.link, layers.network.declared

    def at(rates: Floats) -> Plan:
        return Plan(network.first_paths.weighted(rates), link.solo(np.zeros(link.links)))

    plain = network.rates(
        within_capacity(at(np.minimum(network.first_rates, network.upper)), link).paths
    )
    plan, times = covered(at(network.lower), link)
    if (demands := Demands(plan, times.max())).time > 0.5:
        return None
    spare = (1 - demands.time) * np.maximum(plain - network.lower, 0.0)
    if not (declared.constraints or declared.own or len(network.quantities)):
        recovery = Recovery(layers, demands if network.lower.any() else None)
        primal = recovery(at(network.lower + spare))
        return primal and Start(primal, recovery, guess)

    # Otherwise try ever slower plans. One that is feasible also serves recovery as an interior.
    fit = None
    if declared.own or (declared.constraints and not len(network.quantities)):
        scale = Scale(np.minimum(guess, np.where(plain > 0, plain, guess)))
        fit = Fit(Formulation(network, scale), layers.conic)
    only_a_cost = "rates" not in declared.aims_at and not declared.own
    for share in (*[0.0] * only_a_cost, 1 / 2, 1 / 8, 1 / 64):
        plan, times = covered(at(network.lower + share * spare), link)
        if "capacities" in declared.uses:  # half of the idle time is spread evenly over the links
            each = (1 - times.max()) / np.bincount(link.owner_of)[link.owner_of]
            idle = each * (link.capacities > 0)
            plan = Plan(plan.paths, Columns.join(plan.slots, link.solo(idle / 2)))
        if primal := Recovery(layers)(plan, fit):
            if np.any(primal.rates < STARVED * share * spare):
                return None  # a limit lies far below the guess, which the full search corrects
            if declared.constraints or "capacities" in declared.uses:
                demands = Demands(primal.plan, primal.plan.slots.per_owner(link.owners).max())
            return Start(primal, Recovery(layers, demands, primal.plan), guess)
    return None


def _in_pool(recovery: Recovery, pool: Plan, guess: Floats, arcs: bool) -> Start | None:
    """Return a first feasible point made of the paths and slots in `pool`; None if none is found.

    It is `recovery.interior` if the objective is finite there, and else the restricted master's
    optimum, scaled by the typical rates `guess`, and in arc-flow form if `arcs`.
    """
    layers, best = recovery.layers, recovery.interior and recovery(recovery.interior)
    if not best:
        model = Formulation(layers.network, scale_of(guess, None), arcs)
        best = recovery(
            Master(layers, model, pool).best(recovery.time_allowed).pool, model.proposal()
        )
    return best and Start(best, recovery, guess)
