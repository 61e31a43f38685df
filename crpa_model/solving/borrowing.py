"""A feasible plan with the bound of another solve."""

from collections.abc import Sequence

from crpa_model.model.errors import SolverError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.solvers.loop import INTERRUPTED
from crpa_model.solvers.search import BEATEN
from crpa_model.verification import slope_of


def with_bound_of(
    problem: Problem, plan: Solution, proof: Solution, notes: Sequence[str]
) -> Solution:
    """The plan as "feasible", with the bound and its proof from a problem that allows no less."""
    slope, bound = slope_of(problem, plan), proof.upper_bound
    if plan.utility > bound + BEATEN * slope + 1e-12 * abs(bound):
        raise SolverError(
            f"the plan ({plan.utility:.7g}) beats the bound of {proof.scheme} ({bound:.7g}), so "
            f"slot_rates of {plan.scheme} gives rates that no radio can reach"
        )
    bound = max(bound, plan.utility)
    loose = [f"the bound may be loose: {proof.notes[0]}"] if proof.status == "limit" else []
    loose += [INTERRUPTED] * (INTERRUPTED in proof.notes)
    return plan._replace(
        status="feasible",
        upper_bound=bound,
        gap=(bound - plan.utility) / slope,
        prices=proof.prices,
        duals=proof.duals,
        tolls=proof.tolls,
        history=tuple(
            step._replace(upper_bound=bound, gap=(bound - step.utility) / slope)
            for step in plan.history
        ),
        notes=(*plan.notes, *notes, *loose),
    )
