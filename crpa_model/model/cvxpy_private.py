"""Every use of CVXPY beyond what its manual promises, so that a new version touches one file.

Whether an atom is a class or a function is not promised, so atoms are known by calling CVXPY's
public functions and seeing what they make.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import partial_optimize

from crpa_model.model.errors import CrpaError

_VECTOR, _MATRIX = cp.Variable(3, nonneg=True), cp.Variable((2, 2), symmetric=True)


def _calls(names: str, *arguments: Any) -> list[tuple[str, Callable[[], Any]]]:
    def call(name: str) -> Any:
        return getattr(cp, name)(*arguments)

    return [(name, functools.partial(call, name)) for name in names.split()]


_SAMPLES: list[tuple[str, Callable[[], Any]]] = [
    *_calls("abs min max cummax norm1 norm_inf geo_mean log log1p entr exp huber", _VECTOR),
    *_calls("lambda_max sigma_max normNuc log_det", _MATRIX),
    *_calls("minimum maximum rel_entr kl_div sum_largest quad_over_lin", _VECTOR, 2),
    ("dotsort", lambda: cp.dotsort(_VECTOR, [2, 1])),
    ("geo_mean", lambda: cp.geo_mean(_VECTOR, approx=False)),
    ("pnorm", lambda: cp.pnorm(_VECTOR, 3)),
    ("pnorm", lambda: cp.pnorm(_VECTOR, 3, approx=False)),
    ("power", lambda: cp.power(_VECTOR, 3)),
    ("power", lambda: cp.power(_VECTOR, 3, approx=False)),
    ("quad_form", lambda: cp.quad_form(_VECTOR[:2], np.eye(2) + 1)),
    ("indicator", lambda: cp.transforms.indicator([_VECTOR >= 1])),
    ("partial_optimize", lambda: partial_optimize(cp.Problem(cp.Minimize(_VECTOR[0])), [_VECTOR])),
    ("add", lambda: _VECTOR + 1),
    ("index", lambda: _VECTOR[0]),
    ("index", lambda: _VECTOR[[0, 2]]),
]


class UnsupportedCvxpy(CrpaError):
    """The installed CVXPY lacks something that this file relies on."""


@contextmanager
def _relying_on(what: str) -> Iterator[None]:
    try:
        yield
    except AttributeError as error:
        raise UnsupportedCvxpy(
            f"CVXPY {cp.__version__} no longer offers {what} ({error}); upgrade crpa_model, "
            'or run pip install "cvxpy==1.9.*"'
        ) from error


@functools.cache
def _names() -> dict[type, str]:
    names = {}
    for name, make in _SAMPLES:
        with suppress(AttributeError, TypeError):  # an atom that is gone needs no name
            names[type(make())] = name
    return names


def atom_name(expression: cp.Expression) -> str | None:
    """The name of the CVXPY function that made this node, if it is one that we treat specially."""
    return _names().get(type(expression))


def rebuilt(item: Any, arguments: Sequence[Any]) -> Any:
    """The same atom or constraint, of other arguments."""
    with _relying_on("a way to copy an atom"):
        return item.copy(list(arguments))


def is_affine_atom(expression: cp.Expression) -> bool:
    """Whether this node is affine in its arguments, whatever they are."""
    with _relying_on("an atom's curvature"):
        return bool(expression.is_atom_affine())


def is_comparison(constraint: cp.Constraint) -> bool:
    """Whether a constraint was written with <=, >= or ==, and so has a `difference`."""
    return isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)


def difference(comparison: cp.Constraint) -> cp.Expression:
    """Return a − b for the constraint a <= b, b >= a or a == b."""
    _check_sign_of_comparisons()
    return comparison.expr


@functools.cache
def _check_sign_of_comparisons() -> None:
    """Raise an error if CVXPY has turned its comparisons round, which would reverse every limit."""
    one, three = cp.Constant(1.0), cp.Constant(3.0)
    with _relying_on("the two sides of a comparison"):
        if [each.expr.value for each in (one <= three, three >= one, one == three)] != [-2] * 3:
            raise AttributeError("a <= b no longer stands for a − b <= 0")


def cone_axis(cone: cp.Constraint) -> int:
    """The axis along which cp.SOC(t, X) takes the norms of a matrix X."""
    with _relying_on("the axis of a second-order cone"):
        return int(cone.axis)


def exponent(power: cp.Expression) -> float:
    """The p of cp.power(x, p)."""
    with _relying_on("the exponent of a power"):
        return float(power.p.value)


def threshold(huber: cp.Expression) -> float:
    """The M of cp.huber(x, M)."""
    with _relying_on("the threshold of huber"):
        return float(huber.M.value)


def attributes(variable: cp.Variable) -> dict[str, Any]:
    """The keywords, such as nonneg, with which a variable was made."""
    with _relying_on("a variable's attributes"):
        given = variable.attributes.items()
    return {name: value for name, value in given if value is not None and value is not False}


def hold(leaf: cp.Expression, value: Any) -> None:
    """Give a variable or a parameter a value, if possible without CVXPY's slow checks."""
    if hasattr(leaf, "save_value"):
        leaf.save_value(value)
    else:
        leaf.project_and_assign(value)


def answer_of(chain: Any, raw: Any, inverse: Any) -> Any:
    """A solver's `raw` output in the problem's terms: its `status` and its `opt_val`."""
    with _relying_on("a way to read a solver's output"):
        return chain.invert(raw, inverse)


def solver_value(problem: cp.Problem) -> float:
    """The optimal value as the solver reported it. `problem.value` evaluates the objective anew."""
    with _relying_on("the solver's own optimal value"):
        return float(problem.solution.opt_val)


def fill_in(problem: cp.Problem, answer: Any) -> None:
    """Set the problem's values and duals. Its public twin would warn through global state."""
    with _relying_on("a way to store a solver's output"):
        problem.unpack(answer)


def structure(item: Any) -> Any:
    """An expression or a constraint as nested lists, as fingerprints of format 1 hash it."""
    if isinstance(item, cp.Variable):
        return item.name().encode()
    if isinstance(item, cp.Constant | cp.Parameter):
        return item.value
    if isinstance(item, list | tuple):
        return list(map(structure, item))
    if not isinstance(item, cp.Expression | cp.Constraint):
        return item
    with _relying_on("an atom's data"):
        data = item.get_data()
    data = data[:-1] if isinstance(item, cp.Constraint) else data  # the last is a serial number
    return [type(item).__name__, structure(data), structure(item.args)]
