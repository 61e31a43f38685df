"""A solution's figures as a planner reads them: by session, by link and by node."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from crpa_model.analysis.bottlenecks import Bottleneck
from crpa_model.analysis.comparison import Comparison
from crpa_model.analysis.draws import Draws
from crpa_model.link.radio.water_filling import bits, water_fill
from crpa_model.model.checks import Floats
from crpa_model.model.network import Network
from crpa_model.model.problem import Problem
from crpa_model.model.slot import mean_rates, powers_of
from crpa_model.model.solution import Solution
from crpa_model.model.text import format_path
from crpa_model.plot.labels import session_labels
from crpa_model.plot.report.markup import Cell
from crpa_model.verification import slope_of

MOST_ROUTES, MOST_LINKS = 5, 8  # in one cell


class Table(NamedTuple):
    """Titles with their units, and rows."""

    header: list[str]
    rows: list[list[Cell]]


class Figures:
    """The tables of a report. Rates are in `unit`, which is `per` times the solution's."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self._problem, self._solution = problem, solution
        self.labels = session_labels(problem)
        self.per, self.unit = (1e6, "Mbit/s") if solution.unit == "bit/s" else (1.0, solution.unit)
        if self.per > 1 and solution.rates.max() < 1e4:
            self.per, self.unit = 1.0, solution.unit

    def sessions(self) -> Table:
        """Each session's rate, demands and routes."""
        solution, rows = self._solution, list[list[Cell]]()
        for index, (session, rate) in enumerate(
            zip(solution.sessions, solution.rates.tolist(), strict=True)
        ):
            routes = solution.routes(index)
            shown = [route for route in routes[:MOST_ROUTES] if route.rate >= 0.005 * rate]
            lines = [f"{route.rate / rate:.0%}: {format_path(route.nodes)}" for route in shown]
            if (rest := sum(route.rate for route in routes[len(shown) :])) > 0.005 * rate:
                lines.append(f"{rest / rate:.0%} over {len(routes) - len(shown)} more")
            least, most = (
                each / self.per if each else None for each in (session.min_rate, session.max_rate)
            )
            rows.append([self.labels[index], rate / self.per, least, most, tuple(lines)])
        return Table(
            ["session", *(f"{t} ({self.unit})" for t in ("rate", "at least", "at most")), "routes"],
            rows,
        )

    def draws(self, draws: Draws) -> Table:
        """The spread of the total, and of each session's rate."""
        named = zip(
            ["all sessions", *self.labels], (draws.spread() / self.per).tolist(), strict=True
        )
        titles = (
            f"{title} ({self.unit})" for title in ("this plan", "least", "median", "greatest")
        )
        return Table(["session", *titles], [[label, *own] for label, own in named])

    def bottlenecks(self, found: list[Bottleneck]) -> Table:
        """Each bottleneck, what relieving it would gain, and its links."""
        rows: list[list[Cell]] = []
        for each in found:
            links = [format_path(self._solution.links[link]) for link in each.links[:MOST_LINKS]]
            links += [f"and {len(each.links) - MOST_LINKS} more"] * (len(each.links) > MOST_LINKS)
            rows.append([each.name, round(100 * each.busy), each.gain, tuple(links)])
        return Table(["bottleneck", "in use (%)", "gain if 1 % faster (%)", "links"], rows)

    def links(self) -> Table:
        """Each link's length, SNR, capacity, load and share of time, and what more would gain."""
        solution, network = self._solution, self._problem.network
        slots = [slot for own in solution.schedule.values() for slot in own]
        offered, times = mean_rates(slots, len(solution.links)), np.zeros(len(solution.links))
        for slot in slots:
            times[list(slot.links)] += slot.share
        rates_alone = _alone(network)
        gains = 100 * solution.prices * self.per / slope_of(self._problem, solution)
        rows: list[list[Cell]] = []
        for index, (link, load) in enumerate(
            zip(network.links, solution.loads.tolist(), strict=True)
        ):
            snr, share, capacity, alone = None, None, link.capacity or 0.0, None
            if link.channel is not None:
                snr = round(db, 1) if math.isfinite(db := network._snr_db(link)) else None
                share, capacity = round(100 * times.item(index), 1), offered.item(index)
                alone = rates_alone.item(index) / self.per
            rows.append([
                index, str(link.tx), str(link.rx), "wire" if link.channel is None else "radio",
                network._length(link), snr, None if snr is None else self._channel(link.tx), alone,
                capacity / self.per, load / self.per, share,
                round(gains.item(index), 4) if load else None,
            ])  # fmt: skip
        rates = [
            f"{title} ({self.unit})"
            for title in ("capacity if alone", "capacity as planned", "load")
        ]
        gain = f"gain from 1 {self.unit} more (%)"
        header = [
            "link",
            "from",
            "to",
            "kind",
            "length (m)",
            "SNR (dB)",
            "channel",
            *rates,
            "share of time (%)",
            gain,
        ]
        return Table(header, rows)

    def nodes(self) -> Table:
        """What each node sends and receives, and its channel and power."""
        solution, network, loads = (
            self._solution,
            self._problem.network,
            self._solution.loads / self.per,
        )
        rows: list[list[Cell]] = []
        for label, power in zip(network.nodes, solution.powers.tolist(), strict=True):
            sent, heard = (
                float(loads[own(label)].sum()) for own in (network.links_from, network.links_into)
            )
            time = round(100.0 * sum(slot.share for slot in solution.schedule.get(label, ())), 1)
            role = "gateway" * (label in network._provenance.gateways) or None
            rows.append([str(label), role, self._channel(label), sent, heard, time, 1e3 * power])
        rates = [f"{title} ({self.unit})" for title in ("sends", "receives")]
        return Table(
            ["node", "role", "channel", *rates, "share of time (%)", "mean power (mW)"], rows
        )

    def slots(self) -> Table:
        """A row for each slot."""
        solution, rows = self._solution, list[list[Cell]]()
        for node, slots in solution.schedule.items():
            for slot in slots:
                start = None if slot.start is None else round(100 * slot.start, 2)
                served = ", ".join(str(solution.links[link][1]) for link in slot.links)
                power = 1e3 * float(sum(powers_of(each).sum() for each in slot.covariances))
                rows.append(
                    [
                        str(node),
                        start,
                        100 * slot.share,
                        served,
                        float(slot.rates.sum()) / self.per,
                        power,
                    ]
                )
        return Table(
            [
                "node",
                "start (%)",
                "share of time (%)",
                "sends to",
                f"rate ({self.unit})",
                "power (mW)",
            ],
            rows,
        )

    def schemes(self, comparison: Comparison) -> Table:
        """Each scheme's or method's rates, and its gain."""
        rows: list[list[Cell]] = []
        for name, each in comparison.items():
            gain, rates = comparison.gain(name), each.rates / self.per
            figures = float(rates.sum()), float(rates.min()), None if math.isnan(gain) else gain
            rows.append(
                [
                    name,
                    each.status,
                    f"{each.utility:.5g}" * bool(comparison.notes),
                    *figures,
                    comparison.fairness(name),
                ]
            )
        for name, why in comparison.failures.items():
            rows.append([name, why, None, None, None, None, None])
        rates_in = [f"{title} ({self.unit})" for title in ("total rate", "slowest")]
        return Table(
            [
                "",
                "status",
                "utility",
                *rates_in,
                f"gain over {comparison.baseline}",
                "Jain's index",
            ],
            rows,
        )

    def _channel(self, node: Hashable) -> str | None:
        channels = self._solution.air.channels if self._solution.air else None
        return str(channels[node]) if isinstance(channels, dict) and node in channels else None


def _alone(network: Network) -> Floats:
    """Each radio link's capacity when it is served alone; zero for a wire."""
    links, nodes, alike = network.links, network.nodes, defaultdict(list)
    for index, link in enumerate(links):
        if link.channel is not None:
            sender = nodes[link.tx]
            figures = index, link.channel, sender.power / link.noise, sender.bandwidth
            alike[link.channel.shape].append(figures)
    capacities = np.zeros(len(links))
    for shape, group in alike.items():
        indices, channels, snrs, bandwidths = map(np.array, zip(*group, strict=True))
        modes = np.linalg.svd(channels, compute_uv=False).reshape(len(group), -1) ** 2
        subcarriers = math.prod(shape[:-2])
        gains = subcarriers * snrs[:, None] * modes
        capacities[indices] = bits(gains, water_fill(gains)) / subcarriers * bandwidths
    return capacities
