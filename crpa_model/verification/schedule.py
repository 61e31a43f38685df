"""The link layer's checks: time, power, and the rates that the covariances achieve."""

from collections.abc import Iterator

import numpy as np

from crpa_model.link.radios import radios_of
from crpa_model.link.scheme import Scheme
from crpa_model.link.schemes import EqualSlots, resolve
from crpa_model.model.checks import Floats
from crpa_model.model.network import Node
from crpa_model.model.problem import Problem
from crpa_model.model.slot import Radio, Slot
from crpa_model.model.solution import Solution
from crpa_model.verification.finding import Finding


def check_schedule(problem: Problem, solution: Solution, capacities: Floats) -> Iterator[Finding]:
    """Check every node's slots, and add the rates that they achieve to `capacities`."""
    scheme, nodes = resolve(problem.scheme), problem.network.nodes
    radios = {radio.node: (radio, own) for radio, own in radios_of(problem.network)}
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
                yield from _check_slot(scheme, radio, nodes[label], slot, local, where, capacities)
        if isinstance(scheme, EqualSlots):
            text = f"link {own[times.argmax()]} has more than its equal share of node {label!r}"
            yield Finding("time", times.max() * len(own) - 1, text)


def _malformed(slot: Slot, places: dict[int, int], radio: Radio) -> str | None:
    antennas = radio.channels[0].shape[1]
    if len(set(slot.links)) < len(slot.links) or not places.keys() >= set(slot.links):
        return f"serves links {slot.links}, which are not distinct radio links of that node"
    if len(slot.covariances) != len(slot.links) or slot.rates.shape != (len(slot.links),):
        return "does not have one covariance and one rate for each link"
    if any(c.shape != (antennas, antennas) or not np.isfinite(c).all() for c in slot.covariances):
        return f"has a covariance that is not a finite {antennas} × {antennas} matrix"
    return None


def _check_slot(
    scheme: Scheme,
    radio: Radio,
    node: Node,
    slot: Slot,
    local: list[int],
    where: str,
    capacities: Floats,
) -> Iterator[Finding]:
    watts = np.array(slot.covariances)
    unit = watts / node.power if node.power else np.where(watts == 0, 0.0, 2 + 0j)
    yield Finding("power", np.einsum("kii", unit).real.sum() - 1, f"{where} exceeds the power")
    if not np.isfinite(unit).all():
        return
    skew = np.abs(unit - unit.conj().swapaxes(1, 2)).max()
    negative = max(skew, -np.linalg.eigvalsh(unit).min())
    yield Finding("covariance", negative, f"{where} has one that is not positive semidefinite")
    claimed = slot.rates / node.bandwidth
    try:
        achieved = scheme.slot_rates(
            radio, Slot(slot.share, local, list(unit), claimed, slot.bands)
        )
        excess = (claimed - achieved) / (np.abs(claimed).max() or 1.0)
    except Exception as error:  # the scheme may be a user's
        yield Finding("schedule", np.inf, f"{where} is not allowed: {error}")
        return
    text = (
        f"{where} claims more for link {slot.links[int(excess.argmax())]} than its covariances give"
    )
    yield Finding("rate", excess.max(), text)
    yield Finding(
        "rate", -claimed.min() / (np.abs(claimed).max() or 1.0), f"{where} has a negative one"
    )
    delivered = max(slot.share, 0.0) * np.minimum(claimed, achieved).clip(min=0.0)
    capacities[list(slot.links)] += node.bandwidth * delivered
