"""What should be upgraded?"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import lambertw

from crpa_model.analysis.changes import (
    MOST_ROWS,
    as_share,
    baseline,
    connections,
    name_of,
    the_rest,
)
from crpa_model.analysis.gradients import Gradients, slopes_at
from crpa_model.analysis.slot_slopes import by_gain_alone
from crpa_model.model import checks
from crpa_model.model.network import Link, Node
from crpa_model.model.power_limits import checked_antenna_power
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.model.text import Shown, Table
from crpa_model.solving.solve import rates_quietly
from crpa_model.verification import slope_of

FACTOR = 2.0  # 3 dB more power, or twice a wire's capacity


class Upgrade(NamedTuple):
    """Twice the power at one node, or twice the capacity on one wire in both its directions.

    A node's `antenna_power` doubles with its total, and its other `limits` stay.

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

    The `gradients` give an estimate for each, which knows nothing of the next bottleneck. So the
    first few are confirmed by solving.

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
    network, links = problem.network, problem.network.links
    slopes, _, by_power = slopes_at(problem, solution, by_gain_alone)
    for place, (label, node) in enumerate(network.nodes.items()):
        own = {k: h for k in network.links_from(label) if (h := links[k].channel) is not None}
        if not (own and node.power):
            continue
        louder, changed = replace(node, power=FACTOR * node.power), {}
        if node.antenna_power is not None:
            each = checked_antenna_power(np.multiply(FACTOR, node.antenna_power), "antenna_power")
            louder = replace(louder, antenna_power=each)
        if node.radio:  # a real radio's ceiling does not rise with its power
            for k, channel in own.items():
                clipped = node.radio.clipped(channel, louder.power / links[k].noise)
                changed[k] = replace(links[k], channel=clipped)
        estimate = _extrapolated(
            by_power[place],
            node.bandwidth * slopes.bandwidths[place],
            FACTOR * _kept(slopes, links, changed),
        )
        yield (
            Upgrade(f"3 dB more power at {label}", label, tuple(own), estimate),
            {label: louder},
            changed,
        )
    for pair in connections(network):
        if wires := {k: size for k in pair if (size := links[k].capacity)}:
            worth = float(sum(slopes.capacities[k] * size for k, size in wires.items()))
            changed = {k: replace(links[k], capacity=FACTOR * size) for k, size in wires.items()}
            name = f"twice the capacity of {name_of(network, pair)}"
            yield Upgrade(name, None, pair, (FACTOR - 1) * max(worth, 0.0)), {}, changed


def _kept(slopes: Gradients, links: Sequence[Link], changed: dict[int, Link]) -> float:
    """Return the share of their power gain that links keep when `changed`, weighted by slope."""
    before, after = (
        sum(
            np.vdot(cast(Any, slopes.channels[k]), cast(Any, each[k].channel)).real for k in changed
        )
        for each in (links, changed)
    )
    return (after / before) ** 2 if before > 0 else 1.0


def _extrapolated(by_power: float, by_band: float, factor: float) -> float:
    """Return what a node gains if its SNR rises by this factor, given P·dU/dP and B·dU/dB.

    The node is taken for one stream that earns a·ln(1 + SNR). That is `by_band`, and `by_power` is
    a·q with q = SNR / (1 + SNR), so the two fix a and the SNR.
    """
    if not (by_power > 0 and by_band > 0):
        return float(by_power * (factor - 1))
    ratio = float(np.clip(by_power / by_band, 0.01, 0.9999))  # an SNR from 430 dB down to −37 dB
    q = 1 + ratio * lambertw(-math.exp(-1 / ratio) / ratio).real
    return float(by_power * math.log1p(max(factor - 1, 0.0) * q) / q)
