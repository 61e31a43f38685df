"""Limits on antennas and directions in a mesh: with each scheme and feature, and in files."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import SCHEMES, assert_agree, assert_below, gaussian, solved

import crpa_model as crpa
from crpa_model.analysis.bottlenecks import find_bottlenecks
from crpa_model.model.assumptions import assumptions
from crpa_model.study.design.fingerprint import problem_fingerprint

VICTIM = gaussian(0, 1, 2)
CAP = VICTIM.conj().T @ VICTIM


def limited(problem, **limits):
    """The problem with these limits at every node."""
    graph = problem.network.to_networkx()
    for _, data in graph.nodes(data=True):
        data.update(limits)
    return replace(problem, network=crpa.Network.from_networkx(graph))


def mesh(nodes=6, subcarriers=1, **changes):
    """A mesh of 0.01 W at each node, in which both an antenna's limit and a cap bind."""
    plain = crpa.random_problem(
        nodes, 2, seed=3, snr_db=0, subcarriers=subcarriers, side_m=110 * nodes
    )
    return replace(limited(plain, antenna_power=[0.003, 0.008], limits=[(CAP, 0.002)]), **changes)


def one_link(channel, scheme="dpc", air=None, **declared):
    """Node a, of 1 W, sends to node b from two antennas of 0.1 and 0.4 W."""
    network = crpa.Network()
    network.add_node("a", antenna_power=[0.1, 0.4], limits=declared.pop("limits", None))
    network.add_node("b")
    network.add_link("a", "b", channel)
    return crpa.Problem(network, [("a", "b")], scheme=scheme, air=air, **declared)


def frugal(v):
    return cp.sum(cp.log(v.rates)) - 30 * cp.sum(v.powers)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_reference_agrees(scheme):
    problem = mesh(6 if scheme in ("dpc", "tdm") else 3, scheme=scheme)
    assert_agree(problem, solved(problem), solved(problem, "reference"))


@pytest.mark.parametrize(("scheme", "subcarriers"), [("dpc", 1), ("tdm", 2)])
def test_the_reference_agrees_under_a_price_on_power(scheme, subcarriers):
    problem = mesh(3, subcarriers, scheme=scheme, objective=frugal)
    assert_agree(problem, solved(problem), solved(problem, "reference"))


def test_shared_air_is_proven_and_loses_less_the_less_it_forbids():
    summed = crpa.SharedAir(interference="summed", gains=1 - np.eye(3), levels=(1, 0.4))
    loud, quiet = (mesh(3, air=air) for air in (summed, crpa.SharedAir()))
    assert_below(loud, solved(loud, tol=1e-3), solved(quiet, tol=1e-3))


def test_limits_that_do_not_bind_change_nothing():
    plain = crpa.random_problem(6, 2, seed=3)
    loose = limited(plain, antenna_power=0.00999)
    assert_agree(plain, solved(plain, tol=1e-6), solved(loose, tol=1e-6))


def test_a_level_lowers_the_total_but_not_the_antennas():
    air = crpa.SharedAir(interference="summed", gains=np.zeros((2, 2)), levels=(0.6,))
    for method in ("auto", "reference"):
        rate = solved(one_link([[3, 1j]], air=air), method, 1e-6).rates[0]
        assert rate == pytest.approx(np.log2(1 + (3 * 0.1**0.5 + 0.4**0.5) ** 2))


def test_a_tight_cap_under_a_price_on_power_at_a_low_snr():
    # The cap is on the one direction that is heard, and power is cheap enough to reach it.
    channel = 0.03 * np.array([[1, 1j]])
    problem = one_link(
        channel,
        limits=[(channel.conj().T @ channel, 1e-6)],
        objective=lambda v: cp.sum(v.rates) - 1e-3 * cp.sum(v.powers),
    )
    best = np.log2(1 + 1e-6) - 1e-3 * 1e-6 / (2 * 0.03**2)
    assert solved(problem).utility == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("scheme", ["dpc", "tdm"])
def test_a_least_power_is_spent_within_the_limits(scheme):
    problem = one_link([[1, 0]], scheme, constraints=lambda v: [v.powers[0] >= 0.45])
    solution = solved(problem)  # the second antenna is of no use, but must take the power
    assert solution.rates[0] == pytest.approx(np.log2(1.1), rel=1e-4)
    assert solution.powers[0] >= 0.45 * (1 - 1e-6)


def test_a_radio_at_its_antennas_limits_is_a_bottleneck_though_power_has_a_price():
    problem = one_link([[3, 1j]], objective=lambda v: cp.sum(v.rates) - 0.01 * cp.sum(v.powers))
    assert [each.name for each in find_bottlenecks(problem, solved(problem))] == ["the radio of a"]


