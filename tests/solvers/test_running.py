"""Limits, warm starts, threads, failing solvers and global state."""

import pickle
import random
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from helpers import METHODS, assert_agree, small_mesh, solved
from numpy.testing import assert_array_equal

import crpa_model as crpa
from crpa_model.solvers.loop import STALLED, stalled


def interrupt(progress):
    raise KeyboardInterrupt


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_iterations": 1}, "max_iterations"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda progress: True}, "the callback"),
        ({"callback": interrupt}, "Ctrl-C"),
    ],
)
def test_an_early_stop_gives_a_feasible_point_and_a_valid_bound(method, options, reason):
    problem = small_mesh(0)
    with pytest.warns(crpa.LimitWarning, match=reason):
        solution = crpa.solve(problem, method, **options)
    assert solution.status == "limit" and solution.iterations <= 1
    assert crpa.verify(problem, solution).ok and np.isfinite(solution.gap)
    assert_agree(problem, solution, solved(problem))


def test_a_gap_that_rounding_forbids_ends_in_a_limit():
    with pytest.warns(crpa.LimitWarning, match="rounding"):
        assert crpa.solve(small_mesh(0, utility=cp.min), tol=1e-15).gap < 1e-6


def test_a_solve_that_awaits_its_proof_has_not_stalled():
    converging = [(0.06, estimate) for estimate in np.geomspace(6e-4, 6e-5, STALLED)]
    assert not stalled([*converging, (0.06, 3e-3)])
    assert stalled([(0.06, 6e-5), (0.06, 3e-3)] * STALLED)


def test_the_callback_sees_the_history():
    seen = []
    assert solved(small_mesh(0), callback=seen.append).history == tuple(seen)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "simplex"}, "known: auto, cutting-plane, subgradient, reference"),
        ({"max_iteration": 5}, "did you mean 'max_iterations'"),
        ({"tol": 0}, "tol must be positive"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"time_limit": -1}, "time_limit"),
        ({"threads": 1.5}, "threads"),
        ({"step": 0.1}, "belongs to method 'subgradient'"),
        ({"method": "cutting-plane", "cuts": "many"}, "known: nodes, single"),
        ({"warm_start": 3}, "must be a Solution"),
        ({"callback": 3}, "must be a function"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(crpa.InputError, match=message):
        crpa.solve(small_mesh(0), **options)


@pytest.mark.parametrize("method", ["auto", "cutting-plane"])
def test_a_warm_start_begins_near_the_optimum(method):
    earlier = solved(crpa.random_problem(25, 5, seed=1))
    problem = crpa.random_problem(25, 5, seed=1, snr_db=10.2)
    cold, warm = solved(problem, method), solved(problem, method, warm_start=earlier)
    assert_agree(problem, cold, warm)
    assert warm.history[0].gap < cold.history[0].gap / 5


@pytest.mark.parametrize(
    "change",
    [
        {"scheme": "zf"},
        {"utility": crpa.AlphaFair(4)},
        {"constraints": lambda v: [v.loads[2] == 0]},
        {"network": small_mesh(9, bandwidth=1e7).network},
    ],
)
def test_a_warm_start_from_an_unlike_problem_does_no_harm(change):
    earlier = solved(small_mesh(0, utility=crpa.Throughput()))
    problem = replace(small_mesh(0), **change)
    assert_agree(problem, solved(problem, warm_start=earlier), solved(problem))


def test_a_warm_start_must_share_the_topology():
    with pytest.raises(crpa.InputError, match="another topology"):
        crpa.solve(small_mesh(0, links=8), warm_start=solved(small_mesh(0)))


def test_the_number_of_threads_changes_nothing():
    problem = crpa.random_problem(50, 8, seed=3, antennas=4)
    one, many = (solved(problem, threads=threads) for threads in (1, 3))
    assert replace(one, history=(), seconds=0) == replace(many, history=(), seconds=0)


def test_threads_may_solve_at_once():
    problem = small_mesh(0, utility=cp.geo_mean, constraints=lambda v: [v.loads[0] <= 1])
    jobs = [(each, method) for each in (problem, small_mesh(1)) for method in METHODS]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda job: crpa.solve(*job, 3e-2), jobs))
    for job, solution in zip(jobs, together, strict=True):
        assert_array_equal(solution.rates, crpa.solve(*job, 3e-2).rates)


@pytest.mark.parametrize("method", METHODS)
def test_solving_changes_neither_its_input_nor_global_state(method):
    problem = small_mesh(0, utility=crpa.AlphaFair(2))
    crpa.solve(
        problem, method, 3e-2
    )  # the first call imports other libraries, which have their ways

    def state():
        seeds = random.getstate(), np.random.get_state()  # noqa: NPY002
        return pickle.dumps((problem, seeds, np.geterr(), matplotlib.get_backend()))

    before, filters = state(), list(warnings.filters)
    crpa.solve(problem, method, 3e-2)
    assert state() == before and warnings.filters == filters


def break_solver(monkeypatch, solver, when):
    real = solver.solve_via_data

    def flaky(self, data, warm_start, verbose, options, cache=None):
        if when(options):
            raise BaseException("a panic")
        return real(self, data, warm_start, verbose, options, cache)

    monkeypatch.setattr(solver, "solve_via_data", flaky)


@pytest.mark.parametrize("method", ["auto", "reference"])
@pytest.mark.parametrize(
    ("when", "note"),
    [(lambda o: "max_step_fraction" not in o, "was retried"), (lambda o: True, "replaced by SCS")],
)
def test_a_failing_solver_is_retried_and_then_replaced(monkeypatch, method, when, note):
    problem = small_mesh(0, links=8, utility=cp.min)
    expected = solved(problem)
    break_solver(monkeypatch, CLARABEL, when)
    solution = solved(problem, method)
    assert note in str(solution)
    assert_agree(problem, solution, expected)


def test_when_every_solver_fails_the_error_is_ours(monkeypatch):
    for solver in (CLARABEL, SCS):
        break_solver(monkeypatch, solver, lambda options: True)
    with pytest.raises(crpa.SolverError, match="no solver could solve"):
        crpa.solve(small_mesh(0, utility=cp.min))


def test_ctrl_c_while_finishing_keeps_the_answer_and_stops_a_comparison(monkeypatch):
    calls = []

    def interrupted_once(*arguments, **options):
        calls.append(arguments)
        return interrupt(None) if len(calls) % 2 else crpa.verify(*arguments, **options)

    monkeypatch.setattr("crpa_model.solving.result.verify", interrupted_once)
    assert solved(small_mesh(0)).notes == ("stopped by Ctrl-C",)
    with pytest.raises(KeyboardInterrupt):
        crpa.compare(small_mesh(0))
