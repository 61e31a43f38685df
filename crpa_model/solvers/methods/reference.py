"""The reference: the whole of CRPA-E as one CVXPY problem, with no CGP kernel and no pricing.

Under dirty paper coding the model starts with one log-det a node. After each solve a schedule is
fitted to the loads; where it needs more than the node's time, the fit shows which sets of links
are violated, and the model is solved again with those.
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
from crpa_model.numerics.columns import Columns
from crpa_model.routing.formulation import Formulation
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pricing import Pricing
from crpa_model.solvers.search import Search
from crpa_model.solvers.slot_fit import fit_slots

MAX_FLOWS = 20_000  # links × sessions
MAX_CUBES = 5_000  # Σ antennas³ over links and subcarriers: 625 of 2 × 2, or 78 of 4 × 4
MAX_BANDS = 20_000  # links × subcarriers
# A slight charge on loads keeps traffic off detours, whose nodes would need sets too. It is part
# of the price, and costs at most this share of the tolerance.
CHARGE, USUAL_TOL = 0.2, 1e-4
ROUGH = 0.3  # the share of the tolerance that a log-det solve may err by, until that holds it back


def check_size(problem: Problem) -> None:
    """Refuse at once what would take the reference many minutes."""
    links = problem.network.links
    flows = len(links) * len(problem.sessions)
    cubes = 0
    if senders_of(resolve(problem.scheme)).modelled_by_matrices:
        for radio, own in radios_of(problem.network):
            heard = min(radio.covariance_shape[-1], sum(h.shape[-2] for h in radio.channels))
            cubes += len(own) * radio.subcarriers * max(heard, 2) ** 3
    bands = sum(len(k.channel) for k in links if k.channel is not None and k.channel.ndim == 3)
    if bands > MAX_BANDS:
        raise SolverError(
            f"the problem is too big for the reference: links × subcarriers is {bands} (the limit "
            f'is {MAX_BANDS}); use method="auto"'
        )
    if flows > MAX_FLOWS or cubes > MAX_CUBES:
        raise SolverError(
            f"the problem is too big for the reference: links × sessions is {flows} (the limit is "
            f"{MAX_FLOWS}) and Σ antennas³ over the links and subcarriers is {cubes} (the limit is "
            f'{MAX_CUBES}); use method="auto"'
        )


def reference(search: Search) -> Iterator[None]:
    """Solve the monolithic model until it has nothing to add and is well scaled."""
    link, network, quantities = search.link, search.network, search.network.quantities
    pricing = Pricing.in_cvxpy(search, network.on_traffic, "budget")
    # Each link's rate as a share of its capacity: one variable in both layers' constraints.
    shares = cp.Variable(link.links, nonneg=True)
    rates = [
        cp.multiply(link.capacities[link.rows[own]] / link.bandwidths[own], shares[link.rows[own]])
        for own in link.senders.row_ranges()
    ]
    spent = cp.Variable(len(link.limits), nonneg=True)  # each node's mean power over its limit
    regions = link.senders.regions(
        rates, [spent[n] if search.layers.on_power else None for n in link.nodes]
    )
    limits = [shares <= np.where(network.wired, 1, 2), *([spent <= 1] * search.layers.on_power)]
    supply = [
        (quantities.matrix(**{kind: sparse.diags_array(sizes)}), variable)
        for kind, sizes, variable in (
            ("capacities", link.capacities, shares),
            ("powers", link.limits, spent),
        )
        if kind in quantities.at
    ]

    def best_slots(prices: Floats, power_prices: Floats | None) -> Columns:
        return link.with_wires(regions.best_slots(link.by_row(prices), link.by_radio(power_prices)))

    usable = np.flatnonzero(link.capacities)
    charge = CHARGE * min(search.tol, USUAL_TOL) / len(usable)
    rough = ROUGH * min(search.tol, USUAL_TOL) if link.senders.modelled_by_matrices else 0.0
    while True:
        model = Formulation(network, search.scale(), arcs=True)
        assert model.arcs is not None
        used = model.arcs.loads[usable] / link.capacities[usable]
        capacity, (utility, ties) = used <= shares[usable], model.tie(*supply)
        problem = cp.Problem(
            cp.Maximize(utility - charge * cp.sum(used)),
            [capacity, *ties, *model.constraints, *limits, *regions.constraints],
        )
        search.conic.solve(problem, "the reference model", rough=rough)
        wish = model.wish()
        paths = network.routed(model.arcs.values(), wish)

        worths = np.zeros(link.links)
        worths[usable] = np.maximum(capacity.dual_value, 0) + charge
        tolls = model.statement.admitted(model.tolls(ties, model.slope))
        earning, power_prices = quantities.slot_prices(
            worths * network.lengths * model.slope, tolls
        )
        proven, worth = regions.bound(
            link.by_row(earning), link.by_radio(power_prices), model.slope
        )
        earning[link.rows] = proven / link.bandwidths
        bonus = quantities.slot_prices(np.zeros(link.links), tolls)[0]
        worth += (
            earning[link.wires] @ link.capacities[link.wires]
            + (bonus - earning).clip(0) @ link.capacities
        )
        pricing.prove((earning - bonus).clip(0), tolls, worth)

        needs = paths.per_link(link.links)
        if "capacities" in quantities.at:  # only those that count for something
            counted = (bonus > 0) | ~np.isnan(wish.capacities)
            needs = np.maximum(needs, counted * shares.value * link.capacities)
        powers = spent.value.clip(0) * link.limits if search.layers.on_power else None
        slots, duals = fit_slots(search.layers, needs, powers, best_slots, (earning, power_prices))
        search.offer(Plan(paths, slots), wish)
        yield
        orders = [link.by_row(earning), link.by_row(duals)]
        grew = regions.tighten(needs[link.rows] / link.bandwidths, orders)
        if not grew and model.suits(search.scale()):
            if not rough:
                return
            rough = 0.0
