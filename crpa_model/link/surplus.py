"""Giving a link less capacity, or a node more power, than its slots would.

A radio can always code at a lower rate, and always send louder. Only a declaration that limits a
capacity from above, or a power from below, asks for that.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.slot import Slot, mean_power, mean_rates


def slowed(slots: Sequence[Slot], capacities: Floats) -> list[Slot]:
    """The slots with rates so low that no link's mean exceeds its entry in `capacities`."""
    offered = mean_rates(slots, len(capacities))
    kept = np.divide(capacities, offered, out=np.ones_like(offered), where=offered > capacities)
    return [replace(slot, rates=slot.rates * kept[list(slot.links)]) for slot in slots]


def loudened(
    slots: Sequence[Slot], power: float, limit: float, spare: Sequence[Slot]
) -> list[Slot]:
    """The slots with a mean of `power`. Louder slots keep their rates, as the noise weighs less.

    The `spare` slots would fill the idle time at the `limit`. As far as needed, they send noise.
    """
    used, busy = mean_power(slots), sum(slot.share for slot in slots)
    if power <= used:
        return list(slots)
    step = min((power - used) / (busy * limit - used), 1.0) if busy * limit > used else 0.0
    louder = []
    for slot in slots:
        factor = 1 + step * (limit * slot.share / mean_power([slot]) - 1)
        louder.append(replace(slot, covariances=[factor * each for each in slot.covariances]))
    if (lacking := power - busy * limit) > 0 and spare:
        scale = min(lacking / mean_power(spare), 1.0)
        louder += [replace(s, share=scale * s.share, rates=0 * s.rates) for s in spare]
    return louder
