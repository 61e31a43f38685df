"""A user's objective and constraints at a point: their values, and their typical sizes."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats, representable
from crpa_model.model.cvxpy_private import difference, hold, is_comparison
from crpa_model.model.declared.reading import (
    OwnVariables,
    read_constraints,
    read_objective,
)
from crpa_model.model.declared.variables import KINDS, Point, Variables
from crpa_model.model.declared.violation import violation
from crpa_model.model.utilities import power_terms

# What is scaled together when the slope is measured. Rates and loads are apart, since a utility
# less a cost on loads is flat along both at its optimum.
_SLOPE_GROUPS = [{"rates"}, {"loads", "flows", "capacities"}, {"powers"}]
_STEP = 1e-6  # of a difference quotient
_EDGE = 1e-2  # a point is beside the edge of the domain if a change by this share crosses that
_KEPT = (0.9, 0.5, 0.1, 1e-3, 0.0)  # ever deeper cuts, until one loses something
_FELT = (1e-9, 1e-12)  # a loss, as a share of the value, that leaves a gap some digits; or any
_FLAT = 1e-2  # a slope this far below the loss from a cut says nothing of what is at stake
_STARVED = 0.1  # an entry below this share of the mean is measured against the others
_FAINT = 1e-6  # of the full power: what stands in for a power of zero
_PROBES = 5


class Declared:
    """An objective and constraints on placeholder variables, in the user's units.

    The placeholders hold values while an expression is evaluated, so each solve has its own.

    Attributes:
        own, originals: The twins of the user's own variables, and those variables themselves.
        power_terms: Weights by α, if the objective is a sum of α-fair terms.
        uses: The kinds of `Variables` that anything speaks of.
        aims_at: Those that the objective does.
        domain: Where the objective is defined.
        limits: Each node's limit on power.
    """

    def __init__(
        self,
        variables: Variables,
        own: list[cp.Variable],
        objective: cp.Expression,
        constraints: list[cp.Constraint],
        terms: dict[float, Floats] | None = None,
        limits: Floats | None = None,
        originals: Sequence[cp.Variable] = (),
    ) -> None:
        self.limits, self.originals = limits, originals
        self.variables, self.own, self.power_terms = variables, own, terms
        self.objective, self.constraints = objective, constraints
        self.domain = _domain(objective) if terms is None else []
        self._domains = [_domain(*item.args) for item in constraints]
        self.aims_at = self.kinds_in([objective])
        self.uses = self.aims_at | self.kinds_in(constraints)

    @classmethod
    def read(
        cls,
        given: Variables,
        utility: Any,
        objective: Any,
        rules: Callable[..., Any] | None,
        limits: Floats,
    ) -> Declared:
        """Call the user's functions on the `given` variables, and check what they return. One of
        `utility` and `objective` is None, and `rules` is the function for constraints.
        """
        if objective is None:
            goal = read_objective(utility, given.rates, "utility")
        else:
            goal = read_objective(objective, given, "objective")
        own = OwnVariables(given)
        goal, *constraints = map(own.adopt, [goal, *read_constraints(rules, given)])
        terms = power_terms(utility, given.rates.size)
        return cls(given, list(own.twins.values()), goal, constraints, terms, limits, own.originals)

    def kinds_in(self, items: Iterable[Any]) -> frozenset[str]:
        """Return which of rates, loads, flows, capacities and powers these expressions or
        constraints use.
        """
        used = {variable.id for item in items for variable in item.variables()}
        return frozenset(kind for kind in KINDS if getattr(self.variables, kind).id in used)

    def parameters(self) -> dict[str, Floats]:
        """Return the present value of each real `cp.Parameter`, by name and in order of appearance.

        Parameters that share a name get their place in that order after it.
        """
        items = self.objective, *self.constraints
        values: dict[str, Floats] = {}
        for each in {p.id: p for item in items for p in item.parameters() if p.is_real()}.values():
            name, value = each.name(), each.value
            name = f"{name} ({len(values)})" if name in values else name
            values[name] = np.array(value.toarray() if hasattr(value, "nnz") else value, float)
        return values

    def assign(self, point: Point) -> None:
        """Give the placeholder variables the point's values."""
        for kind in self.uses:
            hold(getattr(self.variables, kind), getattr(point, kind))
        for variable, value in zip(self.own, point.own, strict=True):
            hold(variable, value)

    def value(self, point: Point) -> float:
        """Return the objective at a point; −∞ outside its domain."""
        with np.errstate(all="ignore"):
            if self.power_terms is not None:
                total = sum(_alpha_fair(point.rates, a, w) for a, w in self.power_terms.items())
            else:
                self.assign(point)
                total = np.asarray(self.objective.value).item() if _inside(self.domain) else -np.inf
        return -np.inf if np.isnan(total) else float(total)

    def slope(self, point: Point) -> float:
        """The divisor of the gap: Σ s·∂U/∂s for a utility of the rates.

        For any other objective, the like for each group of its variables, added up.
        """
        if self.power_terms is not None:
            return _alpha_fair_slope(point.rates, self.power_terms)
        if not np.isfinite(value := self.value(point)):
            return 1.0
        signed = self.aims_at == {"rates"} and not self.own
        slope = sum(self._slope_along(cut, value, signed)[0] for cut in self._cuts(point))
        if not slope and self.limits is not None and "powers" in self.aims_at:  # all are silent
            slope = abs(value - self.value(point._replace(powers=_FAINT * self.limits)))
        return slope if 0 < slope < np.inf else abs(value) or 1.0

    def knee(self, point: Point) -> float:
        """Return the factor on the point's rates below which a saturated objective begins to fall;
        1 if it is not saturated there.
        """
        if self.power_terms is not None or "rates" not in self.aims_at:
            return 1.0
        cut = functools.partial(point.scaled, frozenset({"rates"}))
        return self._slope_along(cut, self.value(point), signed=False)[1] or 1.0

    def _cuts(self, point: Point) -> Iterator[Callable[[float], Point]]:
        """Yield for each group of the objective's variables a function that returns the point with
        that group multiplied by a factor.
        """
        for group in _SLOPE_GROUPS:
            if kinds := self.aims_at & group:
                yield functools.partial(point.scaled, kinds)
        if self.own:
            yield lambda kept: point._replace(own=tuple(kept * each for each in point.own))

    def _slope_along(
        self, cut: Callable[[float], Point], value: float, signed: bool
    ) -> tuple[float, float]:
        """Return the objective's slope as the factor given to `cut` falls from 1, and the number 1.

        Where the objective is flat, return instead the loss at the first factor that loses
        anything, and that factor. `value` is the objective at a factor of 1. Unless `signed`, a
        gain counts as a loss.
        """

        def loss(kept: float) -> float:
            change = value - self.value(cut(kept))
            return change if signed else abs(change)

        slope = loss(1 - _STEP) / _STEP
        if self.domain and not slope <= 2 * loss(1 - _EDGE) / _EDGE < np.inf:
            # Beside a pole the slope outgrows any loss, so that the worse a point was, the smaller
            # its gap would be. There, the slope is taken a little way off.
            for away in (_EDGE, -_EDGE):
                if self.value(cut(1 - away)) == -np.inf:
                    values = [self.value(cut(1 + steps * away)) for steps in (1, 2, 3)]
                    if np.isfinite(values).all() and (gentler := abs(np.diff(values)).max()):
                        return min(gentler / _EDGE, abs(slope)), 1.0
        for least, kept in itertools.product(_FELT, _KEPT):
            if least * abs(value) < (lost := loss(kept)) < np.inf:
                return (slope, 1.0) if slope > _FLAT * lost else (lost, kept)
        return slope if _STEP * abs(value) < slope < np.inf else 0.0, 1.0

    def differences(self, point: Point) -> list[Floats]:
        """Return each constraint's left side less its right; for a cone, its arguments' size."""
        self.assign(point)
        with np.errstate(all="ignore"):
            return [_difference(item) for item in self.constraints]

    def constraint_sizes(self, point: Point) -> list[Floats]:
        """How far each constraint's value moves when all variables change by their size.

        It is the yardstick for a violation, whatever unit the constraint is written in. It is
        never more than a limit that the constraint states.
        """
        random = np.random.default_rng(0)
        values = [self.differences(self._probe(point, random)) for _ in range(_PROBES)]
        with np.errstate(all="ignore"):
            sizes = [np.ptp(probes, axis=0) for probes in zip(*values, strict=True)]
        sizes = [np.where(np.isfinite(size) & (size > 0), size, 1.0) for size in sizes]
        return [np.minimum(size, limit(c)) for size, c in zip(sizes, self.constraints, strict=True)]

    def _probe(self, point: Point, random: np.random.Generator) -> Point:
        """Return a random point of this one's size, at which every link carries a typical rate."""

        def near(size: Any, kind: str = "rates") -> Floats:
            shape = np.shape(size) if kind == "rates" else getattr(self.variables, kind).shape
            return size * random.uniform(0.5, 1.5, shape)

        rates = np.where(point.rates > 0, point.rates, point.rates.max() or 1.0)
        probe = {"rates": near(rates)}
        if self.uses - {"rates"}:
            probe["loads"] = near(rates.mean(), "loads")
        if "flows" in self.uses:
            probe["flows"] = near(rates, "flows")
        if "capacities" in self.uses:
            probe["capacities"] = probe["loads"] + near(rates.mean(), "capacities")
        if "powers" in self.uses:
            probe["powers"] = near(_floored(point.powers))
        return Point(**probe, own=tuple(near(_floored(each)) for each in point.own))

    def violations(self, point: Point) -> Floats:
        """Return each constraint's worst violation at a point, as a share of its size."""
        self.assign(point)
        with np.errstate(all="ignore"):
            residuals = [violation(item) for item in self.constraints]
            inside = np.array([_inside(domain) for domain in self._domains], bool)
            worst = np.array([np.max(residual, initial=0.0) for residual in residuals])
            if worst.any():
                sizes = self.constraint_sizes(point._replace(rates=_floored(point.rates)))
                pairs = zip(residuals, sizes, strict=True)
                worst = np.array([np.max(each / size, initial=0.0) for each, size in pairs])
        return np.where(inside & ~np.isnan(worst), worst, np.inf)


