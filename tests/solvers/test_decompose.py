"""The two subproblems, as a user's own price rule calls them."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import solved, star

import crpa_model as crpa

AIR = crpa.SharedAir(interference="neighbours")


def own_subgradient(problem, steps=150):
    parts = crpa.decompose(problem)
    prices = np.full(len(problem.network.links), 0.1)
    for k in range(1, steps + 1):
        dual = parts.dual(prices)
        prices = np.maximum(prices - 0.02 / k**0.5 * dual.subgradient, 0)
    return parts.solution()


def logs(v):
    return cp.sum(cp.log(v.rates))


def test_a_users_subgradient_method_reaches_the_papers_optimum():
    problem = crpa.example("paper")
    mine, best = own_subgradient(problem), solved(problem)
    assert crpa.verify(problem, mine).outcome == "verified"
    assert best.utility - 1e-2 <= mine.utility <= best.upper_bound
    assert mine.upper_bound >= best.utility
    utilities, bounds = np.array([row[1:3] for row in mine.history]).T
    assert len(bounds) == mine.iterations == 150
    assert np.all(np.diff(bounds) <= 0) and np.all(np.diff(utilities) >= 0)
    assert utilities[0] < utilities[-1] == mine.utility and bounds[-1] == mine.upper_bound
    assert crpa.plot.convergence(mine) is not None


@pytest.mark.parametrize("bandwidth", [1.0, 20e6])
@pytest.mark.parametrize("air", [None, AIR])
@pytest.mark.parametrize("scheme", ["dpc", "tdm", "tdm-equal", "fdm", "zf", "wmmse"])
def test_weak_duality_holds_at_random_prices(scheme, air, bandwidth):
    problem = replace(
        crpa.random_problem(5, 2, seed=1, bandwidth=bandwidth), scheme=scheme, air=air
    )
    if air and scheme == "tdm-equal":
        with pytest.raises(crpa.InputError, match="cannot share the air"):
            crpa.decompose(problem)
        return
    parts, best = crpa.decompose(problem), crpa.solve(problem, tol=1e-3)
    random, count = np.random.default_rng(0), len(best.prices)
    for size in (1e-3, 0.1, 30.0):
        prices = size / bandwidth * random.random(count) * (random.random(count) < 0.8)
        dual = parts.dual(prices)
        assert dual.bound >= best.utility
        earned = prices @ dual.link.capacities
        assert earned <= dual.link.bound * (1 + 1e-9)
        assert scheme == "wmmse" or earned >= dual.link.bound * (1 - 1e-4)
        gained = np.log(dual.network.rates).sum() - prices @ dual.network.loads
        assert gained == pytest.approx(dual.network.bound, abs=1e-4)
        assert dual.network.flows.sum(axis=1) == pytest.approx(dual.network.loads)
    assert parts.dual(best.prices).bound <= best.upper_bound + 1e-3
    assert crpa.verify(problem, parts.solution()).outcome == "verified"


def test_the_layers_have_their_closed_forms_on_one_link():
    """U = ln s gives s = 1/u, and a priced link water-fills to P = u/(μ·ln 2) − 1/g."""
    problem = crpa.Problem(star([[[3.0]]]), [(0, 1)])
    parts = crpa.decompose(problem)
    assert parts.network_layer([0.5]).rates == pytest.approx([2.0], rel=1e-4)
    assert parts.link_layer([0.5]).capacities == pytest.approx([np.log2(10)])
    priced = parts.link_layer([0.5], [2.0, 0.0])
    assert priced.powers == pytest.approx([0.25 / np.log(2) - 1 / 9, 0], rel=1e-4)
    (slot,) = priced.schedule[0]
    assert np.trace(slot.covariances[0]).real == pytest.approx(priced.powers[0])
    assert parts.dual([1 / np.log2(10)]).subgradient == pytest.approx([0], abs=1e-3)
    assert parts.solution().status == "optimal"


@pytest.mark.parametrize("scheme", ["dpc", "tdm", "tdm-equal"])
def test_the_nodes_answers_add_up_to_the_whole(scheme):
    network = crpa.random_problem(6, 2, seed=2).network.copy()
    network.add_wired_link(0, 5, 3.0)
    parts = crpa.decompose(crpa.Problem(network, [(0, 5)], scheme=scheme))
    prices = np.random.default_rng(1).random(len(network.links))
    whole = parts.link_layer(prices)
    each = {node: parts.link_layer(prices, nodes=[node]) for node in network.nodes}
    assert sum(a.capacities for a in each.values()) == pytest.approx(whole.capacities, abs=2e-2)
    assert sum(a.bound for a in each.values()) == pytest.approx(whole.bound, rel=1e-5)
    for node, answer in each.items():
        assert {network.links[k].tx for k in np.flatnonzero(answer.capacities)} == {node}
        assert [label for label, slots in answer.schedule.items() if slots] == [node]


DECLARATIONS = {
    "rates": {},
    "loads": {"constraints": lambda v: [v.loads <= 4e7]},
    "power": {"objective": lambda v: logs(v) - 100 * cp.sum(v.powers)},
    "power cap": {"constraints": lambda v: [cp.sum(v.powers) <= 0.01]},
    "headroom": {"constraints": lambda v: [v.loads <= 0.8 * v.capacities]},
}


@pytest.mark.parametrize("declared", DECLARATIONS.values(), ids=DECLARATIONS)
def test_strong_duality_holds_at_the_optimal_prices(declared):
    problem = replace(crpa.random_problem(6, 2, seed=3, bandwidth=20e6), **declared)
    best, parts = solved(problem, method="reference"), crpa.decompose(problem)
    given = {
        "power_prices": best.tolls.get("powers"),
        "capacity_prices": best.tolls.get("capacities"),
    }
    given["prices"] = (best.prices - best.tolls.get("capacities", 0)).clip(0)
    dual = parts.dual(**given)
    assert best.utility <= dual.bound <= best.upper_bound + 1e-3
    for name, parameter in parts.network_problem.param_dict.items():
        parameter.value = given[name]
    assert parts.network_problem.is_dpp()
    assert parts.network_problem.solve("CLARABEL") == pytest.approx(dual.network.bound, abs=1e-4)
    assert crpa.verify(problem, parts.solution()).outcome == "verified"


def test_the_subgradients_bound_the_dual_function_from_below():
    problem = replace(
        crpa.random_problem(5, 2, seed=1),
        constraints=lambda v: [cp.sum(v.powers) <= 0.01, v.loads <= 0.8 * v.capacities],
    )
    parts, random = crpa.decompose(problem), np.random.default_rng(0)
    sizes = {"prices": (0.1, 0), "power_prices": (50.0, 5), "capacity_prices": (0.1, 0)}
    count = len(problem.network.links)
    points = [{k: s * random.random(n or count) for k, (s, n) in sizes.items()} for _ in range(5)]
    duals = [parts.dual(**point) for point in points]
    for here, dual in zip(points, duals, strict=True):
        slopes = dual.subgradient, dual.power_subgradient, dual.capacity_subgradient
        for there, other in zip(points, duals, strict=True):
            rise = sum(g @ (there[k] - here[k]) for k, g in zip(sizes, slopes, strict=True))
            assert other.bound >= dual.bound + rise - 1e-4
    assert crpa.verify(problem, parts.solution()).outcome == "verified"


def test_answers_at_different_prices_still_give_a_solution():
    problem = crpa.random_problem(6, 2, seed=3)
    parts, prices = crpa.decompose(problem), solved(problem).prices
    with pytest.raises(crpa.InputError, match="no answer yet"):
        parts.solution()
    for node in problem.network.nodes:
        parts.link_layer(prices, nodes=[node])
    assert crpa.verify(problem, parts.solution()).outcome == "verified"


def test_the_heuristic_for_shared_air_claims_no_bound():
    problem = replace(crpa.random_problem(6, 2, seed=3), air=AIR)
    parts, prices = crpa.decompose(problem), np.ones(len(problem.network.links))
    quick = parts.link_layer(prices, exact=False)
    assert quick.bound == np.inf
    assert 0 < prices @ quick.capacities <= parts.link_layer(prices).bound


def test_a_scheme_that_is_caught_short_gets_the_bound_of_dpc():
    class Contrary(crpa.Scheme):
        def best_slots(self, radio, prices):
            link = int(np.argmin(np.where(prices > 0, prices, np.inf)))
            gain = abs(radio.channels[link][0, 0]) ** 2
            return [crpa.Slot(1.0, [link], [np.eye(1)], [np.log2(1 + gain)])]

        def slot_rates(self, radio, slot):
            return np.log2(1 + abs(radio.channels[slot.links[0]][0]) ** 2)

    problem = crpa.Problem(star([[[3.0]], [[3.0]]]), [(0, 1), (0, 2)], scheme=Contrary())
    parts = crpa.decompose(problem)
    for prices in ([0.6, 0.1], [0.1, 0.6], [0.6, 0.6]):
        parts.dual(prices)
    solution = parts.solution()
    assert solution.status == "feasible"
    assert solution.upper_bound >= 2 * np.log(np.log2(10) / 2) - 1e-6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.dual([1.0]), "2 real numbers, one for each link, not shape"),
        (lambda p: p.dual("ab"), "2 real numbers"),
        (lambda p: p.link_layer([1, -1]), r"prices\[1\] is -1"),
        (lambda p: p.network_layer([np.nan, 1]), r"prices\[0\] is nan"),
        (lambda p: p.link_layer([1, 1], nodes=["x"]), "unknown node 'x'"),
        (lambda p: p.link_layer([1, 1], nodes=0), r"list of labels, such as \[0\]"),
        (lambda p: p.link_layer([1, 1], [1.0]), "3 real numbers, one for each node"),
        (lambda p: p.dual([1, 1], [1, 0, 0]), "v.powers has no price"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(crpa.InputError, match=message):
        call(crpa.decompose(crpa.Problem(star([[[3.0]], [[2.0]]]), [(0, 1)])))


@pytest.mark.parametrize("opening", [crpa.decompose, crpa.to_cvxpy])
def test_leximin_is_refused_as_it_is_no_single_problem(opening):
    with pytest.raises(crpa.InputError, match="sequence of problems"):
        opening(crpa.Problem(star([[[3.0]]]), [(0, 1)], crpa.Leximin()))
