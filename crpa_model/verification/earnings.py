"""What the senders can earn at a solution's prices, by the formulas of `worth`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from crpa_model.link.air.blocking import Blocking, Mask
from crpa_model.link.air.exact import BestSets
from crpa_model.link.radios import radios_of
from crpa_model.link.scheme import Scheme, checked_slots, is_exact, takes
from crpa_model.link.schemes import resolve, senders_of
from crpa_model.link.water_filling import LN2, padded
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.declared.variables import Point
from crpa_model.model.problem import Problem
from crpa_model.model.slot import Radio, mean_power, mean_rates
from crpa_model.numerics.columns import sum_by
from crpa_model.verification import worth

FORMULAS: dict[str, Callable[[Complexes, Floats, float], float]] = {
    "dpc": worth.dirty_paper,
    "tdm": worth.time_division,
    "tdm-equal": worth.equal_slots,
    "fdm": worth.frequency_division,
    "zf": worth.zero_forcing,
}


class Formula(NamedTuple):
    """A `bound` on what a radio earns under a `scheme`, and the `outcome` of a proof by it."""

    scheme: Scheme
    bound: Callable[[Radio, Floats, float], float]
    outcome: str


def formulas_for(problem: Problem) -> Iterator[Formula]:
    """What bounds a node's earnings under the scheme. Dirty paper coding does under any."""
    known = isinstance(problem.scheme, str) and problem.scheme in FORMULAS
    name, scheme = problem.scheme if known else "dpc", resolve(problem.scheme)

    def ours(radio: Radio, prices: Floats, cost: float) -> float:
        return FORMULAS[name](padded(radio.channels), prices / LN2 / radio.subcarriers, cost)

    def by_its_slots(radio: Radio, prices: Floats, cost: float) -> float:
        top = prices.max()
        priced = (
            {"power_price": cost / top} if cost and takes(scheme.best_slots, "power_price") else {}
        )
        slots = checked_slots(scheme, radio, prices / top, **priced)
        paid = cost * mean_power(slots) if priced else 0.0
        return max(float(prices @ mean_rates(slots, len(prices))) - paid, 0.0)

    yield Formula(resolve(name), ours, "proven")
    if not known and is_exact(scheme):
        yield Formula(scheme, by_its_slots, "proven if best_slots gives the best")


class Earnings:
    """What the senders can earn, and what each link can carry, in the user's units.

    Attributes:
        blocking: Who blocks whom; None if nobody does.
    """

    def __init__(self, problem: Problem, formula: Formula) -> None:
        self._network, self._formula, self._radios = (
            problem.network,
            formula,
            radios_of(problem.network),
        )
        self._wires = np.array([link.capacity or 0.0 for link in problem.network.links])
        self._number = {label: index for index, label in enumerate(problem.network.nodes)}
        self._equal, self.blocking = problem.scheme == "tdm-equal", None
        if problem.air is not None and self._radios:
            blocking = Blocking(problem.air, problem.network, self._radios)
            self.blocking = blocking if blocking.matrix.nnz else None

    def alone(self, prices: Floats, power_prices: Floats) -> Floats:
        """(N,) the most for each node, if nobody blocks it."""
        tails = [self._number[link.tx] for link in self._network.links]
        earned = sum_by(np.array(tails), prices * self._wires, len(self._number))
        for radio, own in self._radios:
            node, index = self._network.nodes[radio.node], self._number[radio.node]
            if prices[own].any() and any(channel.any() for channel in radio.channels):
                cost = power_prices[index] * node.power
                earned[index] += self._formula.bound(radio, prices[own] * node.bandwidth, cost)
        return earned

    def together(
        self, prices: Floats, power_prices: Floats, point: Point
    ) -> tuple[BestSets, float]:
        """The search for what the groups can earn on shared air, and what the wires earn.

        The solvers' senders say which links to block next. That only makes the search shorter.
        """
        assert self.blocking is not None
        radios, scheme = [radio for radio, _ in self._radios], self._formula.scheme
        rows = np.array([link for _, own in self._radios for link in own])
        nodes = np.array([self._number[radio.node] for radio in radios])
        limits, bandwidths = np.array(
            [(n.power, n.bandwidth) for n in self._network.nodes.values()]
        )[nodes].T
        guide, radio_of = senders_of(scheme)(scheme, radios, 1), self.blocking.radio_of

        def oracle(clear: Mask) -> tuple[Mask, Floats]:
            masked, served = np.zeros(len(prices)), np.zeros(len(rows), bool)
            masked[rows] = prices[rows] * clear
            asked = masked[rows] * bandwidths[radio_of], power_prices[nodes] * limits
            served[guide.respond(*asked, 1e-8, 0.0)[0].links] = True
            return served, self.alone(masked, power_prices)[nodes]

        reached = sum_by(radio_of, (prices * point.capacities)[rows], len(radios))
        if point.powers is not None:
            reached -= (power_prices * point.powers)[nodes]
        lower = sum_by(self.blocking.group_of, reached, len(self.blocking.groups)).clip(0)
        useful = (prices * self.capacities())[rows] > 0
        return BestSets(self.blocking, useful, oracle, lower), float(prices @ self._wires)

    def capacities(self) -> Floats:
        """(L,) the most that each link can carry."""
        capacities = self._wires.copy()
        for radio, own in self._radios:
            alone = (
                worth.each_alone(padded(radio.channels)) / LN2 / (len(own) if self._equal else 1)
            )
            capacities[own] = alone * self._network.nodes[radio.node].bandwidth
        return capacities
