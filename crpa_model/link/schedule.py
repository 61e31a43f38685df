"""From the link layer's weighted columns to the slots of a `Solution`, in watts and bit/s.

A radio can always code at a lower rate than its slots allow, and always send louder than it needs
to. A declaration that limits a capacity from above, or a power from below, may ask for that.
"""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from crpa_model.link.layer import LinkLayer
from crpa_model.link.radio.limits.louder import loudest
from crpa_model.link.shortening import shortened
from crpa_model.model.checks import Floats
from crpa_model.model.interference import level_for
from crpa_model.model.slot import Slot, mean_power, mean_rates
from crpa_model.numerics.columns import Columns

Schedule = dict[Hashable, list[Slot]]


def schedule_for_loads(link: LinkLayer, columns: Columns, loads: Floats) -> Schedule:
    """Return a schedule of few slots that carries the (L,) link `loads`, as each node's slots.

    They are chosen from `columns`, each of which has some links' rates and a share of time. Time
    that is saved goes to the slots that are left, so a sender with traffic is never idle.
    """
    needs = loads[link.rows] / link.bandwidths
    own = link.medium.without_idle(link.to_rows(columns.select(columns.weights > 0)), needs > 0)
    own = own.merged()
    own = shortened(own, own.matrix(len(needs)), needs)
    times = own.per_owner(link.owners)[own.owners]
    return _timed(link, _slots(link, own.weighted(own.weights / np.minimum(times, 1.0))))


def exact_schedule(
    link: LinkLayer,
    columns: Columns,
    capacities: Floats | None = None,
    powers: Floats | None = None,
) -> Schedule:
    """Return each node's slots, as few as give the same capacities and powers as `columns`.

    `columns` are slots weighted by their shares of time. If `capacities` (L) is given, rates are
    lowered to that. If `powers` (N) is given, transmit powers are raised to spend that, which
    `LinkLayer.most_power` must allow.
    """
    columns = columns.select(columns.weights * columns.worth(np.ones(link.links)) > 0).merged()
    spent = link.spending(columns).matrix(len(link.limits))
    short = shortened(columns, sparse.vstack([columns.matrix(link.links), spent], "csc"))
    schedule = _slots(link, link.to_rows(short))
    if capacities is not None:
        schedule = {node: _slowed(slots, capacities) for node, slots in schedule.items()}
    if powers is not None and len(wasteful := np.flatnonzero(powers > spent @ columns.weights)):
        served = (link.capacities > 0) & np.isin(link.node_of, wasteful)
        idle = (1 - short.per_owner(link.owners)).clip(0) / np.bincount(link.owner_of, served).clip(
            1
        )
        spare = _slots(link, link.to_rows(link.solo(served * idle[link.owner_of])))
        labels = list(schedule)
        for node, label in ((node, labels[node]) for node in wasteful.tolist()):
            schedule[label] = _louder(link, node, schedule[label], powers[node], spare[label])
    return _timed(link, schedule)


def _slots(link: LinkLayer, columns: Columns) -> Schedule:
    """Return each node's `Slot` objects, with covariances in W and rates in bit/s.

    `columns` are the radios' solutions in bit/s/Hz, weighted by their shares of time.
    """
    nodes, senders = link.problem.network.nodes, link.medium.senders
    schedule: Schedule = {label: [] for label in nodes}
    for radio, first, slots in zip(
        senders.radios, senders.starts, link.medium.schedule(columns), strict=False
    ):
        node, links = nodes[radio.node], link.rows[first:]
        for slot in slots:
            sent: Any = node.power * np.asarray(slot.covariances)
            served, rates = links[list(slot.links)].tolist(), node.bandwidth * slot.rates
            schedule[radio.node].append(
                Slot(slot.share, served, sent, rates, slot.bands, slot.start)
            )
    return schedule


def _timed(link: LinkLayer, schedule: Schedule) -> Schedule:
    """Give each slot of the schedule a start time, in place, if the problem has shared air.

    Returns the schedule. Only air on which nobody is blocked leaves slots without a start. A node's
    slots then simply follow each other.
    """
    for node, slots in schedule.items() if link.problem.air else ():
        if any(slot.start is None for slot in slots):
            starts = itertools.accumulate((slot.share for slot in slots), initial=0.0)
            schedule[node] = [s._timed(s.share, at) for s, at in zip(slots, starts, strict=False)]
    return schedule


def _slowed(slots: Sequence[Slot], capacities: Floats) -> list[Slot]:
    """Return the slots with rates so low that no link's mean exceeds its entry in `capacities`."""
    offered = mean_rates(slots, len(capacities))
    kept = np.divide(capacities, offered, out=np.ones_like(offered), where=offered > capacities)
    return [replace(slot, rates=slot.rates * kept[list(slot.links)]) for slot in slots]


def _louder(
    link: LinkLayer, node: int, slots: Sequence[Slot], power: float, spare: Sequence[Slot]
) -> list[Slot]:
    """Return a node's slots with their covariances raised to spend a mean of `power`.

    Rates stay the same, and each slot stays within its power level and the node's limits. If that
    does not suffice, the node sends noise in as much of the `spare` slots, which would fill its
    idle time, as it takes.
    """
    if power <= (used := mean_power(slots)):
        return list(slots)
    senders, limit = link.medium.senders, link.limits[node]
    radio = senders.radios[link.nodes.tolist().index(node)]

    def raised(slot: Slot, step: float) -> Slot:
        """Return the slot with its covariances moved the share `step` of the way to its loudest."""
        level = level_for(mean_power([slot._timed(1.0, None)]) / limit, link.medium.levels)
        sent: Any = np.array(slot.covariances)
        top = level * limit * loudest(senders.scheme, radio, float(level), sent / (level * limit))
        return replace(slot, covariances=sent + step * (top - sent))

    most = mean_power([raised(slot, 1.0) for slot in slots])
    step = min((power - used) / (most - used), 1.0) if most > used else 0.0
    louder = [raised(slot, step) for slot in slots]
    if (lacking := power - most) > 1e-8 * power and spare:
        spare = [raised(slot, 1.0) for slot in spare]
        scale = min(lacking / mean_power(spare), 1.0)
        louder += [replace(s, share=scale * s.share, rates=0 * s.rates) for s in spare]
    return louder
