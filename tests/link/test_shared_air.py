"""Shared air, against closed forms, a listing of all sets of senders, and the reference."""

import _thread
import itertools
from dataclasses import replace

import cvxpy as cp
import highspy
import networkx as nx
import numpy as np
import pytest
from helpers import assert_agree, assert_below, gaussian, small_mesh, solved
from numpy.testing import assert_allclose

import crpa_model as crpa
from crpa_model import SharedAir
from crpa_model.link.medium.base import Accuracy
from crpa_model.link.medium.shared import exact
from crpa_model.solvers.layers import Layers

HALF, NEIGHBOURS = SharedAir(), SharedAir(interference="neighbours")


def scalar_network(pairs, rates=None):
    """Single-antenna links with these rates, on nodes 100 m apart."""
    network = crpa.Network()
    for node in range(np.max(pairs) + 1):
        network.add_node(node, position=(100 * node, 0))
    for (tx, rx), rate in zip(pairs, rates or [1] * len(pairs), strict=True):
        network.add_link(tx, rx, [[(2**rate - 1) ** 0.5]])
    return network


def two_way_line(nodes):
    hops = list(itertools.pairwise(range(nodes)))
    return scalar_network(hops + [hop[::-1] for hop in hops])


@pytest.mark.parametrize("scheme", ["dpc", "tdm", "fdm", "zf"])
def test_a_half_duplex_line_is_as_slow_as_its_worst_pair(scheme):
    rates = np.array([3.0, 5.0, 2.0, 4.0, 6.0])
    network = scalar_network(list(itertools.pairwise(range(6))), list(rates))
    solution = solved(crpa.Problem(network, [(0, 5)], scheme=scheme, air=HALF), tol=1e-6)
    pairs = rates[:-1] * rates[1:] / (rates[:-1] + rates[1:])
    assert solution.rates[0] == pytest.approx(pairs.min(), rel=2e-6)


