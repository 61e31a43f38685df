"""A user's utility and constraints: checked, evaluated, and measured for the gap."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats, representable
from crpa_model.model.cvxpy_private import hold
from crpa_model.model.errors import CrpaError, InputError
from crpa_model.model.utilities import BUILT_IN, Utility, power_terms

# Their violation has a closed form; for other cones CVXPY would solve a problem to find it.
_PLAIN_CONES = (cp.SOC, cp.PSD, cp.NonNeg, cp.Zero)


@dataclass(frozen=True, eq=False)
class Variables:
    """What a constraint may speak of: `rates` (F), `loads` (L) and `flows` (L × F), in bit/s."""

    rates: cp.Expression
    loads: cp.Expression
    flows: cp.Expression


class Declared:
    """The utility and constraints on placeholder variables, in the user's units.

    The placeholders hold values while an expression is evaluated, so each solve has its own.
    """

    def __init__(
        self, utility: Any, constraints: Callable[..., Any] | None, links: int, sessions: int
    ) -> None:
        self.variables = Variables(
            cp.Variable(sessions, nonneg=True, name="rates"),
            cp.Variable(links, nonneg=True, name="loads"),
            cp.Variable((links, sessions), nonneg=True, name="flows"),
        )
        self.utility = _checked_utility(utility, self.variables.rates)
        self.constraints = _checked_constraints(constraints, self.variables)
        self._domains = [_domain(*item.args) for item in self.constraints]
        self.power_terms = power_terms(utility, sessions)
        self.domain = _domain(self.utility) if self.power_terms is None else []
        used = {variable.id for item in self.constraints for variable in item.variables()}
        self.limits_links = bool(used - {self.variables.rates.id})

    def value(self, rates: Floats) -> float:
        """The utility of `rates`; −inf outside its domain."""
        with np.errstate(all="ignore"):
            if self.power_terms is not None:
                total = sum(_alpha_fair(rates, a, w) for a, w in self.power_terms.items())
            else:
                hold(self.variables.rates, rates)
                total = np.asarray(self.utility.value).item() if _inside(self.domain) else -np.inf
        return -np.inf if np.isnan(total) else float(total)

    def slope(self, rates: Floats) -> float:
        """Σ s·∂U/∂s at `rates`, the divisor of the gap.

        Where the utility is flat that is zero, and the loss from cutting all rates stands in.
        """
        if self.power_terms is not None:
            with np.errstate(all="ignore"):
                terms = self.power_terms.items()
                slope = float(sum(w[w > 0] @ rates[w > 0] ** (1 - a) for a, w in terms))
            counted = sum(self.power_terms.values()) > 0
            if np.all(rates[counted] > 0) and np.any(counted):
                return representable(slope)
            return slope if 0 < slope < np.inf else 1.0
        value, step = self.value(rates), 1e-6
        if not np.isfinite(value):
            return 1.0
        slope = (value - self.value((1 - step) * rates)) / step
        for kept in (0.9, 0.5, 0.1, 1e-3, 0.0):
            loss = value - self.value(kept * rates)
            if 1e-12 * abs(value) < loss < np.inf:
                return slope if slope > 1e-2 * loss else loss
        return slope if 1e-6 * abs(value) < slope < np.inf else abs(value) or 1.0

    def assign(self, rates: Floats, flows: Floats | None = None) -> None:
        """Give the placeholders values. Without `flows`, every link carries a typical rate."""
        hold(self.variables.rates, rates)
        if self.limits_links:
            shape = self.variables.flows.shape
            loads = np.full(shape[0], rates.mean()) if flows is None else flows.sum(axis=1)
            hold(self.variables.loads, loads)
            hold(self.variables.flows, np.broadcast_to(rates, shape) if flows is None else flows)

    def constraint_sizes(self, rates: Floats) -> list[Floats]:
        """How far each constraint's value moves when rates of this size change by their size.

        It is the yardstick for a violation, whatever unit the constraint is written in. It is
        never more than a limit that the constraint states.
        """
        rates = np.where(rates > 0, rates, rates.max() or 1.0)
        random = np.random.default_rng(0)
        values = []
        for _ in range(5):
            self.assign(rates)
            for variable in vars(self.variables).values():
                if variable.value is not None:
                    hold(variable, variable.value * random.uniform(0.5, 1.5, variable.shape))
            with np.errstate(all="ignore"):
                values.append([_difference(item) for item in self.constraints])
        sizes = [np.ptp(probes, axis=0) for probes in zip(*values, strict=True)]
        sizes = [np.where(np.isfinite(size) & (size > 0), size, 1.0) for size in sizes]
        return [
            np.minimum(size, _limit(c)) for size, c in zip(sizes, self.constraints, strict=True)
        ]

    def violations(self, rates: Floats, flows: Floats | None) -> Floats:
        """Each constraint's worst violation, as a share of its size."""
        # A starved session is measured against the others, not against its own rounding.
        sizes = self.constraint_sizes(np.maximum(rates, 0.1 * rates.mean()))
        self.assign(rates, flows)
        with np.errstate(all="ignore"):
            pairs = zip(self.constraints, sizes, strict=True)
            worst = np.array([np.max(item.residual / size) for item, size in pairs])
            inside = np.array([_inside(domain) for domain in self._domains], bool)
        return np.where(inside & ~np.isnan(worst), worst, np.inf)


