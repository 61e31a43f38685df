"""A session from any of several sources is one from a node that is wired to them all."""

from dataclasses import replace

import pytest
from helpers import METHODS, small_mesh, solved
from numpy.testing import assert_allclose

import crpa_model as crpa

SESSIONS = [crpa.Session({0, 1}, 4), crpa.Session({0, 1}, 3), crpa.Session([1, 2], {3, 4}), (0, 2)]


@pytest.fixture(scope="module")
def by_wires():
    network = crpa.Network.from_networkx(small_mesh(0).network.to_networkx())
    for label, sources in (("x", (0, 1)), ("y", (1, 2))):
        network.add_node(label)
        for source in sources:
            network.add_wired_link(label, source, 1000)
    return solved(crpa.Problem(network, [("x", 4), ("x", 3), ("y", {3, 4}), (0, 2)]), tol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_every_method(by_wires, method):
    solution = solved(
        replace(small_mesh(0), sessions=SESSIONS), method, 1e-2 if method == "subgradient" else 1e-4
    )
    assert solution.utility <= by_wires.upper_bound and by_wires.utility <= solution.upper_bound
    for index, session in enumerate(solution.sessions):
        routes = solution.routes(index)
        assert all(
            r.nodes[0] in session.sources and r.nodes[-1] in session.destinations for r in routes
        )
        assert sum(route.rate for route in routes) == pytest.approx(solution.rates[index])


def test_files_and_outside_plans(tmp_path):
    problem = replace(small_mesh(0), sessions=SESSIONS)
    solution = solved(problem)
    crpa.io.save_solution(solution, tmp_path / "result.json")
    assert crpa.io.load_solution(tmp_path / "result.json") == solution
    assert_allclose(crpa.assess(problem, solution.flows, solution.schedule).rates, solution.rates)
    assert crpa.solve(problem, "shortest-path").utility <= solution.upper_bound
    assert not crpa.verify(replace(problem, sessions=[(0, 4), (0, 3), (1, 3), (0, 2)]), solution).ok


def test_a_node_is_not_both_ends():
    with pytest.raises(crpa.InputError, match="to itself"):
        crpa.Session({0, 1}, 1)
