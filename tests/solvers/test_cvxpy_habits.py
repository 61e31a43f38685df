"""What users of CVXPY write by habit: Maximize and Minimize, integer variables, parameters."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import solved, star, wired_line

import crpa_model as crpa

RADIO = star([[[3.0]]])  # one link, whose rate at the power P ≤ 1 is log₂(1 + 9P)
WIRE = wired_line(6.0)


@pytest.mark.parametrize("kind", ["utility", "objective"])
@pytest.mark.parametrize("sense", [cp.Maximize, lambda gain: cp.Minimize(-gain)])
def test_maximize_and_minimize_stand_for_their_expressions(kind, sense):
    """ln a + 2·ln b on a + b ≤ 6 is greatest at (2, 4)."""

    def goal(given):
        rates = given.rates if kind == "objective" else given
        return sense(cp.log(rates[0]) + 2 * cp.log(rates[1]))

    solution = solved(crpa.Problem(WIRE, [(0, 1), (0, 1)], **{kind: goal}), tol=1e-6)
    assert solution.rates == pytest.approx([2, 4], rel=1e-2)
    assert solution.utility == pytest.approx(np.log(32), abs=1e-5)


def test_the_utility_of_a_minimised_cost_is_its_negative():
    """A rate of 2 needs 1 + 9P = 4."""
    problem = crpa.Problem(
        RADIO,
        [(0, 1)],
        objective=lambda v: cp.Minimize(cp.sum(v.powers)),
        constraints=lambda v: [v.rates >= 2],
    )
    assert solved(problem).utility == pytest.approx(-1 / 3, rel=1e-3)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"utility": lambda s: cp.Minimize(cp.log(s[0]))}, "utility minimises what is not convex"),
        ({"objective": lambda v: cp.Minimize(cp.sqrt(v.powers[0]))}, "objective minimises what"),
        ({"objective": lambda v: cp.Maximize(cp.square(v.rates[0]))}, "not concave"),
        ({"objective": cp.Maximize(cp.Variable())}, r"write lambda v: cp\.Maximize"),
    ],
)
def test_a_sense_that_cannot_be_solved_is_named(declared, message):
    with pytest.raises(crpa.InputError, match=message):
        crpa.Problem(RADIO, [(0, 1)], **declared)


@pytest.mark.parametrize("kind", ["integer", "boolean", "complex"])
@pytest.mark.parametrize("place", ["objective", "constraints"])
def test_only_a_discrete_variable_points_to_the_cvxpy_model(kind, place):
    variable = cp.Variable(name="k", **{kind: True})
    declared = {
        "objective": lambda v: v.rates[0] - cp.abs(variable),
        "constraints": lambda v: [cp.abs(variable) <= v.rates[0]],
    }
    with pytest.raises(crpa.InputError, match=f"variable k is {kind}") as caught:
        crpa.Problem(WIRE, [(0, 1)], **{place: declared[place]})
    assert ("crpa.to_cvxpy" in str(caught.value)) == (kind != "complex")


def capped(weights, cap):
    return crpa.Problem(
        WIRE,
        [(0, 1), (0, 1)],
        lambda rates: weights @ cp.log(rates),
        constraints=lambda v: [v.rates <= cap],
    )


def parameters(*names):
    weights = cp.Parameter(2, nonneg=True, value=[1.0, 2.0], name=names[0])
    return weights, cp.Parameter(value=5.0, name=names[1])


@pytest.mark.parametrize("method", ["auto", "reference", lambda p: ([[2.0, 4.0]], None)])
def test_a_result_keeps_its_parameters_values(method, tmp_path):
    weights, cap = parameters("weights", "cap")
    solution = crpa.solve(capped(weights, cap), method)
    weights.value, cap.value = [7.0, 7.0], 1.0
    crpa.io.save_solution(solution, tmp_path / "result.json")
    loaded = crpa.io.load_solution(tmp_path / "result.json")
    assert loaded == solution
    for each in (solution, loaded):
        values = {name: value.tolist() for name, value in each.parameters.items()}
        assert values == {"weights": [1, 2], "cap": 5}
        assert each.parameters[cap] == 5


def test_verify_names_the_parameter_that_has_changed():
    """The cap is slack at either value, so nothing else gives the change away."""
    weights, cap = parameters("weights", "cap")
    problem = capped(weights, cap)
    solution = solved(problem)
    cap.value = 5.5
    verdict = crpa.verify(problem, solution)
    assert verdict.outcome == "rejected"
    assert "parameter cap has changed since the solve, from 5. to 5.5" in str(verdict)
    assert "weights" not in str(verdict)
    cap.value, weights.value = 5.0, [2.0, 1.0]
    assert "parameter weights has changed" in crpa.verify(problem, solution).violations[0]
    assert solved(problem).rates == pytest.approx([4, 2], rel=2e-2)
    weights.value = [1.0, 2.0]
    assert crpa.verify(problem, solution).outcome == "verified"


@pytest.mark.parametrize("names", [(None, None), ("p", "p")])
def test_parameters_without_names_of_their_own_verify_in_a_later_run(names):
    solution = solved(capped(*parameters(*names)))
    assert [value.tolist() for value in solution.parameters.values()] == [[1, 2], 5]
    weights, cap = parameters(*names)
    assert crpa.verify(capped(weights, cap), solution).outcome == "verified"
    cap.value = 5.5
    assert "from 5. to 5.5" in str(crpa.verify(capped(weights, cap), solution))


def test_named_parameters_verify_when_the_terms_come_in_another_order():
    a, b = (cp.Parameter(nonneg=True, value=x, name=name) for name, x in (("a", 1.0), ("b", 2.0)))
    first = crpa.Problem(WIRE, [(0, 1), (0, 1)], lambda s: a * cp.log(s[0]) + b * cp.log(s[1]))
    second = crpa.Problem(WIRE, [(0, 1), (0, 1)], lambda s: b * cp.log(s[1]) + a * cp.log(s[0]))
    assert crpa.verify(second, solved(first)).violations == ()
