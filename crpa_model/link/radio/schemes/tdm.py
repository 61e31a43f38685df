"""Time division: one link at a time, water-filled, within the limit on power in every slot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crpa_model.link.radio import formulas
from crpa_model.link.radio.scheme import Scheme, once_per_radio
from crpa_model.link.radio.schemes.perspective import mode_rates
from crpa_model.link.radio.senders import Responses, Senders
from crpa_model.link.radio.water_filling import (
    bits,
    covariance,
    eigenmodes,
    padded,
    priced_fill,
    water_fill,
)
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.errors import InputError
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns, sum_by


class Modes(NamedTuple):
    """Each link's eigenmodes, and its best use of the whole node.

    Attributes:
        gains, powers: (K, T·d) subcarrier by subcarrier.
        directions: (K, T, d, n).
        shape: That of a covariance.
    """

    gains: Floats
    directions: Complexes
    powers: Floats
    capacities: Floats
    shape: tuple[int, ...]

    @property
    def subcarriers(self) -> int:
        """The number of subcarriers, which is 1 for a flat channel."""
        return self.directions.shape[1]

    def sent(self, link: int, powers: Floats) -> Complexes:
        """Return the covariance that gives the link's eigenmodes these powers."""
        powers = powers.reshape(self.subcarriers, -1)
        return covariance(self.directions[link], powers).reshape(self.shape)

    def slot(self, link: int, share: float = 1.0) -> Slot:
        """Return the slot in which the link is served alone, water-filled at full power."""
        best = self.sent(link, self.powers[link])
        return Slot(share, [link], [best], self.capacities[link : link + 1])

    def shared(self, shares: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        """Return CVXPY expressions for each link's rate and mean power, given its `shares`.

        Those are shares of the time or of the band, one for each link or for each link and
        subcarrier. The eigenmodes' powers are new variables.
        """
        places, count = np.flatnonzero(self.gains), self.subcarriers
        energies = cp.Variable(len(places), nonneg=True)  # times T
        by_link = sparse.eye_array(len(self.gains), format="csc")[:, places // self.gains.shape[1]]
        own = shares[places // (self.gains.size // shares.size)]
        rates = mode_rates(self.gains.ravel()[places] / count, own, energies)
        return by_link @ rates / count, by_link @ energies / count

    def within(self, rates: cp.Expression, reached: cp.Expression) -> cp.Constraint:
        """Return the constraint rates ≤ reached, scaled by each link's capacity."""
        size = np.where(self.capacities > 0, self.capacities, 1.0)
        return rates / size <= reached / size


@once_per_radio
def modes_of(radio: Radio) -> Modes:
    """Return the eigenmodes of a radio's links, and each link's rate when it is served alone."""
    gains, _, directions = eigenmodes(padded(radio.channels))
    powers = water_fill(gains := gains.reshape(len(gains), -1))
    capacities = bits(gains, powers) / radio.subcarriers
    return Modes(gains, directions, powers, capacities, radio.covariance_shape)


def filled(gains: Floats, weights: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Water-fill links whose eigenmodes' `gains` run along the last axis, at a price on power.

    Returns the rates and the eigenmodes' powers that maximise each link's weight·rate − cost·power.
    """
    powers = priced_fill(gains, weights[..., None], costs[..., None])
    return bits(gains, powers), powers


class TimeDivisionSenders(Senders):
    """Each radio gives its time to the link that is worth most. An entry's detail is its power."""

    modelled_by_matrices, linear = False, True

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        """Compute each link's eigenmodes, and its water-filling rate when it sends alone."""
        super().__init__(scheme, radios, threads)
        groups = [(rows, eigenmodes(channels)) for _, rows, channels in self.by_shape()]
        self.shares = np.ones(self.starts[-1])
        self._gains = np.zeros((self.starts[-1], max(modes[0][0].size for _, modes in groups)))
        self._directions: dict[int, Complexes] = {}
        for rows, (gains, _, directions) in groups:
            self._gains[rows, : gains[0].size] = gains.reshape(len(rows), -1)
            self._directions.update(zip(rows.tolist(), directions, strict=True))
        self._counts = np.array([radio.subcarriers for radio in radios])[self.radio_of]
        self._capacities = bits(self._gains, water_fill(self._gains)) / self._counts

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""
        rates, rows = self._capacities * self.shares, np.arange(len(self.owners))
        return Columns.of(self.owners, np.ones_like(rows), rows, rates, 1.0 * (rates > 0)), rates

    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, Floats]:
        """Give each radio's time to its link of most price·rate − cost·power, water-filled.

        Returns those slots as columns, and each radio's value. It is exact, so `rtol` and
        `atol` are unused.
        """
        columns, worth = self._each_alone(prices, costs)
        best = np.lexsort((worth, self.owners))[
            np.append(self.owners[1:] != self.owners[:-1], True)
        ]
        entries = best, columns.amounts[best], columns.details[best]
        values = sum_by(self.radio_of[best], worth[best], len(self.radios))
        return Columns.of(self.owners[best], np.ones_like(best), *entries), values

    def respond_under(
        self, radio: int, levels: Floats, noise: Floats, prices: Floats, costs: Floats, rtol: float
    ) -> Responses:
        """Find one radio's link of most price·rate − cost·power, in each of several cases.

        Each case has its own share of the power, noise plus interference, link prices and cost.
        """
        first, count, cases = self.starts[radio], self.radios[radio].subcarriers, range(len(costs))
        asked = np.nonzero(prices)
        gains = self._gains[first + asked[1]] * (levels[asked[0]] / noise[asked])[:, None]
        rates, powers = np.zeros(prices.shape), np.zeros((*prices.shape, gains.shape[1]))
        rates[asked], powers[asked] = filled(gains, prices[asked] / count, costs[asked[0]])
        worth = prices * rates / count - costs[:, None] * powers.sum(axis=2)
        best = worth.argmax(axis=1)
        rates, powers = rates / count * np.eye(prices.shape[1])[best], powers[cases, best]
        return Responses(
            rates,
            powers.sum(axis=1),
            worth[cases, best].clip(0),
            lambda case: self._slots(first + best[case], powers[case], rates[case].max()),
        )

    def _each_alone(self, prices: Floats, costs: Floats) -> tuple[Columns, Floats]:
        """Return each link's best slot if it sends alone, and its value price·rate − cost·power.

        `prices` has one for each link, and `costs` each radio's price for its full power.
        """
        rates, powers, own_costs = self._capacities, np.ones(len(prices)), costs[self.radio_of]
        if costs.any():
            rates, each = filled(self._gains, prices / self._counts, own_costs)
            rates, powers = rates / self._counts, each.sum(axis=1)
        rates, rows = rates * self.shares, np.arange(len(prices))
        worth = prices * rates - own_costs * powers * self.shares
        return Columns.of(self.owners, np.ones_like(rows), rows, rates, powers), worth

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Return for each one-link column its `Slot`, with the water-filling covariance."""
        rows, totals = columns.links, columns.details[:, None]
        powers = totals * water_fill(totals * self._gains[rows])
        rates = bits(self._gains[rows], powers) / self._counts[rows]
        return list(map(self._slots, rows.tolist(), powers, rates))

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """Return the mean power of each of the links `rows`, from its slot's power in `details`."""
        return details * self.shares[rows]

    def _slots(self, row: int, powers: Floats, rate: float) -> Sequence[Slot]:
        """Return a list of one `Slot`: link `row` alone, with these eigenmode powers and rate."""
        radio, directions = self.radio_of[row], self._directions[row]
        sent = covariance(
            directions, powers[: directions[..., 0].size].reshape(len(directions), -1)
        )
        link, sent = row - self.starts[radio], sent.reshape(self.radios[radio].covariance_shape)
        return [Slot(self.shares[row], [link], [sent], np.array([rate]))]


class EqualSlotSenders(TimeDivisionSenders):
    """With fixed slots, links do not compete: each is the owner of its own share of time."""

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        """Set up time division in which each of a radio's K links has a fixed 1/K of the time."""
        super().__init__(scheme, radios, threads)
        self.shares = 1 / np.diff(self.starts)[self.radio_of]
        self.owners = np.arange(len(self.radio_of))

    def share_air(self) -> None:
        """Raise an `InputError`, as fixed equal slots cannot avoid other radios' interference."""
        raise InputError('tdm-equal fixes its own timetable, so it cannot share the air; use "tdm"')


class TimeDivision(Scheme):
    """Optimal shares of time."""

    name, wideband = "tdm", True
    _senders = TimeDivisionSenders

    def best_slots(self, radio: Radio, prices: Floats) -> list[Slot]:
        """Return one slot, in which the link of highest price × capacity sends alone."""
        modes = modes_of(radio)
        return [modes.slot(int(np.argmax(prices * modes.capacities)))]

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        """Return the rate in bit/s/Hz of the slot's one link; raise a `ValueError` for several."""
        if len(slot.links) > 1:
            raise ValueError("time division serves one link at a time")
        return formulas.linear_rates(*formulas.arrays_of(radio, slot))

    def region(
        self, radio: Radio, rates: cp.Expression, power: Any = None, time: Any = 1.0
    ) -> list[cp.Constraint]:
        """Return CVXPY constraints that hold exactly when time sharing can reach these `rates`.

        The radio may send for the share `time`, and at a mean `power` of that share of its limit.
        """
        shares = cp.Variable(rates.size, nonneg=True)
        return [cp.sum(shares) <= time, *_within_shares(modes_of(radio), rates, shares, power)]


class EqualSlots(TimeDivision):
    """Each of a node's K radio links owns 1/K of its time, whether it has traffic or not."""

    name = "tdm-equal"
    _senders = EqualSlotSenders

    def best_slots(self, radio: Radio, prices: Floats) -> list[Slot]:
        """Return a slot of share 1/K for each of the radio's K links alone, whatever the prices."""
        count = len(radio.channels)
        return [modes_of(radio).slot(link, 1 / count) for link in range(count)]

    def region(
        self, radio: Radio, rates: cp.Expression, power: Any = None, time: Any = 1.0
    ) -> list[cp.Constraint]:
        """Return CVXPY constraints on the link `rates`, if each of K links has `time` / K alone.

        `power`, if given, limits the radio's mean power, as a share of its limit.
        """
        shares = time * cp.Constant(np.full(rates.size, 1 / rates.size))
        return _within_shares(modes_of(radio), rates, shares, power)


def _within_shares(
    modes: Modes, rates: cp.Expression, shares: cp.Expression, power: Any
) -> list[cp.Constraint]:
    """Return CVXPY constraints on the link `rates`, if each link sends alone for its time share.

    `modes` has the links' eigenmodes. `power` limits the radio's mean power; None means full power.
    """
    if power is None:
        return [modes.within(rates, cp.multiply(modes.capacities, shares))]
    reached, energies = modes.shared(shares)
    return [modes.within(rates, reached), energies <= shares, cp.sum(energies) <= power]
