"""A point at which every session that can have a rate has one, as a logarithm needs."""

import itertools

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InfeasibleError
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.scale import Scale
from crpa_model.solvers.column_generation import Restricted, generate_columns, grown
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.recovery import Recovery
from crpa_model.solvers.start.shortfall import named

STARVED = 1e-4  # a rate this small a share of its guess is looked at again, on a finer scale


def with_detours(recovery: Recovery, guess: Floats, pool: Plan) -> Plan | None:
    """Return `pool` plus paths around constrained links and nodes, so each session gets a rate.

    `guess` is (F,) typical rates. Returns None if twenty rounds of column generation find no such
    paths. The arc-flow form then has to, which takes a third longer at 50 nodes, minutes at 100.
    """
    network = recovery.layers.network
    if not network.declared.kinds_in(network.declared.constraints) - {"rates"}:
        return pool
    quantities, full = network.quantities, network.side.full
    model = Formulation(network, Scale(guess))

    def price(master: Restricted) -> list[Plan]:
        lengths = master.prices + 1e-9 * network.lengths * network.first_rates.min()  # breaks ties
        prices = quantities.path_prices(lengths, full.admissible(master.multipliers) - full.fixed)
        return [Plan(network.graph.cheapest(prices)[0], pool.slots)]

    steep = 1e6 * network.lengths  # at first, avoid every link that a constraint speaks of
    multipliers = quantities.vector(loads=steep, flows=steep.repeat(network.sessions))
    pool = grown(pool, *price(Restricted(pool, 0 * steep, multipliers)))
    rounds = generate_columns(
        recovery.layers, pool, lambda p: _some_rate_for_all(recovery, model, p), price
    )
    for master in itertools.islice(rounds, 20):
        if model.scaled_rates.value.min() >= STARVED:
            return master.pool
    return None


def find_interior(
    recovery: Recovery, first_guess: Floats, pool: Plan, arcs: bool
) -> tuple[Plan, Floats]:
    """Return a feasible plan that gives every session some rate, and (F,) new typical rates.

    It mixes the paths and slots in `pool`, or with `arcs` any routes. `first_guess` has typical
    rates. Raises `InfeasibleError` if a session can have no rate, and the utility is then −∞.
    """
    layers, network, guess = recovery.layers, recovery.layers.network, first_guess
    # A session that competes for a full or a limited link is lost in that link's rounding below
    # 1e-8 of its guess. Limits on rates alone can be resolved much further.
    roomy = recovery.demands is not None and recovery.demands.time < 0.999
    for _ in range(4 if roomy and not len(network.quantities) else 2):
        model = Formulation(network, Scale(guess), arcs)
        paths, slots = plan = _some_rate_for_all(recovery, model, pool).pool
        shares = model.scaled_rates.value
        starved = shares < STARVED
        guess = np.where(starved, STARVED * guess, model.rate_values())
        if not starved.any() or (len(network.quantities) and shares.min() < STARVED**2):
            break
    point = layers.point(plan)._replace(rates=guess * ~starved, own=model.proposal().own)
    if starved.any() and network.declared.value(point) == -np.inf:
        raise InfeasibleError(
            f"the demands and constraints leave no rate for {named(layers.problem, starved)}, so "
            "the utility is −∞; relax them, or give that session a weight of zero",
            tuple(np.flatnonzero(starved).tolist()),
        )
    paths = paths.select(~(starved[paths.owners] & paths.counted))
    return Plan(paths, slots), np.where(starved, first_guess, guess)


def _some_rate_for_all(recovery: Recovery, model: Formulation, pool: Plan) -> Restricted:
    """Return `pool`'s paths and slots, weighted to give each session some rate, and the duals.

    The master's objective is a piecewise-linear logarithm of the rates, which is finite at zero.
    """
    master = Master(recovery.layers, model, pool)
    gain = sum(cp.sum(cp.minimum(model.scaled_rates / step, 1)) for step in (1, 3e-2, 1e-3))
    return master.solve(gain, [master.times <= recovery.time_allowed, *model.domain()])
