"""Each cell of the manual's table of what goes together solves and verifies, or is refused."""

import re
from dataclasses import replace
from pathlib import Path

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
PAGE = (Path(__file__).parents[2] / "docs/combinations.md").read_text(encoding="utf-8")
HEADER, _, *ROWS = (
    [cell.strip(" `") for cell in line.split("|")[1:-1]]
    for line in re.findall(r"^\|.*", PAGE, re.MULTILINE)
)
CELLS = [
    (row[0], column, cell) for row in ROWS for column, cell in zip(HEADER[1:], row[1:], strict=True)
]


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


@pytest.mark.parametrize(("scheme", "column", "cell"), CELLS)
def test_the_cell(scheme, column, cell):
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
    assert " ".join(served) == cell.replace("none", "")
    utilities, bounds = np.reshape([(s.utility, s.upper_bound) for s in solutions], (-1, 2)).T
    assert (utilities[:, None] <= bounds + 1e-6).all()
