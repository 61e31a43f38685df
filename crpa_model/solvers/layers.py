"""One problem as the solvers see it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from crpa_model.link.layer import LinkLayer
from crpa_model.link.radio.schemes import resolve
from crpa_model.model.declared.variables import Point
from crpa_model.model.problem import Problem
from crpa_model.numerics.columns import Columns
from crpa_model.numerics.conic import Conic
from crpa_model.routing.layer import NetworkLayer
from crpa_model.solvers.plan import Plan


@dataclass(frozen=True)
class Layers:
    """The `problem`, its two layers, and the `conic` solver of their CVXPY models."""

    problem: Problem
    link: LinkLayer
    network: NetworkLayer
    conic: Conic

    @classmethod
    def of(cls, problem: Problem, threads: int) -> "Layers":
        """The layers, with nodes running on at most so many `threads`."""
        link = LinkLayer(problem.network, resolve(problem.scheme), threads, problem.air)
        layers = cls(problem, link, NetworkLayer(problem, link.capacities, link.limits), Conic())
        layers.network.graph.threads = threads
        if layers.on_power:
            link.senders.check_power_can_be_priced()
        return layers

    def on_first_paths(self) -> "Layers":
        """The layers with each session kept to its route of least airtime."""
        graph = self.network.graph.pinned(self.network.first_paths)
        network = NetworkLayer(self.problem, self.link.capacities, self.link.limits, graph)
        return replace(self, network=network)

    @property
    def on_power(self) -> bool:
        """Whether a declaration speaks of power."""
        return "powers" in self.network.quantities.at

    def point(self, plan: Plan) -> Point:
        """A plan's rates, and those of its quantities that a declaration speaks of."""
        link, network = self.link, self.network
        point = network.traffic(plan.paths)
        if "capacities" in network.quantities.at:
            offered = plan.slots.per_link(link.links)
            point = point._replace(capacities=np.where(network.wired, link.capacities, offered))
        if self.on_power:
            point = point._replace(powers=link.spending(plan.slots).per_link(len(link.limits)))
        return point

    def of_slots(self, slots: Columns) -> sparse.csr_array:
        """What each slot's whole time adds to each quantity."""
        parts = {"capacities": slots.matrix(self.link.links)}
        if self.on_power:
            parts["powers"] = self.link.spending(slots).matrix(len(self.link.limits))
        return self.network.quantities.matrix(**parts)
