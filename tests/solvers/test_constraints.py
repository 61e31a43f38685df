from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import METHODS, assert_agree, small_mesh, solved, wired_line
from numpy.testing import assert_allclose

import crpa_model as crpa

CONSTRAINTS = {
    "ratio": lambda v: [v.rates[0] >= 2 * v.rates[1]],
    "equal": lambda v: v.rates[0] == v.rates[2],
    "load caps": lambda v: [v.loads <= 3e7],
    "banned link": lambda v: [v.loads[2] == 0],
    "one session's flow": lambda v: [v.flows[[2, 7], 0] <= 0.1 * v.rates[0]],
    "a floor that needs a cycle": lambda v: [v.flows[8, 0] >= 2e7, v.flows[9, 0] >= 2e7],
    "squares": lambda v: [cp.sum_squares(v.loads) <= 1e16],
    "cone": lambda v: [cp.SOC(cp.Constant(5e7), v.rates)],
}


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_every_method_meets_the_constraint(name):
    free = small_mesh(1, bandwidth=20e6)
    problem = replace(free, constraints=CONSTRAINTS[name])
    reference = solved(problem, "reference")
    assert reference.upper_bound < solved(free).utility
    for method, tol in (("auto", 1e-4), ("cutting-plane", 1e-4), ("subgradient", 5e-2)):
        assert_agree(problem, solved(problem, method, tol), reference)


