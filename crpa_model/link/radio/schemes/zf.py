"""Zero-forcing by block diagonalisation, time-shared over every set of links that allows it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crpa_model.link.radio import formulas
from crpa_model.link.radio.scheme import Scheme, once_per_radio
from crpa_model.link.radio.schemes.perspective import mode_rates
from crpa_model.link.radio.schemes.tdm import modes_of
from crpa_model.link.radio.senders import Senders
from crpa_model.link.radio.water_filling import (
    adjoint,
    bits,
    covariance,
    padded,
    priced_fill,
    water_fill,
)
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.errors import InputError
from crpa_model.model.slot import Radio, Slot, powers_of
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns, sum_by

MAX_SETS = 20_000  # sets of links at one node; their number grows as (links choose antennas)
MAX_BANDS = 1_000_000  # those sets × subcarriers
RANK_TOLERANCE = 1e-10  # a singular value this far below the largest is no direction


class ZeroForcingSenders(Senders):
    """All radios' sets in one table. An entry's details are its power, and its set's place."""

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        """List every set of links that each radio can serve by zero-forcing, with its gains."""
        super().__init__(scheme, radios, threads)
        table = _joined([_sets_of(radio) for radio in radios])
        counts = [len(_sets_of(radio).links) for radio in radios]
        self._gains, self._sizes = table.gains, table.gains.any(axis=2).sum(axis=1)
        self._radios = np.arange(len(radios)).repeat(counts)
        self._rows = table.links + self.starts[self._radios, None]
        self._counts = np.array([radio.subcarriers for radio in radios])[self._radios, None]

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""
        rows, singles = np.arange(len(self.owners)), np.flatnonzero(self._sizes == 1)
        rates, details, gains = (
            np.zeros(len(rows)),
            np.zeros((len(rows), 2)),
            self._gains[singles, 0],
        )
        rates[self._rows[singles, 0]] = bits(gains, water_fill(gains)) / self._counts[singles, 0]
        details[self._rows[singles, 0]] = np.column_stack([np.ones(len(singles)), singles])
        return Columns.of(self.owners, np.ones_like(rows), rows, rates, details), rates

    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, Floats]:
        """Choose each radio's zero-forcing set of links of most Σ price·rate − cost·power.

        Returns a column of link rates for each radio that sends, and each radio's value. Every
        allowed set is water-filled, so it is exact, and `rtol` and `atol` are unused.
        """
        gains, (_, size, modes) = self._gains, self._gains.shape
        weights, costs = (
            (prices[self._rows] / self._counts).repeat(modes, axis=1),
            costs[self._radios],
        )
        filled = priced_fill(gains.reshape(-1, size * modes), weights, costs[:, None]).reshape(
            gains.shape
        )
        rates, powers = bits(gains, filled) / self._counts, filled.sum(axis=2)
        worth = (prices[self._rows] * rates).sum(axis=1) - costs * powers.sum(axis=1)
        order = np.lexsort((-worth, self._radios))
        best = order[np.diff(self._radios, prepend=-1) > 0]
        best = best[rates[best].any(axis=1)]
        served = rates[best] > 0
        details = np.column_stack([powers[best][served], best.repeat(served.sum(axis=1))])
        entries = self._rows[best][served], rates[best][served], details
        values = sum_by(self._radios[best], worth[best], len(self.radios))
        return Columns.of(self._radios[best], served.sum(axis=1), *entries), values

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Return for each column of link rates its one `Slot`, with zero-forcing covariances."""
        ends = zip(columns.starts, columns.starts[1:], strict=False)
        return [[self._slot(columns.links[a:b], columns.details[a:b])] for a, b in ends]

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """Return the power spent on each of the links `rows` of some slots, stored in `details`."""
        return details[:, 0]

    def _slot(self, rows: Ints, details: Floats) -> Slot:
        """Return the `Slot`, with zero-forcing covariances, in which one radio serves `rows`.

        `rows` are link indices. `details` has each link's power, and the index of its set of links.
        """
        chosen, totals = int(details[0, 1]), details[:, :1]
        radio, first = self.radios[self._radios[chosen]], self.starts[self._radios[chosen]]
        members = self._rows[chosen, : self._sizes[chosen]]
        gains, directions = (
            each[0, np.searchsorted(members, rows)]
            for each in _nulled_modes(radio, members[None] - first)
        )
        powers = totals * water_fill(totals * gains.reshape(len(rows), -1))
        powers = powers.reshape(gains.shape)
        sent = covariance(directions, powers).reshape(len(rows), *radio.covariance_shape)
        return Slot(1.0, (rows - first).tolist(), list(sent), bits(gains, powers).mean(axis=1))


class ZeroForcing(Scheme):
    """Each link of a slot sends only where the slot's other receivers hear nothing.

    A set of links is allowed if that leaves each of them some channel, and if they are no more than
    the antennas. A slot has the same set on every subcarrier.
    """

    name, wideband = "zf", True
    _senders = ZeroForcingSenders

    def best_slots(self, radio: Radio, prices: Floats, power_price: float = 0.0) -> list[Slot]:
        """Return the zero-forcing slot that maximises Σ price·rate − power_price·power."""
        return ZeroForcingSenders(self, [radio], 1).slots_at(prices, power_price)

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        """Return each link's rate in bit/s/Hz; raise a `ValueError` if it is not zero-forcing."""
        if sum(sent.any() for sent in slot.covariances) > radio.covariance_shape[-1]:
            raise ValueError("zero-forcing serves no more links at once than it has antennas")
        allowed = 1e-9 * sum(powers_of(sent).sum() for sent in slot.covariances) / radio.subcarriers
        for link, sent in zip(slot.links, slot.covariances, strict=True):
            for other in set(slot.links) - {link}:
                channel = radio.channels[other]
                leak = np.vdot(channel, channel @ sent).real
                if leak > allowed * np.vdot(channel, channel).real:
                    raise ValueError("zero-forcing must send nothing to the slot's other receivers")
        return formulas.linear_rates(*formulas.arrays_of(radio, slot))

    def region(
        self, radio: Radio, rates: cp.Expression, power: Any = None, time: Any = 1.0
    ) -> list[cp.Constraint]:
        """Return CVXPY constraints that hold exactly when zero-forcing can reach these `rates`.

        The radio shares its `time` among the allowed sets of links, at a mean `power` if given.
        """
        table, count = _sets_of(radio), radio.subcarriers
        sets, members, _ = places = np.nonzero(table.gains)
        shares, energies = (cp.Variable(n, nonneg=True) for n in (len(table.links), len(sets)))
        each = mode_rates(table.gains[places] / count, shares[sets], energies) / count
        total = sparse.eye_array(rates.size, format="csc")[:, table.links[sets, members]] @ each
        spent = sparse.eye_array(shares.size, format="csc")[:, sets] @ energies / count
        limits = [cp.sum(shares) <= time, spent <= shares, modes_of(radio).within(rates, total)]
        return limits if power is None else [*limits, cp.sum(spent) <= power]


