"""A user's method under `validate`, `solve` and `assess`, and the reference's solver."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import star, wired_line

import crpa_model as crpa
from crpa_model.cli import main

# Alone, the two links carry 1 and 2. So a + b/2 ≤ 1, and ln a + ln b is greatest at (1/2, 1).
FORK = crpa.Problem(star([[[1.0]], [[3**0.5]]]), [(0, 1), (0, 2)], scheme="tdm")
BEST, OPTIMUM = np.diag([0.5, 1.0]), np.log(0.5)


def scaled_by(factor):
    def mine(problem):
        return factor * BEST, None

    return mine


def test_a_method_that_falls_short_is_not_ok_unless_it_is_a_heuristic():
    mine = scaled_by(1e-3)
    validation = crpa.validate(FORK, methods=["auto", mine])
    assert not validation.ok and validation.agrees == {"auto": True, "mine": False}
    assert list(validation.faults) == ["mine"] and validation.faults["mine"] in str(validation)
    assert f"by a gap of {np.log(1000):.1e}" in validation.faults["mine"]
    assert not crpa.validate(FORK, methods=[mine]).ok
    mine.exact = False
    validation = crpa.validate(FORK, methods=["auto", mine])
    assert validation.ok and not validation.faults


@pytest.mark.parametrize(
    ("factor", "tol", "ok"), [(1, 1e-4, True), (0.999, 1e-4, False), (0.999, 1e-2, True)]
)
def test_tol_says_how_near_a_method_must_come(factor, tol, ok):
    assert crpa.validate(FORK, tol, methods=["auto", scaled_by(factor)]).ok == ok


def test_a_returned_solution_keeps_its_bound_and_history():
    """At the prices (1, 1), Θ_link = 2 and Θ_net = 2·(ln 1 − 1). At (4, 4), Θ = 6 − 2·ln 4."""

    def mine(problem):
        parts = crpa.decompose(problem)
        parts.dual([4.0, 4.0])
        parts.dual([1.0, 1.0])
        return parts.solution()

    solution = crpa.solve(FORK, mine)
    assert (solution.method, solution.status, solution.iterations) == ("mine", "feasible", 2)
    assert solution.upper_bound == pytest.approx(0, abs=1e-5)
    assert solution.prices == pytest.approx([1, 1])
    bounds = [step.upper_bound for step in solution.history]
    assert bounds == pytest.approx([6 - 2 * np.log(4), 0], abs=1e-5)
    assert crpa.verify(FORK, solution).outcome == "verified"


def test_a_returned_solution_may_be_optimal():
    solution = crpa.solve(FORK, lambda problem: crpa.solve(problem, "cutting-plane"))
    assert solution.status == "optimal"
    assert solution.utility == pytest.approx(OPTIMUM, abs=2e-4)


def test_a_false_bound_is_replaced_and_noted():
    def mine(problem):
        half = crpa.assess(problem, BEST / 2)
        return replace(half, status="optimal", upper_bound=half.utility, gap=0.0)

    solution = crpa.solve(FORK, mine)
    assert solution.status == "feasible"
    assert OPTIMUM - 1e-9 <= solution.upper_bound <= OPTIMUM + 2e-4
    assert solution.share_of_optimum == pytest.approx(0.5, abs=1e-4)
    assert sum("own bound does not hold" in note for note in solution.notes) == 1
    assert crpa.verify(FORK, solution).outcome == "verified"
    assert "own bound does not hold" in crpa.validate(FORK, methods=["auto", mine]).faults["mine"]


def test_a_heuristic_may_return_the_solution_of_a_narrower_problem():
    def mine(problem):
        half = crpa.assess(problem, BEST / 2)
        return replace(half, upper_bound=half.utility, gap=0.0)

    mine.exact = False
    validation = crpa.validate(FORK, methods=["auto", mine])
    assert validation.ok
    assert validation.solutions["mine"].upper_bound >= validation.solutions["auto"].utility


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ((BEST, None, -0.69), "returned a float after the flows.*return a Solution"),
        ((BEST, None, [1.0]), "returned a list after the flows"),
        ((BEST, None, {}, 0.0), r"must return a Solution or \(flows, schedule\)"),
        (BEST, "must return a Solution or .* not ndarray"),
        (None, "not NoneType"),
    ],
)
def test_a_wrong_return_value_is_named(returned, message):
    with pytest.raises(crpa.InputError, match=message):
        crpa.solve(FORK, lambda problem: returned)


def relay(air):
    """Nodes 0 → 1 → 2, on links that carry 1 and 2. In turns, a rate r takes 1.5·r of the time."""
    network = star([[[1.0]]])
    network.add_node(2)
    network.add_link(1, 2, [[3**0.5]])
    return crpa.Problem(network, [(0, 2)], air=air)


HALF_DUPLEX = crpa.SharedAir()
QUARTER = {0: [crpa.Slot(0.25, [0]), crpa.Slot(0.75, [1])]}
IN_TURNS = {0: crpa.Slot(0.5, [0], start=0.0), 1: crpa.Slot(0.5, [1], start=0.5)}
OVERLOADS = {  # the problem, the flows, the schedule, and the factor at which they fit
    "no schedule": (FORK, np.diag([2.0, 2.0]), None, 1 / 3),
    "a schedule": (FORK, np.diag([2.0, 2.0]), QUARTER, 1 / 8),
    "a relay": (relay(None), np.full((2, 1), 4.0), None, 1 / 4),
    "shared air": (relay(HALF_DUPLEX), np.full((2, 1), 4.0), None, 1 / 6),
    "a timetable": (relay(HALF_DUPLEX), np.full((2, 1), 4.0), IN_TURNS, 1 / 8),
    "wires": (crpa.Problem(wired_line(3.0, 2.0), [(0, 2)]), np.full((2, 1), 8.0), None, 1 / 4),
}


@pytest.mark.parametrize("case", OVERLOADS.values(), ids=OVERLOADS)
def test_assess_scales_an_overload_down_only_if_asked(case):
    problem, flows, schedule, factor = case
    with pytest.raises(crpa.InputError, match="not feasible"):
        crpa.assess(problem, flows, schedule)
    solution = crpa.assess(problem, flows, schedule, scale=True)
    assert solution.flows == pytest.approx(factor * flows, rel=1e-5)
    (note,) = solution.notes
    assert float(note.split("scaled by ")[1].split()[0]) == pytest.approx(factor, rel=1e-5)
    assert crpa.verify(problem, solution).outcome == "verified"


@pytest.mark.parametrize("schedule", [None, QUARTER])
def test_assess_never_scales_up(schedule):
    solution = crpa.assess(FORK, BEST / 4, schedule, scale=True)
    assert solution.flows == pytest.approx(BEST / 4) and not solution.notes


def test_no_scaling_fits_a_flow_on_a_link_that_is_never_served():
    with pytest.raises(crpa.InputError, match="link 1 carries a flow but has no capacity"):
        crpa.assess(FORK, BEST, {0: crpa.Slot(1.0, [0])}, scale=True)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    crpa.io.save_scenario(FORK, "fork.toml")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_the_solve_command_takes_the_references_solver(run):
    status, out, _ = run("solve fork.toml --method reference --solver SCS --tol 1e-3 --json")
    assert status == 0 and json.loads(out)["utility"] == pytest.approx(OPTIMUM, abs=2e-3)
    # HiGHS takes no logarithm, so its failure shows that it was the one to be called.
    status, _, err = run("solve fork.toml --method reference --solver HIGHS")
    assert status == 1 and "HIGHS" in err
    status, _, err = run("solve fork.toml --solver SCS")
    assert status == 2 and "reference" in err


def test_the_validate_command_takes_the_references_solver(run):
    status, out, _ = run("validate fork.toml --solver SCS --tol 1e-3 --json")
    reference = json.loads(out)["methods"]["reference"]
    assert status == 0 and reference["utility"] == pytest.approx(OPTIMUM, abs=2e-3)
    status, out, _ = run("validate fork.toml --solver HIGHS --json")
    assert status == 1 and "HIGHS" in json.loads(out)["failures"]["reference"]
    status, _, err = run("validate fork.toml --solver none")
    assert status == 2 and "unknown solver" in err


def test_the_validate_command_reports_a_method_that_falls_short(run, tmp_path):
    (tmp_path / "mine.py").write_text("def timid(problem):\n    return [[.1, 0], [0, .1]], None")
    status, out, _ = run("validate fork.toml --method mine.py:timid --json")
    (fault,) = json.loads(out)["faults"].values()
    assert status == 1 and "falls short" in fault


def test_a_study_file_takes_the_references_solver(run, tmp_path):
    text = 'version = 1\nscenario = "fork.toml"\nmethod = "reference"\nsolver = "HIGHS"\n'
    (tmp_path / "study.toml").write_text(text)
    run("sweep study.toml --out study --workers 1")
    assert "HIGHS" in (tmp_path / "study/results.csv").read_text(encoding="utf-8")
