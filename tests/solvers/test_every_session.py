"""`optimal` holds for each session that counts, and its routes are tidy."""

from dataclasses import replace

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from helpers import solved, star, wired_line
from numpy.testing import assert_allclose

import crpa_model as crpa


def capped(rate=64e3, **changes):
    problem = crpa.random_problem(nodes=15, sessions=4, seed=1, bandwidth=20e6)
    first, *others = problem.sessions
    return replace(problem, sessions=[replace(first, max_rate=rate), *others], **changes)


@pytest.mark.parametrize("alpha", [2, 3, 5, 8])
def test_a_trickle_does_not_hide_the_other_sessions(alpha):
    problem = capped(utility=crpa.AlphaFair(alpha))
    without = solved(replace(problem, sessions=problem.sessions[1:]), tol=1e-6)
    assert_allclose(solved(problem).rates, [64e3, *without.rates], rtol=0.02)
    if alpha == 3:
        assert_allclose(without.rates, [79.5e6, 79.5e6, 449.4e6], rtol=0.005)


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ({"utility": lambda s: -cp.sum(cp.power(s, -2))}, "auto"),
        ({"rate": None, "constraints": lambda v: [v.rates[0] <= 64e3]}, "auto"),
        ({}, "cutting-plane"),
    ],
)
def test_nor_does_it_however_it_is_written(changes, method):
    rates = solved(capped(**{"utility": crpa.AlphaFair(3)} | changes), method).rates
    assert_allclose(rates, [64e3, 79.5e6, 79.5e6, 449.4e6], rtol=0.02)


@pytest.mark.parametrize("seed", range(16))
def test_an_unconnected_session_changes_no_other_rate(seed):
    random = np.random.default_rng(seed)
    alpha, scheme = random.choice([0.5, 1, 2, 4]), str(random.choice(["dpc", "tdm"]))
    weight, speed = 10 ** random.uniform([-12, -6], [12, 6])
    mesh = crpa.random_problem(10, 4, seed=seed, bandwidth=20e6)
    alone = solved(replace(mesh, utility=crpa.AlphaFair(alpha), scheme=scheme), tol=1e-6)
    network = mesh.network.copy()
    network.add_node("a")
    network.add_node("b")
    network.add_wired_link("a", "b", 1e7 * speed)
    utility = crpa.AlphaFair(alpha, [1, 1, 1, 1, weight])
    both = solved(crpa.Problem(network, [*mesh.sessions, ("a", "b")], utility, scheme=scheme))
    assert_allclose(both.rates, [*alone.rates, 1e7 * speed], rtol=0.03)


@pytest.mark.parametrize("weight", [1e2, 1e4, 1e6])
def test_a_light_session_gets_its_share_of_a_bottleneck(weight):
    weights = np.array([weight, 1, 2])
    problem = crpa.Problem(wired_line(6.0), [(0, 1)] * 3, crpa.ProportionalFair(weights))
    assert_allclose(solved(problem).rates, 6 * weights / weights.sum(), rtol=0.03)


@pytest.mark.parametrize("method", ["auto", "cutting-plane", "reference"])
def test_leximin_fills_level_by_level(method):
    sessions = [(0, 3), (0, 1), (1, 2), (2, 3), (1, 3)]
    problem = crpa.Problem(wired_line(2.0, 11.0, 5.0), sessions, crpa.Leximin())
    assert_allclose(solved(problem, method).rates, [1, 1, 8, 2, 2], rtol=2e-3)
    weighted = replace(problem, utility=crpa.Leximin([3, 1, 1, 1, 1]))
    assert_allclose(solved(weighted, method).rates, [1.5, 0.5, 7.75, 1.75, 1.75], rtol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_no_leximin_rate_can_rise_without_a_slower_one_falling(seed):
    problem = replace(crpa.random_problem(10, 4, seed=seed), utility=crpa.Leximin())
    rates = solved(problem).rates
    for index, rate in enumerate(rates):
        floors = np.where(rates <= 1.01 * rate, (1 - 1e-5) * rates, 0.0)
        sessions = [replace(s, min_rate=f) for s, f in zip(problem.sessions, floors, strict=True)]
        alone = replace(problem, sessions=sessions, utility=crpa.Throughput(np.eye(4)[index]))
        assert solved(alone, tol=1e-3).rates[index] <= 1.04 * rate


@pytest.mark.parametrize("ratio", [300, 1e3, 1e4])
@pytest.mark.parametrize("scheme", ["tdm", "dpc"])
def test_leximin_does_not_leak_where_capacities_differ_widely(ratio, scheme):
    """Both sessions need one sender's time, so neither can rise without the other falling."""
    network = star([[[(2 ** (10 / ratio) - 1) ** 0.5]], [[(2**10 - 1) ** 0.5]]])
    problem = crpa.Problem(network, [(0, 1), (0, 2)], crpa.Leximin(), scheme=scheme)
    slow, fast = solved(problem).rates
    assert fast == pytest.approx(slow, rel=0.01)
    assert scheme == "dpc" or slow == pytest.approx(10 / (ratio + 1), rel=1e-4)


def test_leximin_is_no_term_of_a_sum():
    with pytest.raises(crpa.InputError, match="Leximin cannot be added"):
        crpa.Leximin() + crpa.Throughput()


def test_an_idle_mesh_takes_no_needless_hop():
    mesh = crpa.random_problem(40, 10, seed=3, bandwidth=20e6)
    solution = solved(replace(mesh, sessions=[replace(s, max_rate=1e4) for s in mesh.sessions]))
    graph = mesh.network.to_networkx()
    for index, session in enumerate(mesh.sessions):
        (route,) = solution.routes(index)
        assert len(route.links) == nx.shortest_path_length(
            graph, session.source, session.destination
        )


def test_the_total_load_is_near_the_least_for_its_rates():
    problem = replace(crpa.random_problem(40, 8, seed=1), scheme="tdm")
    solution, links = solved(problem), problem.network.links
    sends, hears = (np.eye(40)[:, [getattr(k, end) for k in links]] for end in ("tx", "rx"))
    lengths = [1 / crpa.weighted_sum_rate([k.channel], power=0.01 / k.noise).value for k in links]
    ends = np.eye(40)[:, [s.source for s in problem.sessions]]
    ends -= np.eye(40)[:, [s.destination for s in problem.sessions]]
    flows = cp.Variable(solution.flows.shape, nonneg=True)
    rules = [(sends - hears) @ flows == ends * solution.rates]
    rules.append((sends * lengths) @ cp.sum(flows, axis=1) <= 1 + 1e-6)
    least = cp.Problem(cp.Minimize(cp.sum(flows)), rules).solve(cp.HIGHS)
    assert 0.999 * least <= solution.loads.sum() <= 1.05 * least


@pytest.mark.parametrize(("detour", "weight"), [(1e3, 1e-4), (1e4, 1e-5), (1e3, 1e-9), (1e5, 1e-6)])
def test_a_light_session_with_a_thin_way_around_gets_only_what_it_pays_for(detour, weight):
    network = crpa.Network()
    for node in "abc":
        network.add_node(node)
    for link in [("a", "b", 1e9), ("c", "a", 1e9), ("c", "b", detour)]:
        network.add_wired_link(*link)
    problem = crpa.Problem(network, [("a", "b"), ("c", "b")], crpa.ProportionalFair([1, weight]))
    share = weight / (1 + weight) * (1e9 + detour)
    assert solved(problem).rates[1] == pytest.approx(max(detour, share), 0.04)
