"""Saying whose demands cannot be met, and by how much."""

import numpy as np
from numpy.typing import NDArray

from crpa_model.model.errors import InfeasibleError
from crpa_model.model.problem import Problem


def shortfall(problem: Problem, at_fault: NDArray[np.bool_], share: float) -> InfeasibleError:
    """Return the error that the sessions `at_fault` can get only this `share` of their demand."""
    percent = f"{100 * share:.4g}" if share < 0.9999 else f"{100 * share:.6f}"
    return InfeasibleError(
        f"the network can carry only {percent}% of the demand of {named(problem, at_fault)}; "
        "lower it, or add power or links",
        tuple(np.flatnonzero(at_fault).tolist()),
        share,
    )


def named(problem: Problem, sessions: NDArray[np.bool_]) -> str:
    """Return the names of the chosen `sessions` as text for a message, cut short after ten."""
    names = [f"session {f} ({problem.sessions[f].label})" for f in np.flatnonzero(sessions)]
    rest = f" and {len(names) - 10} more" if len(names) > 10 else ""
    return ", ".join(names[:10]) + rest or "the constraints"
