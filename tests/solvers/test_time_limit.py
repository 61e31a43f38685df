"""One clock for every phase. Here it stands still, except that each solver's call takes 0.05 s."""

import threading
from dataclasses import replace

import cvxpy as cp
import highspy
import numpy as np
import pytest
from helpers import wired_line

import crpa_model as crpa
from crpa_model.link.layer import LinkLayer
from crpa_model.numerics import clock, conic, highs
from crpa_model.solvers.finish import tidy

pytestmark = pytest.mark.filterwarnings("ignore::crpa_model.LimitWarning")
AIR = crpa.SharedAir(interference="neighbours")
MESH = crpa.random_problem(14, 4, seed=1)


@pytest.fixture
def time(monkeypatch):
    time = [0.0]

    def slowed(function):
        def call(*args, **kwargs):
            try:
                return function(*args, **kwargs)
            finally:
                time[0] += 0.05

        return call

    monkeypatch.setattr(clock, "now", lambda: time[0])
    for owner, name in (
        (LinkLayer, "answer"),
        (conic.Conic, "_run"),
        (highs.LinearProgram, "solve"),
    ):
        monkeypatch.setattr(owner, name, slowed(getattr(owner, name)))
    return time


def demanding(problem, rate):
    return replace(problem, sessions=[replace(s, min_rate=rate) for s in problem.sessions])


PHASES = {
    "auto": (MESH, {"tol": 1e-12}),
    "cutting-plane": (MESH, {"method": "cutting-plane", "tol": 1e-8}),
    "subgradient": (MESH, {"method": "subgradient"}),
    "shortest-path": (MESH, {"method": "shortest-path", "tol": 1e-12}),
    "a heuristic scheme": (replace(MESH, scheme="wmmse"), {"tol": 1e-12}),
    "shared air": (replace(MESH, air=AIR), {"tol": 1e-9}),
    "assigning channels": (replace(MESH, air=replace(AIR, channels=3)), {"tol": 1e-9}),
    "leximin": (replace(MESH, utility=crpa.Leximin()), {}),
}


@pytest.mark.parametrize("limit", [0.2, 1.0])
@pytest.mark.parametrize(("problem", "options"), PHASES.values(), ids=PHASES)
def test_each_phase_heeds_the_limit(time, problem, options, limit):
    solution = crpa.solve(problem, time_limit=limit, **options)
    assert 0.7 * limit <= time[0] <= 1.1 * limit + 1
    assert any("time_limit" in note for note in solution.notes)
    assert crpa.verify(problem, solution, bound=False).ok


def test_no_feasible_point_in_time_is_an_error_that_says_so(time):
    most = crpa.solve(replace(MESH, utility=crpa.MaxMin(), air=AIR), tol=1e-3).utility
    began = time[0]
    with pytest.raises(crpa.SolverError, match=r"no feasible point .* time_limit of 0\.1 s"):
        crpa.solve(demanding(replace(MESH, air=AIR), 0.999 * most), time_limit=0.1)
    assert time[0] - began <= 1.11


def test_the_explanation_of_infeasibility_is_cut_short(time):
    problem = demanding(replace(MESH, constraints=lambda v: [v.loads <= 3]), 50.0)
    with pytest.raises(crpa.InfeasibleError):
        crpa.solve(problem)
    whole = time[0]
    with pytest.raises(crpa.InfeasibleError):
        crpa.solve(problem, time_limit=0.1)
    assert time[0] - whole <= min(1.11, 0.8 * whole)


def test_compiling_in_cvxpy_is_interrupted(time, monkeypatch):
    def endless(*_, **__):
        time[0] += 100
        for _ in range(3000):
            threading.Event().wait(0.01)
        pytest.fail("nothing interrupted the compiler")

    problem = crpa.random_problem(5, 2, seed=1)
    monkeypatch.setattr(cp.Problem, "get_problem_data", endless)
    solution = crpa.solve(problem, "reference", time_limit=0.2)
    assert solution.notes == ("stopped by time_limit",)


def test_the_lp_that_tidies_routes_counts_the_sessions_rows(monkeypatch):
    network = wired_line(*[1.0] * 5)
    problem = crpa.Problem(network, [(a, b) for a in range(6) for b in range(a + 1, 6)])
    built = []
    monkeypatch.setattr(tidy, "LinearProgram", lambda **_: built.append(1) or highs.LinearProgram())
    for rows, expected in ((19, []), (20, [1])):  # 5 wires and 15 sessions
        monkeypatch.setattr(tidy, "MOST_ROWS", rows)
        assert crpa.solve(problem).status == "optimal" and built == expected


def test_ctrl_c_during_highs_leaves_no_thread_behind(monkeypatch):
    import signal

    run, pressed = highspy.Highs.run, []

    def interrupted(solver):
        if not pressed:
            pressed.append(threading.current_thread())
            signal.raise_signal(signal.SIGINT)
        return run(solver)

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    solution = crpa.solve(problem := replace(MESH, air=AIR))
    assert pressed[0] is threading.main_thread() or not pressed[0].is_alive()
    assert "Ctrl-C" in solution.notes[0] and crpa.verify(problem, solution, bound=False).ok
    assert np.all(solution.rates > 0)
