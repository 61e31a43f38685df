"""The proximal step of a concave CVXPY expression, for many centres in a row."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.numerics.conic import Conic


class Proximal:
    """maximise gain + pull·x − Σ stiffness·x²/2, where x is the `variables` in a row.

    CVXPY compiles the gain and the constraints once, and the last two terms go straight into its
    data. As parameters, they would take CVXPY twice as long as the solver takes.
    """

    def __init__(
        self, gain: cp.Expression, constraints: list[cp.Constraint], variables: list[cp.Variable]
    ) -> None:
        x = cp.hstack(variables)
        numbers = cp.Parameter(x.size, value=np.zeros(x.size))
        self._problem = cp.Problem(cp.Minimize(numbers @ x - gain), constraints)
        self._data, self._chain, _ = self._problem.get_problem_data(cp.CLARABEL)
        numbers.value = np.arange(1.0, x.size + 1)  # to see in which columns CVXPY has put x
        moved = np.rint(self._problem.get_problem_data(cp.CLARABEL)[0]["c"] - self._data["c"])
        self._columns = np.argsort(moved)[-x.size :]

    def __call__(self, conic: Conic, pull: Floats, stiffness: Floats, tol: float) -> Floats | None:
        """The best x, to a relative `tol`; None if the solver fails."""
        linear, diagonal = self._data["c"].copy(), np.zeros(len(self._data["c"]))
        linear[self._columns] -= pull
        diagonal[self._columns] = stiffness
        squares = sparse.diags_array(diagonal, format="csc")
        squares = squares + self._data["P"] if "P" in self._data else squares
        x = conic.try_data(
            self._problem, self._chain, self._data | {"c": linear, "P": squares}, tol
        )
        return None if x is None else x[self._columns]