@pytest.mark.parametrize(
    ("air", "rate"),
    [
        (NEIGHBOURS, 1 / 3),
        (SharedAir(interference=150), 1 / 3),
        (SharedAir(interference=250), 1 / 4),
        (SharedAir(interference={n: [max(n - 1, 0)] for n in range(10)}), 1 / 3),
        (SharedAir(False, "neighbours"), 1 / 2),
        (SharedAir(True, "neighbours", {n: n // 2 % 2 for n in range(10)}), 1 / 2),
        (SharedAir(False, "neighbours", {n: "ab"[n // 2 % 2] for n in range(10)}), 1),
        (SharedAir(True, "neighbours", 2), 1 / 2),
    ],
    ids=str,
)
def test_a_long_line(air, rate):
    solution = solved(crpa.Problem(two_way_line(10), [(0, 9)], air=air))
    assert solution.rates[0] == pytest.approx(rate, rel=2e-4)
    assert all(0 < len(solution.schedule[n]) <= 4 for n in range(9))
    assert all(slot.start is not None for slot in solution.schedule[3])


@pytest.mark.parametrize("method", ["auto", "reference"])
def test_a_ring_of_five(method):
    ring = [(n, (n + 1) % 5) for n in range(5)]
    problem = crpa.Problem(scalar_network(ring), ring, scheme="tdm", air=HALF)
    assert_allclose(solved(problem, method, 1e-6).rates, 2 / 5, rtol=2e-3)


def test_groups_and_wires_keep_their_own_time():
    network = scalar_network([(0, 1), (1, 2), (3, 4), (4, 5), (6, 7)], [1, 1, 2, 2, 3])
    network.add_wired_link(2, 3, 10.0)
    solution = solved(crpa.Problem(network, [(0, 2), (2, 5), (6, 7)], air=HALF))
    assert_allclose(solution.rates, [0.5, 1, 3], rtol=1e-3)


def best_by_listing(problem, prices):
    """The most that any set of senders earns under dirty paper coding."""
    links, nodes, best = problem.network.links, problem.network.nodes, 0.0
    linked, known = {(k.tx, k.rx) for k in links}, {(): 0.0}
    for size in range(1, len(nodes) + 1):
        for sending in itertools.combinations(nodes, size):
            total = 0.0
            for tx in sending:
                near = [n for n in sending if n != tx and problem.air.interference]
                clear = tuple(
                    k
                    for k in problem.network.links_from(tx)
                    if links[k].rx not in sending
                    and not any((n, links[k].rx) in linked for n in near)
                )
                if clear not in known:
                    channels = [links[k].channel / links[k].noise ** 0.5 for k in clear]
                    known[clear] = crpa.weighted_sum_rate(
                        channels, prices[list(clear)], nodes[tx].power
                    ).value
                total += known[clear]
            best = max(best, total)
    return best


@pytest.mark.parametrize("air", [HALF, NEIGHBOURS], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_that_of_a_listing_of_all_sets_of_senders(seed, air):
    problem = replace(crpa.random_problem(8, seed=seed), air=air)
    solution = solved(problem)
    graph = problem.network.to_networkx()

    def price(u, v, edges):
        return min(solution.prices[k] for k in edges)

    costs = [
        nx.dijkstra_path_length(graph, s.source, s.destination, price) for s in problem.sessions
    ]
    bound = best_by_listing(problem, solution.prices) - np.sum(np.log(costs) + 1)
    assert solution.utility <= bound + 1e-5 and bound <= solution.upper_bound + 1e-5


def test_dirty_paper_coding_against_cvxpy_with_every_set_of_senders():
    pairs, network = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)], crpa.Network()
    for node in range(4):
        network.add_node(node)
    channels = 2 * gaussian(1, 5, 1, 2)
    for (tx, rx), channel in zip(pairs, channels, strict=True):
        network.add_link(tx, rx, channel)
    # Each set's region is the hull of many of its boundary points, which is a little smaller.
    corners = []
    for sending in itertools.product((0, 1), repeat=3):
        own = []
        for tx in np.flatnonzero(sending):
            clear = [k for k, (a, b) in enumerate(pairs) if a == tx and not (*sending, 0)[b]]
            points = crpa.capacity_region(channels[clear], schemes="dpc")["dpc"] if clear else []
            own.append([np.eye(5)[clear].T @ point for point in points] or [np.zeros(5)])
        corners += [sum(each, np.zeros(5)) for each in itertools.product(*own)]
    times, flows = cp.Variable(len(corners), nonneg=True), cp.Variable(5, nonneg=True)
    rules = [cp.sum(times) <= 1, flows <= np.transpose(corners) @ times]
    rules += [flows[0] == flows[2] + flows[3], flows[1] + flows[2] == flows[4]]
    listed = cp.Problem(cp.Maximize(flows[0] + flows[1]), rules).solve(cp.HIGHS)
    assert solved(crpa.Problem(network, [(0, 3)], air=HALF)).rates[0] == pytest.approx(
        listed, rel=3e-4
    )


DECLARED = {
    "log": {},
    "max-min": {"utility": crpa.MaxMin()},
    "ratio": {"constraints": lambda v: [v.rates[0] >= 2 * v.rates[1]]},
    "cap": {"constraints": lambda v: [v.loads <= 0.5]},
    "power": {"objective": lambda v: cp.sum(cp.log(v.rates)) - 4 * cp.sum(v.powers)},
    "delay": {
        "objective": lambda v: cp.sum(
            cp.log(v.rates) - cp.sum(cp.inv_pos(v.capacities - v.loads)) / 300
        )
    },
}


@pytest.mark.parametrize("name", DECLARED)
def test_the_reference_agrees_under_tdm_and_dpc_is_no_worse(name):
    problem = small_mesh(1, scheme="tdm", air=NEIGHBOURS, **DECLARED[name])
    solution = solved(problem)
    assert_agree(problem, solution, solved(problem, "reference"))
    assert_below(problem, solution, solved(replace(problem, scheme="dpc"), tol=1e-3))


def test_least_power_on_a_half_duplex_relay():
    sessions = [crpa.Session(0, 2, min_rate=0.5)]
    network = scalar_network([(0, 1), (1, 2)], [3, 3])
    solution = solved(crpa.Problem(network, sessions, objective="least-power", air=HALF))
    assert solution.powers.sum() == pytest.approx(1 / 7, rel=2e-4)  # each has half of the time


def test_demands_are_met_or_proven_too_high():
    def problem(rate):
        return crpa.Problem(
            two_way_line(6), [crpa.Session(0, 5, min_rate=rate), (5, 4)], air=NEIGHBOURS
        )

    assert solved(problem(0.33)).rates[0] >= 0.33 * (1 - 1e-6)
    with pytest.raises(crpa.InfeasibleError) as error:
        crpa.solve(problem(0.4))
    assert error.value.share == pytest.approx(1 / 1.2, rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_more_blockers_never_help(seed):
    problem = crpa.random_problem(8, seed=seed, subcarriers=1 + seed)
    three = crpa.assign_channels(problem, 3).air
    airs = [None, HALF, three, NEIGHBOURS, SharedAir(interference=400), SharedAir(interference=1e4)]
    solutions = [solved(replace(problem, air=air), tol=1e-3) for air in airs]
    for freer, tighter in itertools.pairwise(solutions):
        assert_below(problem, tighter, freer)
    assert solutions[2].utility > solutions[3].upper_bound


def test_verify_rejects_a_clash_and_a_low_bound():
    problem = crpa.Problem(two_way_line(5), [(0, 4)], air=NEIGHBOURS)
    solution = solved(problem, tol=1e-6)

    def with_slots(slots):
        return crpa.verify(problem, replace(solution, schedule={**solution.schedule, 0: slots}))

    first, start = solution.schedule[0][0], solution.schedule[2][0].start
    assert "serves link 0 while node 2 sends" in str(with_slots([replace(first, start=start)]))
    assert "without a start" in str(with_slots([replace(first, start=None)]))
    assert "outside the time" in str(with_slots([replace(first, start=0.9)]))
    assert "overlap" in str(with_slots([first, first]))
    assert not crpa.verify(problem, solved(replace(problem, air=HALF)))
    assert (
        crpa.verify(problem, replace(solution, upper_bound=solution.utility - 1e-5)).bound
        == "false"
    )


def test_heuristics_and_users_schemes_share_the_air():
    class Everyone(crpa.Scheme):
        """Time division that also names the links which get nothing."""

        def best_slots(self, radio, prices):
            best = [crpa.weighted_sum_rate([h]) for h in radio.channels]
            top = np.argmax(prices * [each.value for each in best])
            return [crpa.Slot(k == top, [k], b.bc_covariances, b.rates) for k, b in enumerate(best)]

        def slot_rates(self, radio, slot):
            return slot.rates

    problem = small_mesh(0, air=NEIGHBOURS)
    tdm, best = solved(replace(problem, scheme="tdm")), solved(problem)
    assert_agree(problem, solved(replace(problem, scheme=Everyone())), tdm)
    plans = [crpa.solve(problem, "shortest-path"), crpa.assess(problem, tdm.flows)]
    for plan in [*plans, crpa.assess(problem, tdm.flows, tdm.schedule)]:
        assert plan.status == "feasible" and plan.upper_bound >= best.utility
        assert crpa.verify(problem, plan).bound == "proven"
    linear = crpa.solve(replace(problem, scheme="wmmse"), tol=1e-2)
    assert tdm.utility - 0.03 <= linear.utility <= best.upper_bound


def hub(leaves):
    network = crpa.Network()
    for node in range(leaves + 1):
        network.add_node(node)
    for leaf in range(1, leaves + 1):
        network.add_link(0, leaf, 3 * gaussian(leaf, 1, 4))
        network.add_link(leaf, leaf % leaves + 1, gaussian([leaf, 1], 1, 1) + 2)
    sessions = [(0, leaf) for leaf in range(1, leaves + 1)] + [(1, 3), (4, 6)]
    return crpa.Problem(network, sessions, air=HALF)


def test_a_search_that_cannot_finish_gives_a_valid_bound(monkeypatch):
    problem = hub(8)
    best = solved(problem, tol=1e-3)
    monkeypatch.setattr(exact, "BRANCHES", (2,))
    with pytest.warns(crpa.LimitWarning, match="exact search .* cannot finish"):
        solution = crpa.solve(problem, tol=1e-2)
    assert solution.upper_bound > best.utility and crpa.verify(problem, solution).ok


def test_ctrl_c_inside_the_exact_search(monkeypatch):
    run, pressed = highspy.Highs.run, []

    def interrupted(highs):
        if highs.getLp().integrality_ and not pressed:
            pressed.append(_thread.interrupt_main())
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    ring = [(n, (n + 1) % 5) for n in range(5)]
    problem = crpa.Problem(scalar_network(ring), ring, air=HALF)
    with pytest.warns(crpa.LimitWarning, match="Ctrl-C"):
        solution = crpa.solve(problem)
    assert pressed and crpa.verify(problem, solution).ok


def test_every_method_agrees_under_tdm():
    problem = small_mesh(0, air=HALF)
    with pytest.raises(crpa.InputError, match="tdm-equal"):
        crpa.solve(replace(problem, scheme="tdm-equal"))
    validation = crpa.validate(replace(problem, scheme="tdm"))
    assert validation.ok and len(validation.solutions) == 4
    assert not crpa.compare(problem, tol=1e-2).failures


def test_the_order_of_the_input_does_not_change_the_channels():
    problem, network = crpa.random_problem(20, 4, seed=3), crpa.Network()
    for label, node in reversed(list(problem.network.nodes.items())):
        network.add_node(label, node.power, node.bandwidth, node.position)
    for index in np.random.default_rng(0).permutation(len(problem.network.links)):
        link = problem.network.links[index]
        network.add_link(link.tx, link.rx, link.channel, link.noise)
    shuffled = crpa.Problem(network, problem.sessions[::-1])
    assert crpa.assign_channels(shuffled, 3) == crpa.assign_channels(problem, 3)


def test_channels_that_suffice_are_not_said_to_be_too_few():
    problem = crpa.Problem(two_way_line(6), [(0, 5)], air=SharedAir(True, "neighbours", 3))
    assert solved(problem).notes == ("the mesh is free of interference on 2 channels",)


def test_channels_that_free_the_mesh():
    problem = crpa.random_problem(12, seed=1)
    plan = crpa.assign_channels(problem, 2)
    assert set(plan.values()) == {1, 2} and "heuristic" in str(plan)
    assert 2 < plan.at_least <= plan.enough <= 12
    free = crpa.assign_channels(replace(problem, air=SharedAir(False, "neighbours")), plan.enough)
    assert_agree(problem, solved(replace(problem, air=free.air)), solved(problem))
    random = np.random.default_rng(0)
    drawn = [dict(enumerate(random.integers(2, size=12))) for _ in range(5)]
    ours, *others = (
        solved(replace(problem, air=replace(plan.air, channels=each)), tol=1e-2).utility
        for each in (plan, *drawn)
    )
    assert ours > np.mean(others)


@pytest.mark.parametrize(
    ("air", "message"),
    [
        ({"interference": {0: [9]}}, "unknown node 9"),
        ({"interference": 100}, "needs a position for nodes 0, 1"),
        ({"interference": "neighbors"}, "did you mean 'neighbours'"),
        ({"interference": [1]}, "interference must be None"),
        ({"channels": {0: 1, 1: 1, 2: 1, 3: 1, "x": 1}}, "unknown node 'x'"),
        ({"channels": {0: 1, 1: 1}}, "no channel to the sending nodes 2, 3"),
        ({"channels": {0: None}}, "node 0 has the unknown channel None"),
        ({"channels": 0}, "at least 1"),
        ({"half_duplex": "no"}, "True or False"),
    ],
)
def test_bad_air_is_refused(air, message):
    with pytest.raises(crpa.InputError, match=message):
        small_mesh(0, air=SharedAir(**air))


def test_modes_that_do_not_pay_for_their_power_count_as_silence():
    problem = crpa.random_problem(7, 3, seed=145, antennas=1)
    problem = replace(problem, air=crpa.SharedAir())
    link = Layers.of(problem, 1).link
    offer = link.answer(np.ones(link.links), np.full(7, 1e12), Accuracy(1e-3))
    assert offer.estimate == 0 and not offer.columns.weights.any()


def test_least_power_is_proven_where_a_radio_pays_nearly_all_that_it_earns():
    radio = {"antennas": 3, "snr_db": -28.320525956792636, "bandwidth": 1000.0}
    sessions = [
        crpa.Session(2, 5, min_rate=4.962717196316068, max_rate=7.904060977410682),
        crpa.Session(4, 7, min_rate=8.247504496631324),
    ]
    network, air = crpa.random_problem(10, 2, seed=1851, **radio).network, "neighbours"
    problem = crpa.Problem(
        network, sessions, objective="least-power", air=SharedAir(interference=air)
    )
    # `verify` proves the bound from its own listing of the sets. DPC can do all that TDM can.
    in_turn = crpa.solve(replace(problem, scheme="tdm"), "reference")
    assert solved(problem).powers.sum() <= in_turn.powers.sum()


def test_channels_without_interference_are_said_to_change_nothing():
    plan = crpa.assign_channels(replace(crpa.random_problem(5), air=crpa.SharedAir()), 3)
    assert "given no interference" in plan.note


def test_a_degenerate_master_does_not_cycle():
    network = crpa.random_problem(7, 4, seed=1484, antennas=1, snr_db=23.806416084809406).network
    sessions = [
        crpa.Session(4, 6, min_rate=0.9292068538081305, max_rate=0.9336750636826068),
        crpa.Session(4, 3, min_rate=0.7644938622479065),
        crpa.Session(3, 0, min_rate=1.2813604953980464),
        crpa.Session(6, 5, min_rate=0.1688064953075821),
    ]
    air = SharedAir(interference="neighbours")
    problem = crpa.Problem(network, sessions, scheme="fdm", objective="least-power", air=air)
    assert_agree(problem, solved(problem), solved(problem, "reference"))
