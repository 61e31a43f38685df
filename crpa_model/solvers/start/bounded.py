"""Whether a variable of the user's own lets the objective grow without end."""

import cvxpy as cp
import numpy as np

from crpa_model.model.errors import InputError
from crpa_model.numerics.conic import Conic, Unsolved
from crpa_model.routing.formulation import Formulation

# A logarithm grows too slowly for a solver to prove it unbounded, so the variables are held within
# these multiples of their size. An objective that gains from the wider box has no maximum.
BOXES = (1e3, 1e6)


def check_bounded(model: Formulation) -> None:
    """Raise an `InputError` if the objective is unbounded in a CVXPY variable the user made."""
    if not model.own:
        return
    layer, box = model.layer, cp.Parameter(nonneg=True)
    limits = [model.rates / np.maximum(layer.ceilings, model.typical) <= 1]
    limits += model.boxes()
    limits += [cp.abs(each) <= box for each in model.own]
    problem = cp.Problem(cp.Maximize(model.utility), model.constraints + limits)
    values: list[float] = []
    for box.value in BOXES:
        try:
            Conic().solve(problem, "the objective alone")
        except Unsolved:
            if not values:
                return  # the search for a first point will tell what is wrong
            break
        values.append(problem.value)
        sizes = [np.abs(each.value).max() / box.value for each in model.own]
        if max(sizes) < 0.9:
            return
    if len(values) < len(BOXES) or values[1] > values[0] + 0.01:
        name = model.relaxation.declared.own[int(np.argmax(sizes))].name()
        raise InputError(
            f"the objective is unbounded in your variable {name}; add a constraint that ties it "
            "to the rates, loads or powers"
        )
