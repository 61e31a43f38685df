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
ROUNDS = ((2**6, 2**12), (2**9, 2**16), (2**12, 2**19), (2**14, 2**21))
QUICK = 2  # so many rounds stand in for a relaxation
VISITS = 16  # times the size of those sums: the partial power vectors that a round may bound
AT_ONCE = 1024  # power vectors are evaluated in full together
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
    """

    def __init__(
        self, coupling: Coupling, prices: Floats, rates: Floats, oracle: Oracle, lower: float
    ) -> None:
        self._coupling, self._oracle, self._useful = coupling, oracle, prices * rates > 0
        blocking, interference = coupling
        count = len(blocking.group_of)
        self.vectors, self.served = np.zeros((0, count)), np.zeros((0, len(prices)), bool)
        self._values: Floats = np.zeros(0)
        self.lower = np.array([lower])
        lost = np.log2(interference.noise(np.eye(count) * interference.levels[-1]))
        lost = prices * np.where(blocking.by_radios.T.toarray(), rates, np.minimum(lost, rates))
        harm = np.add.reduceat(lost, blocking.starts[:-1], axis=1)  # of each radio to each other
        radios = np.unique(blocking.radio_of[self._useful])
        self._radios = radios[_across_the_map(harm[np.ix_(radios, radios)])]
        self._harm = harm[np.ix_(self._radios, self._radios)]
        self._round, self._tables = 0, list[Table]()
        with clock.overtime():
            alone = sum(self._table(v, 1).values.max() for v in range(len(self._radios)))
        self.bounds = np.array([max(alone, lower) * (1 + MARGIN)])

    def tighten(self, rtol: float, nodes: int) -> None:
        """Narrow `lower` and `bounds` to within `rtol` of each other, if the time allows.

        Without `nodes`, only the first rounds are tried. With them, the last round may evaluate a
        hundred times so many power vectors in full.
        """

        def floor() -> float:
            """Return the value that a power vector must exceed to matter."""
            return float(self.lower[0] * (1 + rtol))

        rounds = len(ROUNDS) if nodes else QUICK
        while self.bounds[0] > floor() * (1 + 2 * MARGIN) and self._round < rounds and clock.left():
            (entries, largest), last = ROUNDS[self._round], self._round == len(ROUNDS) - 1
            patience = max(100 * nodes / entries, 1.0) if last else 1.0
            with suppress(clock.OutOfTime):
                self._search(entries, largest, floor, patience)
            if last or self.bounds[0] <= floor() * (1 + 2 * MARGIN) or not clock.left():
                return
            self._round, self._tables = self._round + 1, []

    def _search(
        self, entries: int, largest: int, floor: Callable[[], float], patience: float
    ) -> None:
        """Run one round, which lowers `bounds`. It may take `patience` times its usual work."""
        choices, count = self._coupling.choices, len(self._radios)
        width = max(int(math.log(entries + 0.5, len(choices))), 1)
        self._tables = self._tables or [self._table(variable, width) for variable in range(count)]
        search, left = MaxSum(self._tables, count, len(choices), largest), 4 * patience * entries
        try:
            for assigned, sums in search.above(floor, patience * VISITS * largest):
                for at in range(0, len(sums), AT_ONCE):
                    if left <= 0:
                        return
                    chosen = assigned[at : at + AT_ONCE][sums[at : at + AT_ONCE] > floor()]
                    left -= self._evaluate(self._vectors(chosen, np.arange(count)), floor)
        finally:
            self.bounds = np.minimum(self.bounds, max(search.bound, floor()) * (1 + MARGIN))

    def _table(self, variable: int, width: int) -> Table:
        """Return a bound on a radio's earnings, by its level and those of `width` − 1 others."""
        harm, choices = self._harm[:, variable].copy(), len(self._coupling.choices)
        harm[variable] = np.inf
        scope = np.sort(np.argsort(-harm, kind="stable")[: min(width, np.count_nonzero(harm))])
        assigned = np.indices((choices,) * len(scope)).reshape(len(scope), -1).T
        values, vectors = np.zeros(len(assigned)), self._vectors(assigned, scope)
        for cases in self._coupling.cases(vectors, self._useful, self._radios[variable]):
            values[cases.among] = self._oracle(cases)[1]
        return Table(tuple(scope.tolist()), values.reshape((choices,) * len(scope)))

    def _vectors(self, assigned: np.ndarray, variables: Ints) -> Floats:
        """Return the power vectors with these choices for some variables, and all others off."""
        vectors = np.zeros((len(assigned), len(self._coupling.blocking.group_of)))
        vectors[:, self._radios[variables]] = self._coupling.choices[assigned]
        return vectors

    def _evaluate(self, vectors: Floats, floor: Callable[[], float]) -> int:
        """Find what these power vectors earn, keep the best, and return the number of evaluations.

        Where two of the served links conflict, the vector is tried again without each of them.
        """
        count, pending = 0, [(vectors, np.tile(self._useful, (len(vectors), 1)))]
        while pending:
            vectors, allowed = pending.pop()
            values, served = np.zeros(len(vectors)), np.zeros_like(allowed)
            for cases in self._coupling.cases(vectors, allowed):
                served[cases.among, cases.rows], earned = self._oracle(cases)
                values[cases.among] += earned
            clashes, count = self._coupling.clashes(served), count + len(vectors)
            valid = ~clashes.any(axis=1)
            self._keep(vectors[valid], served[valid], values[valid])
            if len(doubtful := np.flatnonzero(~valid & (values > floor()))):
                first = clashes[doubtful].argmax(axis=1)
                rivals = self._coupling.blocking.by_links[first].toarray() & served[doubtful]
                for dropped in (first, rivals.argmax(axis=1)):
                    fewer = allowed[doubtful]
                    fewer[np.arange(len(fewer)), dropped] = False
                    pending.append((vectors[doubtful], fewer))
        return count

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