@pytest.mark.parametrize("method", ["auto", "cutting-plane", "reference"])
@pytest.mark.parametrize(
    ("constraint", "dual"),
    [  # two sessions share 10 Mbit/s
        (lambda v: v.rates[0] <= 2e6, 1 / 2e6 - 1 / 8e6),
        (lambda v: v.rates[0] >= 8e6, 1 / 2e6 - 1 / 8e6),
        (lambda v: v.rates[0] == 2e6, 1 / 2e6 - 1 / 8e6),
        (lambda v: v.rates[0] == 8e6, 1 / 8e6 - 1 / 2e6),
        (lambda v: v.loads[0] <= 4e6, 1 / 2e6),
        (lambda v: v.rates[0] <= 9e6, 0.0),
    ],
)
def test_a_dual_is_the_gain_from_relaxing(method, constraint, dual):
    problem = crpa.Problem(wired_line(1e7), [(0, 1), (0, 1)], constraints=constraint)
    assert solved(problem, method, 1e-6).duals[0] == pytest.approx(dual, rel=1e-2, abs=1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_least_and_greatest_rates(method):
    sessions = [crpa.Session(0, 1, min_rate=6), crpa.Session(0, 1, max_rate=1), (0, 1)]
    solution = solved(crpa.Problem(wired_line(10), sessions), method, 1e-2)
    assert solution.utility <= np.log(6 * 1 * 3) + 1e-6 <= solution.upper_bound + 2e-6
    assert solution.rates[0] >= 6 * (1 - 1e-6) and solution.rates[1] <= 1 + 1e-6


def test_any_gateway_will_do():
    network = wired_line(3)
    network.add_node("far")
    network.add_wired_link(0, "far", 4)
    solution = solved(crpa.Problem(network, [(0, {1, "far"})]))
    assert_allclose([route.rate for route in solution.routes(0)], [4, 3], rtol=1e-3)


def demanding(share):
    """The first session asks for a share of the most that it could get alone."""
    problem = small_mesh(2)
    most = solved(replace(problem, sessions=problem.sessions[:1]), tol=1e-8).rates[0]
    asking = crpa.Session(0, 4, name="backup", min_rate=share * most)
    return replace(problem, sessions=[asking, crpa.Session(3, 1, min_rate=1e-3)])


@pytest.mark.parametrize("method", ["auto", "cutting-plane", "reference"])
@pytest.mark.parametrize("share", [0.9, 0.999])
def test_a_demand_that_no_single_path_meets(method, share):
    assert len(solved(demanding(share), method).routes(0)) > 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("share", [1.001, 4, 1e9])
def test_a_demand_that_cannot_be_met(method, share):
    with pytest.raises(
        crpa.InfeasibleError, match=r"% of the demand of session 0 \(backup\)"
    ) as info:
        crpa.solve(demanding(share), method)
    assert info.value.share == pytest.approx(1 / share, rel=5e-4)


@pytest.mark.parametrize("demand", [4.0, 1e6, 1e10])
def test_only_the_sessions_at_fault_are_named(demand):
    problem = crpa.Problem(
        wired_line(1, 100 * demand),
        [(0, 1), crpa.Session(1, 2, min_rate=1), (0, 2)],
        constraints=lambda v: [v.rates[[0, 2]] >= demand],
    )
    with pytest.raises(crpa.InfeasibleError) as info:
        crpa.solve(problem)
    assert info.value.sessions == (0, 2)
    assert info.value.share == pytest.approx(0.5 / demand, rel=1e-3)


def test_a_demand_of_just_the_capacity_is_met():
    problem = crpa.Problem(wired_line(5, 9), [crpa.Session(0, 2, min_rate=5), (1, 2)])
    assert_allclose(solved(problem).rates, [5, 4], rtol=1e-3)


def test_constraints_that_contradict_each_other():
    with pytest.raises(crpa.InfeasibleError, match="contradict"):
        crpa.solve(small_mesh(0, constraints=lambda v: [v.rates[0] >= 2, v.rates[0] <= 1]))


def test_a_starved_session_is_an_error_only_under_a_logarithm():
    problem = crpa.Problem(wired_line(1, 1), [(0, 1), (0, 2)], None, lambda v: [v.loads[1] == 0])
    with pytest.raises(crpa.InfeasibleError, match="no rate for session 1"):
        crpa.solve(problem)
    assert_allclose(solved(replace(problem, utility=crpa.Throughput())).rates, [1, 0], atol=1e-4)


def test_a_utility_that_is_undefined_at_the_start():
    problem = crpa.Problem(wired_line(10), [(0, 1), (0, 1)], lambda s: cp.sum(cp.log(s - [7, 1])))
    assert_allclose(solved(problem, tol=1e-6).rates, [8, 2], rtol=1e-3)


def wires(*links):
    network = crpa.Network()
    for label in sorted({end for link in links for end in link[:2]}):
        network.add_node(label)
    for link in links:
        network.add_wired_link(*link)
    return network


APART = wires(("a", "b", 1e9), ("c", "d", 1e8))


@pytest.mark.parametrize("method", ["auto", "reference"])
@pytest.mark.parametrize(
    ("constraint", "rates"),
    [
        (lambda v: cp.sum(v.rates) <= 5e4, [2.5e4, 2.5e4]),
        (lambda v: v.rates[0] <= 5, [5, 1e8]),
        (lambda v: v.rates[0] == 1e-7 * v.rates[1], [10, 1e8]),
        (lambda v: v.loads[0] <= 2e3, [2e3, 1e8]),
        (lambda v: cp.dotsort(v.rates, [2, 1]) <= 1.5e8, [5e7, 5e7]),
        (lambda v: cp.inv_pos(4e8 - v.loads[0]) <= 1e-8, [3e8, 1e8]),
    ],
)
def test_limits_far_from_the_capacities(method, constraint, rates):
    problem = crpa.Problem(APART, [("a", "b"), ("c", "d")], constraints=constraint)
    assert solved(problem, method).utility == pytest.approx(np.log(rates).sum(), abs=3e-4)


def test_a_little_room_is_shared_between_the_rest():
    sessions = [crpa.Session("a", "b", min_rate=999.95), ("a", "b"), ("c", "b")]
    problem = crpa.Problem(wires(("a", "b", 1000), ("c", "a", 100)), sessions)
    assert_allclose(solved(problem, tol=1e-2).rates, [999.95, 0.025, 0.025], rtol=0.2)


def test_a_small_floor_holds_beside_a_large_rate():
    problem = crpa.Problem(
        wired_line(1e9), [(0, 1), (0, 1)], lambda s: s[0] - s[1], lambda v: v.rates[1] >= 3
    )
    assert solved(problem).rates[1] >= 3 * (1 - 1e-6)


@pytest.mark.parametrize("utility", [crpa.Throughput(), crpa.MaxMin()])
def test_nothing_may_flow(utility):
    problem = crpa.Problem(wired_line(1), [(0, 1)], utility, lambda v: v.loads[0] == 0)
    assert solved(problem).rates[0] == 0


@pytest.mark.parametrize("method", ["auto", "cutting-plane", "reference"])
def test_constraints_may_ask_for_flow_back_or_onward(method):
    both_ways = wires(("a", "b", 10), ("b", "a", 10))
    acknowledged = crpa.Problem(
        both_ways, [("a", "b")], None, lambda v: v.loads[1] >= v.loads[0] / 10
    )
    assert solved(acknowledged, method).rates[0] == pytest.approx(9, rel=2e-4)
    onward = crpa.Problem(wired_line(5, 5), [(0, {1, 2})], None, lambda v: v.loads[1] >= 1)
    assert solved(onward, method).rates[0] == pytest.approx(5, rel=2e-4)


@pytest.mark.parametrize(("spare", "share"), [(1, 0.6), (0, 0.5)])
def test_the_share_that_can_be_met_heeds_the_constraints(spare, share):
    network = wires(("a", "b", 100), ("a", "b", spare), ("c", "d", 9))
    sessions = [crpa.Session("c", "d", min_rate=1), crpa.Session("a", "b", min_rate=10)]
    with pytest.raises(crpa.InfeasibleError) as info:
        crpa.solve(crpa.Problem(network, sessions, None, lambda v: v.loads[0] <= 5))
    assert (info.value.share, info.value.sessions) == (pytest.approx(share, rel=1e-3), (1,))


@pytest.mark.parametrize("unit", [1.0, 1e7])
def test_a_forwarding_cap_has_its_closed_form(unit, fast_master_only):
    # Two hops cost the long session twice as much of the cap, so it gets half the short one's rate.
    problem = crpa.Problem(
        wired_line(10 * unit, 10 * unit),
        [(0, 2), (0, 1)],
        constraints=lambda v: [v.loads[0] + v.loads[1] <= 4 * unit],
    )
    solution = solved(problem, tol=1e-6)
    assert_allclose(solution.rates, [unit, 2 * unit], rtol=3e-3)
    assert solution.duals[0] == pytest.approx(0.5 / unit, rel=1e-2)


@pytest.mark.parametrize("air", [None, crpa.SharedAir()])
def test_caps_on_loads_and_power_together_agree_with_the_reference(air, fast_master_only):
    free = small_mesh(1, scheme="tdm", air=air)
    loads, power = (known := solved(free)).loads, known.powers.sum()
    problem = replace(
        free,
        constraints=lambda v: [
            cp.sum(v.loads[:3]) <= 0.2 * loads[:3].sum(),
            cp.sum(v.powers) <= 0.1 * power,
        ],
    )
    solution = solved(problem)
    assert_agree(problem, solution, solved(problem, "reference"))
    assert min(solution.duals) > 0