def allowed_sets(radio: Radio) -> list[Ints]:
    """Return each set of a radio's links that zero-forcing can serve at once."""
    table = _sets_of(radio)
    return [links[gains.any(axis=1)] for links, gains in zip(*table, strict=True)]


class _Table(NamedTuple):
    """The allowed sets' (S, k) `links`, and their (S, k, T·d) `gains`. Zeros pad smaller sets."""

    links: Ints
    gains: Floats


def _joined(tables: list[_Table]) -> _Table:
    """Return several tables of link sets and their gains as one, zero-padded to the widest."""
    shape = np.max([table.gains.shape[1:] for table in tables], axis=0)
    ends = np.cumsum([0, *(len(table.links) for table in tables)])
    joined = _Table(np.zeros((ends[-1], shape[0]), np.int64), np.zeros((ends[-1], *shape)))
    for (links, gains), start, end in zip(tables, ends, ends[1:], strict=False):
        joined.links[start:end, : links.shape[1]] = links
        joined.gains[start:end, : links.shape[1], : gains.shape[2]] = gains
    return joined


@once_per_radio
def _sets_of(radio: Radio) -> _Table:
    """Return all sets of a radio's links that zero-forcing can serve at once, with their gains.

    They are grown a link at a time, since every subset of an allowed set is allowed. Raises an
    `InputError` if there are too many.
    """
    clock.check()
    antennas, modes = radio.covariance_shape[-1], modes_of(radio)
    ranks = np.count_nonzero(_row_spaces(radio).any(axis=3), axis=2)
    audible = np.flatnonzero(ranks.any(axis=1))
    joinable = [link for link in audible.tolist() if ranks[link].min() < antennas]
    tables, level = [_Table(audible[:, None], modes.gains[audible, None])], [(k,) for k in joinable]
    most = min(MAX_SETS, MAX_BANDS // radio.subcarriers)
    for size in range(1, antennas):
        known, candidates = set(level), []
        for each in level:
            grown = ((*each, link) for link in joinable if link > each[-1])
            candidates += [
                g for g in grown if all(g[:i] + g[i + 1 :] in known for i in range(size))
            ]
            if sum(len(table.links) for table in tables) + len(candidates) > most:
                raise InputError(
                    f"node {radio.node!r} has more than {most} sets of links for zero-forcing "
                    f"({len(radio.channels)} links, {antennas} antennas); drop its weakest links"
                )
        if not candidates:
            break
        members = np.array(candidates)
        work = members.size * radio.subcarriers * antennas**2
        chunks = np.array_split(members, min(1 + work // 1_000_000, len(members)))
        clock.check()
        found = np.concatenate([_nulled_modes(radio, chunk)[0] for chunk in chunks])
        allowed = np.all(found.any(axis=(2, 3)), axis=1)
        tables.append(_Table(members[allowed], found.reshape(*members.shape, -1)[allowed]))
        level = list(map(tuple, members[allowed].tolist()))
    return _joined([table for table in tables if len(table.links)] or tables)


@once_per_radio
def _row_spaces(radio: Radio) -> Complexes:
    """Return an orthonormal basis of each channel's row space, padded with rows of zeros.

    The axes are links, subcarriers, basis vectors and transmit antennas.
    """
    gains, directions, *_ = modes_of(radio)
    gains = gains.reshape(directions.shape[:3])
    return directions * (gains > RANK_TOLERANCE**2 * gains[..., :1])[..., None]


def _nulled_modes(radio: Radio, sets: Ints) -> tuple[Floats, Complexes]:
    """Return each link's eigenmode gains and transmit directions under zero-forcing.

    `sets` is (S, k): S sets of k links. A link may send only in the null space of the channels of
    its set's other links.
    """
    size, modes = sets.shape[1], modes_of(radio)
    free = modes.gains.reshape(modes.directions.shape[:3])[sets]
    if size == 1:
        return free, modes.directions[sets]
    channels = padded(radio.channels)[sets]
    others = np.array([np.delete(np.arange(size), place) for place in range(size)])
    heard = _row_spaces(radio)[sets[:, others]].swapaxes(2, 3)
    _, strengths, basis = np.linalg.svd(heard.reshape(*channels.shape[:3], -1, channels.shape[-1]))
    silent = np.ones(basis.shape[:-1], bool)
    silent[..., : strengths.shape[-1]] = strengths <= RANK_TOLERANCE
    basis = basis * silent[..., None]
    _, amplitudes, within = np.linalg.svd(channels @ adjoint(basis), False)
    gains = amplitudes**2
    return np.where(gains > RANK_TOLERANCE**2 * free[..., :1], gains, 0.0), within @ basis
