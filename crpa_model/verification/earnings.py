"""The link-layer subproblem at a solution's prices, bounded by the formulas of `worth`."""

import functools
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np

from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.link.medium.shared.exact import BestSets
from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.scheme import Scheme, checked_slots, is_exact, takes
from crpa_model.link.radio.schemes import resolve, senders_of
from crpa_model.link.radio.water_filling import LN2, padded
from crpa_model.model.air import blockers
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.declared.variables import Point
from crpa_model.model.problem import Problem
from crpa_model.model.slot import Radio, mean_power, mean_rates
from crpa_model.numerics.columns import sum_by
from crpa_model.verification import listing, worth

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
    """Yield the formulas that bound a node's earnings under the problem's scheme, safest first.

    For a scheme that has no formula here, that of dirty paper coding is a bound too.
    """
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
    """Bounds on what the senders can earn, and on what each link can carry, in the user's units."""

    def __init__(self, problem: Problem, formula: Formula) -> None:
        self._problem, self._formula = problem, formula
        self._network = network = problem.network
        self._radios = {radio.node: (radio, own) for radio, own in radios_of(network)}
        self._wires = np.array([link.capacity or 0.0 for link in network.links])
        self._number = {label: index for index, label in enumerate(network.nodes)}

    def alone(self, prices: Floats, power_prices: Floats) -> Floats:
        """Return (N,) the most that each node earns at these prices, if nobody blocks it."""
        tails = [self._number[link.tx] for link in self._network.links]
        earned = sum_by(np.array(tails), prices * self._wires, len(self._number))
        for label, (_, own) in self._radios.items():
            earned[self._number[label]] += self._of_radio(prices, power_prices, label, own)
        return earned

    def together(
        self, prices: Floats, power_prices: Floats, point: Point
    ) -> tuple[float, BestSets | None]:
        """Return a bound on what the wires and all small groups of senders earn at these prices.

        The second result is a search that bounds the groups which are too large to list, or None
        if there is no such group. It begins from what they earn at the feasible `point`.
        """
        air, capacities = self._problem.air, self.capacities()
        blocked = blockers(air, self._network) if air else [set[Hashable]() for _ in prices]
        useful = {
            label: kept
            for label, (_, own) in self._radios.items()
            if (kept := [k for k in own if prices[k] > 0 and capacities[k] > 0])
        }
        graph = nx.empty_graph(useful)
        graph.add_edges_from(
            (label, other)
            for label, own in useful.items()
            for other in set[Hashable]().union(*(blocked[k] for k in own)) & useful.keys()
        )
        earned, unlisted = float(prices @ self._wires), np.zeros(len(prices), bool)
        earning = functools.partial(self._of_radio, prices, power_prices)
        for group in nx.connected_components(graph):
            links = {label: useful[label] for label in sorted(group, key=self._number.__getitem__)}
            if len(group) == 1:
                earned += earning(*links.popitem())
            elif len(group) <= listing.MOST_SENDERS:
                earned += listing.best_of_all_sets(links, blocked, earning)
            else:
                unlisted[[k for own in links.values() for k in own]] = True
        search = self._search(prices * unlisted, power_prices, point) if unlisted.any() else None
        return earned, search

    def capacities(self) -> Floats:
        """Return (L,) the most that each link can carry."""
        capacities, equal = self._wires.copy(), self._problem.scheme == "tdm-equal"
        for label, (radio, own) in self._radios.items():
            alone = worth.each_alone(padded(radio.channels)) / LN2 / (len(own) if equal else 1)
            capacities[own] = alone * self._network.nodes[label].bandwidth
        return capacities

    def _of_radio(
        self, prices: Floats, power_prices: Floats, label: Hashable, links: list[int]
    ) -> float:
        """Return a bound on what one radio earns if it may serve just these of its `links`."""
        (radio, own), node = self._radios[label], self._network.nodes[label]
        prices = prices[own] * np.isin(own, links) * node.bandwidth
        if not (prices.any() and any(channel.any() for channel in radio.channels)):
            return 0.0
        return self._formula.bound(radio, prices, power_prices[self._number[label]] * node.power)

    def _search(self, prices: Floats, power_prices: Floats, point: Point) -> BestSets:
        """Return the solvers' search over sets of senders, with each term from our own formula.

        The solvers' senders only say which links to block next, which makes the search shorter.
        """
        assert self._problem.air is not None
        blocking = Blocking(self._problem.air, self._network, list(self._radios.values()))
        radios, scheme = [radio for radio, _ in self._radios.values()], self._formula.scheme
        rows = np.array([link for _, own in self._radios.values() for link in own])
        nodes = np.array([self._number[label] for label in self._radios])
        limits, bandwidths = np.array(
            [(n.power, n.bandwidth) for n in self._network.nodes.values()]
        )[nodes].T
        guide, radio_of = senders_of(scheme)(scheme, radios, 1), blocking.radio_of

        def oracle(clear: Mask) -> tuple[Mask, Floats]:
            masked, served = np.zeros(len(prices)), np.zeros(len(rows), bool)
            masked[rows] = prices[rows] * clear
            asked = masked[rows] * bandwidths[radio_of], power_prices[nodes] * limits
            served[guide.respond(*asked, 1e-8, 0.0)[0].links] = True
            return served, self.alone(masked, power_prices)[nodes]

        reached = sum_by(radio_of, (prices * point.capacities)[rows], len(radios))
        if point.powers is not None:
            reached -= (power_prices * point.powers)[nodes] * (reached > 0)
        lower = sum_by(blocking.group_of, reached, len(blocking.groups)).clip(0)
        return BestSets(blocking, (prices * self.capacities())[rows] > 0, oracle, lower)
