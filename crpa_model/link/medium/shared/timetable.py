"""From the groups' weighted columns to a short timetable."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.slot import Slot
from crpa_model.numerics.columns import Columns, sum_by


def shortened(columns: Columns, loads: Floats, owners: int) -> Columns:
    """The columns that carry the loads in the least time, with each owner's time all handed out.

    The LP ends on a vertex, which has no more columns than there are links with nothing to spare.
    """
    offered = columns.per_link(len(loads))
    loads, loaded = np.minimum(loads, offered), (loads > 0) & (offered > 0)
    if not loaded.any():
        return columns
    matrix = sparse.diags_array(1 / loads[loaded]) @ columns.matrix(len(loads)).tocsr()[loaded]
    options = {"primal_feasibility_tolerance": 1e-10}
    best = linprog(
        columns.weights, -matrix * columns.weights, -np.ones(matrix.shape[0]), options=options
    )
    weights = columns.weights
    if best.success and (matrix @ (found := weights * best.x.clip(0))).min() > 1 - 1e-9:
        weights = found
    spans = columns.per_owner(owners).clip(1.0) / sum_by(columns.owners, weights, owners).clip(
        1e-300
    )
    return columns.weighted(weights * spans[columns.owners]).select(weights > 0)


def in_sequence(columns: Columns, links: int) -> tuple[Columns, Floats]:
    """The columns in an order in which each is like the one before, and the start of each."""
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


def without_idle(columns: Columns, counted: NDArray[np.bool_], node_of: Ints) -> Columns:
    """The columns without the senders that serve no `counted` link in them."""
    parts, of = columns.split(node_of)
    kept = parts.worth(1.0 * counted) > 0
    sizes = np.bincount(of, parts.sizes * kept, len(columns)).astype(np.int64)
    return replace(parts.select(kept), owners=columns.owners, sizes=sizes, weights=columns.weights)


def joined(slots: list[Slot]) -> list[Slot]:
    """A node's slots, with those that go on where an equal one ends made one."""
    result: list[Slot] = []
    for slot in slots:
        last = result[-1] if result else None
        if (
            last
            and (last.start or 0.0) + last.share >= (slot.start or 0.0) - 1e-14
            and replace(last, share=slot.share, start=slot.start) == slot
        ):
            result[-1] = replace(last, share=last.share + slot.share)
        else:
            result.append(slot)
    return result


def in_a_row(slots: list[Slot]) -> list[Slot]:
    """The slots of a node that nobody blocks, one after another."""
    starts = itertools.accumulate((slot.share for slot in slots), initial=0.0)
    return [replace(slot, start=start) for slot, start in zip(slots, starts, strict=False)]
