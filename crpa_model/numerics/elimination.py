"""Maximising a sum of tables over discrete variables, by branch and bound.

The bounds come from mini-bucket elimination (Dechter and Rish, 2003) with moment matching (Ihler
and others, 2012). Eliminating a variable adds up the tables that have it, and takes the maximum
over it. Where that sum would be too large, the tables are split into groups that are each maximised
apart, which can only raise the result.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crpa_model.model.checks import Floats
from crpa_model.numerics import clock

AT_ONCE = 4096  # partial assignments are extended together, to spread the cost of NumPy's calls


class Table(NamedTuple):
    """A function of the variables in `scope`, in rising order. `values` has an axis for each."""

    scope: tuple[int, ...]
    values: Floats

    def spread(self, scope: Sequence[int]) -> Floats:
        """Return the values with an axis of length 1 for each further variable of a wider scope."""
        return self.values.reshape([len(self.values) if v in self.scope else 1 for v in scope])


class MaxSum:
    """A search for the assignments at which the sum of the `tables` is high.

    Args:
        tables: Functions of variables that are numbered from 0, and assigned in that order.
        variables, choices: The number of variables, and of the values that each can take.
        largest: The most entries that a sum of tables may have. A larger one bounds more tightly.

    Attributes:
        visited: The number of partial assignments that have been bounded.
    """

    def __init__(self, tables: Sequence[Table], variables: int, choices: int, largest: int) -> None:
        self._choices, self._root, self.visited = choices, 0.0, 0
        buckets: list[list[Table]] = [[] for _ in range(variables)]
        for table in tables:
            buckets[table.scope[-1]].append(table)
        # Assigning a variable replaces its bucket's maxima, in the bound, by the tables themselves.
        self._terms: list[list[tuple[int, Table]]] = []
        for bucket in reversed(buckets):
            maxima = _eliminated(bucket, int(math.log(largest + 0.5, choices)))
            self._terms.insert(0, [(1, t) for t in bucket] + [(-1, t) for t in maxima])
            for table in maxima:
                if table.scope:
                    buckets[table.scope[-1]].append(table)
                else:
                    self._root += float(table.values)
        self._strides = [np.zeros((variables, len(terms))) for terms in self._terms]
        for strides, terms in zip(self._strides, self._terms, strict=True):
            for column, (_, (scope, _)) in zip(strides.T, terms, strict=True):
                column[list(scope)] = choices ** np.arange(len(scope))[::-1]
        self._stack = [(0, np.zeros((1, variables), np.int8), np.array([self._root]))]

    @property
    def bound(self) -> float:
        """An upper bound on the sum, at all assignments neither dealt with nor ruled out."""
        return max((float(bounds.max()) for *_, bounds in self._stack), default=-math.inf)

    def above(
        self, floor: Callable[[], float], most: float
    ) -> Iterator[tuple[NDArray[np.int8], Floats]]:
        """Yield in batches every assignment whose sum exceeds `floor()`, which may rise meanwhile.

        A batch has a row for each assignment, and their sums in falling order. It counts as dealt
        with when the next one is asked for. The search pauses once `visited` reaches `most`.
        """
        while self._stack and self.visited < most:
            clock.check()
            depth, assigned, bounds = self._stack[-1]
            assigned, bounds = assigned[bounds > floor()], bounds[bounds > floor()]
            children = []
            if len(bounds) and depth == len(self._terms):
                yield assigned, bounds
            elif len(bounds):
                children = self._children(depth, assigned, bounds, floor())
            self._stack[-1:] = children

    def _children(
        self, depth: int, assigned: NDArray[np.int8], bounds: Floats, floor: float
    ) -> list[tuple[int, NDArray[np.int8], Floats]]:
        """Give the variable `depth` each value; return batches above `floor`, the best last."""
        places = (assigned @ self._strides[depth]).astype(np.int64).T
        sums = np.repeat(bounds[:, None], self._choices, axis=1)
        for place, (sign, table) in zip(places, self._terms[depth], strict=True):
            if sign > 0:  # the variable is the table's last
                sums += table.values.reshape(-1, self._choices)[place // self._choices]
            else:
                sums -= table.values.ravel()[place, None]
        self.visited += sums.size
        parents, values = np.nonzero(sums > floor)
        order = np.argsort(-(sums := sums[parents, values]), kind="stable")
        assigned, sums = assigned[parents[order]], sums[order]
        assigned[:, depth] = values[order]
        batches = (slice(at, at + AT_ONCE) for at in reversed(range(0, len(sums), AT_ONCE)))
        return [(depth + 1, assigned[batch], sums[batch]) for batch in batches]


def _eliminated(bucket: list[Table], width: int) -> list[Table]:
    """Return tables whose sum bounds the maximum of the given ones' sum over their last variable.

    Each has fewer than `width` variables, unless one of the given tables is wider.
    """
    groups: list[tuple[set[int], list[Table]]] = []
    for table in sorted(bucket, key=lambda table: -len(table.scope)):
        fitting = [group for group in groups if len(group[0].union(table.scope)) <= width]
        if not fitting:
            groups.append((set(), []))
        group = min(fitting or groups[-1:], key=lambda group: len(set(table.scope) - group[0]))
        group[0].update(table.scope)
        group[1].append(table)
    sums = []
    for variables, members in groups:
        clock.check()
        scope = tuple(sorted(variables))
        sums.append(Table(scope, sum((t.spread(scope) for t in members[::-1]), np.zeros(()))))
    # Moment matching: the groups are shifted to agree on which value of the variable is best.
    by_value = [np.moveaxis(table.values, -1, 0) for table in sums]
    best = np.array([[each.max() for each in values] for values in by_value])
    shifts = best.mean(axis=0) - best if sums else best
    return [
        Table(
            table.scope[:-1], np.maximum.reduce([v + s for v, s in zip(values, shift, strict=True)])
        )
        for table, values, shift in zip(sums, by_value, shifts, strict=True)
    ]
