"""Shared air in the monolithic model: a share of time for every maximal set of links.

No two links of such a set conflict. The links that one radio has in a set
are a *mode* of that radio. A mode has the time of all the sets that it is in, and its rates lie in
the scheme's region for those links, shrunk to that time. This shares nothing with the exact search.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse

from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.link.radio.senders import Mode, Regions, Senders
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.errors import SolverError
from crpa_model.numerics.columns import Columns

MOST_SETS, MOST_LINKS = 20_000, 500  # in one group
OFFERED = 20  # sets for each group, whenever a schedule is fitted
IDLE = 1e-6  # a mode with less of a link's rate than this share has only the solver's rounding


class Listing(NamedTuple):
    """The `modes`, the (sets, modes) matrix of the `sets`, and their `groups`.

    A mode is a radio, its links, and all radios' power levels, which are empty unless they matter.
    """

    modes: list[tuple[int, Ints, Floats]]
    sets: sparse.csr_array
    groups: Ints


def listing_of(blocking: Blocking, choices: Sequence[tuple[Mask, Floats]], singly: bool) -> Listing:
    """List all maximal sets of links that can send at once, within each of the `choices`.

    A choice is a mask over the links. Without power levels beside it, it is a group with a unit of
    time of its own. With them, all choices share one, and every radio that is on must serve a link.
    With `singly`, a set has at most one link of each radio. Raises a `SolverError` if there are too
    many.
    """
    radio_of, members, groups = blocking.radio_of, [], []
    numbers: dict[tuple[tuple[float, ...], ...], int] = {}
    for group, (chosen, levels) in enumerate(choices):
        for rows in _maximal_sets(blocking, chosen, singly):
            parts = [tuple(own) for _, own in itertools.groupby(rows, radio_of.__getitem__)]
            if len(parts) >= np.count_nonzero(levels):
                keys = ((own, tuple(levels)) for own in parts)
                members.append([numbers.setdefault(key, len(numbers)) for key in keys])
                groups.append(0 if len(levels) else group)
    entries, starts = np.concatenate(members), np.cumsum([0, *map(len, members)])
    sets = sparse.csr_array((np.ones(len(entries)), entries, starts))
    modes = [(np.array(rows), np.array(levels)) for rows, levels in numbers]
    return Listing([(radio_of[k[0]], k, levels) for k, levels in modes], sets, np.array(groups))


def _maximal_sets(blocking: Blocking, chosen: Mask, singly: bool) -> list[list[int]]:
    """Return the maximal sets of the `chosen` links that can send at once, as sorted indices.

    With `singly`, a set has at most one link of each radio. Raises a `SolverError` if there are too
    many.
    """
    rows, sets = np.flatnonzero(chosen), []
    if len(rows) <= MOST_LINKS:
        blocked = blocking.graph[rows][:, rows].toarray()
        units = blocking.radio_of[rows] if singly else rows
        together = nx.from_numpy_array(~(blocked | np.equal.outer(units, units)))
        sets = list(itertools.islice(nx.find_cliques(together), MOST_SETS + 1))
    if len(rows) > MOST_LINKS or len(sets) > MOST_SETS:
        raise SolverError(
            f"the problem is too big for the reference: its shared air has more than {MOST_SETS} "
            f'maximal sets of links, or more than {MOST_LINKS} links in a group; use method="auto"'
        )
    return [rows[sorted(each)].tolist() for each in sets]


class ListedRegions(Regions):
    """The constraints on each radio's mean `rates` and `powers` under the listed sets.

    `solo` is each row's rate when it is served alone. The scheme models one mode of each radio at a
    time, so the modes are dealt into batches: each radio's first, each radio's second, and so on.
    `senders_for` gives the senders for a batch's modes, where they differ from `senders`.
    """

    def __init__(
        self,
        senders: Senders,
        listing: Listing,
        solo: Floats,
        rates: list[cp.Expression],
        powers: list[Any],
        senders_for: Callable[[Ints], Senders] | None = None,
    ) -> None:
        """Build CVXPY constraints on `rates` and `powers`, for time sharing among the listed sets.

        Each set in `listing` has links that can send at once. `solo` is each link's rate alone.
        """
        self._senders, self._listing, self._solo = senders, listing, solo
        self._radios = radios = np.array([radio for radio, *_ in listing.modes])
        shares, count = cp.Variable(len(listing.groups), nonneg=True), len(radios)
        times = [cp.Variable(nonneg=True) for _ in radios]
        spent = [None if powers[radio] is None else cp.Variable(nonneg=True) for radio in radios]
        scaled = [cp.Variable(len(rows), nonneg=True) for _, rows, _ in listing.modes]
        self._modes = [
            Mode(radio, rows, cp.multiply(solo[rows], own), power, time)
            for (radio, rows, _), own, power, time in zip(
                listing.modes, scaled, spent, times, strict=True
            )
        ]
        self._supplied = _summing(
            np.concatenate([m.rows for m in self._modes]), len(solo)
        ) @ cp.hstack(scaled)
        self._stated = [
            _summing(listing.groups, listing.groups.max() + 1) @ shares <= 1,
            cp.hstack(times) <= listing.sets.T @ shares,
            cp.hstack(rates) / np.where(solo > 0, solo, 1.0) <= self._supplied,
        ]
        if powers[0] is not None:
            self._stated.append(
                _summing(radios, len(powers)) @ cp.hstack(spent) <= cp.hstack(powers)
            )
        order, turns = np.argsort(radios, kind="stable"), np.zeros(count, np.int64)
        turns[order] = np.arange(count) - np.searchsorted(radios[order], radios[order])
        batches = (order[turns[order] == turn] for turn in range(turns.max() + 1))
        senders_for = senders_for or (lambda _: senders)
        self._batches = [
            (own, senders_for(own).regions([self._modes[m] for m in own])) for own in batches
        ]

    @property
    def constraints(self) -> list[cp.Constraint]:
        """The CVXPY constraints so far: time sharing among the link sets, and the rate regions."""
        return self._stated + [c for _, regions in self._batches for c in regions.constraints]

    def bound(self, prices: Floats, costs: Floats, slope: float) -> tuple[Floats, Floats]:
        """Return `prices`, and a bound on Σ price·rate − cost·power for each group of radios.

        A group is a set of radios that interfere, and its bound is that of its best set of links.
        It uses the last CVXPY solve, whose objective was divided by `slope`.
        """
        worth, senders = np.zeros(len(self._modes)), self._senders
        for modes, regions in self._batches:
            proven, earned = regions.bound(prices, costs, slope)
            lacking = np.add.reduceat((prices - proven).clip(0) * self._solo, senders.starts[:-1])
            worth[modes] = (earned + lacking)[self._radios[modes]].clip(0)
        best = np.zeros(self._listing.groups.max() + 1)
        np.maximum.at(best, self._listing.groups, self._listing.sets @ worth)
        return prices, best

    def best_slots(self, prices: Floats, costs: Floats) -> Columns:
        """Return the slots of most Σ price·rate − cost·power that the last CVXPY solve allows.

        Each is a column of rates for one set of links that can send at once. Each group of radios
        that interfere gets up to `OFFERED` of them.
        """
        senders, (_, sets, groups) = self._senders, self._listing
        found = []
        for modes, regions in self._batches:
            own = regions.best_slots(prices, costs)
            found.append(
                replace(own, owners=modes[np.searchsorted(self._radios[modes], own.owners)])
            )
        slots = Columns.join(*found)  # each mode's best, with the mode as its owner
        spent = replace(slots, amounts=senders.powers(slots.links, slots.details))
        gains, places = np.zeros(len(self._modes)), np.zeros(len(self._modes), np.int64)
        gains[slots.owners] = (slots.worth(prices) - spent.worth(costs[senders.radio_of])).clip(0)
        places[slots.owners] = np.arange(len(slots))
        parts, order = [slots.take(places[:0])], np.argsort(-(sets @ gains), kind="stable")
        for group in np.unique(groups):
            for best in order[groups[order] == group][:OFFERED]:
                modes = sets.indices[sets.indptr[best] : sets.indptr[best + 1]]
                if len(own := slots.take(places[modes[gains[modes] > 0]])):
                    entries = own.links, own.amounts, own.details
                    parts.append(
                        Columns.of(np.array([group]), np.array([len(own.links)]), *entries)
                    )
        return Columns.join(*parts)

    def tighten(self, rates: Floats, orders: list[Floats]) -> bool:
        """Add rate-region constraints that the link `rates` violate; return whether any was.

        Each of the `orders` is a vector of link prices that suggests which constraints to check.
        """
        supplied, grew = self._solo * self._supplied.value, False
        needed = np.divide(rates, supplied, out=np.zeros(len(rates)), where=supplied > 0).clip(0, 1)
        for modes, regions in self._batches:
            own = np.zeros(len(rates))
            for mode in modes:
                own[self._modes[mode].rows] = self._modes[mode].rates.value
            grew |= regions.tighten(own * needed * (own > IDLE * supplied), orders)
        return grew

    def missing(self) -> int:
        """Count the rate-region inequalities that the first CVXPY model omits.

        There is one for each subset of a node's links. They are added when violated, or all at once
        by `complete`.
        """
        return sum(regions.missing() for _, regions in self._batches)

    def complete(self) -> None:
        """Add all of the rate regions' constraints that were left out, so that they are exact."""
        for _, regions in self._batches:
            regions.complete()


def _summing(groups: Ints, count: int) -> sparse.csc_array:
    """Return the matrix that adds up a vector's entries in each of `count` groups."""
    return sparse.eye_array(count, format="csc")[:, groups]
