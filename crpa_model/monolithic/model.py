"""The monolithic model: flows on arcs, within capacities that lie in the radios' rate regions."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.link.layer import LinkLayer
from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point
from crpa_model.model.errors import SolverError
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.graph import DUST
from crpa_model.routing.layer import NetworkLayer
from crpa_model.routing.scale import Scale

MAX_ENTRIES = 20_000  # links × sessions, and links × subcarriers
MAX_CUBES = 12_800  # Σ antennas³ over links and subcarriers: 1600 of 2 × 2, or 200 of 4 × 4


class Needs(NamedTuple):
    """What a solved model asks of a schedule.

    Attributes:
        paths: Its flows, as weighted paths.
        proposal: Its rates, and its values of the declaration's other variables.
        capacities: (L,) the loads, or the capacities where the declaration counts those.
        powers: (N,) each node's mean power; None if the model has no power control.
    """

    paths: Columns
    proposal: Point
    capacities: Floats
    powers: Floats | None


class Monolith:
    """CRPA-E in CVXPY, in variables of about size 1. `build` completes it for a scale of the rates.

    Args:
        link, network: The problem's two layers, of which only the data are used.
        power_control: Whether each node's mean power is a variable.

    Attributes:
        shares: (L,) each link's capacity as a share of what it has alone.
        spent: (N,) each node's mean power over its limit; None without power control.
        regions: The radios' rate regions, which may lack constraints until they are tightened.
        routing: The network layer's part, as last built.
    """

    routing: Formulation

    def __init__(self, link: LinkLayer, network: NetworkLayer, power_control: bool) -> None:
        """Create the CVXPY variables of link capacities and node powers, and the rate regions."""
        self._link, self._network, self._usable = link, network, np.flatnonzero(link.capacities)
        self.shares = shares = cp.Variable(link.links, nonneg=True)
        self.spent = spent = cp.Variable(len(link.limits), nonneg=True) if power_control else None
        alone = link.capacities[link.rows] / link.bandwidths
        rows = link.medium.senders.row_ranges()
        rates = [cp.multiply(alone[own], shares[link.rows[own]]) for own in rows]
        with clock.enforced():
            _check_size(link, network)
            powers = [None if spent is None else spent[node] for node in link.nodes]
            self.regions = link.medium.regions(rates, powers)

    def build(self, scale: Scale, charge: float = 0.0) -> cp.Problem:
        """Build and return the whole CRPA-E problem in CVXPY, and keep its routing part.

        `scale` has the typical rates by which the variables and the objective are scaled to about
        1. The objective is lowered by `charge` times the sum of the links' loads over capacities,
        which discourages detours. The routing part is stored as `routing`.
        """
        link, quantities, usable = self._link, self._network.quantities, self._usable
        self.routing, self._charge = Formulation(self._network, scale, arcs=True), charge
        assert self.routing.arcs is not None
        used = self.routing.arcs.loads[usable] / link.capacities[usable]
        kinds = ("capacities", link.capacities, self.shares), ("powers", link.limits, self.spent)
        placed = sparse.eye_array(len(quantities) or 1, format="csc")
        utility, self._ties = self.routing.tie(
            *(
                (placed[:, quantities.at[kind]] @ sparse.diags_array(sizes), variable)
                for kind, sizes, variable in kinds
                if kind in quantities.at and variable is not None
            )
        )
        self._capacity = used <= self.shares[usable]
        limits = [self.shares <= np.where(self._network.wired, 1, 2)]
        limits += [] if self.spent is None else [self.spent <= 1]
        constraints = [self._capacity, *self._ties, *self.routing.constraints, *limits]
        objective = utility - charge * cp.sum(used) if charge else utility
        with clock.enforced():
            return cp.Problem(cp.Maximize(objective), constraints + self.regions.constraints)

    def duals(self, worth: float) -> tuple[Floats, Floats] | None:
        """Return the last solve's (L,) link prices and further multipliers; None if it has none.

        The multipliers are those of the loads, capacities, powers and flows that the user's
        objective or constraints use. `worth` is the utility that one unit of the solved, scaled
        objective stands for.
        """
        if self._capacity.dual_value is None:
            return None
        prices = np.zeros(self._link.links)
        prices[self._usable] = self._capacity.dual_value.clip(0) + self._charge
        multipliers = self.routing.relaxation.admissible(
            self.routing.multipliers(self._ties, worth)
        )
        return prices * self._network.lengths * worth, multipliers

    def certificate(
        self, prices: Floats, multipliers: Floats, worth: float
    ) -> tuple[Floats, float]:
        """Return link prices near `prices`, and a proven upper bound on Θ_link at those.

        `prices` and `multipliers` are the last solve's duals: of the links, and of the capacities
        and powers in the user's objective or constraints. `worth` is the utility that one unit of
        the solved, scaled objective stands for.
        """
        link = self._link
        bonus, power_prices = self._network.quantities.slot_prices(0 * prices, multipliers)
        earning = prices + bonus
        proven, earned = self.regions.bound(
            link.by_row(earning), link.by_radio(power_prices), worth
        )
        earning[link.rows] = proven / link.bandwidths
        rest = (earning * self._network.wired + (bonus - earning).clip(0)) @ link.capacities
        return (earning - bonus).clip(0), float(earned.sum() + rest)

    def needs(self, every_capacity: bool = False) -> Needs:
        """Return the last solve's paths, and the capacities and powers that a schedule must give.

        A link needs its load, or its capacity in the solution if the user's objective or
        constraints use that. With `every_capacity`, all links need their capacities in the
        solution.
        """
        link, quantities, proposal = self._link, self._network.quantities, self.routing.proposal()
        assert self.routing.arcs is not None
        paths = self._network.routed(self.routing.arcs.values(), proposal)
        carried, counted = self._network.rates(paths), np.full(link.links, every_capacity)
        factors = np.divide(proposal.rates, carried, np.ones(len(carried)), where=carried > 0)
        paths = paths.weighted(paths.weights * factors[paths.owners])  # rounding may miss a demand
        if "capacities" in quantities.at:
            counted |= quantities.parts(self.routing.relaxation.fixed)["capacities"] > 0
            counted |= ~np.isnan(proposal.capacities)
        given = (counted & (self.shares.value > DUST)) * self.shares.value * link.capacities
        capacities = np.maximum(paths.per_link(link.links), given)
        powers = None if self.spent is None else self.spent.value.clip(0) * link.limits
        return Needs(paths, proposal, capacities, powers)

    def best_slots(self, prices: Floats, power_prices: Floats) -> Columns:
        """Return the transmissions that earn most at these prices of capacity and of power.

        Each sender's are columns of link capacities, chosen among those that the last solve allows.
        """
        link = self._link
        columns = self.regions.best_slots(link.by_row(prices), link.by_radio(power_prices))
        return link.from_rows(columns)

    def tighten(self, capacities: Floats, orders: list[Floats]) -> bool:
        """Add rate-region constraints that the (L,) `capacities` violate; return whether any was.

        Each of the `orders` is a vector of link prices, whose ranking of the links suggests which
        constraints to check.
        """
        link = self._link
        with clock.enforced():
            rates = capacities[link.rows] / link.bandwidths
            return self.regions.tighten(rates, list(map(link.by_row, orders)))


def _check_size(link: LinkLayer, network: NetworkLayer) -> None:
    """Raise a `SolverError` for a problem whose model would take many minutes."""
    radios = link.medium.senders.radios
    bands = sum(len(each.channels) * each.subcarriers for each in radios if each.subcarriers > 1)
    for what, size, limit in (
        ("links × subcarriers", lambda: bands, MAX_ENTRIES),
        ("links × sessions", lambda: link.links * network.sessions, MAX_ENTRIES),
        ("Σ antennas³ over the links and subcarriers", link.medium.model_size, MAX_CUBES),
    ):
        if (found := size()) > limit:
            raise SolverError(
                f"the problem is too big for the reference: {what} is {found} (the limit is "
                f'{limit}); use method="auto"'
            )
