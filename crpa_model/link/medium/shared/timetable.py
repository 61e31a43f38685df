"""Putting the groups' weighted columns, and then each radio's slots, in order of time."""

from dataclasses import replace

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.slot import Slot
from crpa_model.numerics.columns import Columns


def in_sequence(columns: Columns, links: int) -> tuple[Columns, Floats]:
    """Return the slots `columns` in order of time, and the time at which each starts.

    Each group of interfering radios begins with its longest slot, and goes on with the one that has
    most links in common with the last, so that radios switch seldom. `links` is the number of
    links.
    """
    served = replace(columns, amounts=np.ones(len(columns.links))).matrix(links)
    order, starts = [], []
    for owner in np.unique(columns.owners):
        own = np.flatnonzero(columns.owners == owner)
        alike, time = (served[:, own].T @ served[:, own]).toarray(), 0.0
        at = int(np.argmax(columns.weights[own]))
        for _ in own:
            order.append(own[at])
            starts.append(time)
            alike[:, at], time = -1, time + columns.weights[own[at]]
            at = int(np.argmax(alike[at]))
    return columns.take(np.array(order, np.int64)), np.array(starts)


def joined(slots: list[Slot]) -> list[Slot]:
    """Return a radio's slots, with any two equal ones that follow without a pause made one."""
    result: list[Slot] = []
    for slot in slots:
        last = result[-1] if result else None
        if (
            last
            and (last.start or 0.0) + last.share >= (slot.start or 0.0) - 1e-14
            and last._timed(slot.share, slot.start) == slot
        ):
            result[-1] = last._timed(last.share + slot.share, last.start)
        else:
            result.append(slot)
    return result
