"""One problem as the solvers see it: a link layer and a network layer."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from crpa_model.link.layer import LinkLayer
from crpa_model.link.medium.base import Accuracy, Offer
from crpa_model.model.checks import Floats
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
        """Build a problem's layers, each of which may use so many `threads`."""
        link = LinkLayer(problem, threads)
        layers = cls(problem, link, NetworkLayer(problem, link.capacities, link.limits), Conic())
        layers.network.graph.threads = threads
        if layers.on_power:
            link.medium.senders.check_power_can_be_priced()
        return layers

    def on_first_paths(self) -> "Layers":
        """Return a copy of the problem's layers in which each session has one fixed route.

        That is the route on which a bit needs the least total transmission time.
        """
        graph = self.network.graph.pinned(self.network.first_paths)
        network = NetworkLayer(self.problem, self.link.capacities, self.link.limits, graph)
        return replace(self, network=network)

    @property
    def on_power(self) -> bool:
        """Whether the user's objective or constraints use the nodes' transmit powers."""
        return "powers" in self.network.quantities.at

    def best_slots(self, prices: Floats, multipliers: Floats, accuracy: Accuracy) -> Offer:
        """Solve the link-layer subproblem; return its best slots, its value and a bound on that.

        `prices` are the duals of load ≤ capacity. `multipliers` are further prices, per unit of
        each load, capacity, power or flow that the user's objective or side constraints use.
        """
        return self.link.answer(*self.network.quantities.slot_prices(prices, multipliers), accuracy)

    def solo_slots(self, links: np.ndarray | slice = slice(None)) -> Plan:
        """Return a plan with no paths, and a slot for each of these usable links sending alone."""
        chosen, none = np.zeros(self.link.links), np.zeros(0, np.int64)
        chosen[links] = self.link.capacities[links] > 0
        return Plan(Columns.of(none, none, none), self.link.solo(chosen))

    def point(self, plan: Plan) -> Point:
        """Return a plan's rates, and the loads, flows, capacities and powers the user refers to."""
        link, network = self.link, self.network
        point = network.traffic(plan.paths)
        if "capacities" in network.quantities.at:
            offered = plan.slots.per_link(link.links)
            point = point._replace(capacities=np.where(network.wired, link.capacities, offered))
        if self.on_power:
            point = point._replace(powers=link.spending(plan.slots).per_link(len(link.limits)))
        return point

    def costs(self, plan: Plan, prices: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Return the cost in the Lagrangian of a unit of each path and of each slot, as two arrays.

        A path's is the sum of its links' prices, and a slot's is −Σ price·rate. `prices` are the
        duals of load ≤ capacity. `multipliers` are further prices, per unit of each load, capacity,
        power or flow that the user's objective or side constraints use. Those are added too.
        """
        quantities, (paths, slots) = self.network.quantities, plan
        earning, power_prices = quantities.slot_prices(prices, multipliers)
        spent = self.link.spending(slots).worth(power_prices) if power_prices.any() else 0.0
        return paths.worth(quantities.path_prices(prices, multipliers)), spent - slots.worth(
            earning
        )

    def of_slots(self, slots: Columns) -> sparse.csc_array:
        """Return the matrix that maps the slots' shares of time to link capacities and node powers.

        It has a row for each entry of the vector of `Quantities`. The rows of loads and flows are
        zero, since only paths cause those.
        """
        quantities = self.network.quantities
        spent = self.link.spending(slots) if self.on_power else slots
        return quantities.of_columns(capacities=slots, powers=spent)
