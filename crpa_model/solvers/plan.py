"""A primal point, and how a nearly feasible one is made feasible."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crpa_model.link.layer import LinkLayer
from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns


class Plan(NamedTuple):
    """`paths` weighted by their flows, and `slots` weighted by their shares of time."""

    paths: Columns
    slots: Columns


def mixture(plans: Sequence[Plan], shares: Sequence[float] | Floats) -> Plan:
    """The plans together, each in proportion to its share."""
    total = float(np.sum(shares))
    used = [(plan, share / total) for plan, share in zip(plans, shares, strict=True) if share > 0]
    paths, slots = (
        Columns.join(*(plan[kind].weighted(share * plan[kind].weights) for plan, share in used))
        for kind in range(2)
    )
    return Plan(paths, slots)


def cover(plan: Plan, link: LinkLayer) -> tuple[Plan, Floats]:
    """Give each overloaded link a slot of its own. Returns the time that each owner now needs."""
    paths, slots = (part.select(part.weights > 0) for part in plan)
    loads = paths.per_link(link.links)
    lacking = loads - slots.per_link(link.links)
    extra = np.zeros(link.links)
    np.divide(lacking, link.capacities, out=extra, where=lacking > 1e-10 * loads)
    slots = Columns.join(slots, link.solo(extra))
    return Plan(paths, slots), slots.per_owner(link.owners)


def throttled(plan: Plan, link: LinkLayer) -> Plan:
    """The slots in unit time, and each path slowed as much as its worst link needs.

    Under shared air that loses less than `cover`, whose lone links would silence a whole group.
    """
    paths, slots = (part.select(part.weights > 0) for part in plan)
    slots = slots.weighted(slots.weights / slots.per_owner(link.owners).clip(1.0)[slots.owners])
    loads, offered = paths.per_link(link.links), slots.per_link(link.links)
    speeds = np.divide(offered, loads, np.ones(link.links), where=loads > offered)
    return Plan(paths.weighted(paths.weights * paths.least(speeds)), slots)


def trim(plan: Plan, times: Floats, link: LinkLayer) -> Plan:
    """Squeeze a covered plan into unit time, slowing each path as much as its worst owner."""
    speeds = 1 / np.maximum(times, 1.0)
    paths, slots = plan
    return Plan(
        paths.weighted(paths.weights * paths.least(speeds[link.owner_of])),
        slots.weighted(slots.weights * speeds[slots.owners]),
    )
