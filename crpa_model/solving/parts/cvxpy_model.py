"""`to_cvxpy`: all of CRPA-E as a `cp.Problem`, for a solver and constraints of the user's own."""

import math

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model import checks
from crpa_model.model.air import SUMMED
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError, SolverError
from crpa_model.model.problem import Problem, scheme_name
from crpa_model.model.solution import Progress, Solution
from crpa_model.monolithic.model import Monolith
from crpa_model.numerics import clock
from crpa_model.numerics.threads import serial_blas
from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.solvers.optimum import optimum
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pricing import Pricing
from crpa_model.solvers.recovery import Primal
from crpa_model.solvers.search import Search
from crpa_model.solvers.slot_fit import fit_slots
from crpa_model.solving.arguments import checked_options
from crpa_model.solving.parts.opening import closed, is_proven, opened, under_dpc

MOST_SETS = 2000  # of links, each with a log-det; CVXPY compiles about a hundred a second


def to_cvxpy(problem: Problem, *, power_control: bool | None = None) -> "CvxpyModel":
    """Return the whole problem as a CVXPY model, with every constraint of every rate region.

    Args:
        problem: What to model.
        power_control: Whether a node may send below its full power. By default it may, except
            under tdm where the problem does not speak of power, so that the region stays linear.

    Raises:
        InfeasibleError: The demands cannot be met.
        SolverError: The model would be too big.
    """
    return CvxpyModel(problem, power_control)


class CvxpyModel:
    """The monolithic model that `to_cvxpy` returns. Its expressions are in the user's units.

    Solve `problem`, or a `cp.Problem` with its constraints and more, and then call `solution`.

    Attributes:
        problem: The `cp.Problem`, which maximises `utility / unit`.
        rates: (F,) each session's rate.
        flows: (L, F) each session's flow on each link.
        loads: (L,) the traffic on each link.
        capacities: (L,) the rate that each link is given.
        top_rates: (L,) an array of the most that each link can carry, as a MILP's big M needs.
        utility: The utility, or the objective.
        unit: What `problem`'s objective is divided by. It is 1, unless the utility is of a size at
            which conic solvers fail, as a throughput in bit/s is. Then it is a power of 1000.
    """

    def __init__(self, problem: Problem, power_control: bool | None) -> None:
        self._search, self._notes = opened(problem, 1e-4)
        layers, link, senders = (
            self._search.layers,
            self._search.link,
            self._search.link.medium.senders,
        )
        if power_control is None:
            offered = senders.models(senders.scheme, "power")
            power_control = layers.on_power or (offered and not senders.linear)
        elif layers.on_power and not power_control:
            raise InputError("the problem speaks of power, so power_control cannot be False")
        self._model = model = Monolith(link, layers.network, bool(power_control))
        if (missing := model.regions.missing()) > MOST_SETS:
            raise SolverError(
                f"the model would need {missing} more log-dets, one for each set of a node's links "
                f'(the limit is {MOST_SETS}); method="reference" adds only those that matter'
            )
        model.regions.complete()
        scaled, routing = model.build(self._search.scale()), model.routing
        assert routing.arcs is not None
        self.utility, self.rates = routing.slope * scaled.objective.expr, routing.rates
        self.flows, self.loads = routing.arcs.flows, routing.arcs.loads
        self.top_rates = checks.frozen(link.capacities)
        self.capacities = cp.multiply(link.capacities, model.shares)
        constraints = [*scaled.constraints, *routing.ties_to(layers.network.declared.originals)]
        if (wires := link.wires).size:
            constraints.append(model.shares[wires] == 1)
        harmless = routing.slope > 1e-2 and (routing.slope < 1e4 or scaled.is_lp())
        self.unit = 1.0 if harmless else 1e3 ** math.floor(math.log10(10 * routing.slope) / 3)
        objective = cp.Maximize(routing.slope / self.unit * scaled.objective.expr)
        self.problem = cp.Problem(objective, constraints)

    def __repr__(self) -> str:
        return f"<CVXPY model of {self._search.layers.problem}>"

    @property
    def powers(self) -> cp.Expression:
        """(N,) each node's mean power, in W."""
        link, model = self._search.link, self._model
        if model.spent is not None:
            return cp.multiply(link.limits, model.spent)
        if not link.medium.senders.linear:
            name = scheme_name(link.problem.scheme)
            raise InputError(f"powers needs power_control, and a region of {name} that takes power")
        if link.problem.air and link.problem.air.interference == SUMMED:
            raise InputError("under summed interference, powers needs power_control=True")
        alone = link.solo(np.ones(link.links))
        spent = link.spending(alone).matrix(len(link.limits))
        return sparse.csr_array(spent[:, np.argsort(alone.links)]) @ model.shares

    @property
    def prices(self) -> Floats | None:
        """(L,) the duals of load ≤ capacity, in utility per bit/s.

        None before a solve, and after one with integer variables.
        """
        duals = self._model.duals(self.unit)
        return duals and duals[0]

    def solution(self, tol: float = 1e-4) -> Solution:
        """Return a verified `Solution` from the variables' present values.

        A schedule is fitted to the capacities and powers, and the rates are lowered by any rounding
        that the solver left. The bound is that of the problem without constraints of your own. It
        comes from the solver's duals, or from `solve` if those do not prove a gap of `tol`. The
        status is "optimal" at a gap within `tol`, and else "feasible".
        """
        if self.rates.value is None or self._model.shares.value is None:
            raise InputError("the variables have no values: solve first, and check the status")
        began, search = clock.now(), self._search
        with serial_blas():
            primal = self._feasible_point()
            search = Search(
                primal, search.recovery, search.scale().rates, checks.positive(tol, "tol")
            )
            self._prove(search)
            bounds = primal.utility, max(search.dual.bound, primal.utility)
            history = (Progress(1, *bounds, search.gap, clock.now() - began),)
            return closed(search, history, self._notes, "cvxpy", as_planned=True)

    def _feasible_point(self) -> Primal:
        """Return the solved flows with a schedule, once they are made exactly feasible."""
        search, model = self._search, self._model
        paths, proposal, capacities, powers = model.needs(every_capacity=True)
        guess = search.network.lengths, 0 * search.link.limits
        plan = Plan(paths, fit_slots(search.layers, capacities, powers, model.best_slots, guess)[0])
        primal = search.recovery(plan, proposal) or search.recovery(
            plan, Fit(Formulation(search.network, search.scale()), search.conic)
        )
        if primal is None:
            raise SolverError(
                "no feasible point with a finite objective lies near the variables' values; "
                "ask the solver for more accuracy, and keep all of the model's constraints"
            )
        return primal

    def _prove(self, search: Search) -> None:
        """Give the search a bound from the solver's duals, or a better one if that is loose."""
        problem, network = search.layers.problem, search.network
        if is_proven(search) and (duals := self._model.duals(self.unit)):
            prices, earned = self._model.certificate(*duals, self.unit)
            pricing = Pricing.in_cvxpy(search, network.on_traffic, "budget")
            pricing.record(prices, duals[1], earned, earned)
        if not search.done():
            options = checked_options(method="auto", tol=search.tol / 2)
            proof = optimum(problem if is_proven(search) else under_dpc(problem), options, True)
            search.record(proof.search.dual, proof.search.dual.earned)
