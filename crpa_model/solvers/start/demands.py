"""Whether the demands can be met, decided with a proof either way.

The search minimises the *time* t that the busiest sender needs to meet the demands. They can be
met just if t ≤ 1, and if they all shrink alike, 1/t is the share of them that can.
At any prices u, the cheapest way to meet them costs at most t·Θ_link(u), which bounds t from below.
"""

import contextlib

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InfeasibleError, SolverError
from crpa_model.numerics.conic import NoFeasiblePoint
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import SLACK
from crpa_model.routing.subproblem import Subproblem
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan, cover
from crpa_model.solvers.pool import KEPT_FOR_CVXPY, grown, pruned, solo_slots
from crpa_model.solvers.repair import Anchor
from crpa_model.solvers.start.shortfall import shortfall

ROUNDS = 300  # far more than any problem has needed; it only rules out an endless loop
WELL_SCALED = 100  # a time of up to this much needs no scale of its own
SHARE_DIGITS = 1e-4  # how exactly an error states the share of the demands that can be met
AT_FAULT = 1e-3  # a session that pays this share of what the worst pays is named in the error


def find_anchor(layers: Layers, guess: Floats, pool: Plan) -> tuple[Anchor, Plan]:
    """An anchor and the pool that holds it, or the proof that there is none."""
    network = layers.network
    span = max(1.0, (network.lower / network.first_rates).max() / WELL_SCALED)
    with contextlib.suppress(NoFeasiblePoint):
        return _least_time(layers, guess, pool, span)
    # To a conic solver, a demand that is millions of times too large looks like a contradiction.
    for magnified in span * np.array([1e5, 1e10]):
        with contextlib.suppress(SolverError):
            _least_time(layers, guess, pool, magnified)
    raise InfeasibleError(
        "the constraints, the sessions' min_rate and max_rate and the utility's domain "
        "contradict each other, whatever the links' capacity; relax one of them"
    )


def _least_time(layers: Layers, guess: Floats, pool: Plan, span: float) -> tuple[Anchor, Plan]:
    """Generate columns until the time is known well enough; `span` is a guess at its size."""
    network, link = layers.network, layers.link
    typical = np.maximum(guess, span * network.first_rates) if span > 1 else guess
    model = Formulation(network, typical, network.declared.limits_links, span)
    cheapest = Subproblem(model, layers.conic, cost_only=True)
    every_link = solo_slots(np.arange(link.links), link)
    least = 0.0
    costs: Floats = np.zeros(network.sessions)
    for _ in range(ROUNDS):
        master, scale = Master(layers, model, pool), cp.Variable(nonneg=True)
        pool, prices = master.solve(-scale, [master.times <= scale, *master.model.domain()])
        plan, times = cover(pool, link)
        time = float(times.max())
        if time > 0.5:
            prices = np.maximum(prices, 1e-10 * network.lengths)
            choice = cheapest.respond(prices / span)
            slots, worth = link.respond(prices, 1e-8 if abs(time - 1) < 1e-3 else 1e-6, 0.0)
            if (proven := -choice.bound * span / worth) > least:
                least = proven
                spent = choice.paths.worth(prices) * choice.paths.weights
                costs = choice.paths.weighted(spent).per_owner(network.sessions)
        settled = time - least <= SLACK / 2
        if 1 - time >= (1 - least) / 2 > 0 or (settled and time <= 1 + SLACK):
            return Anchor(plan, time), pool
        if least > 1 and time - least <= SHARE_DIGITS * least:
            break
        pool = grown(pruned(pool, prices, KEPT_FOR_CVXPY), Plan(choice.paths, slots), every_link)
    if least > 1:
        # The sessions at fault are those that pay for the scarce links.
        raise shortfall(layers.problem, costs > AT_FAULT * costs.max(), 1 / time)
    if time <= 1 + SLACK:
        return Anchor(plan, time), pool
    raise SolverError(
        f"cannot tell whether the demands can be met: between {1 / time:.7f} and "
        f"{1 / max(least, 1e-9):.7f} of them can; lower them a little"
    )
