"""Summed interference and conflicts between single links, against known optima and listings."""

import functools
import itertools
import json
import pickle
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from helpers import assert_agree, assert_below, gaussian, small_mesh, solved, star
from numpy.testing import assert_allclose

import crpa_model as crpa
from crpa_model import SharedAir
from crpa_model.link.medium.summed import exact
from crpa_model.numerics.elimination import MaxSum, Table
from crpa_model.verification import listing

KNOWN = json.loads((Path(__file__).parent / "air.json").read_text())["cases"]
SUMMED, TWO_LEVELS = (SharedAir(interference="summed", levels=own) for own in ([1], [1, 0.25]))
GAINS = 3 * np.random.default_rng(0).random((5, 5)) * (1 - np.eye(5))


def known(case):
    network = crpa.Network()
    for node in range(1 + max(max(link[:2]) for link in case["links"])):
        network.add_node(node, position=case["positions"][node] if "positions" in case else None)
    for tx, rx, gain in case["links"]:
        network.add_link(tx, rx, [[gain**0.5]])
    utility = {"throughput": crpa.Throughput(), "max-min": crpa.MaxMin()}.get(case["utility"])
    return crpa.Problem(
        network, case["sessions"], utility, scheme="tdm", air=SharedAir(**case["air"])
    )


def two_pairs(**air):
    problem = known(next(case for case in KNOWN if case["id"] == "two_pairs"))
    return replace(problem, air=replace(problem.air, **air))


@pytest.mark.parametrize("case", KNOWN, ids=lambda case: case["id"])
def test_known_optima(case):
    solution = solved(known(case), tol=1e-6)
    assert solution.utility == pytest.approx(case["optimum"], abs=1e-5)


def earnings_of_all_sets(problem, prices):
    """The most that any levels of the senders earn, in a mesh of `random_problem`."""
    links, nodes, air = problem.network.links, problem.network.nodes, problem.air
    places = np.array([node.position for node in nodes.values()])
    gains = (250 / np.linalg.norm(places[:, None] - places, axis=2).clip(1)) ** 3

    @functools.cache
    def earned(tx, level, noise):
        heard = [(links[k].channel / own**0.5, prices[k]) for k, own in noise]
        choices = [heard] if problem.scheme == "dpc" else [[each] for each in heard]
        power = level * nodes[tx].power
        return max(crpa.weighted_sum_rate(*zip(*c, strict=True), power).value for c in choices)

    best = 0.0
    for levels in itertools.product([0, *air.levels], repeat=len(nodes)):
        total, sent = 0.0, np.array(levels) * nodes[0].power
        for tx in np.flatnonzero(sent).tolist():
            noise = tuple(
                (k, links[k].noise + np.delete(sent * gains[:, links[k].rx], tx).sum())
                for k in problem.network.links_from(tx)
                if not sent[links[k].rx] and prices[k] > 0
            )
            total += earned(tx, levels[tx], noise) if noise else 0.0
        best = max(best, total)
    return best


def assert_listing_agrees(problem, solution, earned):
    graph = problem.network.to_networkx()

    def price(u, v, edges):
        return min(solution.prices[k] for k in edges)

    ends = ((s.source, s.destination) for s in problem.sessions)
    bound = earned - sum(np.log(nx.dijkstra_path_length(graph, *each, price)) + 1 for each in ends)
    assert solution.utility <= bound + 1e-5 and bound <= solution.upper_bound + 1e-5


@pytest.mark.parametrize("scheme", ["tdm", "dpc"])
@pytest.mark.parametrize(("nodes", "air"), [(8, SUMMED), (5, TWO_LEVELS)], ids=["one", "two"])
def test_a_listing_of_all_sets_of_senders_agrees(nodes, air, scheme):
    problem = replace(crpa.random_problem(nodes, seed=nodes), scheme=scheme, air=air)
    solution = solved(problem)
    assert_listing_agrees(problem, solution, earnings_of_all_sets(problem, solution.prices))


@pytest.mark.parametrize("seed", range(2))
def test_any_conflict_graph_against_a_listing_of_its_independent_sets(seed):
    mesh = crpa.random_problem(5, seed=seed)
    links = mesh.network.links
    graph = nx.gnp_random_graph(len(links), 0.4, seed=seed)  # also within one sender
    problem = replace(mesh, air=SharedAir(half_duplex=False, conflicts=graph))
    solution = solved(problem)

    @functools.cache
    def earned(own):
        channels = [links[k].channel / links[k].noise ** 0.5 for k in own]
        return crpa.weighted_sum_rate(channels, solution.prices[list(own)], 0.01).value

    best = max(
        sum(earned(tuple(own)) for _, own in itertools.groupby(sorted(s), lambda k: links[k].tx))
        for s in nx.find_cliques(nx.complement(graph))
    )
    assert_listing_agrees(problem, solution, best)


