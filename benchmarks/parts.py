"""The opened parts: one call of each subproblem, the whole model by solver, and `validate`."""

import time
import warnings
from dataclasses import replace

import numpy as np
from run import duration, show

import crpa_model as crpa


def subproblems() -> None:
    rows = []
    for nodes in (15, 50):
        problem = crpa.random_problem(nodes, nodes // 5)
        parts, random = crpa.decompose(problem), np.random.default_rng(0)
        prices, cells = random.random((200, len(problem.network.links))), []
        for layer in (parts.link_layer, parts.network_layer):
            layer(prices[0])
            began = time.perf_counter()
            for each in prices:
                layer(each)
            cells.append(duration((time.perf_counter() - began) / len(prices)))
        rows.append([str(nodes), *cells])
    show("One call at random prices", ["nodes", "link layer", "network layer"], rows)


def whole_model() -> None:
    problem, rows = crpa.example("paper"), []
    best = crpa.solve(problem, tol=1e-7).utility
    for solver in ("CLARABEL", "SCS"):
        began, model = time.perf_counter(), crpa.to_cvxpy(problem)
        model.problem.solve(solver)
        seconds = time.perf_counter() - began
        rows.append([solver, duration(seconds), f"{model.solution().utility - best:+.0e}"])
    show("to_cvxpy on the example paper", ["solver", "time", "utility − auto's"], rows)


def validation() -> None:
    rows = []
    for air in (crpa.SharedAir(interference="neighbours"), crpa.SharedAir()):
        cells = []
        for seed in range(3):
            began = time.perf_counter()
            found = crpa.validate(replace(crpa.random_problem(6, 3, seed=seed), air=air))
            passed = found.ok and len(found.solutions) == 4
            cells.append(duration(time.perf_counter() - began) + ", FAILS" * (not passed))
        rows.append([str(air), ", ".join(cells)])
    show("validate, dpc on 6 nodes", ["air", "time for each seed"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    subproblems()
    whole_model()
    validation()
