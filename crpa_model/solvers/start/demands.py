"""Whether the demands can be met, decided with a proof either way.

The search minimises the *time* t that the busiest sender needs to meet the demands. They can be
met just if t ≤ 1, and if they all shrink alike, 1/t is the share of them that can.
At any prices u, the cheapest way to meet them costs at most t·Θ_link(u), which bounds t from below.

Under limits on loads or power, the first columns may not meet the demands in any time. So those
limits get an overdraft, at a cost that rises until it is no longer used.
"""

import contextlib
import math

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InfeasibleError, SolverError
from crpa_model.numerics.columns import Columns
from crpa_model.numerics.conic import NoFeasiblePoint
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import SLACK
from crpa_model.routing.scale import Scale
from crpa_model.routing.subproblem import Subproblem
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan, cover
from crpa_model.solvers.pool import KEPT_FOR_CVXPY, grown, pruned, solo_slots
from crpa_model.solvers.recovery import Anchor
from crpa_model.solvers.start.shortfall import shortfall

ROUNDS = 300  # far more than any problem has needed; it only rules out an endless loop
WELL_SCALED = 100  # a time of up to this much needs no scale of its own
SHARE_DIGITS = 1e-4  # how exactly an error states the share of the demands that can be met
CLOSE = 1e-3  # the share of the time within which a quick search must come, for a proof to be due
PROGRESS, DEAREST = 0.9, 1e6  # the cost of an overdraft rises when a round gains less, up to this
HOPELESS = 1.5  # a time that settles it, where no time would pay off the overdraft
AT_FAULT = 1e-3  # a session that pays this share of what the worst pays is named in the error


def find_anchor(layers: Layers, guess: Floats, pool: Plan, arcs: bool) -> tuple[Anchor, Plan]:
    """An anchor and the pool that holds it, or the proof that there is none."""
    network = layers.network
    span = max(1.0, (network.lower / network.first_rates).max() / WELL_SCALED)
    with contextlib.suppress(NoFeasiblePoint):
        return _least_time(layers, guess, pool, arcs, span)
    # To a conic solver, a demand that is millions of times too large looks like a contradiction.
    for magnified in span * np.array([1e5, 1e10]):
        with contextlib.suppress(SolverError):
            _least_time(layers, guess, pool, arcs, magnified)
    raise InfeasibleError(
        "the constraints, the sessions' min_rate and max_rate and the utility's domain "
        "contradict each other, whatever the links' capacity; relax one of them"
    )


def _least_time(
    layers: Layers, guess: Floats, pool: Plan, arcs: bool, span: float
) -> tuple[Anchor, Plan]:
    """Generate columns until the time is known well enough; `span` is a guess at its size."""
    network, link = layers.network, layers.link
    typical = np.maximum(guess, span * network.first_rates) if span > 1 else guess
    model = Formulation(network, Scale(typical), arcs, span=span)
    cheapest = Subproblem(model, layers.conic, "cost")
    digits = CLOSE if link.shared else SHARE_DIGITS
    elastic = model.standins is not None
    every_link = solo_slots(np.arange(link.links), link)
    least, hoped, penalty, last = 0.0, 0.0, 1.0, math.inf
    costs: Floats = np.zeros(network.sessions)
    for _ in range(ROUNDS):
        overdraft, scale = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
        master = Master(layers, model, pool, overdraft if elastic else None)
        limits = [master.times <= scale, *model.domain()]
        pool, prices = master.solve(-scale - (penalty * overdraft if elastic else 0), limits)
        plan, times = cover(pool, link)
        time, tolls = float(times.max()), master.tolls() * span
        if overdrawn := elastic and overdraft.value > SLACK / 10:
            stalled = time * (1 + SLACK) + penalty * overdraft.value > PROGRESS * last
            last, time = time + penalty * overdraft.value, math.inf
            penalty, last = (min(10 * penalty, DEAREST), math.inf) if stalled else (penalty, last)
        if time > 0.5:
            prices = np.maximum(prices, 1e-10 * network.lengths)
            choice = cheapest.respond(prices / span, tolls / span)
            earning, power_prices = network.quantities.slot_prices(prices, tolls)
            accuracy = 1e-8 if abs(time - 1) < 1e-3 or overdrawn else 1e-6
            slots, worth = link.propose(earning, accuracy, 0.0, power_prices)
            cost, proof = -choice.bound * span, True
            hoped = max(hoped, cost / (worth or 1e-300))
            # Under shared air a proof is dear, and is needed only where the demands look too high.
            if link.shared and (
                proof := (hoped > 1 and time - cost / worth <= CLOSE * time) or overdrawn
            ):
                more, worth = link.respond(earning, accuracy, 0.0, power_prices)
                slots, hoped = Columns.join(slots, more), least
            if proof and (proven := cost / (worth or 1e-300)) > least:
                least = proven
                spent = choice.paths.worth(prices) * choice.paths.weights
                costs = choice.paths.weighted(spent).per_owner(network.sessions)
        settled = time - least <= SLACK / 2
        if 1 - time >= (1 - min(max(least, hoped), time)) / 2 > 0 or (
            settled and time <= 1 + SLACK
        ):
            return Anchor(plan, time), pool
        if least > 1 and (time - least <= digits * least or (overdrawn and least > HOPELESS)):
            break
        pool = grown(
            pruned(layers, pool, prices, tolls, KEPT_FOR_CVXPY),
            Plan(choice.paths, slots),
            every_link,
        )
    if least > 1:
        # The sessions at fault are those that pay for the scarce links.
        raise shortfall(
            layers.problem, costs > AT_FAULT * costs.max(), 1 / (time if time < math.inf else least)
        )
    if time <= 1 + SLACK:
        return Anchor(plan, time), pool
    raise SolverError(
        f"cannot tell whether the demands can be met: between {1 / time:.7f} and "
        f"{1 / max(least, 1e-9):.7f} of them can; lower them a little"
    )