@pytest.mark.parametrize(
    "air",
    [
        SharedAir(one_sender=True),
        SharedAir(interference="neighbours", two_way=True),
        SharedAir(interference="summed", one_sender=True, levels=[1, 0.1]),
        SharedAir(False, "summed", {n: n % 2 for n in range(7)}, conflicts=[(0, 1), (2, 9)]),
    ],
    ids=str,
)
def test_the_solvers_search_and_the_listing_prove_the_same(air, monkeypatch):
    problem = replace(crpa.random_problem(7, seed=3), air=air)
    solution = solved(problem)
    low = solution._replace(upper_bound=solution.utility - 1e-3)
    assert crpa.verify(problem, low).bound == "false"
    monkeypatch.setattr(listing, "can_list", lambda *_: False)
    assert crpa.verify(problem, solution).outcome == "verified"
    assert crpa.verify(problem, low).bound == "false"


@pytest.mark.parametrize(
    ("scheme", "method", "tol"),
    [
        ("dpc", "reference", 1e-4),
        ("tdm", "reference", 1e-4),
        ("fdm", "cutting-plane", 1e-2),
        ("zf", "cutting-plane", 3e-2),
        ("dpc", "subgradient", 1e-1),
    ],
)
def test_every_method_and_scheme_takes_summed_interference(scheme, method, tol):
    air = replace(TWO_LEVELS if scheme == "tdm" else SUMMED, gains=GAINS, one_sender=True)
    problem = small_mesh(0, scheme=scheme, air=air)
    assert_agree(problem, solved(problem, method, tol), solved(problem))


def test_a_heuristic_scheme_and_a_scheme_of_ones_own():
    class Strongest(crpa.Scheme):
        def best_slots(self, radio, prices):
            rates = [np.log2(1 + np.abs(h).item() ** 2) for h in radio.channels]
            return [crpa.Slot(1.0, [k := np.argmax(prices * rates)], [np.eye(1)], [rates[k]])]

        def slot_rates(self, radio, slot):
            return np.log2(1 + np.abs(radio.channels[slot.links[0]] ** 2 * slot.covariances[0]))[0]

    case = next(case for case in KNOWN if case["id"] == "five_nodes_3_levels")
    own = solved(replace(known(case), scheme=Strongest()), tol=1e-5)
    assert own.utility == pytest.approx(case["optimum"], abs=1e-4)
    problem = small_mesh(0, scheme="wmmse", air=replace(SUMMED, gains=GAINS))
    rough = crpa.solve(problem, tol=1e-2)
    assert crpa.verify(problem, rough).outcome == "verified" and 0.7 < rough.share_of_optimum < 1


def test_least_power_in_closed_form():
    # At the level 1/4 each sender adds 1/4 to the other's noise, and 1 bit/s needs an SINR of 1.
    problem = replace(
        two_pairs(levels=[1, 0.25]),
        sessions=[crpa.Session(0, 1, min_rate=1), crpa.Session(2, 3, min_rate=1)],
        utility=None,
        objective="least-power",
    )
    best = solved(problem, tol=1e-5)
    assert_agree(problem, best, solved(problem, "reference"))
    assert best.powers.sum() <= 2 * 1.25 / 10 * (1 + 1e-5)
    assert best.powers.sum() >= 2 / 10  # which they would need without interference


def test_a_power_that_is_raised_stays_at_its_level():
    sessions = [crpa.Session(0, 1, min_rate=0.5), crpa.Session(2, 3, min_rate=0.5)]
    problem = replace(two_pairs(levels=[0.5]), sessions=sessions, utility=None)
    problem = replace(problem, objective="least-power", constraints=lambda v: [v.powers[0] >= 0.1])
    with pytest.warns(crpa.LimitWarning):  # the bound does not charge wasted power for its airtime
        solution = crpa.solve(problem, max_iterations=30)
    assert crpa.verify(problem, solution).ok
    assert solution.powers[0] == pytest.approx(0.1, rel=1e-3)
    assert max(np.trace(sum(slot.covariances)).real for slot in solution.schedule[0]) < 0.5 + 1e-9


