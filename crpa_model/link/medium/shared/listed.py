"""Shared air in the reference model: a share of time for every maximal set of links."""

import itertools
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse

from crpa_model.link.medium.shared.blocking import Blocking
from crpa_model.link.radio.senders import Regions, Senders
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError, SolverError
from crpa_model.numerics.columns import Columns

MOST_SETS, MOST_LINKS = 20_000, 500  # in one group
OFFERED = 20  # sets for each group, whenever a schedule is fitted


class ListedRegions(Regions):
    """For a scheme that serves one link at a time. It shares nothing with the exact search."""

    def __init__(
        self, alone: Senders, blocking: Blocking, rates: list[cp.Expression], powers: list[Any]
    ) -> None:
        if not alone.one_at_a_time:
            raise InputError('method "reference" takes shared air only under tdm; use "auto"')
        self._alone = alone
        self._sets = [_maximal_sets(blocking, group) for group in range(len(blocking.groups))]
        times = [cp.Variable(sets.shape[0], nonneg=True) for sets in self._sets]
        shares = cp.Variable(len(blocking.radio_of), nonneg=True)
        self._stated = [cp.sum(each) <= 1 for each in times]
        self._stated.append(shares <= sum(s.T @ t for s, t in zip(self._sets, times, strict=True)))
        self._stated += alone.within_shares(rates, shares, powers)

    def bound(self, prices: Floats, costs: Floats, slope: float) -> tuple[Floats, float]:
        worth = self._alone.each_alone(prices, costs)[1]
        return prices, float(sum((sets @ worth).max() for sets in self._sets))

    def best_slots(self, prices: Floats, costs: Floats) -> Columns:
        (singles, worth), parts = self._alone.each_alone(prices, costs), []
        for group, sets in enumerate(self._sets):
            for best in np.argsort(-(sets @ worth), kind="stable")[:OFFERED]:
                rows = sets.indices[sets.indptr[best] : sets.indptr[best + 1]]
                if len(own := singles.take(rows[worth[rows] > 0])):
                    size = np.array([len(own)])
                    parts.append(
                        Columns.of(np.array([group]), size, own.links, own.amounts, own.details)
                    )
        return Columns.join(singles.select(np.zeros(len(singles), bool)), *parts)


def _maximal_sets(blocking: Blocking, group: int) -> sparse.csr_array:
    """(sets, rows) the links of a group that can be served at once."""
    radio_of = blocking.radio_of
    rows = np.flatnonzero(blocking.group_of[radio_of] == group)
    sets = []
    if len(rows) <= MOST_LINKS:
        blocked = blocking.matrix[rows][:, radio_of[rows]].toarray() > 0
        together = ~(blocked | blocked.T | np.equal.outer(radio_of[rows], radio_of[rows]))
        sets = list(itertools.islice(nx.find_cliques(nx.from_numpy_array(together)), MOST_SETS + 1))
    if not 0 < len(sets) <= MOST_SETS:
        raise SolverError(
            f"the problem is too big for the reference: its shared air has more than {MOST_SETS} "
            f'maximal sets of links, or more than {MOST_LINKS} links in a group; use method="auto"'
        )
    members, starts = rows[np.concatenate(list(map(sorted, sets)))], np.cumsum([0, *map(len, sets)])
    return sparse.csr_array((np.ones(len(members)), members, starts), (len(sets), len(radio_of)))
