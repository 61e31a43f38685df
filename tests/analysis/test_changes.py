"""Failures and upgrades, against closed forms and against solving each changed mesh anew."""

import json
import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import small_mesh, solved, star, wired_line

import crpa_model as crpa
from crpa_model.cli import main


def diamond(**problem):
    """From s to t by a (3) or by b (1); a session to the leaf behind a; and an idle wire."""
    network = crpa.Network()
    for node in ("s", "a", "b", "t", "leaf", "idle"):
        network.add_node(node)
    for tx, rx, size in [
        ("s", "a", 3),
        ("a", "t", 9),
        ("s", "b", 1),
        ("b", "t", 9),
        ("a", "leaf", 2),
        ("t", "idle", 1),
    ]:
        network.add_wired_link(tx, rx, size)
    return crpa.Problem(network, [("s", "t"), ("a", "leaf")], **problem)


@pytest.mark.parametrize(
    "declared",
    [
        {},
        {"utility": lambda s: cp.sum(cp.log(s))},
        {"objective": lambda v: cp.sum(cp.log(v.rates))},
    ],
    ids=["built in", "utility", "objective"],
)
def test_failures_of_a_diamond(declared):
    ranking = crpa.rank_failures(diamond(**declared), tol=1e-6)
    found = {each.name: each for each in ranking}
    assert len(ranking) == 12 and all(len(each.cut_off) == 1 for each in ranking[:5])
    assert found["node a"].cut_off == (1,) and found["node a"].rates == pytest.approx([1, 0], 1e-4)
    assert found["wire s → b"].rates == pytest.approx([3, 2], 1e-4)
    assert found["node idle"].status == "unused" and found["node idle"].loss == 0
    assert 0 < found["wire s → b"].loss < found["wire s → a"].loss
    if not declared:
        assert found["node a"].loss == pytest.approx(0.75, 1e-4)
        assert found["wire s → a"].loss == pytest.approx(1 - math.sqrt(1 / 4), 1e-4)
    assert "a → leaf" in str(ranking) and "2 that would cost nothing" in str(ranking)


def test_a_failure_that_breaks_a_demand_or_leaves_nothing():
    problem = replace(diamond(), sessions=[crpa.Session("s", "t", min_rate=2)])
    found = {each.name: each.status for each in crpa.rank_failures(problem)}
    assert [found[name] for name in ("node s", "node a", "node b")] == [
        "cut off",
        "infeasible",
        "optimal",
    ]


@pytest.mark.parametrize("scheme", ["dpc", "fdm", "zf", "tdm", "tdm-equal"])
def test_the_slots_that_a_ranking_keeps_give_what_a_cold_solve_does(scheme):
    problem = replace(crpa.random_problem(8, 3, seed=2), scheme=scheme)
    used = [f for f in crpa.rank_failures(problem, "links", 1e-5) if f.status == "optimal"]
    for failure in [each for each in used if not each.cut_off][:3]:
        links = problem.network.links
        dead = {k: replace(links[k], channel=0 * links[k].channel) for k in failure.links}
        cold = solved(replace(problem, network=problem.network._changed({}, dead)), tol=1e-5)
        assert np.log(failure.rates).sum() == pytest.approx(cold.utility, abs=3e-5)
    assert failure.loss > 0


@pytest.mark.parametrize("air", [None, crpa.SharedAir(interference="neighbours", channels=2)])
@pytest.mark.parametrize("scheme", ["dpc", "zf"])
def test_a_failure_is_the_mesh_without_the_link(scheme, air):
    problem = small_mesh(0, scheme=scheme, air=air)
    ranking = crpa.rank_failures(problem, "links", 1e-4)
    worst = next(each for each in ranking if not each.cut_off)
    network = crpa.Network()
    for node in problem.network.nodes:
        network.add_node(node)
    for index, link in enumerate(problem.network.links):
        if index not in worst.links:
            network.add_link(link.tx, link.rx, link.channel)
    anew = solved(replace(problem, network=network, air=ranking.solution.air))
    expected = 1 - math.exp((anew.utility - ranking.solution.utility) / 3)
    assert worst.loss == pytest.approx(expected, abs=2e-4) and worst.loss > 0.01


