"""What a study computes and writes."""

import json
import math
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from study_samples import GRID, lines, numbers, run, small, table

import crpa_model as crpa


def test_each_row_is_the_solve_of_its_seed(tmp_path):
    results = run(tmp_path)
    rows = table(tmp_path)
    assert [(r["snr_db"], r["draw"], r["scheme"]) for r in rows] == [
        (snr, draw, scheme) for snr in ("0", "10") for draw in "01" for scheme in ("dpc", "tdm")
    ]
    for row, written in zip(results, rows, strict=True):
        problem = replace(small(row["seed"], row["snr_db"]), scheme=row["scheme"])
        solution = crpa.solve(problem)
        assert (row["status"], row["method"], row["gap"]) == ("optimal", "auto", solution.gap)
        assert float(written["utility"]) == solution.utility
        assert [row["rate_0"], row["rate_1"]] == solution.rates.tolist()
    assert (
        json.loads((tmp_path / "study.json").read_text())["versions"][0]["numpy"] == np.__version__
    )


def test_schemes_and_methods_share_draws_and_points_do_not(tmp_path):
    grid = {"method": ["auto", "cutting-plane"], **GRID}
    many = list(run(tmp_path / "many", grid=grid, tol=1e-2))
    one = list(run(tmp_path / "one", grid={"snr_db": [0, 10]}))
    other = list(run(tmp_path / "other", grid={"snr_db": [0, 10]}, seed=2))
    seeds = {(row["snr_db"], row["draw"]): row["seed"] for row in one}
    assert len(many) == 16
    assert all(row["seed"] == seeds[row["snr_db"], row["draw"]] for row in many)
    assert len({row["seed"] for row in one + other}) == 8


def test_a_scheme_is_the_problems_own_unless_given_and_is_passed_on_if_asked_for(tmp_path):
    own = run(tmp_path / "own", lambda seed: replace(small(seed), scheme="fdm"), None)
    assert {row["scheme"] for row in own} == {"fdm"}
    asked = []
    run(
        tmp_path / "asked",
        lambda seed, scheme: asked.append(scheme) or small(seed),
        {"scheme": "zf"},
    )
    assert asked == ["zf", "zf"]


def test_the_summary_holds_students_intervals_and_paired_gains(tmp_path):
    results = run(tmp_path, grid=None, schemes=["dpc", "tdm"], draws=5)
    dpc, tdm = (
        np.array([r["utility"] for r in results if r["scheme"] == s]) for s in GRID["scheme"]
    )
    summary = results.summary[0]
    expected = stats.ttest_1samp(dpc, 0).confidence_interval()
    assert (summary["utility_low"], summary["utility_high"]) == pytest.approx(tuple(expected))
    gain = np.exp(stats.ttest_1samp((dpc - tdm) / 2, 0).confidence_interval())
    assert [summary["gain_low"], summary["gain_high"]] == pytest.approx(gain)
    assert float(table(tmp_path, "summary.csv")[0]["utility_mean"]) == pytest.approx(dpc.mean())
    assert (tmp_path / "summary.txt").read_text(encoding="utf-8") == f"{results}\n"


def test_failures_become_rows_and_the_rest_go_on(tmp_path, caplog):
    def make(seed, kind):
        problem = small(seed)
        greedy = [replace(session, min_rate=1e6) for session in problem.sessions]
        return {
            "good": lambda: problem,
            "raises": lambda: 1 / 0,
            "exits": lambda: sys.exit("bye"),
            "nothing": lambda: None,
            "greedy": lambda: replace(problem, sessions=greedy),
        }[kind]()

    kinds = ["raises", "exits", "nothing", "greedy", "good"]
    results = run(tmp_path, make, {"kind": kinds}, draws=1, plots=True)
    rows = table(tmp_path)
    assert [row["status"] for row in rows] == ["error"] * 3 + ["infeasible", "optimal"]
    causes = ["ZeroDivisionError", "bye", "must return a Problem", "InfeasibleError"]
    assert all(cause in row["error"] for cause, row in zip(causes, rows, strict=False))
    assert rows[0]["utility"] == rows[0]["rate_1"] == rows[4]["error"] == ""
    assert results.counts == {"optimal": 1, "limit": 0, "infeasible": 1, "error": 3}
    assert "1 optimal, 1 infeasible, 3 error" in str(results)
    assert "3 of 5 cases ended in an error" in caplog.text


def test_a_case_that_is_stopped_early_says_so(tmp_path):
    (row,) = run(tmp_path, grid=None, draws=1, method="subgradient", max_iterations=2)
    assert (row["status"], row["notes"]) == ("limit", "stopped by max_iterations")
    assert math.isfinite(row["utility"])


def test_any_value_may_be_a_parameter(tmp_path):
    def make(seed, utility, name, sessions):
        return replace(crpa.random_problem(4, sessions, seed=seed), utility=utility)

    utilities = [lambda s: cp.sum(cp.sqrt(s)), lambda s: cp.min(s)]
    grid = {"utility": utilities, "name": "=1+$ü", "sessions": np.arange(1, 3)}
    run(tmp_path, make, grid, draws=1, plots=True)
    rows = table(tmp_path)
    assert [row["grid_utility"] for row in rows[1:3]] == ["<lambda> #0", "<lambda> #1"]
    assert rows[0]["name"] == "'=1+$ü"
    assert [bool(row["rate_1"]) for row in rows] == [False, True, False, True]
    before = numbers(tmp_path), lines(tmp_path)
    run(tmp_path, make, grid, draws=1)
    assert (numbers(tmp_path), lines(tmp_path)) == before


def test_a_study_in_which_nothing_solves_still_reports(tmp_path):
    results = run(tmp_path, lambda seed, snr_db: None, plots=True)
    assert results.counts["error"] == len(table(tmp_path)) == 8
    assert (tmp_path / "gain.png").read_bytes().startswith(b"\x89PNG")


def test_the_bar_shows_only_when_wanted(tmp_path, capsys):
    run(tmp_path, draws=1)
    assert "case" not in capsys.readouterr().err
    run(tmp_path, progress=True)
    assert "8/8" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"make_problem": small(0)}, "must be a function"),
        ({"make_problem": lambda snr_db: None}, "must take seed"),
        ({"grid": {"snr": [1]}}, "unexpected keyword argument 'snr'"),
        ({"grid": [1, 2]}, "must be a dict"),
        ({"grid": {"snr_db": []}}, "no values"),
        ({"grid": {"snr_db": {1, 2}}}, "must be a list"),
        ({"grid": {"snr_db": [1, 1.0]}}, "repeats a value"),
        ({"grid": {"seed": [1]}}, "cannot hold seed"),
        ({"grid": {"scheme": ["dcp"]}}, "did you mean 'dpc'"),
        ({"schemes": ["dpc"]}, "given twice"),
        ({"method": "simplex"}, "unknown method"),
        ({"cuts": "single"}, "belongs to method"),
        ({"tolerance": 1}, "unknown option"),
        ({"baseline": "zf"}, "unknown baseline"),
        ({"draws": 0}, "draws must be"),
        ({"draws": 10**12}, "limit of"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"client": object()}, "not both"),
    ],
)
def test_bad_arguments_are_refused_before_a_folder_is_made(tmp_path, changes, message):
    with pytest.raises(crpa.InputError, match=message):
        run(tmp_path / "out", **changes)
    assert not (tmp_path / "out").exists()
