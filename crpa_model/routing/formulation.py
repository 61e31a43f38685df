"""The network layer's variables, objective and constraints in CVXPY, scaled to numbers near 1."""

from collections.abc import Sequence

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
from crpa_model.routing.side_constraints import Relaxation

ROOM = 2  # times its capacity that a link may carry in a box, so that the box takes no price
DRIFT = 5  # the factor by which rates may leave their scale before a solver loses digits


class Formulation:
    """The sessions' rates with their demands, and the objective and constraints of a relaxation.

    Each load, capacity, power or flow that the relaxation speaks of is replaced by a variable, its
    *copy*. The caller either calls `tie` to bind the copies to a plan, or relaxes that tie with
    multipliers. A plan may have more capacity than the copy, and less of the other quantities.

    Args:
        layer: The sessions.
        scale: The typical sizes by which to scale.
        arcs: Whether to use the arc-flow form, with a variable for each session's flow on each
            link. Loads and flows are then exact, and need no copies.
        relaxation: By default, the whole declaration.
        span: About how many times their capacity the links may have to carry.

    Attributes:
        typical: (F,) the sizes of the rates.
        scaled_rates: The variable rates / typical.
        rates: The rates in the user's units.
        copied, sizes, signs: The copies' places in the vector of quantities, their sizes and signs.
        copies: The variable copies / sizes; None if there is no copy.
        own: The user's own variables, each over its size.
        fixed: The fixed multipliers, whose charges `utility` leaves out.
        utility: The objective divided by `slope`.
        slope: The objective's slope at the typical point.
        constraints: All constraints but the links' capacities.
    """

    def __init__(
        self,
        layer: NetworkLayer,
        scale: Scale,
        arcs: bool = False,
        relaxation: Relaxation | None = None,
        span: float = 1.0,
    ) -> None:
        """Build the sessions' CVXPY variables, objective and constraints, scaled by `scale`."""
        self.layer, self.scale, self.span = layer, scale, span
        self.relaxation = relaxation = relaxation or layer.side.full
        declared, quantities = relaxation.declared, layer.quantities
        self.point, self._own_sizes = typical_point(layer, scale)
        self.typical, self.slope = self.point.rates, layer.declared.slope(self.point)
        self.scaled_rates = cp.Variable(layer.sessions, nonneg=True)
        self.rates = cp.multiply(self.typical, self.scaled_rates)
        self.constraints = self._demands()
        self._substitutes = {declared.variables.rates.id: self.rates}

        self.arcs = Arcs(layer, self.typical, self.scaled_rates, span) if arcs else None
        free = ~(quantities.traffic & arcs)
        self.copied, self.fixed = (
            relaxation.copied[free[relaxation.copied]],
            relaxation.fixed * free,
        )
        self.sizes = quantities.of(self.point)[self.copied]
        self.signs = quantities.signs[self.copied]
        self.copies = cp.Variable(len(self.copied), nonneg=True) if len(self.copied) else None
        charged = self._add_quantities()
        self.own = list(map(self._add_own, declared.own, self._own_sizes))

        self._sizes = declared.constraint_sizes(self.point)
        declared.assign(self.point)
        self.utility = (rescale(declared.objective, self._substitutes) - charged) / self.slope
        pairs = zip(declared.constraints, self._sizes, strict=True)
        self._declared = [self._rescaled(constraint, size) for constraint, size in pairs]
        self.constraints += self._declared

    def suits(self, scale: Scale) -> bool:
        """Return whether this model is still well scaled for the typical sizes in `scale`.

        It is if each typical rate, and the objective's sensitivity Σ s·∂U/∂s, is within a factor of
        `DRIFT` of the value for which the model was built.
        """
        built = self.scale if self.scale.best else self.scale._replace(slope=self.slope)
        return built.drift(scale) < DRIFT

    def boxes(self) -> list[cp.Constraint]:
        """Return loose upper bounds on the model's load, capacity, power and flow variables.

        Each bound is at least twice what the network can reach, so it cuts off no feasible point,
        and only keeps the CVXPY problem bounded. The list is empty if there is no such variable.
        """
        if self.copies is None:
            return []
        room = np.maximum(ROOM * self.span * self.layer.quantities.most[self.copied], self.sizes)
        return [cp.multiply(self.sizes / room, self.copies) <= 1]

    def domain(self) -> list[cp.Constraint]:
        """Return the constraints of the objective's domain, such as s ≥ 0 for log s, scaled."""
        declared = self.relaxation.declared
        declared.assign(self.point)
        floor = self.typical.max() if declared.aims_at == {"rates"} else 0.0
        sizes = [np.abs(difference(each).value) + floor for each in declared.domain]
        return [
            self._rescaled(each, np.where(size > 0, size, size.max() or 1.0))
            for each, size in zip(declared.domain, sizes, strict=True)
            if each.is_dcp()
        ]

    def tie(
        self, *parts: tuple[sparse.sparray, cp.Expression]
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Couple the model to the caller's variables; return the objective and the constraints.

        The model has its own variable for each load, capacity, power or flow in the user's
        objective and constraints. The constraints returned say that the actual load, power or flow
        is at most that variable, and the actual capacity at least that variable.

        Args:
            parts: Pairs (matrix, CVXPY vector), such as of path flows or time shares. The sum of
                matrix @ vector is the vector of actual loads, capacities, powers and flows.

        Returns:
            The scaled objective, less its linear costs of the actual values; and the constraints.
        """
        utility, ties = self.utility, []
        if self.fixed.any():
            charges = self.fixed * self.layer.quantities.signs / self.slope
            utility = utility - sum((charges @ matrix) @ vector for matrix, vector in parts)
        if self.copies is not None:
            shrink = sparse.diags_array(1 / self.sizes)
            actual = sum((shrink @ matrix[self.copied]) @ vector for matrix, vector in parts)
            ties.append(cp.multiply(self.signs, actual - self.copies) <= 0)
        return utility, ties

    def multipliers(self, ties: list[cp.Constraint], worth: float) -> Floats:
        """Return the last solve's Lagrange multipliers of the loads, capacities, powers and flows.

        They are the duals, in the user's units, of `ties`: the inequalities between the model's
        variables for those and their actual values. An entry without a variable gets zero. `worth`
        is the utility that one unit of the solved, scaled objective stands for.
        """
        multipliers = np.zeros(len(self.fixed))
        for each in ties:
            multipliers[self.copied] = np.maximum(each.dual_value, 0.0) * worth / self.sizes
        return multipliers

    def ties_to(self, originals: Sequence[cp.Variable]) -> list[cp.Constraint]:
        """Return equations that set the user's own CVXPY variables to their values in this model.

        `originals` are the variables that the user created; the model has a scaled one for each.
        """
        twins = (self._substitutes[each.id] for each in self.relaxation.declared.own)
        each = zip(originals, twins, self._own_sizes, strict=True)
        return [original / size == twin / size for original, twin, size in each]

    def rate_values(self) -> Floats:
        """Return the last solve's rates, clipped to each session's `min_rate` and `max_rate`."""
        return np.clip(self.rates.value, self.layer.lower, self.layer.upper)

    def proposal(self) -> Point:
        """Return the last solve's values of the model's variables, in the user's units.

        These are the rates, loads, capacities, powers, flows and the user's own CVXPY variables. A
        load, capacity, power or flow for which the model has no variable is NaN.
        """
        vector = np.full(len(self.fixed), np.nan)
        if self.copies is not None:
            vector[self.copied] = self.sizes * np.maximum(self.copies.value, 0.0)
        values = [(each, self._substitutes[each.id].value) for each in self.relaxation.declared.own]
        own = tuple(
            np.asarray(each.project(np.zeros(each.shape) if value is None else value), float)
            for each, value in values
        )
        return Point(self.rate_values(), **self.layer.quantities.parts(vector), own=own)

    def duals(self, worth: float) -> tuple[Floats, ...]:
        """Return the last solve's dual value of each of the user's constraints, in their units.

        `worth` is the utility that one unit of the solved, scaled objective stands for.
        """
        duals = []
        for constraint, size in zip(self._declared, self._sizes, strict=True):
            value = constraint.dual_value
            if is_comparison(constraint):
                duals.append(np.reshape(value, size.shape) * worth / size)
            else:  # a cone's dual may come in several parts
                parts = value if isinstance(value, list) else [value]
                duals.append(np.concatenate([np.ravel(part) for part in parts]) * worth / size)
        return self.layer.side.duals(self.relaxation, tuple(duals))

    def _demands(self) -> list[cp.Constraint]:
        """Return the scaled constraints for the sessions' `min_rate` and `max_rate`."""
        lower, upper, constraints = self.layer.lower, self.layer.upper, []
        if (floored := np.flatnonzero(lower)).size:
            constraints.append(self.scaled_rates[floored] >= (lower / self.typical)[floored])
        if (capped := np.flatnonzero(upper < np.inf)).size:
            size = np.maximum(upper, self.typical)[capped]
            constraints.append(self.rates[capped] / size <= upper[capped] / size)
        return constraints

    def _add_quantities(self) -> cp.Expression | float:
        """Map the user's load, capacity, power and flow variables to expressions of this model.

        The expressions are stored in `_substitutes`. It also adds to `constraints`: flow
        conservation in the arc-flow form, load ≤ capacity, and each node's power limit.

        Returns:
            The objective's linear cost of loads and flows in the arc-flow form, and otherwise zero.
        """
        quantities, given = self.layer.quantities, self.relaxation.declared.variables
        settled = quantities.most * (quantities.constant & ~quantities.traffic)
        entries = self.sizes, (self.copied, np.arange(len(self.copied)))
        spread = sparse.csr_array(entries, shape=(len(quantities), len(self.copied)))
        fixed, charged = quantities.parts(self.relaxation.fixed), 0.0
        for kind, place in quantities.at.items():
            variable, expression = getattr(given, kind), cp.Constant(settled[place])
            if self.arcs and kind in ("loads", "flows"):
                expression = getattr(self.arcs, kind)
                if fixed[kind].any():
                    charged += cp.sum(cp.multiply(fixed[kind], expression))
            elif spread[place].nnz:
                expression = spread[place] @ self.copies + expression
            self._substitutes[variable.id] = cp.reshape(expression, variable.shape, "C")
        if self.arcs:
            self.constraints += self.arcs.constraints
        if self.copies is not None and len(own := np.flatnonzero(self.signs < 0)):
            links = self.copied[own] - quantities.at["capacities"].start
            loads = self._substitutes[given.loads.id][links]
            self.constraints.append(loads / self.sizes[own] <= self.copies[own])
        if len(own := np.flatnonzero(quantities.vector(powers=1)[self.copied])):
            room = quantities.most[self.copied[own]] / self.sizes[own]
            self.constraints.append(self.copies[own] / room <= 1)  # type: ignore[index]
        return charged

    def _add_own(self, variable: cp.Variable, size: float) -> cp.Variable:
        """Return a new variable that stands for `variable` / `size`, with the same attributes.

        `variable` is a CVXPY variable that the user created. `size` times the new one is stored in
        `_substitutes`, to replace it in the objective and constraints.
        """
        given = attributes(variable)
        if bounds := given.pop("bounds", None):
            given["bounds"] = [None if each is None else each / size for each in bounds]
        scaled = cp.Variable(variable.shape, **given)
        self._substitutes[variable.id] = size * scaled
        return scaled

    def _rescaled(self, constraint: cp.Constraint, size: Floats) -> cp.Constraint:
        """Return a user's constraint rewritten in the model's variables, and divided by `size`."""
        if is_comparison(constraint):
            excess = rescale(difference(constraint), self._substitutes) / size
            equal = isinstance(constraint, cp.constraints.Equality)
            return excess == 0 if equal else excess <= 0
        # A cone holds just the same when all its arguments shrink alike.
        return rebuilt(constraint, [rescale(a, self._substitutes) / size for a in constraint.args])
