"""Rewriting a CVXPY expression so that a conic solver sees only numbers near 1.

With rates in bit/s, `inv_pos(rates)` asks the solver for t·s ≥ 1 with s = 1e8 and t = 1e-8, which
no scaling of rows mends. Written as 1e-8·inv_pos(rates / 1e8), it is the same function, and the
large and small factors meet in linear terms, where they cancel.
"""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
from cvxpy import atoms
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm

from crpa_model.model.checks import Floats, representable
from crpa_model.model.errors import InputError

# f(c·x) = c·f(x), entry by entry or as a whole.
_ENTRYWISE = (atoms.abs, atoms.minimum, atoms.maximum, atoms.rel_entr, atoms.kl_div)
_ORDERED = (atoms.min, atoms.max, atoms.sum_largest, atoms.dotsort, atoms.cummax)
_SPECTRAL = (atoms.lambda_max, atoms.sigma_max, atoms.normNuc)
_WHOLE = (*_ORDERED, *_SPECTRAL, atoms.norm1, atoms.norm_inf, Pnorm, GeoMean)
_PLAIN_EXPONENTS = (-2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4)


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
    with np.errstate(all="ignore"):
        if isinstance(expression, _ENTRYWISE):
            size = _positive(np.abs(expression.value), _size(*expression.args))
            size = np.maximum(size, 1e-3 * np.minimum(_size(*_varying(expression)), 1e300))
            return cp.multiply(size, expression.copy([arg / size for arg in args]))
        if isinstance(expression, _WHOLE):
            size = _mean(_size(expression.args[0]))
            return size * expression.copy([args[0] / size, *args[1:]])
        if isinstance(expression, Power):
            # By default CVXPY evaluates a power exactly but solves with a nearby fraction. A bound
            # must be on the function that is evaluated, so only plain fractions stay that way.
            size, exponent = _size(expression.args[0]), float(expression.p.value)
            power = cp.power(args[0] / size, exponent, approx=exponent in _PLAIN_EXPONENTS)
            return cp.multiply(representable(size**exponent), power)
        if isinstance(expression, atoms.log1p):  # before log, its base class
            size = 1 + _size(expression.args[0])
            return np.log(size) + cp.log((1 + args[0]) / size)
        if isinstance(expression, atoms.log):
            size = _size(expression.args[0])
            return np.log(size) + cp.log(args[0] / size)
        if isinstance(expression, atoms.log_det):
            size = _positive(np.abs(np.diag(expression.args[0].value)), 1.0)
            return np.log(size).sum() + cp.log_det(args[0] / np.sqrt(np.outer(size, size)))
        if isinstance(expression, atoms.entr):
            size = _size(expression.args[0])
            return cp.multiply(size, cp.entr(args[0] / size)) - cp.multiply(np.log(size), args[0])
        if isinstance(expression, atoms.exp):
            shift = np.clip(np.nan_to_num(expression.args[0].value), -600, 600)
            return cp.multiply(np.exp(shift), cp.exp(args[0] - shift))
        if isinstance(expression, atoms.quad_over_lin):
            top, bottom = (_mean(_size(arg)) for arg in expression.args)
            return top**2 / bottom * expression.copy([args[0] / top, args[1] / bottom])
        if isinstance(expression, QuadForm):
            size = _mean(_size(expression.args[0]))
            return size**2 * expression.copy([args[0] / size, args[1]])
        if isinstance(expression, atoms.huber):
            size = _mean(_size(expression.args[0]))
            return size**2 * cp.huber(args[0] / size, expression.M.value / size)
        if (
            not expression.is_atom_affine()
            and (size := max(_size(a).max() for a in _varying(expression))) > 1e4
        ):
            raise InputError(
                f"{type(expression).__name__} is applied to numbers as large as {size:.0e}, where "
                "a conic solver's bound cannot be trusted; divide the rates by a typical one first"
            )
    return expression.copy(args)


def _varying(expression: cp.Expression) -> list[cp.Expression]:
    return [arg for arg in expression.args if arg.variables()]


def _size(*expressions: cp.Expression) -> Floats:
    """The typical magnitude of each entry, the largest over the expressions."""
    size = np.max(np.broadcast_arrays(*(_magnitude(each) for each in expressions)), axis=0)
    return _positive(size, 1.0)


def _magnitude(expression: cp.Expression) -> Floats:
    """|value|, except that a sum whose terms nearly cancel keeps a thousandth of their size."""
    size = np.abs(expression.value)
    if isinstance(expression, atoms.affine.add_expr.AddExpression):
        return np.fmax(size, 1e-3 * sum(_magnitude(arg) for arg in expression.args))
    return size


def _positive(size: Floats, fallback: Floats | float) -> Floats:
    return np.where(np.isfinite(size) & (size > 0), size, fallback)


def _mean(size: Floats) -> Floats:
    return np.exp(np.log(size).mean())
