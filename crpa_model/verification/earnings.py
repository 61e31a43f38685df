"""The link-layer subproblem at a solution's prices, bounded by the formulas of `worth`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.scheme import Scheme, checked_slots, is_exact, takes
from crpa_model.link.radio.schemes import resolve
from crpa_model.link.radio.water_filling import LN2, padded
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.problem import Problem
from crpa_model.model.slot import Radio, mean_power, mean_rates
from crpa_model.numerics import clock
from crpa_model.numerics.columns import sum_by
from crpa_model.verification import worth

FORMULAS: dict[str, Callable[[Complexes, Floats, float, Floats], Floats]] = {
    "dpc": worth.dirty_paper,
    "tdm": worth.time_division,
    "tdm-equal": worth.equal_slots,
    "fdm": worth.frequency_division,
    "zf": worth.zero_forcing,
}


class Formula(NamedTuple):
    """A `bound` on what a radio earns under a `scheme`, and the `outcome` of a proof by it.

    The bound takes the radio, its K links' prices, the price of its power, and (Q, K) factors on
    its links' power gains. It returns a value for each of those Q cases.
    """

    scheme: Scheme
    bound: Callable[[Radio, Floats, float, Floats], Floats]
    outcome: str


def formulas_for(problem: Problem) -> Iterator[Formula]:
    """Yield the formulas that bound a node's earnings under the problem's scheme, safest first.

    For a scheme that has no formula here, that of dirty paper coding is a bound too.
    """
    known = isinstance(problem.scheme, str) and problem.scheme in FORMULAS
    name, scheme = problem.scheme if known else "dpc", resolve(problem.scheme)

    def ours(radio: Radio, prices: Floats, cost: float, gains: Floats) -> Floats:
        return FORMULAS[name](padded(radio.channels), prices / LN2 / radio.subcarriers, cost, gains)

    def of_one(radio: Radio, prices: Floats, cost: float) -> float:
        clock.check()
        if not (top := prices.max()):
            return 0.0
        priced = (
            {"power_price": cost / top} if cost and takes(scheme.best_slots, "power_price") else {}
        )
        slots = checked_slots(scheme, radio, prices / top, **priced)
        paid = cost * mean_power(slots) if priced else 0.0
        return max(float(prices @ mean_rates(slots, len(prices))) - paid, 0.0)

    def by_its_slots(radio: Radio, prices: Floats, cost: float, gains: Floats) -> Floats:
        radios = (radio._at(1.0, 1 / np.where(own > 0, own, 1.0)) for own in gains)
        return np.array(list(map(of_one, radios, prices * (gains > 0), [cost] * len(gains))))

    yield Formula(resolve(name), ours, "proven")
    if not known and is_exact(scheme):
        yield Formula(scheme, by_its_slots, "proven if best_slots gives the best")


class Earnings:
    """Bounds on what each sender can earn, and on what each link can carry, in the user's units.

    Attributes:
        radios, nodes: Each radio with its links' indices, and its place among the nodes.
        wires: (L,) each wire's capacity; zero for a radio link.
    """

    def __init__(self, problem: Problem, formula: Formula) -> None:
        self.problem, self.formula, network = problem, formula, problem.network
        number = {label: index for index, label in enumerate(network.nodes)}
        self.radios = radios_of(network)
        self.nodes = np.array([number[radio.node] for radio, _ in self.radios], np.int64)
        self.wires = np.array([link.capacity or 0.0 for link in network.links])
        self._tails = np.array([number[link.tx] for link in network.links])

    def alone(self, prices: Floats, power_prices: Floats) -> Floats:
        """Return (N,) the most that each node earns at these prices, if nobody disturbs it."""
        earned = sum_by(self._tails, prices * self.wires, len(power_prices))
        for index, (_, own) in enumerate(self.radios):
            cases = np.ones(1), np.ones((1, len(own)))
            earned[self.nodes[index]] += self.of_radio(index, prices, power_prices, *cases)[0]
        return earned

    def capacities(self) -> Floats:
        """Return (L,) the most that each link can carry."""
        capacities, equal = self.wires.copy(), self.problem.scheme == "tdm-equal"
        for radio, own in self.radios:
            alone = worth.each_alone(padded(radio.channels)) / LN2 / (len(own) if equal else 1)
            capacities[own] = alone * self.problem.network.nodes[radio.node].bandwidth
        return capacities

    def scaled(self, index: int, prices: Floats, power_prices: Floats) -> tuple[Floats, float]:
        """Return one radio's link prices per bit/s/Hz, and its price for the whole of its power."""
        radio, own = self.radios[index]
        node = self.problem.network.nodes[radio.node]
        return prices[own] * node.bandwidth, power_prices[self.nodes[index]] * node.power

    def of_radio(
        self, index: int, prices: Floats, power_prices: Floats, levels: Floats, gains: Floats
    ) -> Floats:
        """Return a bound on what one radio of K links earns, in each of Q cases.

        `levels` has the share of its power that it may spend, and `gains` the (Q, K) factors on its
        links' SNR at full power. A factor includes the level, and is zero if the link is blocked.
        """
        radio, earned = self.radios[index][0], np.zeros(len(levels))
        prices, cost = self.scaled(index, prices, power_prices)
        prices = prices * gains.any(axis=0) * [channel.any() for channel in radio.channels]
        for level in np.unique(levels) if prices.any() else ():
            own = levels == level
            earned[own] = self.formula.bound(radio, prices, cost * level, gains[own])
        return earned
