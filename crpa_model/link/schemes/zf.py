"""Zero-forcing by block diagonalisation, time-shared over every set of links that allows it."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.link import formulas
from crpa_model.link.one_by_one import OneByOne
from crpa_model.link.scheme import Scheme, once_per_radio
from crpa_model.link.schemes.perspective import mode_rates
from crpa_model.link.schemes.tdm import modes_of
from crpa_model.link.water_filling import LN2, covariance, padded, priced_fill
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.errors import InputError
from crpa_model.model.slot import Radio, Slot

MAX_SETS = 20_000  # sets of links at one node; their number grows as (links choose antennas)
RANK_TOLERANCE = 1e-10  # a singular value this far below the largest is no direction


class ZeroForcing(Scheme):
    """Each link of a slot sends only where the slot's other receivers hear nothing.

    A set of links is allowed if that leaves each of them some channel.
    """

    name = "zf"
    _senders = OneByOne

    def best_slots(self, radio: Radio, prices: Floats, power_price: float = 0.0) -> list[Slot]:
        table = _sets_of(radio)
        weights = prices[table.links]
        powers = priced_fill(table.gains, weights, power_price)
        rates = np.log1p(table.gains * powers) / LN2
        best = int(np.argmax((weights * rates - power_price * powers).sum(axis=1)))
        members = table.sets[best]
        _, directions = _nulled_modes(radio, np.array([members]))
        served, covariances, totals = [], [], []
        for link, own in zip(members, directions[0], strict=True):
            modes = (table.links[best] == link) & (table.gains[best] > 0)
            if powers[best, modes].any():
                served.append(link)
                covariances.append(covariance(own[: modes.sum()], powers[best, modes]))
                totals.append(rates[best, modes].sum())
        return [Slot(1.0, served, covariances, np.array(totals))]

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        for link, sent in zip(slot.links, slot.covariances, strict=True):
            for other in set(slot.links) - {link}:
                channel = radio.channels[other]
                leak = np.vdot(channel, channel @ sent).real
                if leak > 1e-9 * np.vdot(channel, channel).real:
                    raise ValueError("zero-forcing must send nothing to the slot's other receivers")
        return formulas.linear_rates(*formulas.arrays_of(radio, slot))

    def region(self, radio: Radio, rates: cp.Expression, power: Any = None) -> list[cp.Constraint]:
        table = _sets_of(radio)
        sets, _ = places = np.nonzero(table.gains)
        shares, energies = (cp.Variable(n, nonneg=True) for n in (len(table.sets), len(sets)))
        each = mode_rates(table.gains[places], shares[sets], energies)
        total = sparse.eye_array(rates.size, format="csc")[:, table.links[places]] @ each
        spent = sparse.eye_array(shares.size, format="csc")[:, sets] @ energies
        limits = [cp.sum(shares) <= 1, spent <= shares, modes_of(radio).within(rates, total)]
        return limits if power is None else [*limits, cp.sum(energies) <= power]


class _Table(NamedTuple):
    """The allowed sets, with each one's parallel channels: their `gains` and their `links`."""

    sets: list[tuple[int, ...]]
    gains: Floats
    links: Ints


@once_per_radio
def _sets_of(radio: Radio) -> _Table:
    """Grow sets a link at a time: every subset of an allowed set is allowed."""
    antennas = radio.channels[0].shape[1]
    ranks = np.count_nonzero(_row_spaces(radio).any(axis=2), axis=1)
    joinable = np.flatnonzero((ranks > 0) & (ranks < antennas)).tolist()
    sets: list[tuple[int, ...]] = []
    gains, links = [], []
    candidates: list[tuple[int, ...]] = [(link,) for link in np.flatnonzero(ranks).tolist()]
    while candidates:
        size = len(candidates[0])
        members = np.array(candidates)
        chunks = np.array_split(members, 1 + members.size * antennas**2 // 1_000_000)
        found = np.concatenate([_nulled_modes(radio, chunk)[0] for chunk in chunks])
        allowed = np.asarray(found[:, :, 0].all(axis=1))
        level = [each for each, kept in zip(candidates, allowed, strict=True) if kept]
        sets += level
        gains += list(found[allowed].reshape(len(level), size * found.shape[2]))
        links += list(members[allowed].repeat(found.shape[2], axis=1))
        known, candidates = set(level), []
        for each in level if size < antennas else []:
            grown = ((*each, link) for link in joinable if link > each[-1] and each[0] in joinable)
            candidates += [
                g for g in grown if all(g[:i] + g[i + 1 :] in known for i in range(size))
            ]
            if len(sets) + len(candidates) > MAX_SETS:
                raise InputError(
                    f"node {radio.node!r} has more than {MAX_SETS} sets of links for zero-forcing "
                    f"({len(radio.channels)} links, {antennas} antennas); drop its weakest links"
                )
    width = max(map(len, gains))
    table = _Table(sets, np.zeros((len(sets), width)), np.zeros((len(sets), width), np.int64))
    for row, (own_gains, own_links) in enumerate(zip(gains, links, strict=True)):
        table.gains[row, : len(own_gains)], table.links[row, : len(own_links)] = (
            own_gains,
            own_links,
        )
    return table


@once_per_radio
def _row_spaces(radio: Radio) -> Complexes:
    """An orthonormal basis of what each receiver hears, padded with zero rows."""
    gains, directions, *_ = modes_of(radio)
    return directions * (gains > RANK_TOLERANCE**2 * gains[:, :1])[:, :, None]


def _nulled_modes(radio: Radio, sets: Ints) -> tuple[Floats, Complexes]:
    """For (S, k) sets: each link's gains and directions where the other k − 1 hear nothing."""
    count, size = sets.shape
    channels = padded(radio.channels)[sets]
    if size > 1:
        others = np.array([np.delete(np.arange(size), place) for place in range(size)])
        heard = _row_spaces(radio)[sets[:, others]].reshape(count, size, -1, channels.shape[-1])
        _, strengths, basis = np.linalg.svd(heard)
        silent = np.ones(basis.shape[:-1], bool)
        silent[..., : strengths.shape[-1]] = strengths <= RANK_TOLERANCE
        basis = basis * silent[..., None]
    else:
        basis = np.eye(channels.shape[-1])
    _, amplitudes, within = np.linalg.svd(channels @ basis.conj().swapaxes(-1, -2), False)
    floor = RANK_TOLERANCE**2 * modes_of(radio).gains[sets, :1]
    return np.where(amplitudes**2 > floor, amplitudes**2, 0.0), within @ basis