def test_upgrades_of_one_radio():
    (only,) = crpa.rank_upgrades(crpa.Problem(star([[[2.0]]]), [(0, 1)]), tol=1e-6)
    gain = math.log(9) / math.log(5) - 1
    assert (only.node, only.estimate, only.gain) == (
        0,
        pytest.approx(gain, 1e-3),
        pytest.approx(gain, 1e-4),
    )


def test_solving_finds_the_next_bottleneck():
    first, second = crpa.rank_upgrades(crpa.Problem(wired_line(3, 2), [(0, 2)]), tol=1e-6)
    assert first.links == (1,) and (first.estimate, first.gain) == pytest.approx((1, 0.5), 1e-3)
    assert second.estimate < 1e-4 and "50.00%" in str(
        crpa.rank_upgrades(crpa.Problem(wired_line(3, 2), [(0, 2)]))
    )


@pytest.mark.parametrize("scheme", ["dpc", "tdm", "fdm"])
def test_an_upgrade_is_the_mesh_with_more_power(scheme):
    problem = small_mesh(1, scheme=scheme)
    ranking = crpa.rank_upgrades(problem, confirm=2, tol=1e-5)
    graph = problem.network.to_networkx()
    graph.nodes[ranking[0].node]["power"] = 2.0
    anew = solved(replace(problem, network=crpa.Network.from_networkx(graph)), tol=1e-5)
    assert ranking[0].gain == pytest.approx(
        math.expm1((anew.utility - ranking.solution.utility) / 3), abs=3e-5
    )
    assert np.isnan([each.gain for each in ranking]).tolist() == [False] * 2 + [True] * 2


def delay(v):
    return -cp.sum(cp.inv_pos(v.capacities - v.loads))


def test_a_delay_objective_values_wires_and_outlives_failures():
    line = crpa.Problem(wired_line(2, 100), [crpa.Session(0, 2, min_rate=1)], objective=delay)
    (best, _) = crpa.rank_upgrades(line, confirm=1)
    assert best.links == (0,) and best.estimate > best.gain > 0.1
    sessions = [crpa.Session(0, 4, min_rate=0.5)]
    ranking = crpa.rank_failures(
        replace(small_mesh(0), sessions=sessions, objective=delay), "links"
    )
    assert {each.status for each in ranking} == {"optimal"}
    worst = ranking[0]
    assert ranking.solution.loads[list(worst.links)].any() and worst.loss > ranking[-1].loss


def test_a_floor_on_a_session_that_is_cut_off_does_not_hide_the_rest():
    ranking = crpa.rank_failures(diamond(constraints=lambda v: [v.rates >= 0.5]), "nodes")
    assert next(each for each in ranking if each.node == "leaf").rates == pytest.approx(
        [4, 0], 1e-2
    )


@pytest.mark.parametrize(("asked", "given"), [("dpc", "tdm"), ("tdm", "dpc")])
def test_another_problems_solution_is_refused(asked, given):
    with pytest.raises(crpa.InputError, match="not one of this problem"):
        crpa.rank_failures(
            small_mesh(0, scheme=asked), solution=solved(small_mesh(0, scheme=given))
        )


def test_bad_arguments():
    with pytest.raises(crpa.InputError, match="kind of failure"):
        crpa.rank_failures(diamond(), "masts")
    with pytest.raises(crpa.InputError, match="problem's links"):
        crpa.rank_upgrades(diamond(), solution=solved(small_mesh(0)))


@pytest.mark.parametrize(("command", "key"), [("failures", "loss"), ("upgrades", "estimate")])
def test_the_commands(capsys, command, key):
    assert main([command, "paper", "--json"]) == 0
    assert key in json.loads(capsys.readouterr().out)[command][0]
    assert main([command, "paper"]) == 0 and "%" in capsys.readouterr().out


def test_more_power_gains_nothing_at_a_real_radios_ceiling():
    loud, faint = (
        crpa.rank_upgrades(crpa.Problem(star([[[h]]]).with_radios("wifi6"), [(0, 1)]), tol=1e-6)[0]
        for h in (100.0, 2.0)
    )
    assert loud.estimate < 1e-6 and faint.estimate == pytest.approx(faint.gain, 1e-3)
