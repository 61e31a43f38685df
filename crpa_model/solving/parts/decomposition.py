"""`decompose`: the paper's two subproblems, for a price rule of the user's own."""

import functools
import math
from collections.abc import Hashable, Iterable

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from crpa_model.link.layer import LinkLayer
from crpa_model.link.medium.base import Accuracy, Effort
from crpa_model.model import checks
from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import SUPPLY
from crpa_model.model.errors import InputError, SolverError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.numerics import clock
from crpa_model.numerics.threads import available_cores, serial_blas
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.subproblem import Choice, Subproblem, in_users_units
from crpa_model.solvers.search import Dual
from crpa_model.solving.parts.answers import DualAnswer, LinkAnswer, NetworkAnswer
from crpa_model.solving.parts.memory import Memory, Step
from crpa_model.solving.parts.opening import closed, is_proven, opened, under_dpc


def decompose(problem: Problem, tol: float = 1e-4) -> "Decomposition":
    """Split a problem into the link-layer and the network-layer subproblem.

    Args:
        problem: What to split. Its link constraints, load ≤ capacity, are replaced by prices.
        tol: The gap at which `solution()` is "optimal". The link layer answers to a hundredth of
            it.

    Raises:
        InfeasibleError: The demands cannot be met.
    """
    return Decomposition(problem, checks.positive(tol, "tol"))


