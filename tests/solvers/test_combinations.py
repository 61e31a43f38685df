"""Each method, scheme and feature together solve and verify, or are refused as the manual says."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import gaussian
from programs import OneBeam

import crpa_model as crpa

METHODS = {
    "A": "auto",
    "C": "cutting-plane",
    "S": "subgradient",
    "R": "reference",
    "P": "shortest-path",
}
SCHEMES = ["dpc", "tdm", "tdm-equal", "fdm", "zf", "wmmse", "your own"]
FEATURES = ["rates", "loads", "power", "subcarriers", "air", "all together"]


def promised(scheme, column):
    """The methods that the manual's exceptions leave."""
    air = column in ("air", "all together")
    if scheme == "your own" and column in ("power", "subcarriers", "all together"):
        return ""
    if scheme == "tdm-equal" and air:
        return ""
    return "ACSP" if scheme == "wmmse" or (scheme == "your own" and air) else "ACSRP"


def problem_for(scheme, column):
    def has(feature):
        return feature in column or column == "all together"

    network = crpa.Network()
    for node in range(3):
        network.add_node(node)
    for index, ends in enumerate([(0, 1), (0, 2), (1, 2)]):
        network.add_link(*ends, (1 + index % 2) * gaussian(index, *[2] * has("subcarriers"), 1, 2))

    def objective(v):
        cost = cp.sum(v.loads) / 10 if has("loads") else 0
        return cp.sum(cp.sqrt(v.rates)) - cost - (cp.sum(v.powers) / 2 if has("power") else 0)

    air = crpa.SharedAir() if has("air") else None
    problem = crpa.Problem(network, [(0, 1), (0, 2)], objective=objective, air=air)
    return replace(problem, scheme=OneBeam() if scheme == "your own" else scheme)


@pytest.mark.parametrize("column", FEATURES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_combination(scheme, column):
    served, solutions = "", []
    for letter, method in METHODS.items():
        steps, tol = [], 0.05 if letter == "S" else 1e-3
        try:
            problem = problem_for(scheme, column)
            solution = crpa.solve(problem, method, tol, callback=steps.append)
        except (crpa.InputError, crpa.SolverError):
            assert not steps, "a refusal comes before any solving"
            continue
        assert solution.status == ("feasible" if letter == "P" or scheme == "wmmse" else "optimal")
        assert crpa.verify(problem, solution).bound.startswith("proven")
        served, solutions = served + letter, [*solutions, solution]
    assert served == promised(scheme, column)
    utilities, bounds = np.reshape([(s.utility, s.upper_bound) for s in solutions], (-1, 2)).T
    assert (utilities[:, None] <= bounds + 1e-6).all()
