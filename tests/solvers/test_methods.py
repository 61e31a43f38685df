"""Every method, utility and scheme, against the reference and against closed forms."""

import itertools
from dataclasses import replace

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from helpers import (
    METHODS,
    SCHEMES,
    assert_agree,
    broadcast_rates,
    gaussian,
    mac_region,
    small_mesh,
    solved,
    star,
    wired_line,
)
from numpy.testing import assert_allclose

import crpa_model as crpa

UTILITIES = {
    "log": None,
    "min": cp.min,
    "geo_mean": cp.geo_mean,
    "inv_pos": lambda s: -cp.sum(cp.inv_pos(s)),
    "sum_smallest": lambda s: cp.sum_smallest(s, 2),
    "alpha 0": crpa.AlphaFair(0),
    "alpha 0.9999": crpa.AlphaFair(0.9999),
    "alpha 2": crpa.AlphaFair(2),
    "alpha 8": crpa.AlphaFair(8),
    "capped": crpa.DemandCapped([2e7, 4e8, 3e7]),
    "sum": crpa.ProportionalFair([1, 2, 3]) + 1e-8 * crpa.Throughput(),
    "saturating": lambda s: cp.sum(1 - cp.exp(-s / 5e7)),
}


def tolerance(method):
    return 1e-2 if method == "subgradient" else 1e-4


# The utility and the scheme are in different subproblems, so not every pair is needed. Each utility
# meets dpc and one other scheme, and each scheme meets a smooth utility and one with corners.
PAIRS = sorted(
    {
        *itertools.product(UTILITIES, ["dpc"]),
        *zip(UTILITIES, itertools.cycle(SCHEMES[1:])),
        *itertools.product(["log", "min"], SCHEMES),
    }
)


@pytest.mark.parametrize(("utility", "scheme"), PAIRS)
def test_decomposed_methods_equal_the_reference(utility, scheme):
    problem = small_mesh(1, bandwidth=20e6, utility=UTILITIES[utility], scheme=scheme)
    reference = solved(problem, "reference")
    for method, tol in (("auto", 1e-4), ("cutting-plane", 1e-4), ("subgradient", 0.1)):
        assert_agree(problem, solved(problem, method, tol), reference)


def test_against_the_obvious_model():
    problem = small_mesh(2, links=8)
    links = problem.network.links
    rates, flows = cp.Variable(3), cp.Variable((len(links), 3), nonneg=True)
    incidence = np.array([[(k.tx == node) - (k.rx == node) for k in links] for node in range(5)])
    constraints = [
        incidence @ flows[:, f] == rates[f] * (np.eye(5)[s.source] - np.eye(5)[s.destination])
        for f, s in enumerate(problem.sessions)
    ]
    for node in range(4):
        own = [index for index, link in enumerate(links) if link.tx == node]
        constraints += mac_region([links[k].channel for k in own], cp.sum(flows, axis=1)[own])
    best = cp.Problem(cp.Maximize(cp.sum(cp.log(rates))), constraints).solve(
        solver="CLARABEL", **dict.fromkeys(["tol_feas", "tol_gap_abs", "tol_gap_rel"], 1e-6)
    )
    for method in METHODS:
        solution = solved(problem, method, tolerance(method))
        assert solution.utility - 1e-5 <= best <= solution.upper_bound + 1e-5


@pytest.mark.parametrize("method", ["auto", "cutting-plane", "reference"])
@pytest.mark.parametrize("alpha", [0.5, 1, 2, 8])
def test_closed_form_on_a_line(method, alpha):
    """One session crosses three links, each of which has a session of its own."""
    sessions = [(0, 3), (0, 1), (1, 2), (2, 3)]
    problem = crpa.Problem(wired_line(1e9, 1e9, 1e9), sessions, crpa.AlphaFair(alpha))
    solution = solved(problem, method, 1e-6)
    long = 1e9 / (1 + 3 ** (1 / alpha))
    assert_allclose(solution.rates, [long, *[1e9 - long] * 3], rtol=5e-3)
    assert_allclose(solution.prices, (1e9 - long) ** -alpha, rtol=2e-2)


