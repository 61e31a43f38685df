"""By how much a CVXPY constraint is violated at its variables' present values.

The formulas are our own, from the constraint's arguments. CVXPY's `Constraint.residual` is not
used, since its sign differs between versions.
"""

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.cvxpy_private import cone_axis, difference, is_comparison


def violation(constraint: cp.Constraint) -> Floats:
    """Return the violation of each entry or cone: zero where the constraint holds, else positive.

    The constraint is a comparison, or one of `cp.SOC`, `cp.PSD`, `cp.NonNeg` and `cp.Zero`.
    """
    if is_comparison(constraint):
        excess = _dense(difference(constraint))
        equal = isinstance(constraint, cp.constraints.Equality)
        return np.abs(excess) if equal else np.maximum(excess, 0.0)
    first = _dense(constraint.args[0])
    if isinstance(constraint, cp.SOC):
        vectors = _dense(constraint.args[1])
        norms = np.linalg.norm(vectors, axis=cone_axis(constraint) if vectors.ndim == 2 else None)
        return np.maximum(norms - first, 0.0)
    if isinstance(constraint, cp.PSD):
        if not np.isfinite(first).all():
            return np.array(np.inf)
        return np.maximum(-np.linalg.eigvalsh((first + first.conj().mT) / 2).min(), 0.0)
    return np.maximum(-first, 0.0) if isinstance(constraint, cp.NonNeg) else np.abs(first)


def _dense(expression: cp.Expression) -> Floats:
    value = expression.value
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)