def limit(constraint: cp.Constraint) -> Floats | float:
    """Return the size of a comparison's constant side; infinite if there is none, or it is zero."""
    for side in constraint.args if is_comparison(constraint) else ():
        if not side.variables() and not hasattr(side.value, "nnz"):
            return np.where(side.value == 0, np.inf, np.abs(side.value))
    return np.inf


def _floored(values: Floats) -> Floats:
    """Return the absolute values, each raised to at least a tenth of their mean."""
    sizes = np.abs(values)
    return np.maximum(sizes, _STARVED * sizes.mean())


def _domain(*expressions: cp.Expression) -> list[cp.Constraint]:
    """Where the expressions are defined. CVXPY gives values outside too: inv_pos(−1) is −1."""
    limits = [each for e in expressions if not e.is_affine() for each in e.domain]
    limits = [each for each in limits if is_comparison(each) and each.variables()]
    return [each for each in limits if not difference(each).is_nonpos()]


def _inside(domain: list[cp.Constraint]) -> bool:
    """Return whether the variables' present values meet all the constraints of a domain."""
    return all(np.max(violation(each)) <= 0 for each in domain)


def _difference(constraint: cp.Constraint) -> Floats:
    if is_comparison(constraint):
        return np.asarray(difference(constraint).value, dtype=float)
    return np.asarray(sum(np.abs(argument.value).sum() for argument in constraint.args))


def _alpha_fair(rates: Floats, alpha: float, weights: Floats) -> float:
    """Return Σ w·s^(1−α)/(1−α), or Σ w·ln s for α = 1."""
    rates, weights = rates[weights > 0], weights[weights > 0]
    return float(weights @ (np.log(rates) if alpha == 1 else rates ** (1 - alpha) / (1 - alpha)))


def _alpha_fair_slope(rates: Floats, terms: dict[float, Floats]) -> float:
    """Return Σ s·∂U/∂s for a sum of α-fair terms, given as weights by α."""
    with np.errstate(all="ignore"):
        slope = float(sum(w[w > 0] @ rates[w > 0] ** (1 - a) for a, w in terms.items()))
    counted = sum(terms.values()) > 0
    if np.all(rates[counted] > 0) and np.any(counted):
        return representable(slope)
    return slope if 0 < slope < np.inf else 1.0
