"""Taking CVXPY expressions apart: their affine parts as matrices, and the entries that they use."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.cvxpy_private import atom_name, hold, is_affine_atom, rebuilt


def with_terms(expression: cp.Expression, change: Callable[[Any], Any]) -> cp.Expression:
    """Return the expression with the function `change` applied to each of its terms.

    A *term* is a variable or a curved atom that only affine atoms lie above, so the expression is a
    constant plus a weighted sum of its terms' entries.
    """
    if not expression.variables():
        return expression
    if isinstance(expression, cp.Variable) or not is_affine_atom(expression):
        return change(expression)
    return rebuilt(expression, [with_terms(each, change) for each in expression.args])


def substituted(expression: cp.Expression, substitutes: Mapping[int, Any]) -> cp.Expression:
    """The expression with others in place of some variables, by id."""
    if isinstance(expression, cp.Variable):
        return substitutes.get(expression.id, expression)
    if not expression.variables():
        return expression
    return rebuilt(expression, [substituted(each, substitutes) for each in expression.args])


def curved_and_linear(expression: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
    """Return the expression without its linear terms, and those alone. Both keep the constant."""

    def keeping(linear: bool) -> cp.Expression:
        def change(term: cp.Expression) -> cp.Expression:
            kept = isinstance(term, cp.Variable) == linear
            return term if kept else cp.Constant(np.zeros(term.shape))

        return with_terms(expression, change)

    return keeping(False), keeping(True)


def as_matrix(
    expressions: Sequence[cp.Expression], variables: Sequence[cp.Variable]
) -> tuple[sparse.csr_array, Floats]:
    """A and b such that the affine expressions, stacked, are Ax + b; all are read row by row."""
    stacked = cp.hstack([cp.vec(each, order="C") for each in expressions])
    ends = np.cumsum([0, *(each.size for each in variables)])
    used = {each.id for each in stacked.variables()}
    for each in variables:
        hold(each, np.zeros(each.shape))
    offsets = np.asarray(stacked.value, dtype=float)
    if not used:
        return sparse.csr_array((stacked.size, ends[-1])), offsets
    # CVXPY may order the columns as it likes, so the objective numbers them. A last row, whose
    # coefficient is known to be 1, tells the sign with which it writes equations.
    numbered = sum(
        np.arange(start + 1.0, start + 1.0 + each.size) @ cp.vec(each, order="C")
        for start, each in zip(ends, variables, strict=False)
        if each.id in used
    )
    witness = cp.Variable(1)
    problem = cp.Problem(cp.Minimize(numbered), [cp.hstack([stacked, witness]) == 0])
    data = problem.get_problem_data(cp.SCS)[0]
    rows = sparse.csr_array(data["A"])[: stacked.size + 1]
    entries = (rows[:-1] * rows[[-1]].sum()).tocoo()
    columns = np.rint(data["c"]).astype(np.int64)[entries.col] - 1
    matrix = sparse.csr_array((entries.data, (entries.row, columns)), (stacked.size, ends[-1]))
    matrix.eliminate_zeros()
    return matrix, offsets


def entries_used(item: Any, variable: cp.Variable) -> Ints:
    """Return the flat indices of a variable's entries that an expression picks by index; all of
    them if it takes the whole variable.
    """

    def picked(node: Any) -> Iterator[Ints]:
        if node is variable:
            yield np.arange(variable.size)
        elif atom_name(node) == "index" and node.args[0] is variable:
            numbers = cp.Constant(np.arange(variable.size).reshape(variable.shape))
            yield np.ravel(rebuilt(node, [numbers]).value).astype(np.int64)
        else:
            for argument in node.args:
                yield from picked(argument)

    return np.unique(np.concatenate([np.zeros(0, np.int64), *picked(item)]))
