"""The best objective that the sessions can afford, if they pay for their paths at given prices."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from crpa_model.model.checks import Floats
from crpa_model.model.cvxpy_private import solver_value
from crpa_model.model.declared.evaluation import Declared
from crpa_model.model.declared.variables import Point
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.numerics.conic import Conic, Unsolved
from crpa_model.numerics.linear import entries_used
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import NetworkLayer
from crpa_model.routing.scale import Scale
from crpa_model.routing.side_constraints import Relaxation

MOST_VARIABLES = 50_000  # of a CVXPY model; a larger one would take minutes
DIGITS = 2e-9  # a conic solver's value may be too high by this share, whatever it reports
HALVINGS = 64  # of the logarithm of a rate, over 300 decades


class Budget:
    """The sessions of a solution, at its prices.

    The declaration is taken as the user wrote it. All that is shared with the solvers is the
    scaling that a conic solver needs.

    Attributes:
        power_prices: (N,) what the senders pay for a W.
        untried: Why a proof that might have served was not made.
    """

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        declared: Declared,
        point: Point,
        earn: Callable[[Floats, Floats], Floats],
        capacities: Floats,
    ) -> None:
        self._problem, self._declared, self._point = problem, declared, point
        self._earn, self._capacities = earn, capacities
        self.untried: str | None = None
        network, links = problem.network, len(capacities)
        self._number = {label: index for index, label in enumerate(network.nodes)}
        self._ends = np.array([(self._number[k.tx], self._number[k.rx]) for k in network.links]).T
        self._sources = [tuple(map(self._number.__getitem__, s.sources)) for s in problem.sessions]
        self._targets = [
            tuple(map(self._number.__getitem__, s.destinations)) for s in problem.sessions
        ]
        self._lower = np.array([each.min_rate for each in problem.sessions])
        self._upper = np.array(
            [np.inf if s.max_rate is None else s.max_rate for s in problem.sessions]
        )
        spoken = declared.uses | ({"loads"} if "capacities" in declared.uses else set())
        self._multipliers = {kind: each for kind, each in solution.tolls.items() if kind in spoken}
        self.power_prices = self._multipliers.get("powers", np.zeros(len(self._number)))
        if "capacities" in self._multipliers:
            self._multipliers["capacities"] = np.minimum(
                self._multipliers["capacities"], solution.prices
            )
        self._prices = solution.prices - self._multipliers.get("capacities", np.zeros(links))

    def proofs(self, earned: float) -> Iterator[tuple[float, float]]:
        """Yield upper bounds on the objective if the senders earn at most so much, from the
        quickest method to the slowest.

        Each is a pair: the bound with a conic solver's error counted for it, and counted against
        it.
        """
        self._earned = earned
        prices = self._prices + self._multipliers.get("loads", 0.0)
        flows = self._multipliers.get("flows")
        costs = self._cheapest(prices if flows is None else prices + flows.T)
        usable = self._capacities > 0
        # A rate is at most what its source can send, and a link's load at most its capacity.
        lengths = np.divide(1, self._capacities, out=np.zeros(len(usable)), where=usable)
        leaving = usable & np.isin(self._ends[0], np.concatenate(self._sources))
        sendable = self._earn(1.0 * leaving, np.zeros(len(self._number)))
        sendable = np.array([sendable[list(sources)].sum() for sources in self._sources])
        ceilings = np.minimum(
            np.minimum(sendable, usable.sum() / self._cheapest(lengths)), self._upper
        )
        if self._declared.power_terms is not None and not self._multipliers:
            bound = self._earned + self._in_closed_form(costs, np.maximum(ceilings, self._lower))
            yield bound, bound
        network = self._problem.network
        radio = usable & [link.channel is not None for link in network.links]
        limits = np.array([node.power for node in network.nodes.values()])
        limits *= np.isin(np.arange(len(limits)), self._ends[0, radio])  # the others cannot send
        layer = NetworkLayer(self._problem, self._capacities, limits)
        rates = self._point.rates
        guess = np.minimum(layer.first_rates, np.where(ceilings > 0, ceilings, np.inf))
        # A tiny rate may be a rounding of zero, or just what a constraint asks for.
        known = [rates > least * np.minimum(guess, rates.max() or 1.0) for least in (1e-6, 0.0)]
        scales = [np.where(each, rates, guess) for each in np.unique(known, axis=0)]
        for arcs, typical in itertools.product((False, True)[: 1 + layer.on_traffic], scales):
            try:
                yield from self._in_cvxpy(layer, Scale(typical, self._point), costs, ceilings, arcs)
            except Unsolved as error:
                self.untried = str(error)

    def _cheapest(self, prices: Floats) -> Floats:
        """Each session's least price of a path, at (L,) or (F, L) prices."""
        costs, shared = np.zeros(len(self._sources)), Counter(self._targets)
        usable, count = self._capacities > 0, len(self._number)
        tails, heads = self._ends[:, usable]
        pairs, pair_of = np.unique(tails * count + heads, return_inverse=True)
        ends = np.array(np.divmod(pairs, count), np.int32)
        for own, group in (
            [(prices, range(len(costs)))]
            if prices.ndim == 1
            else [(p, [f]) for f, p in enumerate(prices)]
        ):
            least = np.full(len(pairs), np.inf)
            np.minimum.at(least, pair_of, own[usable])  # of parallel links, the cheapest
            graph = sparse.csr_array((least, ends), shape=(count, count))  # a stored zero is a link
            trees = defaultdict(list)  # from the destinations, where sessions have those in common
            for f in group:
                backward = shared[self._targets[f]] > 1
                roots, far = (self._sources[f], self._targets[f])[:: -1 if backward else 1]
                trees[roots, backward].append((f, list(far)))
            for (roots, backward), served in trees.items():
                distances = dijkstra(graph.T if backward else graph, indices=roots, min_only=True)
                for f, nodes in served:
                    costs[f] = distances[nodes].min()
        return costs

    def _in_closed_form(self, costs: Floats, ceilings: Floats) -> float:
        """Return the maximum of U(s) − costs·s for an α-fair U, by bisection on each rate below its
        ceiling.
        """
        terms = self._declared.power_terms or {}
        high = np.log(np.maximum(ceilings, 1e-300))
        low = np.maximum(np.log(np.maximum(self._lower, 1e-300)), high - 690)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            marginals = sum(
                np.where(w > 0, w * np.exp(-alpha * middle), 0.0) for alpha, w in terms.items()
            )
            low, high = np.where(marginals > costs, (middle, high), (low, middle))
        rates = np.clip(np.exp(high), self._lower, ceilings)
        return self._declared.value(Point(rates)) - costs @ rates

    def _in_cvxpy(
        self, layer: NetworkLayer, scale: Scale, costs: Floats, ceilings: Floats, arcs: bool
    ) -> Iterator[tuple[float, float]]:
        """Yield the bound from a CVXPY model of the sessions within their budget, unless it is too
        large. With `arcs`, loads and flows are exact, and need no multipliers.
        """
        given, quantities = layer.side.given, layer.quantities
        multipliers = quantities.vector(**self._multipliers) * ~(quantities.traffic & arcs)
        copied = multipliers > 0
        for kind, place in quantities.at.items():
            for item in [given.objective, *given.constraints] if kind in given.uses else []:
                copied[place.start + entries_used(item, getattr(given.variables, kind))] = True
        if "capacities" in quantities.at:
            copied[quantities.at["loads"]] |= copied[quantities.at["capacities"]]
        size = len(self._prices) * len(costs) if arcs else np.count_nonzero(copied)
        if size > MOST_VARIABLES:
            self.untried = (
                f"a proof for these loads and flows needs over {MOST_VARIABLES} variables"
            )
            return
        relaxation = Relaxation(
            given, np.flatnonzero(copied & ~quantities.constant), 0 * multipliers, 0.0, copied[:0]
        )
        model = Formulation(layer, scale, arcs, relaxation)
        paid = self._prices @ model.arcs.loads if model.arcs else costs @ model.rates
        settled = quantities.constant & (quantities.signs < 0)
        paid += multipliers[settled] @ quantities.most[settled]
        if model.copies is not None:
            paid -= (multipliers[model.copied] * model.signs * model.sizes) @ model.copies
        terms = len(costs) + len(model.copied)
        limits = [
            model.rates / np.maximum(ceilings, model.typical)
            <= ceilings / np.maximum(ceilings, model.typical)
        ]
        limits += [(paid - self._earned) * terms / model.slope <= 0, *model.boxes()]
        if model.arcs:
            limits.append(cp.multiply(layer.lengths, model.arcs.loads) <= 1)
        problem = cp.Problem(cp.Maximize(terms * model.utility), model.constraints + limits)
        high = Conic().solve(problem, "the proof of the bound") * model.slope / terms
        found = solver_value(problem) * model.slope / terms
        yield found - max(high - found, DIGITS * abs(found)), high
