"""What every medium on shared air has in common: its columns are sent one after another."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.link.medium.base import Medium
from crpa_model.link.medium.shared.timetable import in_sequence, joined
from crpa_model.model.checks import Floats
from crpa_model.model.interference import level_for
from crpa_model.model.slot import Slot
from crpa_model.numerics.columns import Columns, sum_by


class TimetabledMedium(Medium):
    """Each group of radios is one owner of time. A column lists its radios' entries in turn."""

    def without_idle(self, columns: Columns, needed: NDArray[Any]) -> Columns:
        """Return the slots `columns`, less each radio's transmission that serves no needed link.

        `needed` is a mask over the radio links. A slot with nothing left is dropped.
        """
        parts, column_of = columns.split(self.senders.radio_of)
        kept = parts.worth(1.0 * needed) > 0
        sizes = np.bincount(column_of, parts.sizes * kept, len(columns)).astype(np.int64)
        parts = parts.select(kept)
        columns = replace(
            columns, sizes=sizes, links=parts.links, amounts=parts.amounts, details=parts.details
        )
        return columns.select(sizes > 0)

    def schedule(self, columns: Columns) -> list[list[Slot]]:
        """Return each radio's `Slot` objects, with start times, for time-weighted `columns`.

        The radios of one column send at the same time, and the columns follow each other.
        """
        columns, starts = in_sequence(columns, len(self.owners))
        parts, column_of = columns.split(self.senders.radio_of)
        radios = self.senders.radio_of[parts.links[parts.starts[:-1]]]
        each = self.senders.slots(replace(parts, owners=radios))
        schedule: list[list[Slot]] = [[] for _ in self.senders.radios]
        for radio, weight, start, slots in zip(
            radios, parts.weights, starts[column_of], each, strict=True
        ):
            for slot in slots:
                schedule[radio].append(slot._timed(weight * slot.share, start))
                start += weight * slot.share
        return list(map(joined, schedule))

    def most_airtime(self, columns: Columns) -> Floats:
        """Return for each radio the sum of time × power level over the weighted slots."""
        parts = columns.split(self.senders.radio_of)[0]  # a radio must keep to its own slots
        radios = self.senders.radio_of[parts.links[parts.starts[:-1]]]
        spent = replace(parts, amounts=self.senders.powers(parts.links, parts.details))
        levels = level_for(spent.worth(np.ones(len(self.owners))), self.levels)
        return sum_by(radios, parts.weights * levels, len(self.senders.radios)).clip(0, 1)

    def _ranked(
        self, columns: Columns, prices: Floats, power_prices: Floats
    ) -> tuple[Columns, Floats]:
        """Return the slots with a weight of 1 on each group's best, and each group's best value.

        A group is a set of radios that interfere, and a value is Σ price·rate − Σ
        power_price·power. All other slots, and any of no positive value, get a weight of 0.
        """
        worth, weights = self._worth(columns, prices, power_prices), np.zeros(len(columns))
        order = np.lexsort((-worth, columns.owners))
        best = order[np.diff(columns.owners[order], prepend=-1) > 0]
        weights[best] = worth[best] > 0
        earned = sum_by(columns.owners, weights * worth, self.owners.max() + 1)
        return columns.weighted(weights), earned

    def _worth(self, columns: Columns, prices: Floats, power_prices: Floats) -> Floats:
        """Return each slot's value at these prices, Σ price·rate − Σ power_price·power."""
        if not power_prices.any():
            return columns.worth(prices)
        spent = replace(columns, amounts=self.senders.powers(columns.links, columns.details))
        return columns.worth(prices) - spent.worth(power_prices[self.senders.radio_of])
