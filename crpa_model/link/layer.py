"""The whole link layer, in the user's link numbers and units: radios and wires together."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from crpa_model.link.medium.shared.blocking import Blocking
from crpa_model.link.medium.shared.medium import SharedSenders
from crpa_model.link.medium.shared.packing import Effort
from crpa_model.link.medium.shared.timetable import (
    in_a_row,
    in_sequence,
    joined,
    shortened,
    without_idle,
)
from crpa_model.link.radio.one_by_one import OneByOne
from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.schemes import senders_of
from crpa_model.link.radio.water_filling import LN2
from crpa_model.link.shortening import fewest, thinned
from crpa_model.model.air import SharedAir
from crpa_model.model.checks import Floats
from crpa_model.model.network import Network
from crpa_model.model.slot import Slot
from crpa_model.numerics.columns import Columns, sum_by


class LinkLayer:
    """Θ_link: the capacity that the senders offer at given prices.

    A wire is an owner of time like any radio, with a single slot.

    Attributes:
        links: The number of links.
        owners: The number of owners.
        owner_of, node_of: (L,) each link's owner, and its sender's place in the network.
        capacities: (L,) each link's rate if its owner serves it alone (C).
        rows: The radio links, in the order in which `senders` numbers them.
        bandwidths: The bandwidth of each of those.
        wires: The wired links.
        nodes: The node of each radio, by its place in the network.
        limits: (N,) the most power that each node can spend, in W.
        shared: The `senders`, if some can block others. A bound then takes a search.
    """

    def __init__(
        self, network: Network, scheme: Scheme, threads: int, air: SharedAir | None = None
    ) -> None:
        radios, links = radios_of(network), network.links
        self._network = network
        kind = senders_of(scheme) if radios else OneByOne
        self.senders = kind(scheme, [radio for radio, _ in radios], threads)
        self.shared, self._timed = None, air is not None
        if air is not None and radios and (blocking := Blocking(air, network, radios)).matrix.nnz:
            self.senders = self.shared = SharedSenders(self.senders, blocking)
        self.rows = np.array([link for _, own in radios for link in own], np.int64)
        bandwidths = np.array([network.nodes[radio.node].bandwidth for radio, _ in radios])
        self.bandwidths = bandwidths[self.senders.radio_of]
        self.wires = np.flatnonzero([link.channel is None for link in links])

        self._radio_owners = int(self.senders.owners.max(initial=-1)) + 1
        self.links, self.owners = len(links), self._radio_owners + len(self.wires)
        self._order = np.concatenate([self.rows, self.wires])
        self.owner_of = np.zeros(self.links, np.int64)
        self.owner_of[self.rows] = self.senders.owners
        self.owner_of[self.wires] = np.arange(self._radio_owners, self.owners)

        number = {label: index for index, label in enumerate(network.nodes)}
        self.nodes = np.array([number[radio.node] for radio, _ in radios], np.int64)
        self.limits = np.zeros(len(number))
        self.limits[self.nodes] = [network.nodes[radio.node].power for radio, _ in radios]
        self.node_of, self._row_of = np.zeros((2, self.links), np.int64)
        self.node_of[:] = [number[link.tx] for link in links]
        self._row_of[self.rows] = np.arange(len(self.rows))

        solo, rates = self.senders.solo()
        self.capacities = np.array([link.capacity or 0.0 for link in links])
        self.capacities[self.rows] = rates * self.bandwidths
        self.limits *= sum_by(self.node_of[self.rows], rates, len(number)) > 0
        self._wired = Columns.of(
            self.owner_of[self.wires],
            np.ones_like(self.wires),
            self.wires,
            self.capacities[self.wires],
            np.zeros((len(self.wires), *solo.details.shape[1:]), solo.details.dtype),
        )
        self._solo = self.with_wires(solo)

    def solo(self, shares: Floats) -> Columns:
        """A column for each link with a positive share, in which it is served alone."""
        shares = shares[self._order]
        return self._solo.weighted(shares).select(shares > 0)

    def respond(
        self, prices: Floats, rtol: float, atol: float, power_prices: Floats | None = None
    ) -> tuple[Columns, float]:
        """Each owner's best column, and a proven bound on Θ_link.

        The bound exceeds the columns' worth by at most `rtol` of it, plus `atol`. The
        `power_prices` are for a W at each node.
        """
        return self._answer(self.senders.respond, prices, power_prices, rtol, atol / self.owners)

    def propose(
        self, prices: Floats, rtol: float, atol: float, power_prices: Floats | None = None
    ) -> tuple[Columns, float]:
        """As `respond`. But under `shared` air it gives several columns, and no bound on them."""
        return self._answer(self.senders.propose, prices, power_prices, rtol, atol / self.owners)

    def search(
        self, prices: Floats, power_prices: Floats | None, effort: Effort | None
    ) -> tuple[Columns, float]:
        """Under `shared` air, columns and a bound for this effort; without any, a loose one."""
        assert self.shared is not None
        if effort is not None:
            effort = effort._replace(
                expected=effort.expected - float(prices[self.wires] @ self._wired.amounts)
            )
        return self._answer(self.shared.search, prices, power_prices, effort)

    def _answer(
        self,
        ask: Callable[..., tuple[Columns, float]],
        prices: Floats,
        power_prices: Floats | None,
        *rest: object,
    ) -> tuple[Columns, float]:
        columns, bound = ask(self.by_row(prices), self.by_radio(power_prices), *rest)
        return self.with_wires(columns), bound + float(prices[self.wires] @ self._wired.amounts)

    def by_row(self, prices: Floats) -> Floats:
        """Link prices as `senders` takes them: for each row, and per bit/s/Hz."""
        return prices[self.rows] * self.bandwidths

    def by_radio(self, power_prices: Floats | None) -> Floats:
        """Prices of a W as `senders` takes them: for each radio, and for its whole power."""
        return (self.limits * (0.0 if power_prices is None else power_prices))[self.nodes]

    def least_prices(self, power_prices: Floats) -> Floats:
        """The price below which a link cannot pay for its power, however faintly it is served."""
        return power_prices[self.node_of] * self._least_energy

    @functools.cached_property
    def _least_energy(self) -> Floats:
        """Each link's least energy for a bit, which no scheme can beat."""
        gains, energy = np.zeros(len(self.rows)), np.zeros(self.links)
        for _, rows, channels in self.senders.by_shape():
            gains[rows] = np.linalg.norm(channels, 2, axis=(2, 3)).max(axis=1) ** 2
            gains[rows] /= channels.shape[1]
        limits = self.limits[self.node_of[self.rows]]
        energy[self.rows] = LN2 * limits / self.bandwidths / np.where(gains > 0, gains, np.inf)
        return energy

    def loudest(self, columns: Columns) -> Floats:
        """(N,) the most power that each node can waste. On shared air it must keep to its slots."""
        if not self.shared:
            return self.limits
        parts = columns.select(columns.owners < self._radio_owners).split(self.node_of)[0]
        times = sum_by(
            self.node_of[parts.links[parts.starts[:-1]]], parts.weights, len(self.limits)
        )
        return self.limits * times.clip(0, 1)

    def spending(self, columns: Columns) -> Columns:
        """The columns with nodes in place of links, and power in W in place of capacity."""
        nodes = self.node_of[columns.links]
        powers = self.senders.powers(self._row_of[columns.links], columns.details)
        return replace(columns, links=nodes, amounts=powers * self.limits[nodes])

    def with_wires(self, columns: Columns) -> Columns:
        """Radios' columns in the user's numbers and units, followed by the wires'."""
        amounts = columns.amounts * self.bandwidths[columns.links]
        columns = replace(columns, links=self.rows[columns.links], amounts=amounts)
        return Columns.join(columns, self._wired) if len(self.wires) else columns

    def schedule(
        self, columns: Columns, loads: Floats, exact: bool = False
    ) -> dict[Hashable, list[Slot]]:
        """The slots, in watts, that give `loads` the capacity which the weighted columns do.

        If `exact`, every link gets just the columns' capacity, and every node their power.
        """
        counted = (loads > 0) | exact
        if self.shared:  # a sender that carries nothing in a set of slots may as well be silent
            columns = without_idle(columns, counted, self.node_of)
        useful = columns.worth(1.0 * counted) * columns.weights > 0
        columns = columns.select(useful & (columns.owners < self._radio_owners)).merged()
        if exact:
            spent = self.spending(columns).matrix(len(self.limits))
            columns = fewest(columns, columns.per_link(self.links) > 0, self.owner_of, spent)
        elif self.shared:
            columns = shortened(columns, loads, self.owners)
        else:
            columns = fewest(thinned(columns, loads, self.owner_of), counted, self.owner_of)
        starts: Floats = np.zeros(len(columns))
        if self.shared:
            columns, starts = in_sequence(columns, self.links)
            columns, of = columns.split(self.node_of)
            starts = starts[of]
        rows = self._row_of[columns.links]
        radios = self.senders.radio_of[rows[columns.starts[:-1]]]
        unit = replace(
            columns, owners=radios, links=rows, amounts=columns.amounts / self.bandwidths[rows]
        )

        nodes = self._network.nodes
        schedule: dict[Hashable, list[Slot]] = {label: [] for label in nodes}
        for radio, weight, start, slots in zip(
            radios, unit.weights, starts, self.senders.slots(unit), strict=True
        ):
            label = self.senders.radios[radio].node
            node, links = nodes[label], self.rows[self.senders.starts[radio] :]
            for slot in slots:
                share, served = weight * slot.share, links[list(slot.links)].tolist()
                sent: Any = node.power * np.asarray(slot.covariances)
                when = start if self.shared else None
                schedule[label].append(
                    Slot(share, served, sent, node.bandwidth * slot.rates, slot.bands, when)
                )
                start += share
        if self.shared:
            return {label: joined(own) for label, own in schedule.items()}
        schedule = {label: sorted(own, key=lambda s: -s.share) for label, own in schedule.items()}
        return (
            {label: in_a_row(own) for label, own in schedule.items()} if self._timed else schedule
        )
