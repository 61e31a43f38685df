"""A point at which every session that can have a rate has one, as a logarithm needs."""

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InfeasibleError
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.scale import Scale
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pool import grown
from crpa_model.solvers.recovery import Repair
from crpa_model.solvers.start.shortfall import named

DETOURS = 20  # rounds of new paths around constrained links, before arcs take over
LOST = 1e-8  # a rate this small a share of its guess is a rounding of a limit on links or power
STARVED = 1e-4  # a rate this small a share of its guess is looked at again, on a finer scale


def feed(master: Master, time: float) -> tuple[Plan, Floats]:
    """Give each session some of its guess, by a stepped logarithm that is finite at zero."""
    fed = sum(cp.sum(cp.minimum(master.model.scaled_rates / step, 1)) for step in (1, 3e-2, 1e-3))
    return master.solve(fed, [master.times <= time, *master.model.domain()])


def with_detours(repair: Repair, guess: Floats, pool: Plan) -> Plan | None:
    """The pool with paths around constrained links and nodes, if a few feed every session."""
    network = repair.layers.network
    if not network.declared.kinds_in(network.declared.constraints) - {"rates"}:
        return pool
    quantities, statement = network.quantities, network.rules.whole
    model = Formulation(network, Scale(guess))
    prices: Floats = np.zeros(quantities.links)
    steep = 1e6 * network.lengths  # at first, avoid all the links that are watched
    tolls = quantities.vector(loads=steep, flows=steep.repeat(network.sessions))
    for _ in range(DETOURS):
        lengths = prices + 1e-9 * network.lengths * network.first_rates.min()  # breaks ties
        tolled = quantities.path_prices(lengths, statement.admitted(tolls) - statement.fixed)
        pool = grown(pool, Plan(network.graph.cheapest(tolled)[0], pool.slots))
        master = Master(repair.layers, model, pool)
        prices = feed(master, repair.time_allowed)[1]
        if model.scaled_rates.value.min() >= STARVED:
            return pool
        tolls = master.tolls()
    return None


def find_interior(
    repair: Repair, first_guess: Floats, pool: Plan, arcs: bool
) -> tuple[Plan, Floats]:
    """Such a plan, and a better guess at the rates; an error if the utility must be −∞."""
    layers, network, guess = repair.layers, repair.layers.network, first_guess
    # A session that competes for a full or a limited link is lost in that link's rounding below
    # 1e-8 of its guess. Limits on rates alone can be resolved much further.
    roomy = repair.anchor is not None and repair.anchor.time < 0.999
    for _ in range(4 if roomy and not len(network.quantities) else 2):
        master = Master(layers, Formulation(network, Scale(guess), arcs), pool)
        plan, _ = feed(master, repair.time_allowed)
        starved = master.model.scaled_rates.value < STARVED
        guess = np.where(starved, STARVED * guess, master.model.rate_values())
        if not starved.any() or (
            len(network.quantities) and master.model.scaled_rates.value.min() < LOST
        ):
            break
    wish = master.model.wish()
    hungry = layers.point(plan)._replace(rates=guess * ~starved, own=wish.own)
    if starved.any() and network.declared.value(hungry) == -np.inf:
        raise InfeasibleError(
            f"the demands and constraints leave no rate for {named(layers.problem, starved)}, so "
            "the utility is −∞; relax them, or give that session a weight of zero",
            tuple(np.flatnonzero(starved).tolist()),
        )
    paths = plan.paths.select(
        ~starved[plan.paths.owners % network.sessions] | (plan.paths.owners >= network.sessions)
    )
    return Plan(paths, plan.slots), np.where(starved, first_guess, guess)
