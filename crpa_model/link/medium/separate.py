"""The paper's medium: each radio has a band of its own, so none disturbs another."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.link.medium.base import Accuracy, Medium, Offer
from crpa_model.link.radio.senders import Mode, Regions, Senders
from crpa_model.model.checks import Floats
from crpa_model.model.slot import Slot
from crpa_model.numerics.columns import Columns


class SeparateBands(Medium):
    """The link-layer subproblem falls apart into one weighted sum rate for each radio."""

    def __init__(self, senders: Senders) -> None:
        """Store the radios, `senders`, none of which interferes with another."""
        self.senders, self.owners = senders, senders.owners

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""
        return self.senders.solo()

    def answer(self, prices: Floats, power_prices: Floats, accuracy: Accuracy) -> Offer:
        """Maximise Σ price·rate − power_price·power at each radio on its own.

        Returns each radio's best slot, and a proven bound on the total, as both estimate and bound.
        """
        atol = accuracy.atol / max(len(self.senders.radios), 1)
        columns, bounds = self.senders.respond(prices, power_prices, accuracy.rtol, atol)
        bound = float(bounds.sum())
        return Offer(columns.weighted(np.ones(len(columns))), bound, bound)

    def regions(self, rates: list[cp.Expression], powers: list[Any]) -> Regions:
        """Return the CVXPY constraints that keep each radio's link `rates` in its rate region.

        `powers` has each radio's mean power as a share of its limit, or None if that is not
        limited.
        """
        rows = self.senders.row_ranges()
        return self.senders.regions(list(map(Mode, range(len(rows)), rows, rates, powers)))

    def model_size(self) -> int:
        """Estimate the work of the CVXPY rate regions, as Σ antennas³ over their covariances."""
        rows = self.senders.row_ranges()
        return sum(map(self.senders.model_size, range(len(rows)), rows))

    def schedule(self, columns: Columns) -> list[list[Slot]]:
        """Return each radio's `Slot` objects for time-weighted `columns`, the longest first."""
        radios = self.senders.radio_of[columns.links[columns.starts[:-1]]]
        each = self.senders.slots(replace(columns, owners=radios))
        schedule: list[list[Slot]] = [[] for _ in self.senders.radios]
        for radio, weight, slots in zip(radios, columns.weights, each, strict=True):
            schedule[radio] += [slot._timed(weight * slot.share, None) for slot in slots]
        return [sorted(own, key=lambda slot: -slot.share) for own in schedule]

    def most_airtime(self, columns: Columns) -> Floats:
        """Return the share of time in which each radio may send: 1, as none blocks another."""
        return np.ones(len(self.senders.radios))
