"""Shortening a schedule so that it still carries its loads."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import nnls

from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.columns import Columns, sum_by


def thinned(columns: Columns, loads: Floats, owner_of: Ints) -> Columns:
    """Each owner's time all handed out, and without its briefest columns where the rest suffice."""
    owners = int(owner_of.max()) + 1

    def filling(weights: Floats) -> Floats:
        return weights / sum_by(columns.owners, weights, owners)[columns.owners]

    weights = shares = filling(columns.weights)
    longest = np.zeros(owners)
    np.maximum.at(longest, columns.owners, shares)
    for least in (1e-4, 1e-2, 0.1, 0.3, 1.0):
        trial = filling(shares * (shares >= least * longest[columns.owners]))
        lacking = columns.weighted(trial).per_link(len(loads)) < loads
        weights = np.where(sum_by(owner_of, 1.0 * lacking, owners)[columns.owners], weights, trial)
    return columns.weighted(weights).select(weights > 0)


def fewest(
    columns: Columns,
    counted: NDArray[np.bool_],
    owner_of: Ints,
    powers: sparse.csc_array | None = None,
) -> Columns:
    """At most K + 1 columns for an owner of K `counted` links, with the same time and capacity.

    Carathéodory's theorem says they exist, and an active-set solver ends on such a choice. To keep
    the (nodes, columns) `powers` too takes one more for each node.
    """
    loaded = np.bincount(owner_of[counted], minlength=owner_of.max() + 1)
    crowded = np.bincount(columns.owners, minlength=len(loaded)) > loaded + 1 + (powers is not None)
    weights, starts = columns.weights.copy(), columns.starts
    for owner in np.flatnonzero(crowded):
        own = np.flatnonzero(columns.owners == owner)
        entries = np.concatenate([np.arange(starts[c], starts[c + 1]) for c in own])
        links, places = np.unique(columns.links[entries], return_inverse=True)
        matrix = np.zeros((len(links), len(own)))
        matrix[places, np.arange(len(own)).repeat(columns.sizes[own])] = columns.amounts[entries]
        spent = [] if powers is None else [row for row in powers[:, own].toarray() if row.any()]
        matrix = np.vstack([matrix[counted[links]], np.ones(len(own)), *spent]) * weights[own]
        matrix /= matrix.sum(axis=1, keepdims=True).clip(min=1e-300)
        factors, residual = nnls(matrix, matrix.sum(axis=1), maxiter=100 * len(own))
        if residual < 1e-9:
            weights[own] *= factors
    return columns.weighted(weights).select(weights > 0)
