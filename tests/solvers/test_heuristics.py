"""Judging plans and schemes that prove nothing themselves."""

import csv
import functools
import json
from dataclasses import replace

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from helpers import gaussian, small_mesh, solved, star
from numpy.testing import assert_allclose

import crpa_model as crpa
from crpa_model.cli import main
from crpa_model.study.report import canvas


def judged(problem, solution, bounding=None):
    """It is feasible, and its bound is the optimum of the `bounding` problem."""
    verdict, best = crpa.verify(problem, solution), solved(bounding or problem)
    assert solution.status == "feasible" and verdict.ok and verdict.bound == "proven"
    assert best.utility <= solution.upper_bound <= best.upper_bound + 1e-3
    return solution


def fewest_hops(problem, share=1.0):
    solution = crpa.solve(replace(problem, scheme="tdm"), "shortest-path")
    return share * solution.flows, solution.schedule


def test_a_plan_by_hand_gets_its_closed_form_gap():
    problem = crpa.Problem(star([[[1.0]], [[3**0.5]]]), [(0, 1), (0, 2)], scheme="tdm")
    schedule = {0: [crpa.Slot(0.25, [0]), crpa.Slot(0.75, [1])]}
    solution = judged(problem, crpa.assess(problem, np.diag([0.25, 1.5]), schedule))
    assert_allclose(solution.rates, [0.25, 1.5])
    assert_allclose(solution.gap, np.log(0.5 / 0.375) / 2, atol=2e-4)


@pytest.mark.parametrize("scheme", ["dpc", "tdm", "fdm", "zf"])
def test_what_follows_from_the_rest_may_be_left_out(scheme, tmp_path):
    problem = small_mesh(0, 20e6, scheme=scheme)
    best = solved(problem)
    bare = {n: [replace(s, rates=None) for s in slots] for n, slots in best.schedule.items()}
    for schedule in (bare, None):
        solution = judged(problem, crpa.assess(problem, 0.9 * best.flows, schedule))
        assert_allclose(solution.gap, -np.log(0.9), atol=3e-4)
    crpa.io.save_solution(solution, tmp_path / "plan.json")
    assert crpa.io.load_solution(tmp_path / "plan.json") == solution


def test_a_plan_that_starves_a_session_is_infinitely_far():
    problem = crpa.Problem(star([[[1.0]], [[2.0]]]), [(0, 1), (0, 2)])
    solution = crpa.assess(problem, np.diag([1.0, 0.0]))
    assert solution.gap == np.inf and crpa.verify(problem, solution).ok


def test_own_variables_are_fitted_to_the_plan():
    level = cp.Variable(name="level")
    problem = small_mesh(0, objective=lambda v: level, constraints=lambda v: [v.rates >= level])
    solution = crpa.assess(problem, *fewest_hops(small_mesh(0)))
    assert_allclose(solution.variables["level"], solution.rates.min(), rtol=1e-5)


@pytest.mark.parametrize(
    ("flows", "schedule", "message"),
    [
        (np.eye(2), {0: [crpa.Slot(0.7, [0]), crpa.Slot(0.7, [1])]}, "(?s)time: .*capacity: "),
        (np.eye(2)[::-1] / 9, None, "conservation"),
        (np.eye(2) * 9, None, "not feasible"),
        (np.eye(3), None, "must be 2 × 2"),
        (np.eye(2), {7: []}, "unknown node 7"),
        (np.eye(2), {1: crpa.Slot(1, [0])}, "that node's radio links are"),
        (np.eye(2), [], "must be a dict"),
    ],
)
def test_a_plan_that_fails_gets_its_violations(flows, schedule, message):
    with pytest.raises(crpa.InputError, match=message):
        crpa.assess(crpa.Problem(star([[[1.0]], [[2.0]]]), [(0, 1), (0, 2)]), flows, schedule)


