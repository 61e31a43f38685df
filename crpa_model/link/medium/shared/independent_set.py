"""The maximum-weight independent set of one group's modes, with a proven bound, by HiGHS.

The LP relaxation gets a row for each clique inequality that its answer violates. Its duals give a
bound, and their reduced costs rule out most modes. The rest go to a MILP, whose dual bound is a
proof even if it is stopped early.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from crpa_model.link.medium.shared.blocking import Mask
from crpa_model.link.medium.shared.cliques.growing import violated_cliques
from crpa_model.link.medium.shared.modes import Mode
from crpa_model.model.checks import Floats
from crpa_model.numerics import clock
from crpa_model.numerics.highs import LinearProgram

SCALE = 1e3  # the best mode's worth in HiGHS, whose tolerances are absolute
MARGIN = 1e-9  # the share that is added to a bound to cover those tolerances
CUT_ROUNDS, GAIN = 60, 1e-3  # cliques are added until five rounds lower the bound by less than this
MOST_MODES = 5000  # in a MILP; a larger one would not get past its first node in minutes
# The local search has as a rule found the best set already, so HiGHS need only prove that.
_PROVING = {"mip_heuristic_effort": 0.0} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


class IndependentSet:
    """The choice of at most one mode for each of a group's radios, with none blocking another.

    Attributes:
        chosen: The best set found.
        lower: Its worth, or any greater worth that is known to be within reach.
        bound: A proven upper bound on the worth of any set.
    """

    def __init__(self, modes: Sequence[Mode], radios: int, lower: float) -> None:
        """Set up a maximum-weight independent set problem, with a greedy set and a first bound.

        The vertices, `modes`, are ways to send for some of so many `radios`. `lower` is a weight
        known to be reachable.
        """
        self._modes, self.lower = modes, lower
        self._worth = np.array([mode.worth for mode in modes])
        # A mode's signals are the blockers that it puts on the air: its radio, and perhaps links.
        feared = frozenset[int]().union(*(mode.blockers for mode in modes))
        signals = [[m.radio, *(feared & {radios + row for row in m.rows})] for m in modes]
        numbers = {s: place for place, s in enumerate(sorted({s for own in signals for s in own}))}
        self._signals = np.zeros((len(modes), max(map(len, signals), default=1)), np.int64)
        self._blocked = np.zeros((len(modes), len(numbers)), bool)
        for index, (mode, own) in enumerate(zip(modes, signals, strict=True)):
            self._signals[index] = numbers[mode.radio]  # which also pads the row
            self._signals[index, : len(own)] = [numbers[signal] for signal in own]
            blockers = [numbers[each] for each in (mode.radio, *mode.blockers) if each in numbers]
            self._blocked[index, blockers] = True
        self._radios = self._signals[:, 0]
        count = int(self._radios.max(initial=0)) + 1
        self._rows = sparse.eye_array(count, format="csc")[:, self._radios].tocsr()
        self._unit = self._worth.max(initial=0.0) / SCALE
        self.chosen: list[Mode] = []
        self.bound, self._ceilings = self._dual_bound(np.zeros(count))
        self._relaxed = False
        self._choose_greedily(0 * self._worth)

    def tighten(self, rtol: float, nodes: int) -> None:
        """Lower the upper `bound` on the heaviest independent set, to within `rtol` of `lower`.

        The LP relaxation comes first, and then at most so many `nodes` of branch and bound. A
        better set that turns up replaces `chosen`.
        """
        if not (self._relaxed or self._is_within(rtol)):
            self._solve_relaxation(rtol)
        if nodes and not self._is_within(rtol) and clock.left():
            self._branch_and_bound(rtol, nodes)

    def _is_within(self, rtol: float) -> bool:
        """Return whether the upper bound exceeds the best set found by at most the share `rtol`."""
        return self.bound <= self.lower * (1 + rtol + 2 * MARGIN)

    def _dual_bound(self, duals: Floats) -> tuple[float, Floats]:
        """Return upper bounds on an independent set's weight, from the clique inequalities' duals.

        The first holds for any set. The second has an entry for each vertex (one way for a radio to
        send), and holds for the sets that contain it.
        """
        profits, best = self._worth - duals @ self._rows, np.zeros(self._blocked.shape[1])
        np.maximum.at(best, self._radios, profits)
        bound = float(duals.sum() + best.sum())
        return bound, bound - best[self._radios] + profits

    def _choose_greedily(self, shares: Floats) -> None:
        """Build an independent set greedily; store it in `chosen` if it is the heaviest so far.

        Vertices are taken by falling `shares`, such as an LP's solution, and then by weight.
        """
        priorities = shares + 1e-6 * self._worth / self._worth.max(initial=1e-300)
        chosen, free = [], np.ones(len(priorities), bool)
        while free.any():
            chosen.append(mode := int(np.argmax(np.where(free, priorities, -np.inf))))
            free &= ~self._blocked[:, self._signals[mode]].any(axis=1)
            free &= ~self._blocked[mode, self._signals].any(axis=1)
        if (worth := self._worth[chosen].sum()) > sum(mode.worth for mode in self.chosen):
            self.chosen, self.lower = [self._modes[k] for k in chosen], max(self.lower, worth)

    def _solve_relaxation(self, rtol: float) -> None:
        """Lower `bound` by the LP relaxation, adding violated clique inequalities in rounds.

        It stops within `rtol` of the best set, or when it stalls. Rounding may improve `chosen`.
        """
        count, bounds = len(self._worth), list[float]()
        program, out = self._program(np.ones(count, bool), self._rows), np.zeros(count * 100, int)
        program.set_options(presolve="off")
        while len(bounds) < CUT_ROUNDS and program.solve():
            shares = program.x
            bound, ceilings = self._dual_bound((self._unit * program.duals).clip(0))
            self.bound = min(self.bound, bound)
            self._ceilings = np.minimum(self._ceilings, ceilings)
            self._choose_greedily(shares)
            bounds.append(bound)
            if self._is_within(rtol):
                return
            if len(bounds) > 5 and bounds[-6] < (1 + GAIN) * bound:
                break
            shares *= shares > 1e-6
            order, ends = np.lexsort((-ceilings, -shares)), np.zeros(count, np.int64)
            found = violated_cliques(
                self._signals, self._blocked, shares, order, 0 * ends, out, ends
            )
            if not found:
                break
            members, starts = out[: ends[found - 1]].copy(), np.append(0, ends[:found])
            rows = sparse.csr_array((np.ones(len(members)), members, starts), (found, count))
            self._rows = sparse.vstack([self._rows, rows], format="csr")
            program.add_rows(np.full(found, -np.inf), np.ones(found), rows)
        self._relaxed = True

    def _branch_and_bound(self, rtol: float, nodes: int) -> None:
        """Lower `bound`, and perhaps improve `chosen`, by a MILP of at most so many `nodes`.

        It has only the vertices that could be in a set more than `rtol` heavier than the best
        known.
        """
        bound = cutoff = self.lower * (1 + rtol)
        kept = self._ceilings > cutoff
        blocked, signals, radios = self._blocked[kept], self._signals[kept], self._radios[kept]
        if len(radios) > MOST_MODES:
            return
        if len(radios):
            pairs = []
            for j in np.unique(
                signals
            ):  # a row for j's senders, and one radio's modes that j blocks
                own, others = (
                    np.flatnonzero((signals == j).any(axis=1)),
                    np.flatnonzero(blocked[:, j]),
                )
                others = others[radios[others] != radios[own[0]]]
                pairs += [
                    np.append(own, others[radios[others] == i]) for i in np.unique(radios[others])
                ]
            members, starts = np.concatenate([radios[:0], *pairs]), np.cumsum([0, *map(len, pairs)])
            entries = np.ones(len(members)), members, starts
            rows = sparse.csr_array(entries, (len(pairs), len(radios)))
            program = self._program(kept, sparse.vstack([self._rows[:, kept], rows], "csr"))
            program.make_integer()
            program.set_options(
                objective_bound=-cutoff / self._unit,
                mip_rel_gap=rtol,
                mip_max_nodes=nodes,
                **_PROVING,
            )
            program.solve()
            if len(chosen := program.x) == len(radios):  # feasible or not, it only sets priorities
                shares = np.zeros(len(kept))
                shares[kept] = chosen
                self._choose_greedily(shares)
            bound = max(cutoff, -program.lower_bound * self._unit)
        self.bound = min(self.bound, max(bound, self.lower) * (1 + MARGIN))

    def _program(self, kept: Mask, rows: sparse.csr_array) -> LinearProgram:
        """Return the independent-set LP over the vertices in the mask `kept`.

        It maximises their weight, with `rows` @ x ≤ 1 and 0 ≤ x ≤ 1.
        """
        program = LinearProgram()
        program.add_columns(-self._worth[kept] / self._unit, upper=1.0)
        program.add_rows(np.full(rows.shape[0], -np.inf), np.ones(rows.shape[0]), rows)
        return program
