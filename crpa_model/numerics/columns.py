"""Sparse columns over the links: the paths of sessions, and the slots of senders."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.loops import add_columns, list_entries, price_columns

_STRIDE = 0x9E3779B97F4A7C1  # any large odd number keeps different owners' keys apart


@dataclass(frozen=True, slots=True)
class Columns:
    """C columns with E entries in all, stored one after another. Never changed in place.

    Attributes:
        owners: (C,) the session or sender of each column.
        sizes: (C,) its number of entries.
        weights: (C,) how much of it is in use: a flow, or a share of time.
        counted: (C,) whether its weight counts toward its owner's total. That of a cycle does not,
            as it loads links and adds nothing to its session's rate.
        links: (E,) each entry's link.
        amounts: (E,) what a unit weight puts on that link: load, or capacity.
        details: (E, …) whatever the column's maker needs to rebuild a slot from it.
    """

    owners: Ints
    sizes: Ints
    weights: Floats
    counted: NDArray[np.bool_]
    links: Ints
    amounts: Floats
    details: NDArray[Any]

    @classmethod
    def of(
        cls,
        owners: Ints,
        sizes: Ints,
        links: Ints,
        amounts: Floats | None = None,
        details: NDArray[Any] | None = None,
    ) -> Columns:
        """Return columns of weight zero from their parts. By default every amount is 1."""
        amounts = np.ones(len(links)) if amounts is None else amounts
        details = np.zeros(len(links), bool) if details is None else details
        weights, counted = np.zeros(len(owners)), np.ones(len(owners), bool)
        return cls(owners, sizes, weights, counted, links, amounts, details)

    @classmethod
    def join(cls, *parts: Columns) -> Columns:
        """Return all the parts' columns, one part after another."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in cls.__slots__))

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def starts(self) -> Ints:
        """(C + 1,) where each column's entries begin."""
        return _starts_of(self.sizes)

    def weighted(self, weights: Floats) -> Columns:
        """The same columns with other weights."""
        entries = self.links, self.amounts, self.details
        return Columns(self.owners, self.sizes, weights, self.counted, *entries)

    def select(self, keep: NDArray[np.bool_]) -> Columns:
        """The columns where `keep` is true."""
        return self if np.count_nonzero(keep) == len(keep) else self.take(keep.nonzero()[0])

    def take(self, order: Ints) -> Columns:
        """The columns at these places, in this order."""
        sizes, entries = self.sizes[order], entries_of(self.sizes, order)
        parts = self.links[entries], self.amounts[entries], self.details.take(entries, axis=0)
        return Columns(self.owners[order], sizes, self.weights[order], self.counted[order], *parts)

    def split(self, kinds: Ints) -> tuple[Columns, Ints]:
        """Cut each column into pieces, wherever its links' entry in `kinds` changes.

        Returns the pieces as columns, and the index of the column that each came from.
        """
        within = np.arange(len(self)).repeat(self.sizes)
        leads = np.flatnonzero(np.diff(within, prepend=-1) | np.diff(kinds[self.links], prepend=-1))
        of, sizes = within[leads], np.diff(leads, append=len(within))
        entries = self.links, self.amounts, self.details
        return Columns(self.owners[of], sizes, self.weights[of], self.counted[of], *entries), of

    def link_keys(self) -> Floats:
        """Return a positive number for each column, equal just for columns with the same links."""
        marks = np.rint(2.0**42 * _arbitrary_prices(int(self.links.max(initial=0)).bit_length()))
        return sum_by(np.arange(len(self)).repeat(self.sizes), marks[self.links], len(self))

    def per_link(self, links: int) -> Floats:
        """Return the weighted sum of the columns: each link's load, or its capacity."""
        add_columns(self.sizes, self.links, self.amounts, self.weights, total := np.zeros(links))
        return total

    def per_owner(self, owners: int) -> Floats:
        """Return each owner's total weight: a session's rate, or a sender's busy time."""
        return sum_by(self.owners, self.weights * self.counted, owners)

    def worth(self, prices: Floats) -> Floats:
        """Return Σ price·amount for each column: a path's cost, or a slot's earnings.

        `prices` has one for each link, or a row of those for each session or sender.
        """
        links, worth = self.links, np.empty(len(self))
        if prices.ndim == 2:
            links = links + prices.shape[1] * self.owners.repeat(self.sizes)
        price_columns(self.sizes, links, self.amounts, prices.astype(float).ravel(), worth)
        return worth

    def least(self, values: Floats) -> Floats:
        """Return for each column the smallest of its links' `values`. No column may be empty."""
        return (
            np.minimum.reduceat(values[self.links], self.starts[:-1]) if len(self) else values[:0]
        )

    def matrix(self, links: int) -> sparse.csc_array:
        """The (links, C) matrix of amounts."""
        entries = self.amounts, self.links, self.starts
        return sparse.csc_array(entries, shape=(links, len(self)), copy=True)

    def ownership(self, owners: int) -> sparse.csc_array:
        """The (owners, C) matrix with a 1 at each column's owner."""
        entries = 1.0 * self.counted, self.owners, np.arange(len(self) + 1)
        return sparse.csc_array(entries, shape=(owners, len(self)))

    def merged(self) -> Columns:
        """Return the columns in order of owners, with equal ones made one of their total weight."""
        # Equal columns have equal worth at any prices; at these, others almost never do.
        keys = self.worth(_arbitrary_prices(int(self.links.max(initial=0)).bit_length()))
        order = (keys.view(np.int64) + _STRIDE * self.owners).argsort()  # faster than `lexsort`
        keys, owners = keys[order], self.owners[order]
        leads = np.ones(len(self), bool)
        leads[1:] = (keys[1:] != keys[:-1]) | (owners[1:] != owners[:-1])
        firsts = np.minimum.reduceat(order, leads.nonzero()[0])
        weights = sum_by(firsts[leads.cumsum() - 1], self.weights[order], len(self))
        firsts.sort()
        return self.weighted(weights).take(firsts[self.owners[firsts].argsort(kind="stable")])


def entries_of(sizes: Ints, order: Ints) -> Ints:
    """Return the places of the entries of the columns in `order`, given all columns' `sizes`."""
    list_entries(_starts_of(sizes), order, entries := np.empty(sizes[order].sum(), np.int64))
    return entries


def _starts_of(sizes: Ints) -> Ints:
    """Return where the entries of columns of these `sizes` begin, and where the last one's end."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(out=starts[1:])
    return starts


@functools.cache
def _arbitrary_prices(bits: int) -> Floats:
    """Return 2^bits fixed random prices, at which different columns almost never cost alike."""
    return np.random.default_rng(0).uniform(1, 2, 2**bits)


def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """The sum of the values in each of `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)
