"""The monolithic model, in the user's hands and as the reference."""

import itertools
from dataclasses import replace

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from helpers import solved, star

import crpa_model as crpa
from crpa_model.verification import slope_of

AIR = crpa.SharedAir(interference="neighbours")
MESH = crpa.random_problem(5, 2, seed=1, bandwidth=20e6)


def logs(v):
    return cp.sum(cp.log(v.rates))


def with_demand(problem):
    return replace(problem, sessions=[replace(s, min_rate=3e7) for s in problem.sessions])


PROBLEMS = {
    **{scheme: replace(MESH, scheme=scheme) for scheme in ("dpc", "tdm", "tdm-equal", "fdm", "zf")},
    **{f"{s} on air": replace(MESH, scheme=s, air=AIR) for s in ("dpc", "tdm", "fdm", "zf")},
    "throughput": replace(MESH, utility=crpa.Throughput(), scheme="tdm"),
    "max-min": replace(MESH, utility=crpa.MaxMin()),
    "alpha-fair": replace(MESH, utility=crpa.AlphaFair(2), scheme="fdm"),
    "load cap": replace(MESH, constraints=lambda v: [v.loads <= 4e7]),
    "power": replace(MESH, objective=lambda v: logs(v) - 100 * cp.sum(v.powers), scheme="tdm"),
    "headroom": with_demand(replace(MESH, constraints=lambda v: [v.loads <= 0.8 * v.capacities])),
}


@pytest.mark.parametrize(("solver", "tol"), [("CLARABEL", 1e-4), ("SCS", 1e-3)])
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_the_model_agrees_with_auto(problem, solver, tol):
    model, best = crpa.to_cvxpy(problem), solved(problem, tol=1e-6)
    value, solution = model.unit * model.problem.solve(solver), model.solution(tol)
    allowed = tol * slope_of(problem, best)
    assert model.utility.value == pytest.approx(value)
    assert model.unit == 1 or isinstance(problem.utility, crpa.MaxMin | crpa.AlphaFair)
    assert value == pytest.approx(best.utility, abs=allowed)
    assert solution.utility == pytest.approx(best.utility, abs=allowed)
    assert solution.status == "optimal"
    assert crpa.verify(problem, solution).outcome == "verified"
    assert model.flows.value.sum(axis=1) == pytest.approx(model.loads.value)


def test_the_duals_and_the_powers_are_in_the_users_units():
    """One link: U = ln(B·log₂(1 + 9P)), so a bit/s is worth 1/rate."""
    network = crpa.Network()
    network.add_node("a", power=2.0, bandwidth=1e6)
    network.add_node("b")
    network.add_link("a", "b", np.array([[3.0]]), noise=1.0)
    for scheme, control in (("dpc", None), ("tdm", True), ("tdm", None)):
        model = crpa.to_cvxpy(
            crpa.Problem(network, [("a", "b")], scheme=scheme), power_control=control
        )
        assert model.prices is None
        cap = model.powers[0] <= 0.5
        cp.Problem(model.problem.objective, [*model.problem.constraints, cap]).solve("CLARABEL")
        at_full_power = scheme == "tdm" and not control
        rate = 1e6 * (np.log2(19) / 4 if at_full_power else np.log2(5.5))
        solution = model.solution()
        assert solution.rates == pytest.approx([rate], rel=1e-5)
        assert model.prices == pytest.approx([1 / rate], rel=1e-3)
        assert solution.powers[0] <= 0.5 * (1 + 1e-5)
        assert solution.status == "feasible"
        assert solution.upper_bound == pytest.approx(np.log(1e6 * np.log2(19)), abs=1e-3)


def test_the_single_path_milp_agrees_with_a_listing_of_all_routes():
    mesh = crpa.random_problem(7, 2, seed=5)
    problem = replace(mesh, scheme="tdm", utility=crpa.MaxMin())
    network, model = problem.network, crpa.to_cvxpy(problem)
    assert model.problem.is_lp()
    alone = np.array(
        [crpa.weighted_sum_rate([k.channel], power=0.01 / k.noise).value for k in network.links]
    )
    used = cp.Variable(model.flows.shape, boolean=True)
    mine = [model.flows <= cp.multiply(alone[:, None], used)]
    mine += [cp.sum(used[network.links_from(node)], axis=0) <= 1 for node in network.nodes]
    cp.Problem(model.problem.objective, model.problem.constraints + mine).solve("HIGHS")
    solution = model.solution()

    index = {(link.tx, link.rx): k for k, link in enumerate(network.links)}

    def busy(path):
        times = np.zeros(7)
        for hop in itertools.pairwise(path):
            times[hop[0]] += 1 / alone[index[hop]]
        return times

    graph = nx.DiGraph(list(index))
    first, second = (
        np.array([busy(p) for p in nx.all_simple_paths(graph, s.source, s.destination)])
        for s in problem.sessions
    )
    listed = 1 / (first[:, None] + second).max(axis=2).min()
    assert solution.utility == pytest.approx(listed, rel=1e-4)
    assert [len(solution.routes(f)) for f in range(2)] == [1, 1]
    assert solution.status == "feasible" and solution.upper_bound > 1.01 * listed
    assert crpa.verify(problem, solution).outcome == "verified"


def test_the_users_own_variable_is_the_models_too():
    level = cp.Variable(name="level")
    problem = replace(
        MESH, objective=lambda v: cp.log(level), constraints=lambda v: [v.rates >= level]
    )
    model = crpa.to_cvxpy(problem)
    cp.Problem(model.problem.objective, [*model.problem.constraints, level / 1e7 <= 1]).solve(
        "CLARABEL"
    )
    assert model.solution().variables[level] == pytest.approx(1e7, rel=1e-5)


def test_misuse_of_the_model_is_named():
    with pytest.raises(crpa.InputError, match="solve first"):
        crpa.to_cvxpy(MESH).solution()
    with pytest.raises(crpa.InputError, match="must define region"):
        crpa.to_cvxpy(replace(MESH, scheme="wmmse"))
    with pytest.raises(crpa.InputError, match="cannot be False"):
        crpa.to_cvxpy(PROBLEMS["power"], power_control=False)
    with pytest.raises(crpa.SolverError, match="one for each set of a node's links"):
        crpa.to_cvxpy(crpa.Problem(star([[[1.0]]] * 12), [(0, 1)]))


@pytest.mark.parametrize("name", ["dpc", "zf on air", "power"])
def test_the_reference_takes_scs(name):
    problem = PROBLEMS[name]
    solution = solved(problem, method="reference", solver="scs", tol=1e-3)
    assert solution.utility == pytest.approx(solved(problem).utility, abs=2e-3)


def test_the_chosen_solver_is_the_only_one_tried():
    assert solved(PROBLEMS["throughput"], method="reference", solver="HIGHS").status == "optimal"
    with pytest.raises(crpa.SolverError, match="HIGHS"):
        crpa.solve(MESH, "reference", solver="HIGHS")
    with pytest.raises(crpa.InputError, match="unknown solver 'NONE'"):
        crpa.validate(MESH, solver="none")
    with pytest.raises(crpa.InputError, match="belongs to method 'reference'"):
        crpa.solve(MESH, solver="SCS")


def test_all_four_methods_agree_on_dirty_paper_coding_under_shared_air():
    validation = crpa.validate(replace(crpa.random_problem(6, 3, seed=0), air=AIR))
    assert validation.ok and len(validation.solutions) == 4
    assert {each.status for each in validation.solutions.values()} == {"optimal"}
