"""A heuristic's feasible plan, with the bound of another solve."""

import math
from collections.abc import Sequence

import numpy as np

from crpa_model.model.errors import SolverError
from crpa_model.model.problem import Problem, scheme_name
from crpa_model.model.solution import Solution
from crpa_model.solvers.optimum import INTERRUPTED, Outcome
from crpa_model.solvers.search import beats
from crpa_model.verification import slope_of


def with_bound_of(
    problem: Problem, plan: Solution, proof: Outcome, notes: Sequence[str]
) -> Solution:
    """Return the plan as "feasible", with the bound and prices of the `proof`, and these `notes`.

    The proof must be the outcome for a problem that allows every plan which this one does.
    """
    slope, dual, network = slope_of(problem, plan), proof.search.dual, proof.search.network
    if beats(plan.utility, dual.bound, slope):
        raise SolverError(
            f"the plan ({plan.utility:.7g}) beats the bound of "
            f"{scheme_name(proof.search.layers.problem.scheme)} ({dual.bound:.7g}), so "
            f"slot_rates of {plan.scheme} gives rates that no radio can reach"
        )
    loose = [f"the bound may be loose: {reason}" for reason in proof.notes]
    loose += [INTERRUPTED] * (INTERRUPTED in proof.notes)
    prices = network.quantities.slot_prices(dual.prices, dual.multipliers)[0]
    return _bounded(plan, max(dual.bound, plan.utility), slope, [*notes, *loose])._replace(
        prices=network.graph.price_unusable(prices),
        duals=dual.duals,
        tolls=network.quantities.parts(dual.multipliers),
    )


def without_bound(plan: Solution, notes: Sequence[str]) -> Solution:
    """Return the plan as "feasible" with an infinite bound, as there was no time to find one."""
    unproven = _bounded(plan, math.inf, 1.0, [*notes, "there is no bound: stopped by time_limit"])
    return unproven._replace(prices=np.zeros(len(plan.prices)), duals=(), tolls={})


def _bounded(plan: Solution, bound: float, slope: float, notes: Sequence[str]) -> Solution:
    """Return the plan with this `bound` in its gap and its history, and with further `notes`."""
    return plan._replace(
        status="feasible",
        upper_bound=bound,
        gap=(bound - plan.utility) / slope,
        history=tuple(
            step._replace(upper_bound=bound, gap=(bound - step.utility) / slope)
            for step in plan.history
        ),
        notes=(*plan.notes, *notes),
    )