def test_to_cvxpy_is_tightened_for_constraints_of_ones_own():
    problem = mesh(3)
    model, free = crpa.to_cvxpy(problem), solved(problem, tol=1e-6)
    assert model.rates.value is None
    assert model.problem.solve("CLARABEL") == pytest.approx(free.utility, abs=1e-4)

    def skewed(v):
        return [v.rates[0] >= 4 * v.rates[1]]

    for _ in range(10):
        own = cp.Problem(model.problem.objective, model.problem.constraints + skewed(model))
        value = own.solve("CLARABEL")
        if not model.tighten():
            break
    assert value == pytest.approx(solved(replace(problem, constraints=skewed)).utility, abs=3e-4)
    assert crpa.verify(problem, model.solution()).ok


def test_the_link_layer_on_its_own_keeps_the_limits():
    answer = crpa.decompose(one_link([[3, 1j]])).link_layer([1.0])
    rate = np.log2(1 + (3 * 0.1**0.5 + 0.4**0.5) ** 2)
    assert answer.capacities[0] == pytest.approx(rate) and answer.bound == pytest.approx(rate)


def test_assess_fills_in_the_best_covariance_within_the_limits():
    plan = crpa.assess(one_link([[3, 1j]]), [[1.0]], {"a": [crpa.Slot(1.0, [0])]})
    assert plan.schedule["a"][0].covariances[0].diagonal() == pytest.approx([0.1, 0.4])


def test_verify_rejects_a_slot_beyond_a_limit_and_a_bound_that_needs_one():
    plain = crpa.random_problem(4, 2, seed=3)
    free = solved(plain)
    for limits, words in (
        ({"antenna_power": [0.001, 0.01]}, "exceeds the power of antenna 0"),
        ({"limits": [(CAP, 0.0)]}, "exceeds limits[0]"),
    ):
        problem = limited(plain, **limits)
        assert any(words in each for each in crpa.verify(problem, free).violations)
        assert crpa.verify(plain, solved(problem)).bound == "false"


def test_what_cannot_work_is_refused():
    class Own(crpa.Scheme):
        def best_slots(self, radio, prices):
            raise AssertionError("no solving may begin")

        slot_rates = best_slots

    for scheme in ("wmmse", Own()):
        with pytest.raises(crpa.InputError, match="keeps only a total power, but node 'a'"):
            crpa.solve(one_link([[1, 1]], scheme))
    with pytest.raises(crpa.InputError, match="has no usable path"):
        crpa.solve(one_link(VICTIM, limits=[(CAP, 0)]))


def test_a_saved_scenario_keeps_every_number(tmp_path):
    problem = mesh(3)
    crpa.io.save_scenario(problem, tmp_path / "mesh.toml")
    loaded = crpa.io.load_scenario(tmp_path / "mesh.toml")
    assert dict(loaded.network.nodes) == dict(problem.network.nodes)
    variants = [problem, crpa.random_problem(3, 2, seed=3, snr_db=0)]
    variants += [limited(problem, antenna_power=0.004), limited(problem, limits=[(CAP.T, 0.002)])]
    digests = [problem_fingerprint(each) for each in (loaded, *variants)]
    assert digests[0] == digests[1] and len(set(digests)) == 4


SCENARIO = """version = 2
[radio]
antenna_power_dbm = 10
[propagation]
link_snr_db = 10
[[nodes]]
name = "a"
antenna_power_dbm = [20, -inf]
limits = [{ real = [[1, 0], [0, 1]], imag = [[0, 1], [-1, 0]], power_dbm = 0 }]
[[nodes]]
name = "b"
[[links]]
from = "a"
to = "b"
[[sessions]]
from = "a"
to = "b"
"""


def test_a_scenario_states_limits_in_dbm(tmp_path):
    (file := tmp_path / "mesh.toml").write_text(SCENARIO)
    problem = crpa.io.load_scenario(file)
    a, b = problem.network.nodes.values()
    assert a.antenna_power == pytest.approx((0.1, 0)) and b.antenna_power == pytest.approx(0.01)
    assert a.limits[0][0].tolist() == [[1, 1j], [-1j, 1]] and a.limits[0][1] == pytest.approx(1e-3)
    assert solved(problem).powers[0] == pytest.approx(1e-3)
    assert assumptions(problem)["Power and band"].endswith(
        "At every sender, an antenna sends with at most -inf to 20 dBm. At 1 of the 2 senders, "
        "the power in some directions is limited too."
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[20, -inf]", "[20, 20, 20]", "has 3 entries, but node 'a'"),
        ("[-1, 0]]", "[1, 0]]", r"line 9: .*nodes\[0\].limits\[0\] is not Hermitian"),
        ("[-1, 0]]", "[1]]", "line 9: .*square real and imag"),
        ("power_dbm = 0", "power = 0", "line 9: .*did you mean 'power_w'"),
        (", power_dbm = 0", "", "line 9: .*one of power_dbm and power_w"),
    ],
)
def test_a_scenarios_bad_limits_are_named(tmp_path, old, new, words):
    (file := tmp_path / "mesh.toml").write_text(SCENARIO.replace(old, new))
    with pytest.raises(crpa.InputError, match=words):
        crpa.io.load_scenario(file)
