"""The checks of each node's schedule: its slots are well formed, and fit into its time."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.schemes import EqualSlots, resolve
from crpa_model.model.checks import Floats
from crpa_model.model.interference import interference_of
from crpa_model.model.problem import Problem
from crpa_model.model.slot import Radio, Slot, mean_power
from crpa_model.model.solution import Solution
from crpa_model.model.timetable import Timetable
from crpa_model.verification.finding import Finding
from crpa_model.verification.slots import Placed, check_slots

AT_ONCE = 2**14  # entries of covariances: enough to spread the cost of a call, and little memory


def check_schedule(
    problem: Problem, solution: Solution, capacities: Floats, tol: float
) -> Iterator[Finding]:
    """Check every node's slots, and add the rates that they achieve to `capacities`."""
    scheme, nodes = resolve(problem.scheme), problem.network.nodes
    radios = {radio.node: (radio, own) for radio, own in radios_of(problem.network)}
    alike, interference = defaultdict(list), interference_of(problem.air, problem.network)
    noise = (
        Timetable(problem.network, solution.schedule).noise(interference) if interference else {}
    )
    for label, slots in solution.schedule.items():
        if not slots:
            continue
        if label not in radios:
            yield Finding("schedule", np.inf, f"node {label!r} has slots but no radio link")
            continue
        radio, own = radios[label]
        places, times = {link: place for place, link in enumerate(own)}, np.zeros(len(own))
        shares = np.array([slot.share for slot in slots])
        yield Finding("time", shares.sum() - 1, f"the shares of node {label!r} sum to over 1")
        yield Finding("time", -shares.min(), f"node {label!r} has a negative share")
        for index, slot in enumerate(slots):
            where = f"slot {index} of node {label!r}"
            if fault := _malformed(slot, places, radio):
                yield Finding("schedule", np.inf, f"{where} {fault}")
            elif slot.links:
                local = [places[link] for link in slot.links]
                times[local] += slot.share
                heard = radio
                if interference and (label, index) in noise:
                    factors = np.ones(len(own))
                    factors[local] = noise[label, index]
                    heard, top = radio._at(1.0, factors), interference.levels[-1]
                    spent = mean_power([slot]) / slot.share / (nodes[label].power or np.inf)
                    yield Finding("power", spent / top - 1, f"{where} exceeds the highest level")
                placed = Placed(slot, heard, nodes[label], local, where)
                alike[len(local), *radio.covariance_shape].append(placed)
        if isinstance(scheme, EqualSlots):
            text = f"link {own[times.argmax()]} has more than its equal share of node {label!r}"
            yield Finding("time", times.max() * len(own) - 1, text)
    for shape, group in alike.items():
        step = 1 + AT_ONCE // math.prod(shape)
        for first in range(0, len(group), step):
            yield from check_slots(scheme, group[first : first + step], capacities, tol)


def _malformed(slot: Slot, places: dict[int, int], radio: Radio) -> str | None:
    shape = radio.covariance_shape
    if len(set(slot.links)) < len(slot.links) or not places.keys() >= set(slot.links):
        return f"serves links {slot.links}, which are not distinct radio links of that node"
    if len(slot.covariances) != len(slot.links) or slot.rates.shape != (len(slot.links),):
        return "does not have one covariance and one rate for each link"
    if any(c.shape != shape for c in slot.covariances) or not np.isfinite(slot.covariances).all():
        return f"has a covariance that is not a finite {' × '.join(map(str, shape))} matrix"
    return None
