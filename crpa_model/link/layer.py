"""The link layer: the radios' medium and the wires together, in the user's numbers and units."""

import functools
from dataclasses import replace

import numpy as np

from crpa_model.link.medium.base import Accuracy, Medium, Offer
from crpa_model.link.medium.separate import SeparateBands
from crpa_model.link.medium.shared.blocking import Blocking
from crpa_model.link.medium.shared.medium import SharedMedium
from crpa_model.link.medium.summed.coupling import Coupling, coupling_of
from crpa_model.link.medium.summed.medium import SummedMedium
from crpa_model.link.radio.limits.louder import sure_power
from crpa_model.link.radio.limits.senders import senders_for
from crpa_model.link.radio.one_by_one import OneByOne
from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.schemes import resolve
from crpa_model.link.radio.senders import Senders
from crpa_model.link.radio.water_filling import LN2
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem, cut_off
from crpa_model.numerics.columns import Columns, sum_by


class LinkLayer:
    """The link-layer subproblem Θ_link: the capacity that is best to supply at given prices.

    Its columns are slots. A wire is an owner of time like any radio, and has a single column.

    Args:
        problem: Gives the network, the scheme and the air.
        threads: The most threads to run the radios on.

    Attributes:
        medium: The radios, which number their links as rows and work in bit/s/Hz.
        links, owners: The number of links (L), and of owners.
        owner_of, node_of: (L,) each link's owner, and its sender's place in the network.
        capacities: (L,) each link's rate if its owner serves it alone (C).
        limits: (N,) the most power that each node can spend, in W.
        rows, bandwidths: The link that each of the medium's rows stands for, and its bandwidth.
        nodes: The place in the network of each of the medium's radios.
        wires: The wired links.
    """

    def __init__(self, problem: Problem, threads: int) -> None:
        """Set up the problem's radios and wires, and compute each link's capacity when alone."""
        network, scheme, self.problem = problem.network, resolve(problem.scheme), problem
        radios, links = radios_of(network), network.links
        kind = senders_for if radios else OneByOne
        senders = kind(scheme, [radio for radio, _ in radios], threads)
        self.medium = _medium_for(senders, coupling_of(problem.air, network, radios))
        self.rows = np.array([link for _, own in radios for link in own], np.int64)
        bandwidths = np.array([network.nodes[radio.node].bandwidth for radio, _ in radios])
        self.bandwidths = bandwidths[senders.radio_of]
        self.wires = np.flatnonzero([link.channel is None for link in links])

        self._radio_owners = int(self.medium.owners.max(initial=-1)) + 1
        self.links, self.owners = len(links), self._radio_owners + len(self.wires)
        self._order = np.concatenate([self.rows, self.wires])
        self.owner_of = np.zeros(self.links, np.int64)
        self.owner_of[self.rows] = self.medium.owners
        self.owner_of[self.wires] = np.arange(self._radio_owners, self.owners)

        number = {label: index for index, label in enumerate(network.nodes)}
        self.nodes = np.array([number[radio.node] for radio, _ in radios], np.int64)
        self.limits = np.zeros(len(number))
        self.limits[self.nodes] = [network.nodes[radio.node].power for radio, _ in radios]
        self.node_of, self._row_of = np.zeros((2, self.links), np.int64)
        self.node_of[:] = [number[link.tx] for link in links]
        self._row_of[self.rows] = np.arange(len(self.rows))

        solo, rates = self.medium.solo()
        self.capacities = np.array([link.capacity or 0.0 for link in links])
        self.capacities[self.rows] = rates * self.bandwidths
        self.limits *= sum_by(self.node_of[self.rows], rates, len(number)) > 0
        if any(node._limited for node in network.nodes.values()):
            _check_paths(problem, self.capacities)
        self._wired = Columns.of(
            self.owner_of[self.wires],
            np.ones_like(self.wires),
            self.wires,
            self.capacities[self.wires],
            np.zeros((len(self.wires), *solo.details.shape[1:]), solo.details.dtype),
        ).weighted(np.ones(len(self.wires)))
        self._solo = self.from_rows(solo)

    def solo(self, shares: Floats) -> Columns:
        """Return a slot for each link with a positive entry in `shares`, in which it sends alone.

        Each is a column that holds the link's full capacity, weighted by that share of time.
        """
        shares = shares[self._order]
        return self._solo.weighted(shares).select(shares > 0)

    def answer(self, prices: Floats, power_prices: Floats, accuracy: Accuracy) -> Offer:
        """Solve the link-layer subproblem; return its best slots, its value, and a bound on that.

        It maximises Σ price·capacity − Σ power_price·power over all that the radios and wires can
        send. `prices` is (L,), per bit/s. `power_prices` is (N,), per W.
        """
        offer = self.medium.answer(self.by_row(prices), self.by_radio(power_prices), accuracy)
        wired = float(prices[self.wires] @ self._wired.amounts)
        return Offer(self.from_rows(offer.columns), offer.estimate + wired, offer.bound + wired)

    def spending(self, columns: Columns) -> Columns:
        """Return the power that each of these slots spends, as sparse columns over the nodes.

        They are the given `columns` with each link replaced by its sender, and its capacity by its
        power in W.
        """
        nodes = self.node_of[columns.links]
        powers = self.medium.senders.powers(self._row_of[columns.links], columns.details)
        return replace(columns, links=nodes, amounts=powers * self.limits[nodes])

    def most_power(self, columns: Columns) -> Floats:
        """Return (N,) the highest mean power in W that each node could spend under a schedule.

        That is its limit times the share of time in which the weighted slots `columns` let it send.
        Under further limits, only a power counts to which any of its slots can be raised.
        """
        shares = np.zeros(len(self.limits))
        shares[self.nodes] = self.medium.most_airtime(self.to_rows(columns))
        if (self._sure_powers == 1).all():
            return self.limits * shares
        spent = self.spending(columns).per_link(len(self.limits))
        return np.maximum(self.limits * shares * self._sure_powers, spent)

    def break_even_prices(self, power_prices: Floats) -> Floats:
        """Return (L,) the link price below which price·rate is less than the cost of the power.

        It is the sender's entry in the (N,) `power_prices`, times the link's least energy per bit.
        """
        return power_prices[self.node_of] * self._least_energy

    def by_row(self, prices: Floats) -> Floats:
        """Convert (L,) link prices per bit/s to prices per bit/s/Hz, of the radio links only.

        The result is ordered by sending radio, and leaves out the wired links.
        """
        return prices[self.rows] * self.bandwidths

    def by_radio(self, power_prices: Floats) -> Floats:
        """Convert (N,) the nodes' prices per W to each radio's price for its full power."""
        return (self.limits * power_prices)[self.nodes]

    def from_rows(self, columns: Columns) -> Columns:
        """Convert slots from the radios' link numbers and bit/s/Hz to the network's and bit/s.

        The one slot of each wired link is appended.
        """
        amounts = columns.amounts * self.bandwidths[columns.links]
        columns = replace(columns, links=self.rows[columns.links], amounts=amounts)
        return Columns.join(columns, self._wired) if len(self.wires) else columns

    def to_rows(self, columns: Columns) -> Columns:
        """Convert slots from the network's link numbers and bit/s to the radios' and bit/s/Hz.

        The radios number their links radio by radio. The slots of wired links are left out.
        """
        columns = columns.select(columns.owners < self._radio_owners)
        rows = self._row_of[columns.links]
        return replace(columns, links=rows, amounts=columns.amounts / self.bandwidths[rows])

    @functools.cached_property
    def _sure_powers(self) -> Floats:
        """(N,) the share of its total power that each node can always spend.

        It is 1, unless limits on its antennas or directions stop it sooner.
        """
        shares, senders = np.ones(len(self.limits)), self.medium.senders
        shares[self.nodes] = [sure_power(senders.scheme, radio) for radio in senders.radios]
        return shares

    @functools.cached_property
    def _least_energy(self) -> Floats:
        """(L,) each link's least energy per bit in J, which no scheme can beat; zero for a wire."""
        gains, energy = np.zeros(len(self.rows)), np.zeros(self.links)
        for _, rows, channels in self.medium.senders.by_shape():
            gains[rows] = np.linalg.norm(channels, 2, axis=(2, 3)).max(axis=1) ** 2
            gains[rows] /= channels.shape[1]
        limits = self.limits[self.node_of[self.rows]]
        energy[self.rows] = LN2 * limits / self.bandwidths / np.where(gains > 0, gains, np.inf)
        return energy


def _check_paths(problem: Problem, capacities: Floats) -> None:
    """Raise an `InputError` if limits of zero leave a session no path of positive `capacities`."""
    links = problem.network.links
    dead = {
        k: replace(links[k], channel=None, capacity=0.0)
        for k in np.flatnonzero(capacities == 0).tolist()
    }
    if lost := cut_off(problem.network._changed({}, dead), problem.sessions):
        raise InputError(
            f"session {lost[0]} ({problem.sessions[lost[0]].label}) has no usable path, since "
            "antenna_power or limits of zero leave some link no direction to send in"
        )


def _medium_for(senders: Senders, coupling: Coupling | Blocking | None) -> Medium:
    """Return the medium for senders that disturb each other in this way, or not at all."""
    if isinstance(coupling, Coupling):
        return SummedMedium(senders, coupling)
    return SeparateBands(senders) if coupling is None else SharedMedium(senders, coupling)
