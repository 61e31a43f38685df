"""The best use of a plan: lower rates where the declaration prefers those, and own variables."""

import cvxpy as cp
import numpy as np

from crpa_model.model.cvxpy_private import hold
from crpa_model.model.declared.variables import Point
from crpa_model.numerics.conic import Conic
from crpa_model.routing.formulation import Formulation


class Fit:
    """Maximise the objective below the rates that a plan carries, and within its quantities."""

    def __init__(self, model: Formulation, conic: Conic) -> None:
        self.model, self._conic = model, conic
        self._rates = cp.Parameter(model.layer.sessions)
        limits = [model.scaled_rates <= self._rates]
        if model.standins is not None:
            self._actual = cp.Parameter(model.standins.size)
            limits.append(cp.multiply(model.signs, model.standins) >= self._actual)
        self._problem = cp.Problem(cp.Maximize(model.utility), model.constraints + limits)

    def __call__(self, carried: Point) -> Point | None:
        """The best wish that this point allows, if there is one."""
        model = self.model
        hold(self._rates, carried.rates / model.typical)
        if model.standins is not None:
            actual = model.layer.quantities.of(carried)[model.watched]
            hold(self._actual, model.signs * actual / model.sizes)
        if not self._conic.try_once(self._problem):
            return None
        wish = model.wish()
        return wish._replace(rates=np.minimum(wish.rates, carried.rates))
