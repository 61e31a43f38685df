"""The total load beside the least that an LP finds for the same rates, and what tidying costs."""

import statistics
import time
from dataclasses import replace
from unittest import mock

import numpy as np
from run import show
from scipy import sparse
from scipy.optimize import linprog

import crpa_model as crpa


def least_load(problem: crpa.Problem, rates: np.ndarray) -> float:
    """Under tdm, with a flow for each link and session. Nodes are labelled by their numbers."""
    nodes, links, sessions = problem.network.nodes, problem.network.links, problem.sessions
    places = sparse.eye_array(len(nodes), format="csc")
    sends, hears = places[:, [k.tx for k in links]], places[:, [k.rx for k in links]]
    alone = [crpa.weighted_sum_rate([k.channel], None, nodes[k.tx].power / k.noise) for k in links]
    airtime = sends @ sparse.diags_array([1 / each.upper_bound for each in alone])
    ends = places[:, [s.source for s in sessions]] - places[:, [s.destination for s in sessions]]
    return linprog(
        np.ones(len(links) * len(sessions)),
        sparse.hstack([airtime] * len(sessions)),
        np.full(len(nodes), 1 + 1e-7),
        sparse.block_diag([sends - hears] * len(sessions)),
        (ends.toarray() * rates).T.ravel(),
    ).fun


def main() -> None:
    rows = []
    for seed in range(5):
        problem, ratios = replace(crpa.random_problem(100, 20, seed=seed), scheme="tdm"), []
        for _ in range(7):
            began = time.perf_counter()
            with mock.patch("crpa_model.solving.result.tidied", lambda _, primal: primal):
                raw = crpa.solve(problem)
            between, tidy = time.perf_counter(), crpa.solve(problem)
            ratios.append((time.perf_counter() - between) / (between - began))
        least = least_load(problem, tidy.rates)
        loads = [f"{each.loads.sum() / least:.3f}×" for each in (raw, tidy)]
        routes = [str(sum(len(each.routes(f)) for f in range(20))) for each in (raw, tidy)]
        rows.append([str(seed), *loads, *routes, f"{statistics.median(ratios):.2f}×"])
    header = ["seed", "load before", "load after", "routes before", "routes after", "time"]
    show("Tidying: 100 nodes and 20 sessions under tdm", header, rows)


if __name__ == "__main__":
    main()
