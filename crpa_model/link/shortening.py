"""Shortening a schedule: the same service from as few slots as a vertex of an LP has."""

import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns, sum_by
from crpa_model.numerics.highs import LinearProgram

MISS = 1e-8  # the share of a need by which the LP's answer may miss it, and still be taken
AMPLE = 1e6  # times a need: a column that gives more counts as this much, for the LP's scaling


def shortened(columns: Columns, supply: sparse.csc_array, needs: Floats | None = None) -> Columns:
    """Return few of the slots, with new shares of time that still meet the needs, by an LP.

    A sender is left with at most one slot more than it has needs. It keeps all of its slots if the
    LP fails for it, or runs out of time.

    Args:
        columns: The slots, weighted by their shares of time.
        supply: (needs, slots) what each slot gives in unit time: capacity, and perhaps power.
        needs: The least total for each row of `supply`; by default, exactly what it gets now.
    """
    crowded = np.flatnonzero(np.bincount(columns.owners)[columns.owners] > 1)
    if not len(crowded):
        return columns
    # A variable is the factor on a column's weight, so their least sum shuns the brief columns.
    owners, weights = (
        np.unique(columns.owners[crowded], return_inverse=True)[1],
        columns.weights[crowded],
    )
    entries = supply[:, crowded].tocoo()
    given = sum_by(entries.row, amounts := entries.data * weights[entries.col], supply.shape[0])
    wanted = given if needs is None else np.minimum(needs, given)
    kept, count = wanted[entries.row] > 0, owners.max() + 1
    used, rows = np.unique(entries.row[kept], return_inverse=True)
    shares = np.minimum(amounts[kept] / wanted[used][rows], AMPLE)
    places = np.append(owners, count + rows), np.append(np.arange(len(owners)), entries.col[kept])
    matrix = sparse.csr_array((np.append(weights, shares), places))
    least = np.append(
        np.zeros(count), np.full(len(used), 1.0 if needs is not None else 1 - MISS / 10)
    )
    times = sum_by(owners, weights, count).clip(1.0)
    most = np.append(times, np.full(len(used), 1 + MISS / 10 if needs is None else np.inf))
    program = LinearProgram(
        primal_feasibility_tolerance=MISS / 100, small_matrix_value=1e-12, presolve="off"
    )
    program.add_columns(np.ones(len(crowded)))
    program.add_rows(least, most, matrix)
    program.solve()  # its point is checked below, and need not be optimal
    if len(factors := program.x.clip(0)) != len(crowded):
        return columns
    reached = matrix @ factors
    missed = (reached < least - MISS) | (reached > most + MISS)
    for _ in range(2):  # a row of power may span several owners, which then all keep their columns
        failed = sum_by(owners, missed @ matrix, count) > 0
        missed = matrix @ failed[owners] > 0
    shorter = columns.weights.copy()
    shorter[crowded] *= np.where(failed[owners], 1.0, factors)
    return columns.weighted(shorter).select(shorter > 0)
