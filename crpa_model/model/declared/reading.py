"""Calling a user's functions, and checking the CVXPY expressions that they return."""

from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.model.cvxpy_private import atom_name, attributes, is_comparison, rebuilt
from crpa_model.model.declared.variables import Variables
from crpa_model.model.errors import CrpaError, InputError
from crpa_model.model.utilities import BUILT_IN, Utility

# The cones whose violation has a closed form, which `violation` knows.
_PLAIN_CONES = (cp.SOC, cp.PSD, cp.NonNeg, cp.Zero)
_CONVEX_ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg", "bounds", "symmetric", "PSD", "NSD")


class OwnVariables:
    """Private twins of the user's own variables, in order of appearance.

    Evaluating and solving write into variables, and the user's must stay untouched.
    """

    def __init__(self, given: Variables) -> None:
        self._given = {variable.id for variable in vars(given).values()}
        self.twins: dict[int, cp.Variable] = {}
        self.originals: list[cp.Variable] = []

    def adopt(self, item: Any) -> Any:
        """The expression or constraint, in the twins."""
        if isinstance(item, cp.Variable) and item.id not in self._given:
            if item.id not in self.twins:
                self.twins[item.id] = self._twin(item)
                self.originals.append(item)
            return self.twins[item.id]
        if {variable.id for variable in item.variables()} <= self._given:
            return item
        return rebuilt(item, [self.adopt(argument) for argument in item.args])

    def _twin(self, variable: cp.Variable) -> cp.Variable:
        name, given = variable.name(), attributes(variable)
        if refused := [each for each in given if each not in _CONVEX_ATTRIBUTES]:
            hint = ". Add it to the model of crpa.to_cvxpy(problem), and solve that as a MILP"
            raise InputError(
                f"your variable {name} is {refused[0]}; a variable of your own must be real and "
                f"continuous, and may only be {', '.join(_CONVEX_ATTRIBUTES)}"
                + hint
                * (refused[0] in ("integer", "boolean"))
            )
        if any(twin.name() == name for twin in self.twins.values()):
            raise InputError(
                f"two of your variables are named {name!r}; give each a name of its own, or to "
                "share one, make it outside the functions"
            )
        return cp.Variable(variable.shape, name=name, **given)


def read_objective(function: Any, argument: Any, what: str) -> cp.Expression:
    """The concave scalar that a utility or an objective makes of its argument.

    `cp.Minimize(cost)` stands for −cost.
    """
    expression = _call(function, argument, what)
    minimised = isinstance(expression, cp.Minimize)
    if isinstance(expression, cp.Maximize | cp.Minimize):
        expression = -expression.expr if minimised else expression.expr
    if not isinstance(expression, cp.Expression):
        raise InputError(
            f"the {what} must return a scalar CVXPY expression, not {type(expression).__name__}"
        )
    if expression.size != 1:
        raise InputError(
            f"the {what} is not scalar: it has shape {expression.shape}; wrap it in cp.sum"
        )
    _check_leaves(expression, f"the {what}")
    if expression.is_complex():
        raise InputError(f"the {what} is complex; it must be a real scalar")
    if minimised and not expression.is_concave():
        raise InputError(
            f"the {what} minimises what is not convex by CVXPY's rules: {str(-expression)[:300]}"
        )
    if not expression.is_concave():
        hint = ". It is maximised, so put a minus before a cost" if expression.is_convex() else ""
        raise InputError(
            f"the {what} is not concave by CVXPY's rules (its curvature is "
            f"{expression.curvature.lower()}): {str(expression)[:300]}{hint}"
        )
    return cp.sum(expression) if expression.ndim else expression


def read_constraints(function: Callable[..., Any] | None, given: Variables) -> list[cp.Constraint]:
    """The convex constraints that the function makes."""

    def as_list(variables: Variables) -> list[Any]:
        result = function(variables) if function else []
        return list(result) if isinstance(result, Iterable) else [result]

    if not (function is None or callable(function)):
        raise InputError("constraints must be a function, such as lambda v: [v.rates[0] <= 1]")
    constraints = _call(as_list, given, "constraints function")
    for index, item in enumerate(constraints):
        if not isinstance(item, cp.Constraint):
            raise InputError(f"constraint {index} is a {type(item).__name__}, not a constraint")
        if not (is_comparison(item) or isinstance(item, _PLAIN_CONES)):
            raise InputError(
                f"constraint {index} is a {type(item).__name__}; write it with <=, >= or =="
            )
        _check_leaves(item, f"constraint {index}")
        if not item.is_dcp():
            raise InputError(f"constraint {index} is not convex by CVXPY's rules: {item}")
    return constraints


def _call(function: Any, argument: Any, what: str) -> Any:
    if what == "objective" and (isinstance(function, Utility) or _is_utility_class(function)):
        raise InputError(f"{function!r} is a function of the rates alone; give it as utility")
    if _is_utility_class(function):
        raise InputError(f"the {what} must be an instance: write {function.__name__}()")
    if not callable(function):
        kind = BUILT_IN.get(function) if isinstance(function, str) else None
        hint = f"; write {kind.__name__}(…)" if kind else ""
        if isinstance(function, cp.Maximize | cp.Minimize):
            hint = f"; write lambda v: cp.{type(function).__name__}(…), on the variables in v"
        raise InputError(f"the {what} must be a function, not {function!r}{hint}")
    try:
        return function(argument)
    except CrpaError:
        raise
    except Exception as error:
        whole = isinstance(argument, Variables)
        fields = vars(argument) if whole else {"rates": argument}
        given = ", ".join(f"{'v.' * whole}{k} of shape {v.shape}" for k, v in fields.items())
        raise InputError(
            f"the {what} raised {type(error).__name__}: {' '.join(str(error).split())} "
            f"(it is given {given}, in CVXPY, so it may use only CVXPY's functions)"
        ) from error


def _is_utility_class(function: Any) -> bool:
    return isinstance(function, type) and issubclass(function, Utility)


def _check_leaves(item: Any, what: str) -> None:
    """Refuse what has no finite value, and what hides a problem of its own."""
    nodes = list(item.args) if isinstance(item, cp.Constraint) else [item]
    for node in nodes:
        if atom_name(node) in ("indicator", "partial_optimize"):
            raise InputError(
                f"{what} uses cp.transforms.{atom_name(node)}, which is not supported; "
                "give what it holds as constraints instead"
            )
        if isinstance(node, cp.Parameter | cp.Constant):
            if node.value is None:
                raise InputError(f"{what} uses a CVXPY parameter that has no value")
            if not np.isfinite(node.value.data if hasattr(node.value, "nnz") else node.value).all():
                raise InputError(f"{what} holds a NaN or infinite number")
        nodes += node.args
