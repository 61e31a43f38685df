"""The proximal step of a concave CVXPY expression, for many centres in a row."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.numerics import clock
from crpa_model.numerics.conic import Conic


class Proximal:
    """maximise gain + linear_terms·x − Σ curvature·x²/2, where x is the `variables` in a row.

    CVXPY compiles the gain and the constraints once, and the last two terms go straight into its
    data. As parameters, they would take CVXPY twice as long as the solver takes.
    """

    def __init__(
        self, gain: cp.Expression, constraints: list[cp.Constraint], variables: list[cp.Variable]
    ) -> None:
        x = cp.hstack(variables)
        numbers = cp.Parameter(x.size, value=np.zeros(x.size))
        self._problem = cp.Problem(cp.Minimize(numbers @ x - gain), constraints)
        with clock.enforced():
            self._data, self._chain, _ = self._problem.get_problem_data(cp.CLARABEL)
        numbers.value = np.arange(1.0, x.size + 1)  # to see in which columns CVXPY has put x
        moved = np.rint(self._problem.get_problem_data(cp.CLARABEL)[0]["c"] - self._data["c"])
        self._columns = np.argsort(moved)[-x.size :]

    def __call__(
        self, conic: Conic, linear_terms: Floats, curvature: Floats, tol: float
    ) -> Floats | None:
        """Return the best x for these coefficients, to a relative `tol`; None on failure."""
        linear, diagonal = self._data["c"].copy(), np.zeros(len(self._data["c"]))
        linear[self._columns] -= linear_terms
        diagonal[self._columns] = curvature
        squares = sparse.diags_array(diagonal, format="csc")
        squares = squares + self._data["P"] if "P" in self._data else squares
        x = conic.try_data(
            self._problem, self._chain, self._data | {"c": linear, "P": squares}, tol
        )
        return None if x is None else x[self._columns]
