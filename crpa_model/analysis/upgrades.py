"""What should be upgraded?"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from crpa_model.analysis.changes import (
    MOST_ROWS,
    as_share,
    baseline,
    connections,
    name_of,
    the_rest,
)
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.schemes import resolve
from crpa_model.model import checks
from crpa_model.model.network import Link, Node
from crpa_model.model.problem import Problem
from crpa_model.model.slot import Radio
from crpa_model.model.solution import Solution
from crpa_model.model.text import Shown, Table
from crpa_model.solving.solve import rates_quietly
from crpa_model.verification import slope_of

FACTOR = 2.0  # 3 dB more power, or twice a wire's capacity


class Upgrade(NamedTuple):
    """Twice the power at one node, or twice the capacity on one wire in both its directions.

    Attributes:
        name: The upgrade, in words.
        node: The node's label; None for a wire.
        links: The links that it serves.
        estimate: The share by which all rates would rise, if the prices stayed as they are.
        gain: That share, found by solving; NaN if it was not confirmed.
    """

    name: str
    node: Hashable
    links: tuple[int, ...]
    estimate: float
    gain: float = math.nan


@dataclass(frozen=True)
class Upgrades(Sequence[Upgrade], Shown):
    """The confirmed upgrades by gain, the others by estimate, and the `solution` with none."""

    solution: Solution
    ranked: tuple[Upgrade, ...]

    def __getitem__(self, index: Any) -> Any:
        return self.ranked[index]

    def __len__(self) -> int:
        return len(self.ranked)

    def _parts(self) -> list[str | Table]:
        useful = [each for each in self if each.estimate >= 5e-5 or not math.isnan(each.gain)]
        rows = [
            [each.name, f"{each.estimate:.2%}", "" if math.isnan(each.gain) else f"{each.gain:.2%}"]
            for each in useful[:MOST_ROWS]
        ]
        table = Table(["upgrade", "gain by the prices", "gain by solving"], rows)
        return [table, the_rest(len(self) - len(rows), "would gain less, or nothing")]


def rank_upgrades(
    problem: Problem,
    confirm: int = 5,
    tol: float = 1e-3,
    *,
    solution: Solution | None = None,
    **options: Any,
) -> Upgrades:
    """Rank nodes by what 3 dB more power gains, and wires by what twice the capacity gains.

    The prices give an estimate for each, which knows nothing of the next bottleneck. So the first
    few are confirmed by solving.

    Args:
        problem: The mesh as it is.
        confirm: How many to solve.
        tol: The gap of each solve, and so about the precision of a gain.
        solution: The problem's, if it is known.
        **options: As for `solve`.
    """
    confirm = checks.whole(confirm, "confirm")
    problem, solution = baseline(problem, solution, checks.positive(tol, "tol"), options)
    slope, found = slope_of(problem, solution), []
    for index, (upgrade, nodes, links) in enumerate(
        sorted(_candidates(problem, solution), key=lambda each: -each[0].estimate)
    ):
        gain = math.nan
        if index < confirm and upgrade.estimate > 0:
            better = replace(problem, network=problem.network._changed(nodes, links))
            after = rates_quietly(better, tol=tol, warm_start=solution, **options)
            gain = as_share(problem, max(after.utility - solution.utility, 0.0), slope)
        found.append(upgrade._replace(estimate=upgrade.estimate / slope, gain=gain))
    found.sort(key=lambda each: (1, 0.0) if math.isnan(each.gain) else (0, -each.gain))
    return Upgrades(solution, tuple(found))


def _candidates(
    problem: Problem, solution: Solution
) -> Iterator[tuple[Upgrade, dict[Hashable, Node], dict[int, Link]]]:
    """Each upgrade with its estimate as a utility, and the nodes and links that it changes."""
    network, links, scheme = problem.network, problem.network.links, resolve(problem.scheme)
    costs = solution.powers * solution.tolls.get("powers", 0.0)
    for (label, node), cost in zip(network.nodes.items(), costs, strict=True):
        own = {k: links[k] for k in network.links_from(label) if links[k].channel is not None}
        if not (own and node.power):
            continue
        louder, changed = replace(node, power=FACTOR * node.power), dict(own)
        for k, link in own.items():  # a real radio's ceiling does not rise with its power
            if node.radio and link.channel is not None:
                changed[k] = replace(
                    link, channel=node.radio.clipped(link.channel, louder.power / link.noise)
                )
        before, after = (
            _earned(scheme, solution, label, node, *each)
            for each in ((1.0, own), (FACTOR, changed))
        )
        gain = after - before
        estimate = max(gain - (FACTOR - 1) * cost, 0.0)
        yield (
            Upgrade(f"3 dB more power at {label}", label, tuple(own), estimate),
            {label: louder},
            changed,
        )
    for pair in connections(network):
        if wires := {k: size for k in pair if (size := links[k].capacity)}:
            # A wire with room to spare has no price; one without load may have any. A declaration
            # that sets a load against the capacity shows its worth in the load's multiplier.
            both = list(pair)
            estimate = (FACTOR - 1) * float(solution.prices[both] @ solution.loads[both])
            if "capacities" in problem._uses and "loads" in solution.tolls:
                estimate += (FACTOR - 1) * sum(
                    solution.tolls["loads"][k] * c for k, c in wires.items()
                )
            changed = {k: replace(links[k], capacity=FACTOR * size) for k, size in wires.items()}
            yield (
                Upgrade(f"twice the capacity of {name_of(network, pair)}", None, pair, estimate),
                {},
                changed,
            )


def _earned(
    scheme: Scheme,
    solution: Solution,
    label: Hashable,
    node: Node,
    factor: float,
    links: dict[int, Link],
) -> float:
    """What a node's slots earn at the prices, if each is sent louder by this factor."""
    channels = [
        checks.unit_channel(k.channel, factor * node.power / k.noise, f"a link of node {label!r}")
        for k in links.values()
        if k.channel is not None
    ]
    radio, places, total = Radio(label, tuple(channels)), list(links), 0.0
    for slot in solution.schedule[label]:
        unit = [each / node.power for each in slot.covariances]
        local = replace(slot, links=list(map(places.index, slot.links)), covariances=unit)
        rates = np.asarray(scheme.slot_rates(radio, local))
        total += slot.share * node.bandwidth * float(solution.prices[list(slot.links)] @ rates)
    return total
