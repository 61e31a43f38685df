"""The multipliers of the limits on antennas and directions, in each slot of a solution.

At those multipliers, a slot's limits act as the one limit tr(M·Σ) ≤ 1. That is a total power for
the channels H·M^(−½), on which the formulas for a total power hold.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from crpa_model.link.radio.limits.choices import Choice, answers, limits_of, whitener_of
from crpa_model.link.radio.limits.kernels import KERNELS
from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.scheme import Scheme
from crpa_model.model.checks import Complexes
from crpa_model.model.network import Network, Node
from crpa_model.model.power_limits import UnitLimits
from crpa_model.model.slot import Slot, mean_power
from crpa_model.model.solution import Solution
from crpa_model.model.timetable import Conditions

ACCURACY = 1e-7  # of the search; the multipliers are then right to about its square root

Place = tuple[Hashable, int]  # a node, and the index of one of its slots


class Limited(NamedTuple):
    """What a node's limits mean for one of its slots.

    Attributes:
        whitener: (n, d) M^(−½), on the d directions in which the node may send.
        by_total: The slot's part of P·dU/dP, if the total power P grows and the other limits stay.
    """

    whitener: Complexes
    by_total: float


def loudness(node: Node, slot: Slot, level: float = 1.0) -> float:
    """Return the greatest share that a slot uses of any limit of its node, the total among them.

    The total is the share `level` of the node's power. The slot must last some time.
    """
    power = level * node.power
    if not (node._limited and slot.links):
        return mean_power([slot]) / slot.share / power
    antennas = slot.covariances[0].shape[-1]
    sent = np.reshape(slot.covariances, (-1, antennas, antennas)).sum(axis=0) / power
    return float(UnitLimits.of(antennas, power, node.antenna_power, node.limits).used(sent).max())


def limited_slots(
    network: Network, scheme: Scheme, solution: Solution, conditions: Mapping[Place, Conditions]
) -> dict[Place, Limited]:
    """Return an entry for each slot that earns something at a node with limits.

    `conditions` has the slots' power levels and noise under summed interference.
    """
    if not any(node._limited for node in network.nodes.values()):
        return {}
    costs = dict(zip(network.nodes, solution.tolls.get("powers", ()), strict=False))
    choices: dict[Place, Choice] = {}
    for radio, links in radios_of(network):
        if not radio._limits:
            continue
        node = network.nodes[radio.node]
        for index, slot in enumerate(solution.schedule.get(radio.node, ())):
            own, prices = np.searchsorted(links, slot.links), solution.prices[list(slot.links)]
            if not (slot.share > 0 and prices.any()):
                continue
            place, level, noise = (radio.node, index), 1.0, np.ones(len(links))
            if under := conditions.get(place):
                level, noise[own] = under.level, under.noise
            cost = max(costs.get(radio.node, 0.0), 0.0) * level * node.power
            heard = radio._at(level, noise)
            choices[place] = Choice(heard, own, node.bandwidth * prices, cost, len(choices))
    found, limited = answers(KERNELS[type(scheme)], list(choices.values()), ACCURACY, 0.0), {}
    for (place, choice), answer in zip(choices.items(), found, strict=True):
        slot, limits = solution.schedule[place[0]][place[1]], limits_of(choice.radio)
        weights = answer.multipliers / answer.multipliers.sum()
        limited[place] = Limited(
            limits.basis @ whitener_of(choice.radio, weights),
            slot.share * (choice.prices.max() * answer.multipliers[0] - choice.cost),
        )
    return limited
