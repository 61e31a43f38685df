"""The subproblems' answers, in the user's units."""

import functools
from dataclasses import dataclass, field

from crpa_model.link.layer import LinkLayer
from crpa_model.link.schedule import Schedule, exact_schedule
from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns
from crpa_model.routing.graph import Graph


@dataclass(frozen=True, eq=False)
class LinkAnswer:
    """The link layer's best use of the radios and wires at some prices.

    Attributes:
        capacities: (L,) each link's rate.
        bound: Θ_link, a proven upper bound on Σ price·capacity − Σ power_price·power.
    """

    capacities: Floats
    bound: float
    _link: LinkLayer = field(repr=False)
    _slots: Columns = field(repr=False)

    @functools.cached_property
    def powers(self) -> Floats:
        """(N,) each node's mean power, in W."""
        return self._link.spending(self._slots).per_link(len(self._link.limits))

    @functools.cached_property
    def schedule(self) -> Schedule:
        """Each node's list of slots, with the covariances that give these capacities."""
        return exact_schedule(self._link, self._slots)


@dataclass(frozen=True, eq=False)
class NetworkAnswer:
    """The network layer's best rates and routes at some prices.

    Attributes:
        rates: (F,) each session's rate.
        loads: (L,) the traffic on each link.
        bound: Θ_net, a proven upper bound on the utility less what it pays at the prices.
        powers: (N,) the power that the objective and the constraints would allow each node, at
            the price of power. None if they do not speak of power.
        capacities: (L,) likewise, the capacities that they ask for.
    """

    rates: Floats
    loads: Floats
    bound: float
    powers: Floats | None
    capacities: Floats | None
    _graph: Graph = field(repr=False)
    _paths: Columns = field(repr=False)

    @functools.cached_property
    def flows(self) -> Floats:
        """(L, F) each session's flow on each link."""
        return self._graph.flows(self._paths).toarray()


@dataclass(frozen=True, eq=False)
class DualAnswer:
    """The dual function Θ at some prices, with the `link` and `network` answers that make it up."""

    link: LinkAnswer
    network: NetworkAnswer

    @property
    def bound(self) -> float:
        """Θ = Θ_link + Θ_net, which no feasible point's utility can exceed."""
        return self.link.bound + self.network.bound

    @property
    def subgradient(self) -> Floats:
        """(L,) capacities − loads. To lower Θ, move the prices against it."""
        return self.link.capacities - self.network.loads

    @property
    def power_subgradient(self) -> Floats | None:
        """(N,) the same for `power_prices`; None if the problem does not speak of power."""
        return None if self.network.powers is None else self.network.powers - self.link.powers

    @property
    def capacity_subgradient(self) -> Floats | None:
        """(L,) the same for `capacity_prices`; None if the problem does not speak of capacities."""
        asked = self.network.capacities
        return None if asked is None else self.link.capacities - asked
