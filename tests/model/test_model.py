import dataclasses
import pickle

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from helpers import gaussian, small_mesh, solved, star, wired_line
from numpy.testing import assert_allclose, assert_array_equal

import crpa_model as crpa


def pair():
    network = crpa.Network()
    for label in "abc":
        network.add_node(label)
    network.add_link("a", "b", np.ones((2, 3)))
    return network


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda n: n.add_node("a"), "'a' is already"),
        (lambda n: n.add_node([]), "not hashable"),
        (lambda n: n.add_node("d", power=-1), "power of node 'd'"),
        (lambda n: n.add_node("d", power=np.nan), "power of node 'd'"),
        (lambda n: n.add_node("d", bandwidth=0), "bandwidth of node 'd'"),
        (lambda n: n.add_node("d", position=(1,)), "position of node 'd'"),
        (lambda n: n.add_link("a", "z", [[1]]), "unknown node 'z'"),
        (lambda n: n.add_link("a", "a", [[1]]), "itself"),
        (lambda n: n.add_link("b", "c", [[1, np.inf]]), r"link 1 \('b' → 'c'\).*\(0, 1\)"),
        (lambda n: n.add_link("b", "c", [1, 2]), "shape"),
        (lambda n: n.add_link("b", "c", [["1"]]), "numbers"),
        (lambda n: n.add_link("b", "c", [[1]], noise=0), "noise of link 1"),
        (lambda n: n.add_link("a", "c", np.ones((2, 2))), "node 'a' 2 transmit antennas"),
        (lambda n: n.add_link("c", "b", np.ones((3, 2))), "node 'b' 3 receive antennas"),
        (lambda n: n.add_wired_link("a", "c", -1), "capacity of link 1"),
        (lambda n: crpa.Problem(n, []), "no session"),
        (lambda n: crpa.Problem(n, ["ab"]), "session 0 must be"),
        (lambda n: crpa.Problem(n, [("a", "z")]), "unknown node 'z'"),
        (lambda n: crpa.Problem(n, [("a", "a")]), "to itself"),
        (lambda n: crpa.Problem(n, [("a", "b"), ("b", "a")]), "session 1 .* no usable path"),
        (lambda n: crpa.Problem(n, [("a", "b")], scheme="tmd"), "known: dpc, tdm, tdm-equal"),
        (lambda n: crpa.Problem(n, [("a", "b")], scheme=object()), "best_slots"),
        (lambda n: crpa.Session("a", "b", min_rate=2, max_rate=1), "above its max_rate"),
        (lambda n: crpa.Session("a", set()), "no destination"),
    ],
)
def test_bad_input_names_the_culprit_and_changes_nothing(action, message):
    network = pair()
    with pytest.raises(crpa.InputError, match=message):
        action(network)
    assert list(network.nodes) == list("abc") and len(network.links) == 1


@pytest.mark.parametrize("network", [star([[[0]]]), star([[[1]]], power=0), wired_line(0)])
def test_a_link_that_carries_nothing_is_no_path(network):
    with pytest.raises(crpa.InputError, match="no usable path"):
        crpa.Problem(network, [(0, 1)])


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"utility": cp.sum_squares}, "not concave"),
        ({"utility": cp.log}, "not scalar"),
        ({"utility": lambda s: 1 / 0}, "raised ZeroDivisionError"),
        ({"utility": lambda s: 3.0}, "CVXPY expression"),
        ({"utility": "log"}, "must be a function"),
        ({"utility": crpa.MaxMin}, r"MaxMin\(\)"),
        ({"utility": crpa.Throughput([1, 2])}, "2 weights for 3 sessions"),
        ({"constraints": lambda v: [cp.square(v.rates[0]) >= 1]}, "constraint 0 is not convex"),
        ({"constraints": lambda v: [v.rates[9] >= 1]}, "raised IndexError"),
        ({"constraints": lambda v: [v.rates >= 0, True]}, "constraint 1 is a bool"),
        ({"constraints": lambda v: cp.ExpCone(*v.rates)}, "write it with <="),
        ({"constraints": lambda v: [v.loads <= np.inf]}, "NaN or infinite"),
    ],
)
def test_a_bad_declaration_is_refused_before_solving(declared, message):
    with pytest.raises(crpa.InputError, match=message):
        small_mesh(0, **declared)


@pytest.mark.parametrize("dtype", [int, float, np.complex64])
def test_ordinary_channels(dtype):
    channels = np.array([[[1, 1], [1, 1]], [[0, 0], [0, 0]]], dtype)
    solution = solved(crpa.Problem(star(channels), [(0, 1)]))
    assert solution.rates[0] == pytest.approx(np.log2(5), rel=1e-4)


def test_a_problem_keeps_its_own_network():
    channel = np.array([[1.0]])
    network = star([channel])
    problem = crpa.Problem(network, [(0, 1)])
    channel[0, 0] = 100
    network.add_wired_link(0, 1, 50)
    assert solved(problem).rates[0] == pytest.approx(1, rel=1e-4)