def test_shortest_path_keeps_each_session_on_its_route_of_least_airtime():
    problem = crpa.random_problem(12, 3, seed=4)
    solution, graph = judged(problem, crpa.solve(problem, "shortest-path")), nx.DiGraph()
    for k in problem.network.links:
        rate = crpa.weighted_sum_rate([k.channel], power=0.01 / k.noise).value
        graph.add_edge(k.tx, k.rx, weight=1 / rate)
    for index, session in enumerate(problem.sessions):
        (route,) = solution.routes(index)
        assert list(route.nodes) == nx.dijkstra_path(graph, session.source, session.destination)
    unused = solution.flows == 0
    pinned = solved(replace(problem, constraints=lambda v: [v.flows[unused] == 0]))
    assert_allclose(solution.utility, pinned.utility, atol=6e-4)
    assert solution.gap > 0.05


def test_a_heuristic_that_misses_the_demands_proves_no_infeasibility():
    problem = crpa.Problem(small_mesh(0).network, [(0, 4)])
    rate = solved(problem).rates[0]
    for factor, error in ((0.99, crpa.SolverError), (1.1, crpa.InfeasibleError)):
        sessions = [replace(problem.sessions[0], min_rate=factor * rate)]
        with pytest.raises(error):
            crpa.solve(replace(problem, sessions=sessions), "shortest-path")


@pytest.mark.parametrize("seed", range(3))
def test_wmmse_lies_between_time_division_and_dirty_paper_coding(seed):
    problem = small_mesh(seed, scheme="wmmse")
    solution = judged(problem, crpa.solve(problem), small_mesh(seed))
    assert solution.utility > solved(small_mesh(seed, scheme="tdm")).upper_bound


def test_wmmse_reaches_the_optimum_on_orthogonal_channels():
    problem = crpa.Problem(star([[[3.0, 0]], [[0, 2.0]]]), [(0, 1), (0, 2)], scheme="wmmse")
    assert crpa.solve(problem).gap < 2e-3


class Erratic(crpa.Scheme):
    """Serves the highest-priced link, not the one that is worth most, on a beam that wanders."""

    def best_slots(self, radio, prices):
        link = int(np.argmax(prices))
        beam = gaussian(int(1e3 * prices.sum()), radio.channels[0].shape[1], 1)
        slot = crpa.Slot(1, [link], [beam @ beam.conj().T / np.vdot(beam, beam).real])
        return [replace(slot, rates=self.slot_rates(radio, slot))]

    def slot_rates(self, radio, slot):
        h = radio.channels[slot.links[0]]
        return np.log2([1 + np.trace(h @ slot.covariances[0] @ h.conj().T).real])


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("method", ["auto", "cutting-plane"])
def test_a_heuristic_scheme_borrows_the_bound_of_dirty_paper_coding(exact, method):
    problem = small_mesh(0, scheme=type("Mine", (Erratic,), {"exact": exact})())
    solution = judged(problem, crpa.solve(problem, method), small_mesh(0))
    assert any("not always the best" in note for note in solution.notes) == exact


def test_a_function_stands_for_a_method():
    problem, methods = small_mesh(0), ["auto", fewest_hops, "shortest-path"]
    assert judged(problem, crpa.solve(problem, fewest_hops)).method == "fewest_hops"
    agrees = crpa.validate(problem, methods=methods).agrees
    assert agrees == {"auto": True, "fewest_hops": False, "shortest-path": True}
    comparison = crpa.compare(problem, methods=methods)
    assert comparison.gain("fewest_hops") <= comparison.gain("shortest-path") < 1
    assert "gap" in str(comparison) and comparison.baseline == "auto"
    assert list(crpa.compare(problem, ["dpc", "tdm"], methods=methods[:2]))[-1] == "tdm/fewest_hops"
    for function, message in ((lambda p: 1 / 0, "raised ZeroDivision"), (repr, "must return")):
        with pytest.raises(crpa.InputError, match=message):
            crpa.solve(problem, function)


