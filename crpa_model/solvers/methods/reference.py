"""The reference: the whole of CRPA-E as one CVXPY problem, with no CGP kernel and no pricing.

A rate region may have too many constraints to state. The model then starts with some of them. After
each solve a schedule is fitted to the loads; where it needs more than a node's time, the fit shows
which constraints are violated, and the model is solved again with those.
"""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.schemes import resolve, senders_of
from crpa_model.model.checks import Floats
from crpa_model.model.errors import SolverError
from crpa_model.model.problem import Problem
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns
from crpa_model.routing.formulation import Formulation
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pricing import Pricing
from crpa_model.solvers.search import Search
from crpa_model.solvers.slot_fit import fit_slots

MAX_ENTRIES = 20_000  # links × sessions, and links × subcarriers
MAX_CUBES = 5_000  # Σ antennas³ over links and subcarriers: 625 of 2 × 2, or 78 of 4 × 4
# A slight charge on loads keeps traffic off detours, whose nodes would need more constraints too,
# and a third more time. It is part of the prices, and costs at most this share of `tol`.
CHARGE = 0.2


def check_size(problem: Problem) -> None:
    """Raise a `SolverError` at once for a problem that would take the reference many minutes."""
    links, cubes = problem.network.links, 0
    if senders_of(resolve(problem.scheme)).modelled_by_matrices:
        for radio, own in radios_of(problem.network):
            heard = min(radio.covariance_shape[-1], sum(h.shape[-2] for h in radio.channels))
            cubes += len(own) * radio.subcarriers * max(heard, 2) ** 3
    bands = sum(len(k.channel) for k in links if k.channel is not None and k.channel.ndim == 3)
    for what, size, limit in (
        ("links × subcarriers", bands, MAX_ENTRIES),
        ("links × sessions", len(links) * len(problem.sessions), MAX_ENTRIES),
        ("Σ antennas³ over the links and subcarriers", cubes, MAX_CUBES),
    ):
        if size > limit:
            raise SolverError(
                f"the problem is too big for the reference: {what} is {size} (the limit is "
                f'{limit}); use method="auto"'
            )


def reference(search: Search) -> Iterator[None]:
    """Solve the monolithic model and yield, until it violates no region and is well scaled."""
    link, network, quantities = search.link, search.network, search.network.quantities
    pricing, on_power = (
        Pricing.in_cvxpy(search, network.on_traffic, "budget"),
        search.layers.on_power,
    )
    # Each link's rate as a share of its capacity: one variable in both layers' constraints.
    shares = cp.Variable(link.links, nonneg=True)
    spent = cp.Variable(len(link.limits), nonneg=True)  # each node's mean power over its limit
    rates = [
        cp.multiply(link.capacities[link.rows[own]] / link.bandwidths[own], shares[link.rows[own]])
        for own in link.medium.senders.row_ranges()
    ]
    with clock.enforced():
        regions = link.medium.regions(rates, [spent[n] if on_power else None for n in link.nodes])
    limits = [shares <= np.where(network.wired, 1, 2), *([spent <= 1] * on_power)]
    kinds = ("capacities", link.capacities, shares), ("powers", link.limits, spent)
    supply = [
        (quantities.matrix(**{kind: sparse.diags_array(sizes)}), variable)
        for kind, sizes, variable in kinds
        if kind in quantities.at
    ]

    def best_slots(prices: Floats, power_prices: Floats) -> Columns:
        return link.from_rows(regions.best_slots(link.by_row(prices), link.by_radio(power_prices)))

    usable = np.flatnonzero(link.capacities)
    charge = CHARGE * min(search.tol, 1e-4) / len(usable)
    while True:
        model = Formulation(network, search.scale(), arcs=True)
        assert model.arcs is not None
        used = model.arcs.loads[usable] / link.capacities[usable]
        capacity, (utility, ties) = used <= shares[usable], model.tie(*supply)
        problem = cp.Problem(
            cp.Maximize(utility - charge * cp.sum(used)),
            [capacity, *ties, *model.constraints, *limits, *regions.constraints],
        )
        search.conic.solve(problem, "the reference model")
        proposal = model.proposal()
        paths = network.routed(model.arcs.values(), proposal)

        # The bound: the regions' own certificate at the solver's duals, and then the network layer.
        prices = np.zeros(link.links)
        prices[usable] = (
            (capacity.dual_value.clip(0) + charge) * network.lengths[usable] * model.slope
        )
        multipliers = model.relaxation.admissible(model.multipliers(ties, model.slope))
        bonus, power_prices = quantities.slot_prices(0 * prices, multipliers)
        earning = prices + bonus
        proven, earned = regions.bound(
            link.by_row(earning), link.by_radio(power_prices), model.slope
        )
        earning[link.rows] = proven / link.bandwidths
        earned += (earning * network.wired + (bonus - earning).clip(0)) @ link.capacities
        pricing.record((earning - bonus).clip(0), multipliers, earned, earned)

        # The plan: slots that carry the loads, and any capacities that count for something.
        needs = paths.per_link(link.links)
        if "capacities" in quantities.at:
            counted = (bonus > 0) | ~np.isnan(proposal.capacities)
            needs = np.maximum(needs, counted * shares.value * link.capacities)
        powers = spent.value.clip(0) * link.limits if on_power else None
        slots, duals = fit_slots(search.layers, needs, powers, best_slots, (earning, power_prices))
        search.offer(Plan(paths, slots), proposal)
        yield
        orders = [link.by_row(earning), link.by_row(duals)]
        with clock.enforced():
            grew = regions.tighten(needs[link.rows] / link.bandwidths, orders)
        if not grew and model.suits(search.scale()):
            return