def test_links_are_found_by_their_nodes():
    network = crpa.Network()
    for label in "abc":
        network.add_node(label)
    for ends in ("ab", "bc", "ab", "cb"):
        network.add_wired_link(*ends, 1)
    twin = network.copy()
    twin.add_wired_link("c", "a", 1)
    assert [network.links_from(n) for n in "abc"] == [[0, 2], [1], [3]]
    assert [network.links_into(n) for n in "abc"] == [[], [0, 2, 3], [1]]
    assert (twin.link_between("c", "a"), network.node_index("c")) == (4, 2)
    for ends, message in [("ab", r"links \[0, 2\]"), ("ca", "no link"), ("az", "no node 'z'")]:
        with pytest.raises(crpa.InputError, match=message):
            network.link_between(*ends)
    rules = lambda v: [cp.sum(v.loads[network.links_into(n)]) <= 1.5 for n in "abc"]  # noqa: E731
    solution = crpa.solve(crpa.Problem(network, [("a", "b")], constraints=rules))
    assert solution.rates[0] == pytest.approx(1.5, rel=1e-3)


def test_networkx_round_trip():
    network = crpa.random_problem(6).network
    network.add_wired_link(5, 0, 7.0)
    network.add_link(0, 1, np.eye(2), noise=3)
    back = crpa.Network.from_networkx(network.to_networkx())
    assert back.nodes == network.nodes
    for ours, theirs in zip(network.links, back.links, strict=True):
        for field in dataclasses.fields(ours):
            assert_array_equal(getattr(ours, field.name), getattr(theirs, field.name))


def test_an_undirected_edge_gives_reciprocal_links():
    graph = nx.Graph([("a", "b", {"H": gaussian(0, 2, 3)})])
    forward, back = crpa.Network.from_networkx(graph).links
    assert (back.tx, back.rx) == ("b", "a")
    assert_array_equal(back.channel, forward.channel.T)
    with pytest.raises(crpa.InputError, match="needs an attribute"):
        crpa.Network.from_networkx(nx.path_graph(2))


@pytest.mark.parametrize("rician_k", [0, 20])
def test_the_generator_follows_its_law(rician_k):
    network = crpa.random_problem(150, seed=1, snr_db=7, rician_k=rician_k).network
    places = np.array([node.position for node in network.nodes.values()])
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    assert {(k.tx, k.rx) for k in network.links} == {
        (a, b) for a, b in np.argwhere(distances <= 250).tolist() if a != b
    }
    at_range = np.array(
        [
            abs(k.channel) ** 2 * 0.01 / k.noise * (distances[k.tx, k.rx] / 250) ** 3
            for k in network.links
        ]
    )
    assert at_range.mean() == pytest.approx(10**0.7, rel=0.05)
    spread = np.sqrt(2 * rician_k + 1) / (rician_k + 1)
    assert at_range.std() / at_range.mean() == pytest.approx(spread, rel=0.08)


def test_the_generator_is_seeded():
    first, again, other = (crpa.random_problem(seed=seed) for seed in (3, 3, 4))
    assert first.sessions == again.sessions and first.network.nodes != other.network.nodes
    assert_array_equal(first.network.links[5].channel, again.network.links[5].channel)


def test_a_solution_is_immutable_plain_data():
    solution = solved(small_mesh(0))
    copy = pickle.loads(pickle.dumps(solution))
    assert copy == solution and b"cvxpy" not in pickle.dumps(solution)
    for array in (copy.rates, copy.flows, copy.prices, copy.schedule[0][0].covariances[0]):
        assert not array.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.utility = 0
    solution.schedule[0].clear()
    assert solution.schedule[0] and solution.schedule[4] == []


def test_the_report_shows_rates_routes_and_bottlenecks():
    problem = crpa.Problem(wired_line(5e6, 2e6), [crpa.Session(0, 2, name="video")])
    lines = str(solved(problem, tol=1e-7)).splitlines()
    assert lines[4].split() == ["video", "2", "Mbit/s", "100%", "0", "→", "1", "→", "2"]
    assert lines[-1].split() == ["link", "1:", "1", "→", "2", "2", "Mbit/s", "0.5"]


def test_utilities_add_and_scale():
    rates = cp.Constant([1.0, 4.0])
    mixed = np.float64(2) * crpa.AlphaFair(2, [1, 8]) + crpa.MaxMin([1, 8]) / 2 + cp.sum
    assert mixed(rates).value == pytest.approx(2 * -3 + 0.25 + 5)
    assert_allclose(
        sum([crpa.DemandCapped(2), crpa.ProportionalFair()])(rates).value, 3 + np.log(4)
    )
    with pytest.raises(crpa.InputError, match="negative"):
        -1 * crpa.Throughput()


def test_routes_are_found_by_a_sessions_name():
    sessions = [(0, 1), crpa.Session(0, 2, name="video"), (0, 1)]
    solution = crpa.solve(crpa.Problem(wired_line(4, 4), sessions))
    assert [route.links for route in solution.routes("video")] == [(0, 1)]
    for name, message in [("vidoe", "did you mean 'video'"), ("0 → 1", "several sessions")]:
        with pytest.raises(crpa.InputError, match=message):
            solution.routes(name)