@pytest.mark.parametrize(
    ("utility", "best"),
    [
        (crpa.MaxMin(), 1.0),
        (crpa.MaxMin([3, 1, 1]), 0.5),
        (crpa.Throughput(), 8.0),
        (crpa.Throughput([3, 1, 1]), 10.0),
        (crpa.DemandCapped(0.5), 1.5),
        (lambda s: -cp.sum_squares(s - 0.5), 0.0),
    ],
)
def test_closed_forms_of_utilities_with_corners(utility, best):
    problem = crpa.Problem(wired_line(2, 6), [(0, 2), (0, 1), (1, 2)], utility)
    assert solved(problem).utility == pytest.approx(best, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_tie_in_prices_needs_time_sharing(method):
    """Two like receivers must get like rates, which neither order of encoding gives alone."""
    channels = 3 * np.array([[[1, 0]], [[0.6, 0.8]]])
    solution = solved(crpa.Problem(star(channels), [(0, 1), (0, 2)]), method, tolerance(method))
    total = np.log2(np.linalg.det(np.eye(2) + sum(h.T @ h for h in channels) / 2))
    assert solution.utility == pytest.approx(2 * np.log(total / 2), abs=2 * tolerance(method))
    slots = solution.schedule[0]
    assert len(slots) <= 3 and {(0, 1), (1, 0)} <= {slot.links for slot in slots}
    for slot in slots:
        assert_allclose(slot.rates, broadcast_rates(channels[list(slot.links)], slot.covariances))


@pytest.mark.parametrize("method", METHODS)
def test_units_change_only_the_scale(method):
    plain, network = small_mesh(3), crpa.Network()
    for node in range(5):
        network.add_node(node, power=0.01, bandwidth=20e6)
    for link in plain.network.links:
        network.add_link(link.tx, link.rx, link.channel * np.sqrt(4e-11), noise=4e-13)
    physical = solved(replace(plain, network=network), method, tolerance(method))
    expected = solved(plain, tol=1e-7).utility + 3 * np.log(20e6)
    assert physical.utility - 1e-6 <= expected <= physical.upper_bound + 1e-6
    assert physical.unit == "bit/s"


def test_the_papers_single_cut_takes_another_way_to_the_same_answer():
    problem = small_mesh(4)
    single, usual = (solved(problem, "cutting-plane", cuts=cuts) for cuts in ("single", "nodes"))
    assert_agree(problem, single, usual)
    assert not np.array_equal(single.prices, usual.prices)


def test_the_papers_step_converges():
    problem = crpa.random_problem(seed=1)
    assert_agree(problem, solved(problem, "subgradient", 1e-2, step=0.1), solved(problem))


def test_the_subgradient_method_solves_the_papers_size():
    problem = crpa.example("paper")
    assert_agree(problem, solved(problem, "subgradient", 1e-2), solved(problem))


def test_the_reference_uses_no_kernel(monkeypatch):
    monkeypatch.setattr("crpa_model.link.radio.cgp.batch.ascend", None)
    assert crpa.solve(small_mesh(5), "reference").status == "optimal"
    with pytest.raises(TypeError):
        crpa.solve(small_mesh(5))


def test_the_reference_does_not_enumerate_a_hubs_subsets():
    problem = crpa.Problem(star(3 * gaussian(6, 22, 1, 2)), [(0, k) for k in range(1, 23, 3)])
    assert_agree(problem, solved(problem, "reference"), solved(problem))


def test_the_reference_refuses_a_big_problem():
    with pytest.raises(crpa.SolverError, match="too big for the reference"):
        crpa.solve(crpa.random_problem(100, 20, antennas=4), "reference")


def test_a_solution_is_tidy():
    problem = crpa.random_problem(40, 6, seed=2)
    solution = solved(problem)
    for session, flow in enumerate(solution.flows.T):
        graph = nx.DiGraph([solution.links[link] for link in np.flatnonzero(flow)])
        assert nx.is_directed_acyclic_graph(graph)
        routed = sum(route.rate for route in solution.routes(session))
        assert routed == pytest.approx(solution.rates[session])
    for node, slots in solution.schedule.items():
        loaded = sum(
            tx == node for (tx, _), y in zip(solution.links, solution.loads, strict=True) if y
        )
        assert len(slots) <= (loaded + 1 if loaded else 0)
    utilities, bounds = np.array([entry[1:3] for entry in solution.history]).T
    assert (np.diff(utilities) >= 0).all() and (np.diff(bounds) <= 0).all()
    assert solution.gap == pytest.approx((solution.upper_bound - solution.utility) / 6)


def test_a_price_is_the_marginal_utility_of_capacity():
    def best(capacity):
        network = small_mesh(7).network
        network.add_wired_link(0, 4, capacity)
        return solved(replace(small_mesh(7), network=network), tol=1e-8)

    for capacity in (0.0, 1.0):
        here, more = best(capacity), best(capacity + 1e-3)
        assert here.prices[-1] == pytest.approx((more.utility - here.utility) / 1e-3, rel=1e-2)


def test_validate_sets_every_method_beside_the_reference():
    validation = crpa.validate(small_mesh(8))
    assert validation.ok and sorted(validation.solutions) == sorted(METHODS)
    assert [line.split()[0] for line in str(validation).splitlines()[1:]] == [*validation.solutions]


def test_validate_notices_a_false_bound(monkeypatch):
    real = crpa.solve

    def flawed(problem, method, tol, callback):
        return real(small_mesh(8, power=0.5) if method == "reference" else problem)

    monkeypatch.setattr("crpa_model.analysis.validation.solve_quietly", flawed)
    validation = crpa.validate(small_mesh(8), methods=["reference", "auto"])
    assert not validation.ok and validation.agrees == {"reference": False, "auto": True}


@pytest.mark.parametrize("method", ["auto", "reference"])
@pytest.mark.parametrize(
    ("utility", "rates"),
    [
        (lambda s: -cp.dotsort(-s, [3, 1]), [5e8, 5e8]),
        (lambda s: cp.log_det(cp.diag(s)), [5e8, 5e8]),
        (lambda s: -cp.sum(cp.inv_pos(s - np.array([6e8, 1e8]))), [7.5e8, 2.5e8]),
        (lambda s: -cp.sum(cp.exp(-s / 1e7)), [5e8, 5e8]),
        (lambda s: cp.sum(s**0.3), [5e8, 5e8]),
    ],
)
def test_unusual_utilities_in_bits_per_second(method, utility, rates):
    problem = crpa.Problem(wired_line(1e9), [(0, 1), (0, 1)], utility)
    solution = solved(problem, method)
    assert_allclose(solution.rates, rates, rtol=3e-2)
    assert solution.upper_bound >= utility(cp.Constant(rates)).value


@pytest.mark.parametrize("utility", [crpa.AlphaFair(50), lambda s: -cp.sum(cp.power(s, -49))])
def test_a_utility_that_underflows_is_refused(utility):
    with pytest.raises(crpa.InputError, match="floating point"):
        crpa.solve(crpa.Problem(wired_line(1e8, 3e8), [(0, 1), (0, 2), (1, 2)], utility))


def test_an_atom_that_cannot_be_rescaled_needs_small_arguments():
    def softest(unit):
        return crpa.Problem(wired_line(1e8), [(0, 1), (0, 1)], lambda s: -cp.log_sum_exp(-s / unit))

    assert_allclose(solved(softest(1e7)).rates, 5e7, rtol=2e-2)
    with pytest.raises(crpa.InputError, match="divide the rates"):
        crpa.solve(softest(1))


def test_max_min_does_not_stall_where_most_of_a_large_mesh_is_free(fast_master_only):
    problem = replace(crpa.random_problem(1000, 50, bandwidth=20e6), utility=cp.min)
    solved(problem, tol=1e-3)
