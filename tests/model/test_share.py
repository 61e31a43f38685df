"""The share of the optimum, and results as data frames."""

import json
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import crpa_model as crpa
from crpa_model.model.share import share_of_optimum

MESH = crpa.random_problem(5, 3, seed=1, bandwidth=20e6)
WITH_A_SHARE = {
    "default": None,
    "weighted": crpa.ProportionalFair([1, 2, 5]),
    "max-min": crpa.MaxMin([1, 2, 1]),
    "leximin": crpa.Leximin(),
    "throughput": crpa.Throughput(),
    "alpha-2": 3 * crpa.AlphaFair(2),
    "alpha-half": crpa.AlphaFair(0.5),
    "declared log": lambda s: 2 * cp.sum(cp.log(s / 1e6)) + 7,
    "declared mean": cp.geo_mean,
    "declared offset": lambda s: cp.sum(cp.sqrt(s / 1e6)) - 100,
    "mixed": crpa.MaxMin() + 0.1 * crpa.Throughput(),
}


@pytest.fixture(scope="module")
def optimum():
    return crpa.solve(MESH)


def value(problem, rates):
    return float(problem.utility(cp.Constant(rates)).value)


@pytest.mark.parametrize("name", WITH_A_SHARE)
def test_the_share_is_the_factor_that_makes_the_optimum_only_as_good(name, optimum):
    problem = replace(MESH, utility=WITH_A_SHARE[name])
    best, own = optimum.rates, optimum.rates * [0.3, 0.9, 0.6]
    claim = replace(optimum, rates=own, utility=value(problem, own))
    claim = replace(claim, upper_bound=value(problem, best))
    factor = brentq(lambda t: value(problem, t * best) - claim.utility, 0.01, 1)
    assert share_of_optimum(problem, claim) == pytest.approx(factor, rel=1e-9)
    for bound in (value(problem, 1.1 * best), 1e300, np.inf):
        assert 0 <= share_of_optimum(problem, replace(claim, upper_bound=bound)) < factor


@pytest.mark.parametrize("utility", [None, crpa.MaxMin(), crpa.Throughput()])
def test_nine_tenths_of_the_optimal_flows_score_ninety_per_cent(utility):
    problem = replace(MESH, utility=utility)
    best = crpa.solve(problem)
    judged = crpa.assess(problem, 0.9 * best.flows)
    assert 1 - 1.1e-4 <= best.share_of_optimum <= 1
    assert 0.9 - 2e-4 <= judged.share_of_optimum <= 0.9
    assert "90.0 % of the optimum" in str(judged) and crpa.verify(problem, judged)
    assert crpa.assess(problem, 0 * best.flows).share_of_optimum == 0


@pytest.mark.parametrize(
    "changes",
    [
        {"objective": "least-power"},
        {"objective": lambda v: cp.sum(cp.log(v.rates)) - cp.sum(v.loads)},
        {"objective": lambda v: cp.min(v.rates) - cp.square(cp.Variable())},
        {"utility": crpa.DemandCapped(1e9)},
        {"utility": crpa.AlphaFair(2) + crpa.Throughput()},
        {"utility": lambda s: cp.sum(cp.log(1 + s))},
        {"utility": lambda s: -cp.sum_squares(s)},
    ],
)
def test_there_is_no_share_where_the_bound_does_not_settle_it(changes, optimum):
    problem = replace(MESH, **changes)
    assert share_of_optimum(problem, optimum) is None
    assert any("no share" in text for text in crpa.verify(problem, optimum, bound=False).violations)


def test_a_share_is_saved_and_one_that_overstates_does_not_verify(tmp_path, optimum):
    file, judged = tmp_path / "result.json", crpa.assess(MESH, optimum.flows / 2)
    crpa.io.save_solution(judged, file)
    assert crpa.io.load_solution(file).share_of_optimum == judged.share_of_optimum
    for claimed in (0.501, "nan"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"share_of_optimum": claimed}))
        (violation,) = crpa.verify(MESH, crpa.io.load_solution(file)).violations
        assert violation.startswith("share: ")


def test_a_comparison_and_a_validation_show_each_methods_share(optimum):
    def half(problem):
        return optimum.flows / 2, None

    def broken(problem):
        raise crpa.SolverError("no luck")

    methods = ["auto", half, broken]
    comparison = crpa.compare(MESH, methods=methods)
    assert "share of optimum" in str(comparison) and "50.0 %" in str(comparison)
    for table in (comparison.to_frame(), crpa.validate(MESH, methods=methods).to_frame()):
        assert table["name"].tolist() == ["auto", "half", "broken"]
        assert table["share_of_optimum"][:2].tolist() == pytest.approx([1, 0.5], abs=2e-4)
        assert table["error"].tolist() == ["", "", "no luck"]
    assert comparison.to_frame()["gain"][1] == pytest.approx(0.5)


def test_a_solutions_frames_hold_its_numbers_and_its_labels(optimum):
    sessions, links = optimum.to_frame(), optimum.to_frame("links")
    assert sessions["rate"].tolist() == optimum.rates.tolist()
    assert sessions["from"].tolist() == [each.source for each in MESH.sessions]
    assert sessions["max_rate"].dtype == float
    assert list(zip(links["from"], links["to"], strict=True)) == list(optimum.links)
    assert links["load"].tolist() == optimum.loads.tolist()
    assert links["price"].tolist() == optimum.prices.tolist()
    slots = optimum.to_frame("slots")
    assert slots["time_share"] @ slots["power"] == pytest.approx(optimum.powers.sum())
    with pytest.raises(crpa.InputError, match="did you mean 'links'"):
        optimum.to_frame("link")


def test_without_pandas_the_error_says_what_to_install(optimum, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(crpa.InputError, match="pip install pandas"):
        optimum.to_frame()