def test_a_study_judges_a_function_on_the_same_draws(tmp_path):
    def run(method, **changes):
        make = functools.partial(crpa.random_problem, 6)
        options = {"draws": 2, "out": tmp_path, "workers": 1, "same_draws": True} | changes
        return crpa.sweep(make, {"snr_db": [0, 20]}, method=["auto", method], **options)

    results = run(fewest_hops)
    assert results.counts["feasible"] == 4 and (tmp_path / "gap.png").exists()
    assert len({row["seed"] for row in results}) == 2
    rows = list(csv.DictReader((tmp_path / "summary.csv").open()))
    assert [float(row["gap_mean"]) > 1e-4 for row in rows] == [False, True] * 2
    assert len(run(fewest_hops, draws=3)) == 12
    with pytest.raises(crpa.InputError, match="it has methods"):
        run(functools.partial(fewest_hops, share=0.5), draws=3)
    with pytest.raises(crpa.InputError, match="it has same_draws"):
        run(fewest_hops, draws=3, same_draws=False)


def test_the_commands_take_a_function(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "import crpa_model as crpa\nhalf = lambda p: (crpa.solve(p).flows / 2, None)\n"
    )
    (tmp_path / "study.toml").write_text("version = 1\nsame_draws = true\n[mesh]\nnodes = 5\n")
    assert main(["solve", "paper", "--method", "mine.py:half", "--json", "--report", "r.html"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["method"], printed["status"]) == ("half", "feasible")
    assert_allclose(printed["gap"], np.log(2), atol=3e-4)
    for command in ("compare paper --report r.html", "sweep study.toml --out s --workers 1"):
        assert main([*command.split(), "--method", "auto,mine.py:half"]) == 0
        assert "half" in capsys.readouterr().out


def test_a_figure_says_which_scheme_it_lacks(tmp_path, monkeypatch):
    def make(seed, demand):
        sessions = [crpa.Session(0, 1, min_rate=demand), (0, 2)]
        return crpa.Problem(star([[[1.0]], [[1.0]]]), sessions)

    legends = []
    monkeypatch.setattr(canvas, "save", lambda f, _: legends.append(f.legends[0].get_texts()))
    crpa.sweep(make, {"demand": [0.1, 0.7]}, schemes=["tdm", "tdm-equal"], out=tmp_path, workers=1)
    assert {texts[-1].get_text() for texts in legends} == {
        "tdm-equal: no solution\nin 1 of 2 cases"
    }


@pytest.mark.parametrize("seed", range(3))
def test_own_variables_are_fitted_to_a_plan_that_just_meets_its_demands(seed):
    problem, most = crpa.random_problem(5, seed=seed, bandwidth=20e6), cp.Variable(name="most")
    problem = replace(
        problem,
        sessions=[replace(each, min_rate=5e6) for each in problem.sessions],
        air=crpa.SharedAir(),
        objective=lambda v: -most,
        constraints=lambda v: [v.powers <= most],
    )
    solution = solved(problem, tol=1e-3)
    quick = {"max_iterations": 1}  # for the bound, which is not in question here
    judged = crpa.assess(problem, solution.flows, solution.schedule, **quick)
    assert judged.variables["most"] == pytest.approx(solution.powers.max(), 1e-4)
    assert "full power" in "".join(crpa.assess(problem, solution.flows, None, **quick).notes)


@pytest.mark.parametrize("seed", range(2))
def test_optimal_flows_on_shared_air_get_a_schedule_that_fits(seed):
    air = crpa.SharedAir(one_sender=True, interference="neighbours")
    problem = replace(crpa.random_problem(nodes=7, seed=seed), air=air)
    best = crpa.solve(problem)
    for scale in (False, True):
        plan = crpa.assess(problem, best.flows, scale=scale)
        assert plan.rates == pytest.approx(best.rates, rel=1e-6) and not plan.notes