def test_channels_take_the_interference_away():
    assert solved(two_pairs(channels=2)).utility == pytest.approx(np.log2(11), rel=1e-4)
    mesh = crpa.random_problem(6, seed=1)
    one, three = (replace(mesh, air=replace(SUMMED, channels=n, one_sender=True)) for n in (1, 3))
    assert solved(three, tol=1e-2).utility > solved(one, tol=1e-2).upper_bound


@pytest.mark.parametrize(("ceiling", "sinr"), [(None, 5 / 2), (4, 4 / 2), (9, 5 / 2)])
def test_a_real_radio_loses_its_gap_and_keeps_its_ceiling(ceiling, sinr):
    radio = crpa.RealRadio(10 * np.log10(2), ceiling and 10 * np.log10(ceiling))
    problem = replace(two_pairs(), network=two_pairs().network.with_radios(radio))
    assert solved(problem, tol=1e-6).utility == pytest.approx(np.log2(1 + sinr), rel=1e-5)


def test_subcarriers_and_many_antennas():
    flat = replace(crpa.random_problem(5, seed=1, antennas=9), air=SUMMED)
    wide = replace(
        crpa.random_problem(5, seed=1, antennas=9, subcarriers=2, delay_spread=0), air=SUMMED
    )
    assert solved(wide, tol=1e-3).utility == pytest.approx(solved(flat, tol=1e-3).utility, abs=6e-3)


def test_verify_counts_the_interference_and_the_levels():
    quiet = solved(two_pairs(gains=np.zeros((4, 4))))
    assert "claims more for link" in str(crpa.verify(two_pairs(), quiet, bound=False))
    loud = solved(two_pairs())
    assert "highest level" in str(crpa.verify(two_pairs(levels=[0.5]), loud, bound=False))


def test_assess_fills_in_the_rates_under_interference():
    slots = {0: crpa.Slot(1, [0], start=0), 2: crpa.Slot(1, [1], start=0)}
    plan = crpa.assess(two_pairs(), np.eye(2) * 2.5, slots)
    assert_allclose([own[0].rates[0] for own in plan.schedule.values() if own], np.log2(6))
    with pytest.raises(crpa.InputError, match="not feasible"):
        crpa.assess(two_pairs(), np.eye(2) * 2.6, slots)
    assert crpa.assess(two_pairs(), np.eye(2) * 2.5).share_of_optimum > 0.96


def test_verify_rejects_two_senders_at_one_receiver_and_a_note_warns_of_them():
    strict = known(KNOWN[0])
    free = solved(replace(strict, air=SharedAir()))
    assert free.utility == pytest.approx(2 * np.log2(11), rel=1e-4)
    assert "node 2 hears several senders at once" in free.notes[-1]
    assert "serves link 0 while node 1 sends" in str(crpa.verify(strict, free))
    assert solved(strict).notes == ()


def test_a_senders_own_links_may_conflict():
    problem = crpa.Problem(star(3 * gaussian(0, 3, 1, 3)), [(0, 1), (0, 2), (0, 3)])
    apart = solved(replace(problem, air=SharedAir(conflicts=nx.complete_graph(3))))
    assert_agree(problem, apart, solved(replace(problem, scheme="tdm")))
    partly = replace(problem, air=SharedAir(conflicts=[(0, 1)]))
    assert_agree(partly, solved(partly), solved(partly, "reference"))


def test_a_search_that_is_cut_short_keeps_a_valid_bound(monkeypatch):
    problem = replace(crpa.random_problem(12, seed=2), scheme="tdm", air=SUMMED)
    best = solved(problem, tol=1e-3)
    monkeypatch.setattr(exact, "ROUNDS", ((4, 8),))
    monkeypatch.setattr("crpa_model.link.medium.summed.medium.NODES", 1e-3)
    monkeypatch.setattr(exact, "QUICK", 1)
    with pytest.warns(crpa.LimitWarning, match="cannot finish"):
        short = crpa.solve(problem, tol=1e-3)
    assert_below(problem, best, short)
    assert short.upper_bound < np.inf and short.utility > best.utility - 0.1


@pytest.mark.parametrize("largest", [9, 81, 3**7])
def test_branch_and_bound_finds_every_assignment_above_a_floor(largest):
    random = np.random.default_rng(largest)
    scopes = [tuple(sorted(random.choice(7, 3, replace=False))) for _ in range(9)]
    tables = [Table(scope, random.normal(size=(3, 3, 3))) for scope in scopes]
    total = sum(table.spread(range(7)) for table in tables) + np.zeros((3,) * 7)
    search, floor = MaxSum(tables, 7, 3, largest), np.quantile(total, 0.99) + 1e-9
    assert search.bound >= total.max() - 1e-9
    found = [tuple(row) for rows, _ in search.above(lambda: floor, np.inf) for row in rows]
    assert sorted(found) == list(map(tuple, np.argwhere(total > floor)))