def is_comparison(constraint: cp.Constraint) -> bool:
    """Whether a constraint was written with <=, >= or ==, and so has a single difference."""
    return isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)


def _domain(*expressions: cp.Expression) -> list[cp.Constraint]:
    """Where the expressions are defined. CVXPY gives values outside too: inv_pos(−1) is −1."""
    limits = [limit for expression in expressions for limit in expression.domain]
    return [c for c in limits if is_comparison(c) and c.variables() and not c.expr.is_nonpos()]


def _inside(domain: list[cp.Constraint]) -> bool:
    return all(np.max(limit.residual) <= 0 for limit in domain)


def _limit(constraint: cp.Constraint) -> Floats | float:
    """The size of a comparison's constant side; infinite where there is none, or it is zero."""
    for side in constraint.args if is_comparison(constraint) else ():
        if not side.variables() and not hasattr(side.value, "nnz"):
            return np.where(side.value == 0, np.inf, np.abs(side.value))
    return np.inf


def _difference(constraint: cp.Constraint) -> Floats:
    if is_comparison(constraint):
        return np.asarray(constraint.expr.value, dtype=float)
    return np.asarray(sum(np.abs(argument.value).sum() for argument in constraint.args))


def _alpha_fair(rates: Floats, alpha: float, weights: Floats) -> float:
    rates, weights = rates[weights > 0], weights[weights > 0]
    return float(weights @ (np.log(rates) if alpha == 1 else rates ** (1 - alpha) / (1 - alpha)))


def _call(function: Any, argument: Any, what: str) -> Any:
    if isinstance(function, type) and issubclass(function, Utility):
        raise InputError(f"the {what} must be an instance: write {function.__name__}()")
    if not callable(function):
        kind = BUILT_IN.get(function) if isinstance(function, str) else None
        hint = f"; write {kind.__name__}(…)" if kind else ""
        raise InputError(f"the {what} must be a function, not {function!r}{hint}")
    try:
        return function(argument)
    except CrpaError:
        raise
    except Exception as error:
        fields = vars(argument) if isinstance(argument, Variables) else {"rates": argument}
        given = ", ".join(f"{name} of shape {each.shape}" for name, each in fields.items())
        raise InputError(
            f"the {what} raised {type(error).__name__}: {' '.join(str(error).split())} "
            f"(it is given {given}, in CVXPY, so it may use only CVXPY's functions)"
        ) from error


def _check_leaves(item: Any, allowed: Iterable[cp.Expression], what: str) -> None:
    if {variable.id for variable in item.variables()} - {variable.id for variable in allowed}:
        raise InputError(f"{what} uses a CVXPY variable of its own; use only those it is given")
    if any(parameter.value is None for parameter in item.parameters()):
        raise InputError(f"{what} uses a CVXPY parameter that has no value")
    for constant in item.constants():
        values = constant.value.data if hasattr(constant.value, "nnz") else constant.value
        if not np.isfinite(values).all():
            raise InputError(f"{what} holds a NaN or infinite number")


def _checked_utility(utility: Any, rates: cp.Expression) -> cp.Expression:
    expression = _call(utility, rates, "utility")
    if not isinstance(expression, cp.Expression):
        raise InputError(
            f"the utility must return a scalar CVXPY expression, not {type(expression).__name__}"
        )
    if expression.size != 1:
        raise InputError(
            f"the utility is not scalar: it has shape {expression.shape}; wrap it in cp.sum"
        )
    if expression.is_complex():
        raise InputError("the utility is complex; it must be a real scalar")
    if not expression.is_concave():
        raise InputError(
            f"the utility is not concave by CVXPY's rules (its curvature is "
            f"{expression.curvature.lower()}): {expression}"
        )
    _check_leaves(expression, [rates], "the utility")
    return cp.sum(expression) if expression.ndim else expression


def _checked_constraints(function: Any, variables: Variables) -> list[cp.Constraint]:
    def as_list(given: Variables) -> list[Any]:
        result = function(given)
        return list(result) if isinstance(result, Iterable) else [result]

    if function is None:
        return []
    if not callable(function):
        raise InputError("constraints must be a function, such as lambda v: [v.rates[0] <= 1]")
    constraints = _call(as_list, variables, "constraints function")
    for index, item in enumerate(constraints):
        if not isinstance(item, cp.Constraint):
            raise InputError(f"constraint {index} is a {type(item).__name__}, not a constraint")
        if not (is_comparison(item) or isinstance(item, _PLAIN_CONES)):
            raise InputError(
                f"constraint {index} is a {type(item).__name__}; write it with <=, >= or =="
            )
        if not item.is_dcp():
            raise InputError(f"constraint {index} is not convex by CVXPY's rules: {item}")
        _check_leaves(item, vars(variables).values(), f"constraint {index}")
    return constraints
