"""Rewriting a CVXPY expression so that a conic solver sees only numbers near 1.

With rates in bit/s, `inv_pos(rates)` asks the solver for t·s ≥ 1 with s = 1e8 and t = 1e-8, which
no scaling of rows mends. Written as 1e-8·inv_pos(rates / 1e8), it is the same function, and the
large and small factors meet in linear terms, where they cancel.
"""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats, representable
from crpa_model.model.cvxpy_private import atom_name, exponent, is_affine_atom, rebuilt, threshold
from crpa_model.model.errors import InputError

# f(c·x) = c·f(x), entry by entry or as a whole.
_ENTRYWISE = ("abs", "minimum", "maximum", "rel_entr", "kl_div")
_ORDERED = ("min", "max", "sum_largest", "dotsort", "cummax")
_SPECTRAL = ("lambda_max", "sigma_max", "normNuc")
_WHOLE = (*_ORDERED, *_SPECTRAL, "norm1", "norm_inf", "pnorm", "geo_mean")
_PLAIN_EXPONENTS = (-2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4)
_FAINT = 7  # an exponential e to this power below the largest may well rise to meet it


def rescale(expression: cp.Expression, substitutes: Mapping[int, cp.Expression]) -> cp.Expression:
    """An equal expression in the `substitutes` for its variables (by id).

    The variables must hold typical values, which set the scale of each atom's arguments. An atom
    with no rule here is left as it is, or refused if its arguments are large.
    """
    if isinstance(expression, cp.Variable):
        return substitutes[expression.id]
    if not expression.variables():
        return cp.Constant(expression.value)
    args = [rescale(arg, substitutes) for arg in expression.args]
    name = atom_name(expression)
    with np.errstate(all="ignore"):
        if name in _ENTRYWISE:
            size = _positive(np.abs(expression.value), _size(*expression.args))
            size = np.maximum(size, 1e-3 * np.minimum(_size(*_varying(expression)), 1e300))
            return cp.multiply(size, rebuilt(expression, [arg / size for arg in args]))
        if name in _WHOLE:
            size = _mean(_size(expression.args[0]))
            return size * rebuilt(expression, [args[0] / size, *args[1:]])
        if name == "power":
            # By default CVXPY evaluates a power exactly but solves with a nearby fraction. A bound
            # must be on the function that is evaluated, so only plain fractions stay that way.
            size, p = _size(expression.args[0]), exponent(expression)
            power = cp.power(args[0] / size, p, approx=p in _PLAIN_EXPONENTS)
            return cp.multiply(representable(size**p), power)
        if name == "log1p":
            size = 1 + _size(expression.args[0])
            return np.log(size) + cp.log((1 + args[0]) / size)
        if name == "log":
            size = _size(expression.args[0])
            return np.log(size) + cp.log(args[0] / size)
        if name == "log_det":
            size = _positive(np.abs(np.diag(expression.args[0].value)), 1.0)
            return np.log(size).sum() + cp.log_det(args[0] / np.sqrt(np.outer(size, size)))
        if name == "entr":
            size = _size(expression.args[0])
            return cp.multiply(size, cp.entr(args[0] / size)) - cp.multiply(np.log(size), args[0])
        if name == "exp":
            shift = np.clip(np.nan_to_num(expression.args[0].value), -600, 600)
            shift = np.maximum(shift, shift.max() - _FAINT)
            return cp.multiply(np.exp(shift), cp.exp(args[0] - shift))
        if name == "quad_over_lin":
            top, bottom = (_mean(_size(arg)) for arg in expression.args)
            return top**2 / bottom * rebuilt(expression, [args[0] / top, args[1] / bottom])
        if name == "quad_form":
            size = _mean(_size(expression.args[0]))
            return size**2 * rebuilt(expression, [args[0] / size, args[1]])
        if name == "huber":
            size = _mean(_size(expression.args[0]))
            return size**2 * cp.huber(args[0] / size, threshold(expression) / size)
        if (
            not is_affine_atom(expression)
            and (size := max(_size(a).max() for a in _varying(expression))) > 1e4
        ):
            raise InputError(
                f"{type(expression).__name__} is applied to numbers as large as {size:.0e}, where "
                "a conic solver's bound cannot be trusted; divide the rates by a typical one first"
            )
    return rebuilt(expression, args)


def _varying(expression: cp.Expression) -> list[cp.Expression]:
    """Return an atom's arguments that hold a variable."""
    return [arg for arg in expression.args if arg.variables()]


def _size(*expressions: cp.Expression) -> Floats:
    """The typical magnitude of each entry, the largest over the expressions."""
    size = np.max(np.broadcast_arrays(*(_magnitude(each) for each in expressions)), axis=0)
    return _positive(size, 1.0)


def _magnitude(expression: cp.Expression) -> Floats:
    """|value|, except that a sum whose terms nearly cancel keeps a thousandth of their size."""
    size = np.abs(expression.value)
    if atom_name(expression) == "add":
        return np.fmax(size, 1e-3 * sum(_magnitude(arg) for arg in expression.args))
    return size


def _positive(size: Floats, fallback: Floats | float) -> Floats:
    """Return `size` where it is positive and finite, and else the `fallback`."""
    return np.where(np.isfinite(size) & (size > 0), size, fallback)


def _mean(size: Floats) -> Floats:
    """Return the geometric mean of the sizes."""
    return np.exp(np.log(size).mean())