class Decomposition:
    """The two subproblems of a problem, which `decompose` returns. It remembers their answers.

    `prices` is always (L,), in utility per bit/s, as in `Solution.prices`. `power_prices` is (N,),
    in utility per W. `capacity_prices` is (L,), and is paid to the link layer on top of `prices`.
    None may be negative, and the last two are zero by default.
    """

    def __init__(self, problem: Problem, tol: float) -> None:
        self._began, (search, self._notes) = clock.now(), opened(problem, tol)
        self._search, self._memory, network = search, Memory(search), search.network
        self._labels = {label: index for index, label in enumerate(problem.network.nodes)}
        self._relaxation = network.side.with_copies_of(SUPPLY)
        self._subproblem = Subproblem(self._formulation(network.on_traffic), search.conic)
        self._latest: Floats | None = None  # the last prices that either layer was given
        self._link_part: tuple[Floats, float] | None = None  # the last whole answer's prices, bound
        self._network_part: tuple[Floats, Floats, Choice] | None = None

    def __repr__(self) -> str:
        return f"<Decomposition of {self._search.layers.problem}>"

    def link_layer(
        self,
        prices: ArrayLike,
        power_prices: ArrayLike | None = None,
        *,
        nodes: Iterable[Hashable] | None = None,
        exact: bool = True,
    ) -> LinkAnswer:
        """Maximise Σ price·capacity − Σ power_price·power over all that the nodes can send.

        With `nodes`, only those send, and all other links get 0. Under shared air the subproblem is
        NP-hard; `exact=False` then gives a quick heuristic's answer, with an infinite bound.
        """
        link, senders = self._search.link, self._search.link.medium.senders
        self._latest = prices = _checked(prices, link.links, "prices", "link")
        costs = _checked(power_prices, len(link.limits), "power_prices", "node", optional=True)
        if costs.any():
            senders.check_power_can_be_priced()
        if nodes is not None:
            prices = prices * (sending := np.isin(link.node_of, self._numbers(nodes)))
        accuracy = Accuracy(
            self._search.tol / 100, 0.0, Effort.EXACT if exact else Effort.HEURISTIC
        )
        columns, _, bound = link.answer(prices, costs, accuracy)
        if not is_proven(self._search):
            bound = self._dirty_paper.answer(prices, costs, accuracy).bound
        self._memory.slots.append(columns)
        if nodes is None:
            self._link_part = np.append(prices, costs), bound
            self._record_bound()
        else:
            columns = columns.select(columns.worth(1.0 * sending) > 0)
        return LinkAnswer(columns.per_link(link.links), float(bound), link, columns)

    def network_layer(
        self,
        prices: ArrayLike,
        power_prices: ArrayLike | None = None,
        *,
        capacity_prices: ArrayLike | None = None,
    ) -> NetworkAnswer:
        """Maximise utility − Σ price·load over all rates and routes that meet the constraints.

        Each call counts as an iteration in the history. A rate is capped at twice what could leave
        its source, which no feasible point reaches, so the answer is finite at any prices.
        """
        search, network = self._search, self._search.network
        self._latest = prices = _checked(prices, search.link.links, "prices", "link")
        multipliers = self._multipliers(power_prices, capacity_prices)
        if "network_problem" in vars(self):
            self.network_problem.param_dict["prices"].value = prices
        choice = self._subproblem.respond(prices, multipliers)
        if choice.proposal is None:
            raise SolverError(f"{search.conic.failure}; are the prices in utility per bit/s?")
        paths, asked = choice.paths, network.filled(choice.proposal)
        self._memory.paths.append(paths)
        self._memory.steps.append(Step(0, math.inf, 0.0))
        self._network_part = prices, multipliers, choice
        self._record_bound()
        totals = network.rates(paths), paths.per_link(len(prices)), float(choice.bound)
        return NetworkAnswer(*totals, asked.powers, asked.capacities, network.graph, paths)

    def dual(
        self,
        prices: ArrayLike,
        power_prices: ArrayLike | None = None,
        *,
        capacity_prices: ArrayLike | None = None,
    ) -> DualAnswer:
        """Solve both subproblems, which gives the dual function and a subgradient of it."""
        network = self.network_layer(prices, power_prices, capacity_prices=capacity_prices)
        assert self._network_part is not None
        slot_prices = self._search.network.quantities.slot_prices(*self._network_part[:2])
        return DualAnswer(self.link_layer(*slot_prices), network)

    @functools.cached_property
    def network_problem(self) -> cp.Problem:
        """The network-layer subproblem in CVXPY, with a variable for each flow on each link.

        Its `param_dict["prices"]` is a `cp.Parameter`, as are "power_prices" and "capacity_prices"
        where the problem speaks of those. Its optimal value is `network_layer(prices).bound`.
        """
        problem = in_users_units(self._formulation(arcs=True))
        if self._latest is not None:
            problem.param_dict["prices"].value = self._latest
        return problem

    def solution(self) -> Solution:
        """Return the best feasible mixture of all answers so far, with the least dual value so far.

        A link may also be served alone. If both layers were never given the same prices, the dual
        function is evaluated at the latest. The status is "optimal" at a gap within `tol`, and else
        "feasible".
        """
        search, memory, was_proven = self._search, self._memory, is_proven(self._search)
        if self._latest is None:
            raise InputError("there is no answer yet; call dual, link_layer or network_layer first")
        with serial_blas():
            if search.dual.bound == math.inf:
                self.dual(self._latest)
            history = memory.history()
            if was_proven and not is_proven(search):  # a user's scheme gave bounds that are false
                return self.solution()
            return closed(search, history, self._notes, "decomposition", as_planned=False)

    @functools.cached_property
    def _dirty_paper(self) -> LinkLayer:
        """The link layer that bounds a heuristic scheme's."""
        return LinkLayer(under_dpc(self._search.layers.problem), available_cores())

    def _formulation(self, arcs: bool) -> Formulation:
        return Formulation(self._search.network, self._search.scale(), arcs, self._relaxation)

    def _record_bound(self) -> None:
        """Record the dual function if both layers' last answers were to the same prices."""
        search, steps = self._search, self._memory.steps
        if self._link_part and self._network_part:
            (asked, earned), (prices, multipliers, choice) = self._link_part, self._network_part
            if np.array_equal(
                asked, np.append(*search.network.quantities.slot_prices(prices, multipliers))
            ):
                dual = Dual(choice.bound + earned, prices, multipliers, choice.duals, earned)
                if earned < math.inf:
                    search.record(dual, earned)
        if steps:
            steps[-1] = Step(len(self._memory.slots), search.dual.bound, clock.now() - self._began)

    def _multipliers(self, powers: ArrayLike | None, capacities: ArrayLike | None) -> Floats:
        """Return the checked prices of power and of capacity, as the solvers' one vector."""
        link, quantities = self._search.link, self._search.network.quantities
        parts = {
            "powers": _checked(powers, len(link.limits), "power_prices", "node", optional=True),
            "capacities": _checked(
                capacities, link.links, "capacity_prices", "link", optional=True
            ),
        }
        for kind, part in parts.items():
            if part.any() and kind not in quantities.at:
                raise InputError(
                    f"v.{kind} has no price, as no objective or constraint speaks of it"
                )
        return self._relaxation.admissible(quantities.vector(**parts))

    def _numbers(self, nodes: Iterable[Hashable]) -> list[int]:
        """Return the places in the network of the nodes with these labels."""
        if isinstance(nodes, str) or not isinstance(nodes, Iterable):
            raise InputError(f"nodes must be a list of labels, such as [{nodes!r}]")
        nodes = list(nodes)
        for label in nodes:
            if not isinstance(label, Hashable) or label not in self._labels:
                raise InputError(f"nodes names the unknown node {label!r}")
        return [self._labels[label] for label in nodes]


def _checked(
    values: ArrayLike | None, count: int, what: str, each: str, optional: bool = False
) -> Floats:
    """Return a checked copy of `count` prices. If they are `optional`, None gives zeros."""
    if values is None and optional:
        return np.zeros(count)
    try:
        array = np.array(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or array.shape != (count,):
        found = f"shape {array.shape}" if array.dtype.kind in "iuf" else f"{values!r:.60}"
        raise InputError(f"{what} must be {count} real numbers, one for each {each}, not {found}")
    if not (good := (array >= 0) & (array < np.inf)).all():
        place = int(good.argmin())
        raise InputError(f"{what}[{place}] is {array[place]}; it must be finite and at least 0")
    return array.astype(float, copy=False)
