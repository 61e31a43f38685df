"""Frequency division: a node splits both its band and its power between its links."""

from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.link import formulas
from crpa_model.link.one_by_one import OneByOne
from crpa_model.link.scheme import Scheme
from crpa_model.link.schemes.tdm import Modes, modes_of
from crpa_model.link.water_filling import LN2, bits, covariance
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.slot import Radio, Slot


class FrequencyDivisionSenders(OneByOne):
    modelled_by_matrices = False


class FrequencyDivision(Scheme):
    """A link with a share b of the band has the rate b·log₂ det(I + HΓHᴴ/b)."""

    name = "fdm"
    _senders = FrequencyDivisionSenders

    def best_slots(self, radio: Radio, prices: Floats, power_price: float = 0.0) -> list[Slot]:
        """At a given price of power, the whole band goes to the link that profits most from it.

        The power bought falls as its price rises. Where it passes 1, either one link uses just
        the budget, or two links tie and share the band so that together they do.
        """
        modes = modes_of(radio)
        if power_price:
            with np.errstate(all="ignore"):
                weights = prices / (power_price * LN2)
                (buyer,), (powers,) = _purchases(modes.gains, weights, np.ones(1))
            if powers.sum() <= 1:
                sent, rate = (
                    covariance(modes.directions[buyer], powers),
                    bits(modes.gains[buyer], powers),
                )
                return [Slot(1.0, [buyer], [sent], np.array([rate]))]
        worth = prices * modes.capacities
        alone = int(np.argmax(worth))
        if np.count_nonzero(worth) < 2:
            return [modes.slot(alone)]
        useful = np.flatnonzero(worth)
        gains, weights = modes.gains[useful], prices[useful] / prices[useful].max()
        # The price of power at which each link, left alone, would use just the budget.
        own = weights / (modes.powers[useful, 0] + 1 / gains[:, 0])
        place = np.searchsorted(useful, alone)
        if _purchases(gains, weights, own[place : place + 1])[0] == place:
            return [modes.slot(alone)]
        low, high = own.min() / 2, own.max() * 2
        # Between faint links, a share of the price as small as their SNR buys the whole budget.
        while high / low - 1 > max(1e-8 * min(gains[:, 0].min(), 1.0), 1e-14):
            levels = np.geomspace(low, high, 33)
            buyers, densities = _purchases(gains, weights, levels)
            over = int(np.clip(np.count_nonzero(densities.sum(axis=1) > 1), 1, 32))
            low, high = levels[over - 1 : over + 1]
        if buyers[over - 1] == buyers[over]:
            return [modes.slot(alone)]
        pair = slice(over - 1, over + 1)
        shared = _shared_slot(modes, useful[buyers[pair]], densities[pair])
        better = prices[list(shared.links)] @ shared.rates > worth[alone]
        return [shared if better else modes.slot(alone)]

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        return formulas.split_band_rates(*formulas.arrays_of(radio, slot), slot.bands)

    def region(self, radio: Radio, rates: cp.Expression, power: Any = 1.0) -> list[cp.Constraint]:
        modes, bands = modes_of(radio), cp.Variable(rates.size, nonneg=True)
        reached, powers = modes.shared(bands)
        return [cp.sum(bands) <= 1, cp.sum(powers) <= power, modes.within(rates, reached)]


def _purchases(gains: Floats, weights: Floats, levels: Floats) -> tuple[Ints, Floats]:
    """At each price of power: the link that profits most, and its power per mode and unit band."""
    snr = np.maximum(weights[:, None] * gains / levels[:, None, None] - 1, 0)
    profits = weights * (np.log1p(snr) - snr / (1 + snr)).sum(axis=2)
    buyers = profits.argmax(axis=1)
    best = snr[np.arange(len(levels)), buyers]
    return buyers, best / np.where(best > 0, gains[buyers], 1.0)


def _shared_slot(modes: Modes, links: Ints, densities: Floats) -> Slot:
    more, less = densities.sum(axis=1)
    first = (1 - less) / (more - less)
    bands = np.array([first, 1 - first])
    covariances = [
        covariance(modes.directions[link], band * density)
        for link, band, density in zip(links, bands, densities, strict=True)
    ]
    return Slot(
        1.0, links.tolist(), covariances, bands * bits(modes.gains[links], densities), bands
    )
