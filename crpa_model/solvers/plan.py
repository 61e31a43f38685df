"""A primal point as weighted columns, and how it is made to fit the links' capacities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crpa_model.link.layer import LinkLayer
from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns


class Plan(NamedTuple):
    """`paths` weighted by their flows, and `slots` weighted by their shares of time.

    A plan need not be feasible. A pool of columns is a plan in which some weights are zero.
    """

    paths: Columns
    slots: Columns


def mixture(plans: Sequence[Plan], shares: Sequence[float] | Floats) -> Plan:
    """Return the convex combination of the plans, each in proportion to its share."""
    total = float(np.sum(shares))
    used = [(plan, share / total) for plan, share in zip(plans, shares, strict=True) if share > 0]
    paths, slots = (
        Columns.join(*(plan[kind].weighted(share * plan[kind].weights) for plan, share in used))
        for kind in range(2)
    )
    return Plan(paths, slots)


def covered(plan: Plan, link: LinkLayer) -> tuple[Plan, Floats]:
    """Add a slot for each overloaded link alone, just long enough to carry the excess load.

    Returns that plan, and the total share of time that each sender now needs, which may exceed 1.
    """
    paths, slots = (part.select(part.weights > 0) for part in plan)
    loads = paths.per_link(link.links)
    lacking, extra = loads - slots.per_link(link.links), np.zeros(link.links)
    np.divide(lacking, link.capacities, out=extra, where=lacking > 1e-10 * loads)
    slots = Columns.join(slots, link.solo(extra))
    return Plan(paths, slots), slots.per_owner(link.owners)


def within_capacity(plan: Plan, link: LinkLayer) -> Plan:
    """Return the plan with no link overloaded and no sender busy for more than all of its time.

    Each overloaded link first gets a slot of its own. If a sender then needs a time t > 1, its
    slots and the paths through it are scaled by 1/t.
    """
    (paths, slots), times = covered(plan, link)
    speeds = 1 / np.maximum(times, 1.0)
    return Plan(
        paths.weighted(paths.weights * paths.least(speeds[link.owner_of])),
        slots.weighted(slots.weights * speeds[slots.owners]),
    )
