import functools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import small_mesh, solved, wired_line

import crpa_model as crpa


@functools.cache
def case(scheme="dpc"):
    problem = small_mesh(3, bandwidth=20e6, power=0.5, scheme=scheme)
    return problem, solved(problem)


def with_slots(solution, change):
    slots = [change(slot) for slot in solution.schedule[0]]
    return replace(solution, schedule={**solution.schedule, 0: slots})


def with_covariances(change):
    return lambda s: with_slots(s, lambda t: replace(t, covariances=[*map(change, t.covariances)]))


def reversed_order(slot):
    return crpa.Slot(slot.share, slot.links[::-1], slot.covariances[::-1], slot.rates[::-1])


def leaking(solution):
    flows = solution.flows.copy()
    flows[flows[:, 0].argmax(), 0] *= 0.9999
    return replace(solution, flows=flows)


TAMPERINGS = {
    "more power": ("power", with_covariances(lambda c: 1.0001 * c)),
    "less power": ("rate", with_covariances(lambda c: 0.999 * c)),
    "turned beams": ("rate", with_covariances(np.conj)),
    "indefinite": ("covariance", with_covariances(lambda c: c - 1e-4 * np.eye(3))),
    "not Hermitian": ("covariance", with_covariances(lambda c: c + 1e-4 * np.eye(3, k=1))),
    "NaN covariance": ("schedule", with_covariances(lambda c: c * np.nan)),
    "wrong shape": ("schedule", with_covariances(lambda c: c[:2, :2])),
    "more time": ("time", lambda s: with_slots(s, lambda t: replace(t, share=1.0001 * t.share))),
    "negative time": ("time", lambda s: with_slots(s, lambda t: replace(t, share=-t.share))),
    "two negatives": (
        "rate",
        lambda s: with_slots(s, lambda t: replace(t, share=-1e-9, rates=-1e9 * t.rates)),
    ),
    "NaN time": ("time", lambda s: with_slots(s, lambda t: replace(t, share=np.nan))),
    "less time": ("capacity", lambda s: with_slots(s, lambda t: replace(t, share=0.99 * t.share))),
    "claimed rates": ("rate", lambda s: with_slots(s, lambda t: replace(t, rates=1.001 * t.rates))),
    "encoding order": ("rate", lambda s: with_slots(s, reversed_order)),
    "another's links": ("schedule", lambda s: replace(s, schedule={1: s.schedule[0]})),
    "unknown node": ("schedule", lambda s: replace(s, schedule={"x": s.schedule[0]})),
    "no schedule": ("capacity", lambda s: replace(s, schedule={})),
    "more traffic": ("capacity", lambda s: replace(s, rates=1.01 * s.rates, flows=1.01 * s.flows)),
    "more rate": ("conservation", lambda s: replace(s, rates=1.0001 * s.rates)),
    "a leak": ("conservation", leaking),
    "negative flow": ("flow", lambda s: replace(s, flows=s.flows - 1e3)),
    "NaN rate": ("shape", lambda s: replace(s, rates=s.rates * np.nan)),
    "missing session": ("shape", lambda s: replace(s, rates=s.rates[:2])),
    "utility": ("utility", lambda s: replace(s, utility=s.utility + 1e-4)),
    "low bound": ("bound", lambda s: replace(s, upper_bound=s.utility - 1e-3)),
    "NaN bound": ("bound", lambda s: replace(s, upper_bound=np.nan)),
    "false gap": ("bound", lambda s: replace(s, upper_bound=s.utility + 1, status="limit")),
    "false status": ("bound", lambda s: replace(s, upper_bound=s.utility + 3, gap=1.0)),
}


@pytest.mark.parametrize("name", TAMPERINGS)
def test_a_tampered_solution_is_rejected(name):
    (kind, tamper), (problem, solution) = TAMPERINGS[name], case()
    verdict = crpa.verify(problem, tamper(solution))
    assert not verdict.ok and not verdict
    assert any(violation.startswith(f"{kind}:") for violation in verdict.violations)


@pytest.mark.parametrize("scheme", ["dpc", "tdm", "fdm"])
@pytest.mark.parametrize("factor", [0.99, 1e300])
def test_one_faulty_slot_among_many_is_named(scheme, factor, monkeypatch):
    monkeypatch.setattr("crpa_model.verification.schedule.AT_ONCE", 3)
    problem = replace(crpa.random_problem(10, seed=1), scheme=scheme)
    solution = solved(problem)
    places = [(node, i) for node, slots in solution.schedule.items() for i in range(len(slots))]
    assert len(places) > 6
    for node, index in places:
        slots = list(solution.schedule[node])
        changed = [factor * covariance for covariance in slots[index].covariances]
        slots[index] = replace(slots[index], covariances=changed)
        tampered = replace(solution, schedule={**solution.schedule, node: slots})
        named = [text for text in crpa.verify(problem, tampered).violations if " slot " in text]
        assert named and all(f"slot {index} of node {node} " in text for text in named)


@pytest.mark.parametrize(
    ("solved_as", "checked_as", "message"),
    [
        ("dpc", "tdm", "one link at a time"),
        ("dpc", "zf", "nothing to the slot's other receivers"),
        ("dpc", "fdm", "shares of the band"),
        ("tdm", "tdm-equal", "equal share"),
    ],
)
def test_each_scheme_has_its_own_rules(solved_as, checked_as, message):
    assert message in str(crpa.verify(case(checked_as)[0], case(solved_as)[1]))


def test_a_refused_slot_is_not_also_blamed_for_its_rates():
    violations = crpa.verify(case("tdm")[0], case("dpc")[1]).violations
    assert violations and not any(text.startswith("rate:") for text in violations)


def test_demands_constraints_and_wires_are_checked():
    problem = crpa.Problem(wired_line(4), [(0, 1)])
    solution = solved(problem)
    for change, message in [
        ({"sessions": [crpa.Session(0, 1, min_rate=4.1)]}, "below its min_rate"),
        ({"sessions": [crpa.Session(0, 1, max_rate=3.9)]}, "above its max_rate"),
        ({"constraints": lambda v: [v.rates >= 1, v.loads <= 3.9]}, "constraint 1"),
        ({"constraints": lambda v: cp.inv_pos(2 - v.loads[0]) <= 1}, "constraint 0"),
        ({"network": wired_line(3.9)}, "link 0 (0 → 1) carries more"),
    ]:
        assert message in str(crpa.verify(replace(problem, **change), solution))
