"""Phase one: whether the demands can be met, decided with a proof either way.

The search minimises the time t that the busiest owner needs to meet the demands. They can be met
just if t ≤ 1, and if they all shrink alike, 1/t is the share of them that can. At any prices u, the
cheapest way to meet them costs at most t·Θ_link(u), which bounds t from below.

Under limits on loads or power, the first columns may not meet the demands in any time. So those
limits may be exceeded, at a penalty that rises until they no longer are.
"""

import contextlib
import itertools
import math

import cvxpy as cp
import numpy as np

from crpa_model.link.medium.base import Accuracy, Effort
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InfeasibleError, SolverError
from crpa_model.numerics.conic import NoFeasiblePoint
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import SLACK
from crpa_model.routing.scale import Scale
from crpa_model.routing.subproblem import Subproblem
from crpa_model.solvers.column_generation import MOST_ROUNDS, Restricted, generate_columns
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan, covered
from crpa_model.solvers.recovery import Demands
from crpa_model.solvers.start.shortfall import shortfall

DIGITS = 1e-4  # of the share of the demands that an error states; 10 × that under exact pricing


def meet_demands(layers: Layers, guess: Floats, pool: Plan, arcs: bool) -> tuple[Demands, Plan]:
    """Return a plan that meets the minimum rates and constraints, and all columns generated.

    Column generation starts from the paths and slots in `pool`. `guess` is (F,) typical rates, and
    `arcs` asks for the arc-flow form. Raises `InfeasibleError` if there is no such plan.
    """
    network = layers.network
    span = max(1.0, (network.lower / network.first_rates).max() / 100)
    with contextlib.suppress(NoFeasiblePoint):
        return _LeastTime(layers, guess, arcs, span).decide(pool)
    # To a conic solver, a demand that is millions of times too large looks like a contradiction.
    for magnified in span * np.array([1e5, 1e10]):
        with contextlib.suppress(SolverError):
            _LeastTime(layers, guess, arcs, magnified).decide(pool)
    raise InfeasibleError(
        "the constraints, the sessions' min_rate and max_rate and the utility's domain "
        "contradict each other, whatever the links' capacity; relax one of them"
    )


class _LeastTime:
    """Column generation for the least time in which the demands can be met.

    `guess` has (F,) typical rates and `span` a typical time, which scale the model. `arcs` asks for
    the arc-flow form.
    """

    def __init__(self, layers: Layers, guess: Floats, arcs: bool, span: float) -> None:
        self._layers, network = layers, layers.network
        typical = np.maximum(guess, span * network.first_rates) if span > 1 else guess
        self._model = Formulation(network, Scale(typical), arcs, span=span)
        self._cheapest = Subproblem(self._model, layers.conic, "cost")
        self._penalty, self._last_cost, self._digits = 1.0, math.inf, DIGITS
        self._time, self._estimate, self._least = math.inf, 0.0, 0.0  # upper, then lower, bounds
        self._payments: Floats = np.zeros(network.sessions)  # at the prices that prove `_least`

    def decide(self, pool: Plan) -> tuple[Demands, Plan]:
        """Return a plan that meets the demands, and all columns generated from `pool` on.

        It stops when the least time needed is surely below 1, or raises `InfeasibleError` if above.
        """
        rounds = generate_columns(self._layers, pool, self._solve_master, self._price)
        for master in itertools.islice(rounds, MOST_ROUNDS):  # noqa: B007
            time, least = self._time, self._least
            roomy = 1 - time >= (1 - min(max(least, self._estimate), time)) / 2 > 0
            if roomy or (time - least <= SLACK / 2 and time <= 1 + SLACK):
                break
            if least > 1 and (
                time <= (1 + self._digits) * least or (time == math.inf and least > 1.5)
            ):
                break
        if time <= 1 + SLACK:
            return Demands(covered(master.pool, self._layers.link)[0], time), master.pool
        if least > 1:  # the sessions at fault are those that pay for the scarce links
            at_fault = self._payments > 1e-3 * self._payments.max()
            raise shortfall(
                self._layers.problem, at_fault, 1 / (least if time == math.inf else time)
            )
        raise SolverError(
            f"cannot tell whether the demands can be met: between {1 / time:.7f} and "
            f"{1 / max(least, 1e-9):.7f} of them can; lower them a little"
        )

    def _solve_master(self, pool: Plan) -> Restricted:
        """Weight `pool`'s paths and slots to meet the demands in least time; return it with duals.

        The busiest sender's time is stored in `_time`. While a constraint of the user's has to be
        exceeded it is infinite, and the penalty on the excess may be raised.
        """
        model, excess, scale = self._model, cp.Variable(nonneg=True), cp.Variable(nonneg=True)
        problem = Master(self._layers, model, pool, None if model.copies is None else excess)
        master = problem.solve(
            -scale - self._penalty * excess, [problem.times <= scale, *model.domain()]
        )
        self._time = float(covered(master.pool, self._layers.link)[1].max())
        if model.copies is not None and excess.value > SLACK / 10:
            cost, self._time = self._time + self._penalty * excess.value, math.inf
            if cost > 0.9 * self._last_cost:
                self._penalty, cost = min(10 * self._penalty, 1e6), math.inf
            self._last_cost = cost
        return master

    def _price(self, master: Restricted) -> list[Plan]:
        """Return new paths and slots at the master's duals; none if half of the time suffices.

        It also raises the stored lower bounds on the time that the demands need.
        """
        layers, span, time = self._layers, self._model.span, self._time
        if time <= 0.5:
            return []
        prices = np.maximum(master.prices, 1e-10 * layers.network.lengths / span)
        choice = self._cheapest.respond(prices, master.multipliers)
        rtol = 1e-8 if abs(time - 1) < 1e-3 or time == math.inf else 1e-6
        offer = layers.best_slots(prices, master.multipliers, Accuracy(rtol))
        estimate = -choice.bound / (offer.estimate or 1e-300)
        self._estimate = max(self._estimate, estimate)
        # Exact pricing is worth its time only where the demands look too high.
        close = estimate >= (1 - 5 * DIGITS) * time or time == math.inf
        if offer.bound == math.inf and estimate > 1 and close:
            accuracy = Accuracy(min(5 * DIGITS, (estimate - 1) / 2), 0.0, Effort.EXACT)
            offer = layers.best_slots(prices, master.multipliers, accuracy)
            self._estimate, self._digits = 0.0, 10 * DIGITS
        if (proven := -choice.bound / (offer.bound or 1e-300)) > self._least:
            paid = choice.paths.weighted(choice.paths.worth(prices) * choice.paths.weights)
            self._least, self._payments = proven, paid.per_owner(layers.network.sessions)
        return [Plan(choice.paths, offer.columns), layers.solo_slots()]