def test_the_monolithic_model_and_the_layers_take_it():
    problem = two_pairs(levels=[1, 0.25])
    model = crpa.to_cvxpy(problem)
    assert model.problem.is_lp() and model.problem.solve() == pytest.approx(np.log2(6), rel=1e-5)
    with pytest.raises(crpa.InputError, match="power_control"):
        cp.sum(model.powers)
    answer = crpa.decompose(problem).link_layer([1.0, 1.0])
    assert_allclose([*answer.capacities, answer.bound], np.log2([6, 6, 36]), rtol=1e-4)
    with pytest.raises(crpa.SolverError, match="too big"):
        crpa.solve(replace(crpa.random_problem(9), air=SUMMED), "reference")


def test_gradients_count_the_harm_to_others():
    # The rate is log₂(1 + 10·P₀ / (1 + P₂)), and likewise for the other pair.
    problem = replace(two_pairs(), utility=crpa.Throughput([1, 1.2]))
    found = crpa.gradients(problem, solved(problem, tol=1e-7))
    own, harm = 5 / 6 / np.log(2), -2.5 / 6 / np.log(2)
    assert_allclose(found.powers, [own + 1.2 * harm, 0, 1.2 * own + harm, 0], atol=1e-4)
    assert found.channels[0].item() == pytest.approx(2 * own / 10**0.5, rel=1e-4)


def test_the_air_is_a_value():
    air = SharedAir(
        interference="summed", gains=GAINS, levels=np.array([0.25, 1]), conflicts=[(3, 1)]
    )
    assert air == pickle.loads(pickle.dumps(air)) == replace(air, levels=(1, 0.25, 1))
    assert hash(air) == hash(replace(air, conflicts=nx.Graph([(1, 3)])))
    assert (
        str(air)
        == "half duplex, 1 listed conflict, summed interference at 2 power levels, 1 channel"
    )


@pytest.mark.parametrize(
    ("air", "message"),
    [
        ({"one_sender": 1}, "one_sender must be True or False"),
        ({"levels": [0.5]}, 'go with interference="summed"'),
        ({"interference": "summed", "two_way": True}, "two_way does not go"),
        ({"interference": "summed"}, "needs gains"),
        ({"interference": "summed", "gains": np.ones((4, 4))}, "4 × 4, but the network has 5"),
        ({"interference": "summed", "gains": np.ones((4, 5))}, "square"),
        ({"interference": "summed", "gains": -GAINS}, r"gains\[0\]\[1\].*not in dB"),
        ({"interference": "summed", "gains": 1j * GAINS}, "real power gains"),
        ({"interference": "summed", "gains": 1e40 * GAINS}, "check the units"),
        ({"interference": "summed", "gains": GAINS, "levels": [2]}, "at most 1"),
        ({"interference": "summed", "gains": GAINS, "levels": [0]}, "must be positive"),
        ({"interference": "summed", "gains": GAINS, "levels": []}, "1 to 8"),
        ({"conflicts": [(0, 10)]}, "names link 10, but there are 10"),
        ({"conflicts": [(2, 2)]}, "with itself"),
        ({"conflicts": [0, 1]}, "pairs of link indices"),
        ({"conflicts": [("a", "b")]}, "whole number"),
    ],
)
def test_bad_input(air, message):
    with pytest.raises(crpa.InputError, match=message):
        crpa.solve(small_mesh(0, air=SharedAir(**air)))


def test_a_wire_and_a_node_without_gains_are_refused():
    network = crpa.random_problem(5).network.copy()
    network.add_node("new")
    wire = network.add_wired_link(0, "new", 1.0)
    assert solved(crpa.Problem(network, [(1, "new")], air=SUMMED)).rates == pytest.approx(1, 1e-3)
    with pytest.raises(crpa.InputError, match="a wire is never blocked"):
        crpa.Problem(network, [(1, 2)], air=SharedAir(conflicts=[(0, wire)]))
    network.add_link(1, "new", np.eye(2))
    with pytest.raises(crpa.InputError, match="needs gains for node 'new'"):
        crpa.Problem(network, [(1, 2)], air=SUMMED)
