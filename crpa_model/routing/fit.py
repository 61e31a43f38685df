"""The best point that a fixed plan allows, where constraints or own variables leave a choice."""

import cvxpy as cp
import numpy as np

from crpa_model.model.cvxpy_private import hold
from crpa_model.model.declared.variables import Point
from crpa_model.numerics.conic import Conic
from crpa_model.routing.formulation import Formulation


class Fit:
    """Maximises the objective over the user's own variables, and rates no higher than a plan's.

    Lowering a rate can mend a constraint, such as a ratio of rates, that the plan violates.
    """

    def __init__(self, model: Formulation, conic: Conic) -> None:
        """Build the CVXPY problem that maximises the objective with routes and slots fixed."""
        self.model, self._conic = model, conic
        self._rates = cp.Parameter(model.layer.sessions)
        limits = [model.scaled_rates <= self._rates]
        if model.copies is not None:
            self._actual = cp.Parameter(model.copies.size)
            limits.append(cp.multiply(model.signs, model.copies) >= self._actual)
        self._problem = cp.Problem(cp.Maximize(model.utility), model.constraints + limits)

    def __call__(self, carried: Point) -> Point | None:
        """Maximise the objective with routes and schedule fixed; return that point, or None.

        `carried` has the rates, loads, capacities and powers that the routes and schedule give. The
        solve may lower the rates, and chooses the user's own CVXPY variables. None means that it
        found no point that meets the user's constraints.
        """
        model = self.model
        hold(self._rates, carried.rates / model.typical)
        if model.copies is not None:
            actual = model.layer.quantities.of(carried)[model.copied]
            hold(self._actual, model.signs * actual / model.sizes)
        if not self._conic.try_once(self._problem):
            return None
        proposal = model.proposal()
        return proposal._replace(rates=np.minimum(proposal.rates, carried.rates))
