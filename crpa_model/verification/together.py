"""The link-layer subproblem on shared air: what the senders can earn at the same time."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.link.medium.shared.exact import BestSets
from crpa_model.link.medium.summed.coupling import Cases, Coupling, coupling_of
from crpa_model.link.medium.summed.exact import BestVectors
from crpa_model.link.radio.schemes import senders_of
from crpa_model.link.radio.senders import Senders
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.conflicts import conflict_graph
from crpa_model.model.declared.variables import Point
from crpa_model.model.interference import interference_of
from crpa_model.numerics.columns import sum_by
from crpa_model.verification import listing
from crpa_model.verification.earnings import Earnings

ExactSearch: TypeAlias = BestSets | BestVectors


class Together:
    """Bounds what all senders and wires earn at once, at link `prices` and `power_prices`."""

    def __init__(self, earnings: Earnings, prices: Floats, power_prices: Floats) -> None:
        self._earnings, self._prices, self._power_prices = earnings, prices, power_prices
        self._radios, self._nodes = earnings.radios, earnings.nodes
        self._capacities = earnings.capacities()

    def bound(self, point: Point) -> tuple[float, ExactSearch | None]:
        """Return a bound on what the wires and all small groups of senders earn.

        The second result is a search that bounds the groups which are too large to list, or None
        if there is no such group. It begins from what they earn at the feasible `point`.
        """
        problem, prices = self._earnings.problem, self._prices
        if problem.air is None or not self._radios:
            return float(self._earnings.alone(prices, self._power_prices).sum()), None
        conflicts = conflict_graph(problem.air, problem.network)
        interference = interference_of(problem.air, problem.network)
        useful = [
            np.array([k for k in own if prices[k] * self._capacities[k] > 0], np.int64)
            for _, own in self._radios
        ]
        sizes, links = list(map(len, useful)), np.concatenate(useful)
        owners = sparse.eye_array(len(useful), format="csr")[np.arange(len(sizes)).repeat(sizes)]
        groups = connected_components(owners.T @ conflicts[links][:, links] @ owners, False)[1]
        groups = np.where(np.array(sizes) > 0, 0 if interference else groups, -1)
        earned, unlisted = float(prices @ self._earnings.wires), np.zeros(len(prices), bool)
        for group in np.unique(groups[groups >= 0]):
            radios = np.flatnonzero(groups == group)
            own = [useful[radio] for radio in radios]
            links = np.concatenate(own)
            if not listing.can_list(len(radios), interference):
                unlisted[links] = True
                continue
            earned += listing.best_of_all_sets(
                np.arange(len(own)).repeat(list(map(len, own))),
                conflicts[links][:, links].toarray(),
                interference and interference.among(self._nodes[radios], links),
                *self._answers(radios, own),
            )
        return earned, self._search(prices * unlisted, point) if unlisted.any() else None

    def _answers(
        self, radios: Ints, useful: Sequence[Ints]
    ) -> tuple[Callable[[listing.Question], float], Callable[[listing.Question], Mask]]:
        """Return the two functions that a listing of these radios' `useful` links asks for."""

        @functools.cache
        def case(sender: int, level: float, noise: bytes) -> tuple[Cases, Mask]:
            own = self._radios[radios[sender]][1]
            factors, kept = np.full(len(own), np.inf), np.isin(own, useful[sender])
            factors[kept] = np.frombuffer(noise)
            clear, levels = np.isfinite(factors)[None], np.array([level])
            found = np.where(clear, factors, 1.0)
            return Cases(radios[sender], slice(0), levels[:0], levels, found, clear), kept

        @functools.cache
        def earning(*question: float | bytes) -> float:
            return float(self._earned(case(*question)[0])[0])

        @functools.cache
        def serving(*question: float | bytes) -> Mask:
            cases, kept = case(*question)
            return self._served(cases)[0, kept] if cases.clear.any() else cases.clear[0, kept]

        return (
            lambda question: earning(*question[:2], question[2].tobytes()),
            lambda question: serving(*question[:2], question[2].tobytes()),
        )

    def _earned(self, cases: Cases) -> Floats:
        """Return a bound on what a radio earns in each case, by our own formula."""
        gains = cases.clear * cases.levels[:, None] / cases.noise
        prices = self._prices, self._power_prices
        return self._earnings.of_radio(cases.radio, *prices, cases.levels, gains)

    def _served(self, cases: Cases) -> Mask:
        """Return the links that the solvers would have a radio serve, to guide a search."""
        prices, cost = self._earnings.scaled(cases.radio, self._prices, self._power_prices)
        asked = cases.levels, cases.noise, prices * cases.clear, cost * cases.levels
        return (self._guide.respond_under(cases.radio, *asked, 1e-8).rates > 0) & cases.clear

    @functools.cached_property
    def _guide(self) -> Senders:
        """The solvers' own senders."""
        scheme = self._earnings.formula.scheme
        return senders_of(scheme)(scheme, [radio for radio, _ in self._radios], 1)

    def _search(self, prices: Floats, point: Point) -> ExactSearch:
        """Return the solvers' search over the links with these `prices`, on our own terms."""
        problem, power_prices, nodes = self._earnings.problem, self._power_prices, self._nodes
        coupling = coupling_of(problem.air, problem.network, self._radios)
        blocking = coupling.blocking if isinstance(coupling, Coupling) else coupling
        assert isinstance(blocking, Blocking)
        rows = np.array([link for _, own in self._radios for link in own])
        each = [self._earnings.scaled(radio, prices, power_prices) for radio in range(len(nodes))]
        by_row, costs = np.concatenate([own for own, _ in each]), np.array([c for _, c in each])
        reached = sum_by(blocking.radio_of, (prices * point.capacities)[rows], len(nodes))
        if point.powers is not None:
            reached -= (power_prices * point.powers)[nodes] * (reached > 0)
        worth = (prices * self._capacities)[rows]

        def of_cases(cases: Cases) -> tuple[Mask, Floats]:
            disputed = blocking.by_links[cases.rows].nnz
            return self._served(cases) if disputed else cases.clear, self._earned(cases)

        def of_links(clear: Mask) -> tuple[Mask, Floats]:
            masked, served = np.zeros(len(prices)), np.zeros(len(rows), bool)
            masked[rows] = prices[rows] * clear
            served[self._guide.respond(by_row * clear, costs, 1e-8, 0.0)[0].links] = True
            return served & clear, self._earnings.alone(masked, power_prices)[nodes]

        if isinstance(coupling, Coupling):
            rates = np.divide(worth, by_row, out=np.zeros(len(rows)), where=by_row > 0)
            return BestVectors(coupling, by_row, rates, of_cases, max(reached.sum(), 0.0))
        lower = sum_by(blocking.group_of, reached, len(blocking.groups)).clip(0)
        return BestSets(blocking, worth > 0, of_links, lower)
