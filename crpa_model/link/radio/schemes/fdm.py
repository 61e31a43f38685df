"""Frequency division: a node splits both its band and its power between its links.

With subcarriers that is OFDMA, in which links may also share a subcarrier.

At a given price of power, each subcarrier goes to the link that profits most from it. The power
used falls as its price rises. Bisection narrows the price at which it passes the budget, and the
allocations at the two ends are mixed so that together they use just the budget.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio import formulas
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.schemes.tdm import modes_of
from crpa_model.link.radio.senders import Senders
from crpa_model.link.radio.water_filling import LN2, bits, eigenmodes, water_fill
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns

HALVINGS = 60  # of the logarithm of the price, which exhaust double precision


class Market(NamedTuple):
    """Some radios' links: their (R, T, d) `gains`, each radio's first, and each one's radio."""

    gains: Floats
    starts: Ints
    radio_of: Ints

    def buy(self, levels: Floats) -> tuple[NDArray[np.bool_], Floats, Floats]:
        """Water-fill each link to its water level, and give each subcarrier to one link per radio.

        The winner has the highest profit, which is level × rate in nats − power. Returns whether
        each link wins each subcarrier, its power on each eigenmode, and each radio's total profit.
        """
        snr = (levels[:, None, None] * self.gains - 1).clip(0)
        profits = levels[:, None] * (np.log1p(snr) - snr / (1 + snr)).clip(0).sum(axis=2)
        best, places = np.maximum.reduceat(profits, self.starts), np.arange(len(snr))[:, None]
        bids = np.where((profits == best[self.radio_of]) & snr.any(axis=2), places, len(snr))
        won = places == np.minimum.reduceat(bids, self.starts)[self.radio_of]
        powers = np.divide(snr, self.gains, np.zeros_like(snr), where=won[..., None] & (snr > 0))
        return won, powers, best.sum(axis=1)

    def mixed(self, share: Floats, more: Floats, less: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each link's shares of the subcarriers, eigenmode powers and rate, for a mixture.

        A `share` of each subcarrier is allocated by water-filling to the links' water levels
        `more`, and the rest to the levels `less`.
        """
        (won, powers, _), (other, fewer, _), share = self.buy(more), self.buy(less), share[:, None]
        sold = np.logical_or.reduceat(other, self.starts)[self.radio_of]
        bands = share * won + (1 - share) * np.where(sold, other, won)
        powers = share[..., None] * powers + (1 - share[..., None]) * fewer
        densities = powers / np.where(bands > 0, bands, 1.0)[..., None]
        return bands, powers, (bands * bits(self.gains, densities)).mean(axis=1)

    def cleared(
        self, weights: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Find for each radio the price of power at which it just uses its budget, by bisection.

        `weights` are the links' prices, and `costs` the radios' least prices of power. Returns the
        prices just below and above it, the share of the band to allocate at the lower, and a bound
        on the radio's weighted sum rate less its cost of power, tight to `rtol` and `atol`.
        """

        def at(prices: Floats) -> Floats:
            """Return these prices of power, and each radio's power spent and dual bound there."""
            _, powers, profits = self.buy(weights / prices[self.radio_of])
            spent = np.add.reduceat(powers.sum(axis=(1, 2)), self.starts)
            return np.array([prices, spent, prices * (1 + profits) - costs])

        tops = self.gains.max(axis=(1, 2))
        steepest, strongest = np.maximum.reduceat([weights * tops, tops], self.starts, axis=1)
        steepest = np.maximum(steepest, 1e-250)  # no power is bought at this price
        low = at(np.maximum(steepest / (8 * self.gains.shape[2] * (1 + strongest)), costs))
        high = np.where(low[1] > 1, at(steepest), low)
        for _ in range(HALVINGS):
            share = np.divide(1 - high[1], low[1] - high[1], np.ones(len(costs)), where=low[1] > 1)
            worth = [end[2] - (end[0] - costs) * (1 - end[1]) for end in (low, high)]
            reached, bound = share * worth[0] + (1 - share) * worth[1], np.minimum(low[2], high[2])
            if np.all(bound - reached <= rtol * bound + atol + 1e-250):
                break
            middle = at(np.sqrt(low[0]) * np.sqrt(high[0]))
            low, high = np.where(middle[1] > 1, [middle, high], [low, middle])
        share = np.divide(1 - high[1], low[1] - high[1], np.ones(len(costs)), where=low[1] > 1)
        return low[0], high[0], share, bound


class FrequencyDivisionSenders(Senders):
    """An entry's details are its power and the three arguments of `Market.mixed`. They are 1, 0,
    0, 0 for a link that is alone at full power.
    """

    modelled_by_matrices = False

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        """Compute each link's eigenmode gains, and its rate when it has the whole band."""
        super().__init__(scheme, radios, threads)
        self._markets, self._capacities = [], np.zeros(self.starts[-1])
        self._gains: dict[int, Floats] = {}
        for members, rows, channels in self.by_shape():
            gains, radio_of = eigenmodes(channels)[0], np.searchsorted(members, self.radio_of[rows])
            starts = np.searchsorted(radio_of, np.arange(len(members)))
            self._markets.append((members, rows, Market(gains, starts, radio_of)))
            self._gains.update(zip(rows.tolist(), gains, strict=True))
            modes = gains.reshape(len(rows), -1)
            self._capacities[rows] = bits(modes, water_fill(modes)) / gains.shape[1]

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it has all the band, and its rate there."""
        rows, rates = np.arange(len(self.owners)), self._capacities
        details = np.outer(rates > 0, [1.0, 0, 0, 0])
        return Columns.of(self.owners, np.ones_like(rows), rows, rates, details), rates

    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, Floats]:
        """Split each radio's band and power to maximise Σ price·rate − cost·power.

        Returns a column of link rates for each radio that sends, and an upper bound on each
        radio's maximum, tight to `rtol` and `atol`.
        """
        rates, details = np.zeros(len(prices)), np.zeros((len(prices), 4))
        bounds = np.zeros(len(costs))
        for members, rows, market in self._markets:
            weights, own = prices[rows] / (LN2 * market.gains.shape[1]), market.radio_of
            low, high, share, bounds[members] = market.cleared(weights, costs[members], rtol, atol)
            mix = share[own], weights / low[own], weights / high[own]
            _, powers, rates[rows] = market.mixed(*mix)
            details[rows] = np.column_stack([powers.sum(axis=(1, 2)), *mix])
        alone = (rates > 0) & (details[:, 0] > 1 - 1e-12)
        rates[np.isin(self.owners, self.owners[alone])] = 0.0
        rates[alone], details[alone] = self._capacities[alone], (1, 0, 0, 0)
        rows = rates.nonzero()[0]
        owners, sizes = np.unique(self.owners[rows], return_counts=True)
        return Columns.of(owners, sizes, rows, rates[rows], details[rows]), bounds

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Return for each column of link rates its one `Slot`, with covariances and band shares."""
        ends = zip(columns.starts, columns.starts[1:], strict=False)
        return [[self._slot(columns.links[a:b], columns.details[a:b])] for a, b in ends]

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """Return the power spent on each of the links `rows` of some slots, stored in `details`."""
        return details[:, 0]

    def _slot(self, rows: Ints, details: Floats) -> Slot:
        """Return the `Slot`, with covariances and band shares, in which one radio serves `rows`.

        `rows` are link indices. `details` has each link's power, mixing share and two water levels.
        """
        radio = self.radio_of[rows[0]]
        modes, links = modes_of(self.radios[radio]), (rows - self.starts[radio]).tolist()
        if not details[0, 2]:
            return modes.slot(links[0])
        market = Market(np.array([self._gains[row] for row in rows]), 0 * rows[:1], 0 * rows)
        bands, powers, rates = market.mixed(*details[:, 1:].T)
        bands = bands.reshape(len(links), *modes.shape[:-2])
        sent = list(map(modes.sent, links, powers))
        return Slot(1.0, links, sent, rates, bands if len(links) > 1 else None)


class FrequencyDivision(Scheme):
    """A link with a share b of the band has the rate b·log₂ det(I + HΓHᴴ/b)."""

    name, wideband = "fdm", True
    _senders = FrequencyDivisionSenders

    def best_slots(self, radio: Radio, prices: Floats, power_price: float = 0.0) -> list[Slot]:
        """Return the split of band and power that maximises Σ price·rate − power_price·power."""
        return FrequencyDivisionSenders(self, [radio], 1).slots_at(prices, power_price)

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        """Return each link's rate in bit/s/Hz, from the slot's covariances and band shares."""
        return formulas.split_band_rates(*formulas.arrays_of(radio, slot), slot.bands)

    def region(
        self, radio: Radio, rates: cp.Expression, power: Any = None, time: Any = 1.0
    ) -> list[cp.Constraint]:
        """Return CVXPY constraints that hold exactly when the radio can reach these `rates`.

        It may send for the share `time`, and at a mean `power` of that share of its limit, if
        given.
        """
        modes, bands = modes_of(radio), cp.Variable((rates.size, radio.subcarriers), nonneg=True)
        reached, powers = modes.shared(cp.vec(bands, order="C"))
        limits = [
            cp.sum(bands, axis=0) <= time,
            cp.sum(powers) <= time,
            modes.within(rates, reached),
        ]
        return limits if power is None else [*limits, cp.sum(powers) <= power]
