"""The set of modes of greatest worth in one group, and a proven bound on it, by HiGHS.

An LP gets a row for each clique of modes that its answer violates. Its duals are a bound, and rule
out most modes. The rest go to a MILP, whose dual bound is the proof even if it is stopped early.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crpa_model.link.medium.shared.blocking import Mask
from crpa_model.link.medium.shared.cliques.growing import violated_cliques
from crpa_model.link.medium.shared.modes import Mode
from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics import clock
from crpa_model.numerics.highs import LinearProgram

SCALE = 1e3  # the best mode's worth in HiGHS, whose tolerances are absolute
ROUNDING = 1e-9  # of a bound, which covers those tolerances
CUT_ROUNDS, GAIN = 60, 1e-3  # cliques are added until five rounds lower the bound by less than this
MOST_MODES = 5000  # in a MILP; a larger one would not get past its first node in minutes


class Effort(NamedTuple):
    """Stop at a gap of `rtol`, after so many `nodes` of the MILP, or when time is up.

    The gap may be meant from a worth that is `expected`, so that a better set leaves less of it.
    """

    rtol: float
    nodes: int
    expected: float = math.inf


class Packing:
    """One group's modes.

    Attributes:
        chosen: The best set found.
        lower: Its worth, or any greater worth that is known to be within reach.
        bound: A proven bound on the worth of any set.
    """

    def __init__(self, modes: Sequence[Mode], radios: Ints, lower: float) -> None:
        self._modes, self.lower = modes, lower
        self._radios = np.searchsorted(radios, [mode.radio for mode in modes])
        self._worth = np.array([mode.worth for mode in modes])
        self._blocked = np.zeros((len(modes), len(radios)), bool)
        for row, mode in zip(self._blocked, modes, strict=True):
            row[np.searchsorted(radios, [mode.radio, *mode.blockers])] = True
        self._rows = sparse.eye_array(len(radios), format="csc")[:, self._radios].tocsr()
        self._unit = self._worth.max(initial=0.0) / SCALE
        self.chosen: list[Mode] = []
        self.bound, self._ceilings = self._dual_bound(np.zeros(len(radios)))
        self._relaxed = False
        self._round(self._worth)

    def tighten(self, effort: Effort) -> bool:
        """Lower the bound, and say whether it is within `rtol` of the best set."""
        if not (self._relaxed or self._close(effort)):
            self._relax(effort)
        if effort.nodes and not self._close(effort) and clock.left():
            self._branch(effort)
        return self._close(effort)

    def _close(self, effort: Effort) -> bool:
        return self.bound <= self.lower * (1 + effort.rtol + 2 * ROUNDING)

    def _dual_bound(self, duals: Floats) -> tuple[float, Floats]:
        """A bound from any duals of the rows, and one on the sets that hold each mode."""
        profits, best = self._worth - duals @ self._rows, np.zeros(self._blocked.shape[1])
        np.maximum.at(best, self._radios, profits)
        bound = float(duals.sum() + best.sum())
        return bound, bound - best[self._radios] + profits

    def _round(self, priorities: Floats) -> None:
        """Take modes greedily, and keep the set if it is the best so far."""
        chosen, free = [], np.ones(len(priorities), bool)
        while free.any():
            chosen.append(mode := int(np.argmax(np.where(free, priorities, -np.inf))))
            free &= ~self._blocked[:, self._radios[mode]] & ~self._blocked[mode, self._radios]
        if (worth := self._worth[chosen].sum()) > sum(mode.worth for mode in self.chosen):
            self.chosen, self.lower = [self._modes[k] for k in chosen], max(self.lower, worth)

    def _relax(self, effort: Effort) -> None:
        count, bounds = len(self._worth), list[float]()
        highs, out = self._model(np.ones(count, bool), self._rows), np.zeros(count * 100, np.int64)
        highs.set_options(presolve="off")
        while len(bounds) < CUT_ROUNDS and highs.solve():
            shares = highs.x
            bound, ceilings = self._dual_bound((self._unit * highs.duals).clip(0))
            self.bound, self._ceilings = (
                min(self.bound, bound),
                np.minimum(self._ceilings, ceilings),
            )
            self._round(shares + 1e-6 * self._worth / self._worth.max())
            bounds.append(bound)
            if self._close(effort):
                return
            if len(bounds) > 5 and bounds[-6] < (1 + GAIN) * bound:
                break
            shares *= shares > 1e-6
            order, ends = np.lexsort((-ceilings, -shares)), np.zeros(count, np.int64)
            found = violated_cliques(
                self._radios, self._blocked, shares, order, 0 * ends, out, ends
            )
            if not found:
                break
            members, starts = out[: ends[found - 1]].copy(), np.append(0, ends[:found])
            rows = sparse.csr_array((np.ones(len(members)), members, starts), (found, count))
            self._rows = sparse.vstack([self._rows, rows], format="csr")
            _add_rows(highs, rows)
        self._relaxed = True

    def _branch(self, effort: Effort) -> None:
        """Only a set above the cutoff is of interest, and only some modes can be in one."""
        cutoff = self.lower * (1 + effort.rtol)
        kept = self._ceilings > cutoff
        blocked, radios = self._blocked[kept], self._radios[kept]
        if len(radios) > MOST_MODES:
            return
        bound, pairs = cutoff, []
        for j in np.unique(radios):  # a row for radio j, and the modes of one other that it blocks
            hit = np.flatnonzero(blocked[:, j])
            own, others = hit[radios[hit] == j], hit[radios[hit] != j]
            pairs += [
                np.append(own, others[radios[others] == i]) for i in np.unique(radios[others])
            ]
        if len(radios):
            members, starts = np.concatenate([radios[:0], *pairs]), np.cumsum([0, *map(len, pairs)])
            rows = sparse.csr_array(
                (np.ones(len(members)), members, starts), (len(pairs), len(radios))
            )
            rows = sparse.vstack([self._rows[:, kept], rows], "csr")
            highs = self._model(kept, rows)
            highs.make_integer()
            highs.set_options(
                objective_bound=-cutoff / self._unit,
                mip_rel_gap=effort.rtol,
                mip_max_nodes=effort.nodes,
            )
            highs.solve()
            if len(chosen := highs.x) == len(radios):  # any priorities give a valid set
                priorities = np.zeros(len(kept))
                priorities[kept] = chosen
                self._round(priorities + 1e-6 * self._worth / self._worth.max())
            bound = max(cutoff, -highs.lower_bound * self._unit)
        self.bound = min(self.bound, max(bound, self.lower) * (1 + ROUNDING))

    def _model(self, kept: Mask, rows: sparse.csr_array) -> LinearProgram:
        highs = LinearProgram()
        highs.add_columns(-self._worth[kept] / self._unit, upper=1.0)
        _add_rows(highs, rows)
        return highs


def _add_rows(highs: LinearProgram, rows: sparse.csr_array) -> None:
    highs.add_rows(np.full(rows.shape[0], -np.inf), np.ones(rows.shape[0]), rows)
