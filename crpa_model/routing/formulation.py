"""The sessions' side of the problem in CVXPY, scaled so that every number is near 1."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.model.cvxpy_private import attributes, difference, is_comparison, rebuilt
from crpa_model.model.declared.variables import Point
from crpa_model.numerics.rescale import rescale
from crpa_model.routing.arcs import Arcs
from crpa_model.routing.layer import NetworkLayer
from crpa_model.routing.scale import Scale, typical_point
from crpa_model.routing.statement import Statement

ROOM = 2  # times its capacity that a link may carry in a box, so that the box takes no price
DRIFT = 5  # the factor by which rates may leave their scale before a solver loses digits


class Formulation:
    """A statement's objective and constraints, with the sessions' demands.

    Each watched quantity has a free *stand-in*. The caller either `tie`s those to a plan, or lets
    tolls do so. A plan may then have more capacity than its stand-in, and less of the rest.

    Args:
        layer: The sessions.
        scale: Typical sizes.
        arcs: Whether to model each session's flow on each link. Loads and flows are then exact.
        statement: By default, the whole declaration.
        span: About how many times their capacity the links may have to carry.

    Attributes:
        typical: (F,) the rates' sizes.
        scaled_rates: The variable rates / typical.
        rates: That in the user's units.
        watched, sizes, signs: The stand-ins' places among the quantities, their sizes and signs.
        standins: The variable stand-ins / sizes; None if there is none.
        own: The user's own variables over their sizes.
        fixed: The fixed tolls that `utility` leaves out.
        utility: The objective divided by `slope`.
        slope: The objective's slope at the typical point.
        constraints: All but the links' capacities.
    """

    def __init__(
        self,
        layer: NetworkLayer,
        scale: Scale,
        arcs: bool = False,
        statement: Statement | None = None,
        span: float = 1.0,
    ) -> None:
        self.layer, self.scale, self.span = layer, scale, span
        self.statement = statement = statement or layer.rules.whole
        declared, quantities = statement.declared, layer.quantities
        self.point, own_sizes = typical_point(layer, scale)
        self.typical, self.slope = self.point.rates, layer.declared.slope(self.point)
        self.scaled_rates = cp.Variable(layer.sessions, nonneg=True)
        self.rates = cp.multiply(self.typical, self.scaled_rates)
        self.constraints = self._demands()
        self._substitutes = {declared.variables.rates.id: self.rates}

        self.arcs = Arcs(layer, self.typical, self.scaled_rates, span) if arcs else None
        free = ~(quantities.traffic & arcs)
        self.watched, self.fixed = (
            statement.watched[free[statement.watched]],
            statement.fixed * free,
        )
        self.sizes = quantities.of(self.point)[self.watched]
        self.signs = quantities.signs[self.watched]
        self.standins = cp.Variable(len(self.watched), nonneg=True) if len(self.watched) else None
        charged = self._add_quantities()
        self.own = [self._add_own(*pair) for pair in zip(declared.own, own_sizes, strict=True)]

        self._sizes = declared.constraint_sizes(self.point)
        declared.assign(self.point)
        self.utility = (rescale(declared.objective, self._substitutes) - charged) / self.slope
        pairs = zip(declared.constraints, self._sizes, strict=True)
        self._declared = [self._rescaled(constraint, size) for constraint, size in pairs]
        self.constraints += self._declared

    def suits(self, scale: Scale, drift: float = DRIFT) -> bool:
        """Whether the scaling is still good."""
        built = self.scale if self.scale.best else self.scale._replace(slope=self.slope)
        return built.drift(scale) < drift

    def boxes(self) -> list[cp.Constraint]:
        """Limits on the stand-ins that no plan reaches, for models that would be unbounded."""
        if self.standins is None:
            return []
        room = np.maximum(ROOM * self.span * self.layer.quantities.most[self.watched], self.sizes)
        return [cp.multiply(self.sizes / room, self.standins) <= 1]

    def domain(self) -> list[cp.Constraint]:
        """The constraints under which the objective is defined."""
        declared = self.statement.declared
        declared.assign(self.point)
        floor = self.typical.max() if declared.aims_at == {"rates"} else 0.0
        sizes = [np.abs(difference(each).value) + floor for each in declared.domain]
        return [
            self._rescaled(each, np.where(size > 0, size, size.max() or 1.0))
            for each, size in zip(declared.domain, sizes, strict=True)
            if each.is_dcp()
        ]

    def tie(
        self, *parts: tuple[sparse.csr_array, cp.Expression]
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Tie the stand-ins to quantities that are the sum of each part's matrix times its vector.

        Returns the whole objective over `slope`, and the constraints, whose dual `tolls` reads.
        """
        utility, ties = self.utility, []
        if self.fixed.any():
            charges = self.fixed * self.layer.quantities.signs / self.slope
            utility = utility - sum((charges @ matrix) @ vector for matrix, vector in parts)
        if self.standins is not None:
            shrink = sparse.diags_array(1 / self.sizes)
            actual = sum((shrink @ matrix[self.watched]) @ vector for matrix, vector in parts)
            ties.append(cp.multiply(self.signs, actual - self.standins) <= 0)
        return utility, ties

    def tolls(self, ties: list[cp.Constraint], worth: float) -> Floats:
        """The tolls that the ties' duals give, if a unit of the objective was `worth` this much."""
        tolls = np.zeros(len(self.fixed))
        for each in ties:
            tolls[self.watched] = np.maximum(each.dual_value, 0.0) * worth / self.sizes
        return tolls

    def rate_values(self) -> Floats:
        """The rates of the last solve."""
        return np.clip(self.rates.value, self.layer.lower, self.layer.upper)

    def wish(self) -> Point:
        """The last solve's rates, stand-ins and own variables. Other quantities are NaN."""
        vector = np.full(len(self.fixed), np.nan)
        if self.standins is not None:
            vector[self.watched] = self.sizes * np.maximum(self.standins.value, 0.0)
        values = [(each, self._substitutes[each.id].value) for each in self.statement.declared.own]
        own = tuple(
            np.asarray(each.project(np.zeros(each.shape) if value is None else value), float)
            for each, value in values
        )
        return Point(self.rate_values(), **self.layer.quantities.parts(vector), own=own)

    def duals(self, worth: float) -> tuple[Floats, ...]:
        """The user's constraints' duals, if a unit of the objective was `worth` this much."""
        duals = []
        for constraint, size in zip(self._declared, self._sizes, strict=True):
            value = constraint.dual_value
            if is_comparison(constraint):
                duals.append(np.reshape(value, size.shape) * worth / size)
            else:  # a cone's dual may come in several parts
                parts = value if isinstance(value, list) else [value]
                duals.append(np.concatenate([np.ravel(part) for part in parts]) * worth / size)
        return self.layer.rules.duals(self.statement, tuple(duals))

    def _demands(self) -> list[cp.Constraint]:
        lower, upper, constraints = self.layer.lower, self.layer.upper, []
        if (floored := np.flatnonzero(lower)).size:
            constraints.append(self.scaled_rates[floored] >= (lower / self.typical)[floored])
        if (capped := np.flatnonzero(upper < np.inf)).size:
            size = np.maximum(upper, self.typical)[capped]
            constraints.append(self.rates[capped] / size <= upper[capped] / size)
        return constraints

    def _add_quantities(self) -> cp.Expression | float:
        """Express each kind by its stand-ins or arcs. Returns the fixed tolls that arcs pay."""
        quantities, given = self.layer.quantities, self.statement.declared.variables
        settled = quantities.most * (quantities.settled & ~quantities.traffic)
        entries = self.sizes, (self.watched, np.arange(len(self.watched)))
        spread = sparse.csr_array(entries, shape=(len(quantities), len(self.watched)))
        fixed, charged = quantities.parts(self.statement.fixed), 0.0
        for kind, place in quantities.at.items():
            variable, expression = getattr(given, kind), cp.Constant(settled[place])
            if self.arcs and kind in ("loads", "flows"):
                expression = getattr(self.arcs, kind)
                if fixed[kind].any():
                    charged += cp.sum(cp.multiply(fixed[kind], expression))
            elif spread[place].nnz:
                expression = spread[place] @ self.standins + expression
            self._substitutes[variable.id] = cp.reshape(expression, variable.shape, "C")
        if self.arcs:
            self.constraints += self.arcs.constraints
        if self.standins is not None and len(own := np.flatnonzero(self.signs < 0)):
            links = self.watched[own] - quantities.at["capacities"].start
            loads = self._substitutes[given.loads.id][links]
            self.constraints.append(loads / self.sizes[own] <= self.standins[own])
        if len(own := np.flatnonzero(quantities.vector(powers=1)[self.watched])):
            room = quantities.most[self.watched[own]] / self.sizes[own]
            self.constraints.append(self.standins[own] / room <= 1)  # type: ignore[index]
        return charged

    def _add_own(self, variable: cp.Variable, size: float) -> cp.Variable:
        given = attributes(variable)
        if bounds := given.pop("bounds", None):
            given["bounds"] = [None if each is None else each / size for each in bounds]
        scaled = cp.Variable(variable.shape, **given)
        self._substitutes[variable.id] = size * scaled
        return scaled

    def _rescaled(self, constraint: cp.Constraint, size: Floats) -> cp.Constraint:
        if is_comparison(constraint):
            excess = rescale(difference(constraint), self._substitutes) / size
            equal = isinstance(constraint, cp.constraints.Equality)
            return excess == 0 if equal else excess <= 0
        # A cone holds just the same when all its arguments shrink alike.
        return rebuilt(constraint, [rescale(a, self._substitutes) / size for a in constraint.args])
