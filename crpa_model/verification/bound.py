"""Proving a solution's upper bound again, from its prices and tolls.

No plan can pay more for its paths than the senders can earn. So the best objective within that
budget bounds the optimum, whatever the prices are. Good prices only make the bound tight.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from crpa_model.link.radios import radios_of
from crpa_model.link.scheme import checked_slots, is_exact, takes
from crpa_model.link.schemes import resolve
from crpa_model.link.water_filling import LN2, padded
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.errors import CrpaError
from crpa_model.model.problem import Problem
from crpa_model.model.slot import Radio, mean_power, mean_rates
from crpa_model.model.solution import Solution
from crpa_model.numerics.columns import sum_by
from crpa_model.verification import worth
from crpa_model.verification.budget import Budget
from crpa_model.verification.finding import Finding
from crpa_model.verification.traffic import point_of

Formula = Callable[[Radio, Floats, float], float]
FORMULAS: dict[str, Callable[[Complexes, Floats, float], float]] = {
    "dpc": worth.dirty_paper,
    "tdm": worth.time_division,
    "tdm-equal": worth.equal_slots,
    "fdm": worth.frequency_division,
    "zf": worth.zero_forcing,
}
VAGUE = 10  # times `tol`: a proof that leaves more doubt than this proves nothing


def check_bound(problem: Problem, solution: Solution, tol: float) -> tuple[Finding, str]:
    """By how much the prices fail to prove the bound, and a word on the outcome."""
    if fault := _malformed(problem, solution):
        return Finding("bound", np.inf, fault), "false"
    declared, point = problem._declare(), point_of(problem, solution)
    slope, excess, doubt = declared.slope(point), math.inf, None
    claimed = solution.upper_bound + 1e-12 * abs(solution.upper_bound)
    if claimed == math.inf:
        return Finding("bound", 0.0, ""), "infinite"
    for formula, outcome in _formulas(problem):
        try:
            senders = Senders(problem, formula)
            budget = Budget(problem, solution, declared, point, senders.earn, senders.capacities())
            for low, high in budget.proofs():
                if low <= claimed + tol * slope and high <= claimed + VAGUE * tol * slope:
                    return Finding("bound", (low - claimed) / slope, ""), outcome
                if low <= claimed + tol * slope:
                    doubt = "no conic solver was accurate enough"
                excess = min(excess, (low - claimed) / slope)
            doubt = doubt or budget.untried
        except CrpaError as error:
            doubt = str(error)
    if doubt:
        return Finding("bound", 0.0, ""), f"unchecked: {doubt}"
    text = f"the prices prove only {claimed + excess * slope:.9g}, not {solution.upper_bound:.9g}"
    return Finding("bound", excess, text), "false"


def _malformed(problem: Problem, solution: Solution) -> str | None:
    links, nodes = len(problem.network.links), len(problem.network.nodes)
    shapes = {
        "loads": (links,),
        "capacities": (links,),
        "powers": (nodes,),
        "flows": solution.flows.shape,
    }
    arrays = [(solution.prices, (links,)), *((v, shapes.get(k)) for k, v in solution.tolls.items())]
    if any(
        each.shape != shape or not np.all((each >= 0) & (each < np.inf)) for each, shape in arrays
    ):
        return "a price or a toll is missing, negative or not finite"
    return "the upper bound is NaN" if math.isnan(solution.upper_bound) else None


def _formulas(problem: Problem) -> Iterator[tuple[Formula, str]]:
    """What bounds a node's earnings under the scheme. Dirty paper coding does under any."""
    own = FORMULAS.get(problem.scheme) if isinstance(problem.scheme, str) else None
    ours, scheme = own or worth.dirty_paper, resolve(problem.scheme)
    yield (
        (
            lambda radio, prices, cost: ours(
                padded(radio.channels), prices / LN2 / radio.subcarriers, cost
            )
        ),
        "proven",
    )

    def by_its_slots(radio: Radio, prices: Floats, cost: float) -> float:
        top = prices.max()
        priced = (
            {"power_price": cost / top} if cost and takes(scheme.best_slots, "power_price") else {}
        )
        slots = checked_slots(scheme, radio, prices / top, **priced)
        paid = cost * mean_power(slots) if priced else 0.0
        return max(float(prices @ mean_rates(slots, len(prices))) - paid, 0.0)

    if own is None and is_exact(scheme):
        yield by_its_slots, "proven if best_slots gives the best"


class Senders:
    """What the senders can earn, and what each link can carry, in the user's units."""

    def __init__(self, problem: Problem, formula: Formula) -> None:
        self._network, self._formula, self._radios = (
            problem.network,
            formula,
            radios_of(problem.network),
        )
        self._wires = np.array([link.capacity or 0.0 for link in problem.network.links])
        self._number = {label: index for index, label in enumerate(problem.network.nodes)}
        self._shared = problem.scheme == "tdm-equal"

    def earn(self, prices: Floats, power_prices: Floats) -> Floats:
        """(N,) the most for each node."""
        tails = [self._number[link.tx] for link in self._network.links]
        earned = sum_by(np.array(tails), prices * self._wires, len(self._number))
        for radio, own in self._radios:
            node, index = self._network.nodes[radio.node], self._number[radio.node]
            if prices[own].any() and any(channel.any() for channel in radio.channels):
                earned[index] += self._formula(
                    radio, prices[own] * node.bandwidth, power_prices[index] * node.power
                )
        return earned

    def capacities(self) -> Floats:
        """(L,) the most that each link can carry."""
        capacities = self._wires.copy()
        for radio, own in self._radios:
            alone = (
                worth.each_alone(padded(radio.channels)) / LN2 / (len(own) if self._shared else 1)
            )
            capacities[own] = alone * self._network.nodes[radio.node].bandwidth
        return capacities
