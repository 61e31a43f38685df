"""A utility that is a sum over the sessions, taken apart.

Each session's part is then known to its own precision, however small it is beside the others'.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.cvxpy_private import hold
from crpa_model.model.declared.evaluation import Declared
from crpa_model.model.utilities import AlphaFair
from crpa_model.numerics.linear import as_matrix, substituted, with_terms

STEP = 1e-3  # of a difference quotient, as a share of the rate
# A marginal utility that falls faster than this power of the rate has saturated. The rate then
# hardly bears on the utility, and is not held to be determined by it.
SATURATED = 12


@dataclass(frozen=True)
class Separable:
    """A utility that is a sum of one term for each session, Σ Uꜰ(sꜰ).

    Attributes:
        marginals: Each session's marginal utility at some rates; zero where it has saturated.
        only: The utility of just these sessions, as a function of all the rates.
    """

    marginals: Callable[[Floats], Floats]
    only: Callable[[NDArray[np.bool_]], Callable[[cp.Expression], cp.Expression]]

    @classmethod
    def of(cls, declared: Declared, rates: Floats) -> Separable | None:
        """Return the user's objective as a sum of one term for each session; None if it is not.

        `declared` holds the objective, which must be defined at these (F,) positive `rates`.
        """
        if declared.power_terms is not None:
            return cls._alpha_fair(declared.power_terms)
        variable, terms = declared.variables.rates, []
        if [each.id for each in declared.objective.variables()] != [variable.id]:
            return None

        def set_apart(term: cp.Expression) -> cp.Expression:
            """Record a term of the objective, and return a new variable to stand in for it."""
            terms.append((term, cp.Variable(term.shape)))
            return terms[-1][1]

        outline = with_terms(declared.objective, set_apart)

        def entries(values: Floats) -> Floats:
            """Return the values of all the objective's terms at these rates, as one vector."""
            hold(variable, values)
            with np.errstate(all="ignore"):
                return np.concatenate([np.ravel(term.value) for term, _ in terms])

        try:
            sessions = _sessions_of(entries, rates)
        except ValueError:  # also from an atom of a whole matrix, which refuses a NaN
            return None
        factors = as_matrix([outline], [placeholder for _, placeholder in terms])[0].toarray()[0]

        def marginals(values: Floats) -> Floats:
            """Return each session's marginal utility at these rates; zero if it has saturated."""
            low, here, high = (entries(values * (1 + k * STEP)) for k in (-1, 0, 1))
            with np.errstate(all="ignore"):
                below, above = (
                    np.bincount(sessions, np.nan_to_num(factors * rise), len(values))
                    for rise in (here - low, high - here)
                )
            rising = above > below * (1 - SATURATED * STEP)
            return np.where(rising & (above > 0), (below + above) / (2 * STEP * values), 0.0)

        def only(kept: NDArray[np.bool_]) -> Callable[[cp.Expression], cp.Expression]:
            """Return the utility of the sessions in the mask `kept`, as a function of all rates."""
            masks = np.split(1.0 * kept[sessions], np.cumsum([term.size for term, _ in terms]))
            masked = {
                placeholder.id: cp.multiply(mask.reshape(term.shape), term)
                for (term, placeholder), mask in zip(terms, masks, strict=False)
            }
            whole = substituted(outline, masked)
            at_zero = substituted(outline, {s.id: cp.Constant(np.zeros(s.shape)) for _, s in terms})
            return lambda given: substituted(whole - at_zero.value, {variable.id: given})

        return cls(marginals, only)

    @classmethod
    def _alpha_fair(cls, terms: dict[float, Floats]) -> Separable:
        """Return the `Separable` of a sum of α-fair utilities; `terms` maps α to (F,) weights."""

        def marginals(rates: Floats) -> Floats:
            """Return each session's marginal utility, Σ weight·rate^−α, at these rates."""
            with np.errstate(all="ignore"):
                parts = [np.where(w > 0, w * rates**-alpha, 0.0) for alpha, w in terms.items()]
            return np.sum(parts, axis=0)

        def only(kept: NDArray[np.bool_]) -> Callable[[cp.Expression], cp.Expression]:
            """Return the utility of the sessions in the mask `kept`, as a function of all rates."""
            parts = [AlphaFair(a, (w * kept).tolist()) for a, w in terms.items() if w[kept].any()]
            return sum(parts[1:], parts[0])

        return cls(marginals, only)


def _sessions_of(entries: Callable[[Floats], Floats], rates: Floats) -> Ints:
    """Return, for each entry of the vector `entries(rates)`, the one session it depends on.

    Raises a `ValueError` if an entry depends on several sessions' rates. Rates are set to NaN, half
    at a time, to see where that spreads.
    """
    numbers, sessions = np.arange(len(rates)), np.zeros(len(entries(rates)), np.int64)
    for bit in range((len(rates) - 1).bit_length()):
        ones, zeros = (
            np.isnan(entries(np.where((numbers >> bit) % 2 == side, np.nan, rates)))
            for side in (1, 0)
        )
        if np.any(ones & zeros):
            raise ValueError("an entry depends on several sessions")
        sessions += ones << bit
    return sessions
