"""`verify` proves the bound again, and so refuses one that is too low."""

from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import programs
import pytest
from helpers import SCHEMES, small_mesh, solved, star

import crpa_model as crpa
from crpa_model.cli import main
from crpa_model.verification import slope_of

DECLARED = {
    "built in": {},
    "sqrt": {"utility": lambda s: cp.sum(cp.sqrt(s))},
    "max-min": {"utility": crpa.MaxMin()},
    "ratio": {"constraints": lambda v: [v.rates[0] >= 2 * v.rates[1]]},
    "cap": {"constraints": lambda v: [v.loads <= 4e7]},
    "power": {"objective": lambda v: cp.sum(cp.log(v.rates)) - 2 * cp.sum(v.powers)},
    "hops": {"objective": lambda v: cp.sum(cp.log(v.rates)) - cp.sum(v.loads) / 2e8},
}


def forged(problem, solution, share):
    """Slower by this share, with a bound and a gap that match."""
    slower = replace(solution, rates=share * solution.rates, flows=share * solution.flows)
    utility = crpa.assess(problem, slower.flows, slower.schedule).utility
    return replace(slower, utility=utility, upper_bound=utility, gap=0.0)


@pytest.mark.parametrize(
    ("scheme", "name"),
    [
        *((s, n) for s in SCHEMES for n in ("built in", "power")),
        *(("dpc", n) for n in list(DECLARED)[1:]),
    ],
)
def test_a_bound_that_is_a_little_too_low_is_refused(scheme, name):
    problem = small_mesh(1, 20e6, scheme=scheme, **DECLARED[name])
    solution = solved(problem, tol=1e-6)
    low = solution.upper_bound - 1e-5 * slope_of(problem, solution)
    verdict = crpa.verify(problem, replace(solution, upper_bound=low))
    assert verdict.bound == "false" and any("prices prove only" in v for v in verdict.violations)


@pytest.mark.parametrize("share", [0.5, 0.999])
def test_lowered_rates_with_a_bound_to_match_are_refused(share):
    problem = small_mesh(2)
    fake = forged(problem, solved(problem), share)
    assert crpa.verify(problem, fake, bound=False).ok
    (violation,) = crpa.verify(problem, fake).violations
    assert violation.startswith("bound: the prices prove only")


@pytest.mark.parametrize("factor", [0.0, -1.0, float("nan")])
def test_other_prices_prove_nothing(factor):
    problem = small_mesh(2)
    solution = solved(problem)
    assert not crpa.verify(problem, replace(solution, prices=factor * solution.prices))


@pytest.mark.parametrize("name", programs.solved_cases())
def test_the_first_releases_bounds_are_proven(name):
    stored = crpa.io.load_solution(Path(programs.__file__).parent / f"data/results/{name}.json")
    assert crpa.verify(programs.solved_cases()[name][0], stored).bound.startswith("proven")


def test_a_node_without_a_radio_cannot_spend_power():
    network = star([[[1.0]]], power=0.1)
    network.add_node("core")
    network.add_wired_link("core", 0, 5)
    problem = crpa.Problem(network, [("core", 1)], objective=lambda v: cp.sum(v.powers))
    assert solved(problem).utility == pytest.approx(0.1, 1e-3)


def test_a_true_bound_stands_where_the_slope_is_tiny_beside_the_utility():
    mesh = {"antennas": 2, "snr_db": 53.815353742722266, "bandwidth": 1000.0, "subcarriers": 5}
    problem = crpa.random_problem(8, 4, seed=5680, **mesh)
    sessions = list(problem.sessions)
    sessions[2] = replace(sessions[2], max_rate=22.741690601216515)
    demands = [41725.74458716066, 21676.040100514067, 29381.787336950292, 28684.63569036401]
    solution = solved(replace(problem, sessions=sessions, utility=crpa.DemandCapped(demands)))
    assert solution.upper_bound >= sum(demands) - demands[2] + sessions[2].max_rate


@pytest.mark.parametrize("price", [1e308, 1e60])
@pytest.mark.parametrize("name", ["built in", "sqrt", "power"])
def test_absurd_prices_are_refused(name, price):
    problem = small_mesh(2, **DECLARED[name])
    fake = forged(problem, solved(problem), 0.7)
    verdict = crpa.verify(problem, replace(fake, prices=np.full(len(fake.prices), price)))
    assert (verdict.outcome, verdict.bound) == ("rejected", "false")


def test_a_claim_that_is_not_proven_never_reads_as_verified(tmp_path, capsys):
    problem = replace(crpa.example("paper"), air=crpa.SharedAir())
    honest = solved(problem, tol=1e-2)
    assert crpa.verify(problem, honest).outcome == "verified"
    verdict = crpa.verify(problem, honest, time_limit=0)
    assert not verdict and verdict.outcome == "unproven" and "verified" not in str(verdict)
    assert verdict.violations and verdict.bound.startswith("unchecked")
    for modest in (
        crpa.verify(problem, replace(honest, status="limit"), time_limit=0),
        crpa.verify(problem, honest, bound=False),
    ):
        assert modest and modest.outcome == "feasible" and "verified" not in str(modest)
    crpa.io.save_solution(honest, tmp_path / "result.json")
    assert main(["verify", "paper", str(tmp_path / "result.json"), "--time-limit", "0"]) == 4
    assert "NOT proven optimal" in capsys.readouterr().out


@pytest.mark.parametrize("scheme", ["dpc", "tdm", "zf"])
def test_small_groups_are_listed_without_the_solvers_search(monkeypatch, scheme):
    air = crpa.SharedAir(interference="neighbours")
    problem = replace(crpa.random_problem(9, seed=1), air=air, scheme=scheme)
    solution = solved(problem)
    monkeypatch.setattr("crpa_model.verification.together.BestSets", None)
    assert crpa.verify(problem, solution).outcome == "verified"
    assert crpa.verify(problem, forged(problem, solution, 0.999)).bound == "false"
