"""The exact search for the power vector at which the radios earn most.

More senders only add noise. So what a radio earns is at most what it would earn if only its
strongest interferers existed, and that can be put in a table. Branch and bound then finds the power
vectors at which these tables add up to more than the best value known, and only those are
evaluated in full. If there are too many, the search begins again with larger tables.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from crpa_model.link.medium.shared.blocking import Mask
from crpa_model.link.medium.summed.coupling import Cases, Coupling
from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics import clock
from crpa_model.numerics.elimination import MaxSum, Table

# From a radio's cases to the links that it then serves, and a bound on what it earns in each.
Oracle = Callable[[Cases], tuple[Mask, Floats]]

# For each round, the entries of a radio's table, and of the sums of tables that give the bounds.
ROUNDS = ((2**8, 2**13), (2**11, 2**17), (2**14, 2**20), (2**17, 2**22))
QUICK = 2  # so many rounds stand in for a relaxation
VISITS = 16  # times the size of those sums: the partial power vectors that a round may bound
KEPT = 16  # of those, the best are kept as columns
MARGIN = 1e-12  # the share that is added to a bound to cover rounding


class BestVectors:
    """Bounds from both sides on what all radios can earn at one set of prices.

    Args:
        coupling: How the radios disturb each other.
        prices, rates: Each radio link's price, and its rate alone. They only guide the search.
        oracle: Solves a radio's subproblem.
        lower: What the radios are known to be able to earn.

    Attributes:
        lower: That, or the value of a better power vector that has been found since.
        bounds: A proven upper bound. Both are arrays of one entry.
        vectors, served: The best power vectors found, and the links that are served in each.
        round: The round that is to run next, or that ran last if it reached its goal.
    """

    def __init__(
        self, coupling: Coupling, prices: Floats, rates: Floats, oracle: Oracle, lower: float
    ) -> None:
        self._coupling, self._oracle, self._useful = coupling, oracle, prices * rates > 0
        blocking, interference = coupling.blocking, coupling.interference
        count = len(blocking.group_of)
        self.vectors, self.served = np.zeros((0, count)), np.zeros((0, len(prices)), bool)
        self._values: Floats = np.zeros(0)
        self.lower = np.array([lower])
        lost = np.log2(interference.noise(np.eye(count) * interference.levels[-1]))
        lost = prices * np.where(coupling.blocks, rates, np.minimum(lost, rates))
        harm = np.add.reduceat(lost, blocking.starts[:-1], axis=1)  # of each radio to each other
        radios = np.unique(blocking.radio_of[self._useful])
        self._radios = radios[_across_the_map(harm[np.ix_(radios, radios)])]
        self._harm = harm[np.ix_(self._radios, self._radios)]
        self.round, self._tables, self._width = 0, list[Table](), 0
        with clock.overtime():
            alone = sum(self._table(v, 1).values.max() for v in range(len(self._radios)))
        self.bounds = np.array([max(alone, lower) * (1 + MARGIN)])

    def tighten(self, rtol: float, nodes: int) -> None:
        """Search the radios' power levels for the highest Σ price·rate − cost·power.

        It raises `lower` and lowers `bounds` until they are within `rtol`, if the time allows. With
        `nodes` of zero, only the first quick rounds of branch and bound run. More than the solvers'
        usual number lets the last round run longer, in proportion.
        """

        def floor() -> float:
            """Return the value that a power vector must exceed to matter."""
            return float(self.lower[0] * (1 + rtol))

        rounds = len(ROUNDS) if nodes else QUICK
        while self.bounds[0] > floor() * (1 + 2 * MARGIN) and self.round < rounds and clock.left():
            (entries, largest), last = ROUNDS[self.round], self.round == len(ROUNDS) - 1
            patience = max(64 * nodes / entries, 1.0) if last else 1.0
            with suppress(clock.OutOfTime):
                self._search(entries, largest, floor, patience)
            if last or self.bounds[0] <= floor() * (1 + 2 * MARGIN) or not clock.left():
                return
            self.round += 1

    def _search(
        self, entries: int, largest: int, floor: Callable[[], float], patience: float
    ) -> None:
        """Run one round of branch and bound over the radios' power levels, to lower `bounds`.

        It may take `patience` times its usual work.
        """
        choices, count = self._coupling.choices, len(self._radios)
        width = max(int(math.log(entries + 0.5, len(choices))), 1)
        if width != self._width:
            self._tables, self._width = [self._table(v, width) for v in range(count)], width
        search, left = MaxSum(self._tables, count, len(choices), largest), 8 * patience * entries
        try:
            for assigned, sums in search.above(floor, patience * VISITS * largest):
                if (left := left - len(sums)) < 0:
                    return
                self._evaluate(self._promising(assigned, sums, floor()), floor)
        finally:
            self.bounds = np.minimum(self.bounds, max(search.bound, floor()) * (1 + MARGIN))

    def _table(self, variable: int, width: int) -> Table:
        """Tabulate an upper bound on one radio's Σ price·rate − cost·power.

        The table's axes are its own power level, and those of its `width` − 1 strongest
        interferers.
        """
        harm, choices = self._harm[:, variable].copy(), len(self._coupling.choices)
        harm[variable] = np.inf
        scope = np.sort(np.argsort(-harm, kind="stable")[: min(width, np.count_nonzero(harm))])
        assigned = np.indices((choices,) * len(scope)).reshape(len(scope), -1).T
        values, vectors = np.zeros(len(assigned)), self._vectors(assigned, scope)
        for cases in self._coupling.cases(self._radios[variable], vectors, self._useful):
            values[cases.among] = self._oracle(cases)[1]
        return Table(tuple(scope.tolist()), values.reshape((choices,) * len(scope)))

    def _promising(self, assigned: np.ndarray, sums: Floats, floor: float) -> Floats:
        """Return those choices of all radios' power levels whose value may exceed `floor`.

        A value is Σ price·rate − cost·power. `sums` has an upper bound for each row of `assigned`,
        as a sum over the radios. One radio after another gets its true value in place of its bound,
        and most rows fall below the floor after the first few.
        """
        vectors = self._vectors(assigned, np.arange(len(self._radios)))
        for radio, (scope, table) in zip(self._radios, self._tables, strict=True):
            for cases in self._coupling.cases(radio, vectors, self._useful):
                promised = table[tuple(assigned[cases.among].T[list(scope)])]
                sums[cases.among] += self._oracle(cases)[1] - promised
            assigned, vectors, sums = (each[sums > floor] for each in (assigned, vectors, sums))
        return vectors

    def _vectors(self, assigned: np.ndarray, variables: Ints) -> Floats:
        """Return the power vectors with these choices for some variables, and all others off."""
        vectors = np.zeros((len(assigned), len(self._coupling.blocking.group_of)))
        vectors[:, self._radios[variables]] = self._coupling.choices[assigned]
        return vectors

    def _evaluate(self, vectors: Floats, floor: Callable[[], float]) -> None:
        """Find Σ price·rate − cost·power for each row of all radios' power levels; keep the best.

        Where two of the served links conflict, the row is tried again without each of them.
        """
        pending = [(vectors, np.tile(self._useful, (len(vectors), 1)))]
        while pending:
            vectors, allowed = pending.pop()
            values, served = np.zeros(len(vectors)), np.zeros_like(allowed)
            for cases in self._coupling.all_cases(vectors, allowed):
                served[cases.among, cases.rows], earned = self._oracle(cases)
                values[cases.among] += earned
            clashes = self._coupling.clashes(served)
            valid = ~clashes.any(axis=1)
            self._keep(vectors[valid], served[valid], values[valid])
            if len(doubtful := np.flatnonzero(~valid & (values > floor()))):
                first = clashes[doubtful].argmax(axis=1)
                rivals = self._coupling.blocking.by_links[first].toarray() & served[doubtful]
                for dropped in (first, rivals.argmax(axis=1)):
                    fewer = allowed[doubtful]
                    fewer[np.arange(len(fewer)), dropped] = False
                    pending.append((vectors[doubtful], fewer))

    def _keep(self, vectors: Floats, served: Mask, values: Floats) -> None:
        """Add these power vectors to the best ones so far, and raise `lower` to their values."""
        values = np.append(self._values, values)
        best = np.argsort(-values, kind="stable")[:KEPT]
        self.vectors = np.vstack([self.vectors, vectors])[best]
        self.served, self._values = np.vstack([self.served, served])[best], values[best]
        self.lower = np.maximum(self.lower, values.max(initial=0.0))


def _across_the_map(harm: Floats) -> Ints:
    """Return an order of the radios in which those that `harm` each other are close together.

    It is that of the Fiedler vector, which on a map runs from one end to the other.
    """
    if len(harm) < 3:
        return np.arange(len(harm))
    ties = harm / (harm.sum(axis=0) + 1e-300)
    ties = ties + ties.T
    return np.argsort(np.linalg.eigh(np.diag(ties.sum(axis=0)) - ties)[1][:, 1], kind="stable")
