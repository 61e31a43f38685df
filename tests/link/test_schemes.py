import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import METHODS, SCHEMES, assert_agree, assert_below, gaussian, small_mesh, solved, star
from numpy.testing import assert_allclose

import crpa_model as crpa


@pytest.mark.parametrize("seed", range(6))
def test_the_schemes_are_ordered(seed):
    problem = small_mesh(seed, power=10.0 ** (seed - 3))
    by = crpa.compare(problem)
    for chain in (["tdm-equal", "tdm", "zf", "dpc"], ["tdm", "fdm", "dpc"]):
        for weaker, stronger in itertools.pairwise(chain):
            assert_below(problem, by[weaker], by[stronger])
    assert by["tdm-equal"].upper_bound < by["dpc"].utility


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(3))
def test_more_power_or_one_more_link_never_hurts(scheme, seed):
    problem = small_mesh(seed, links=8, scheme=scheme)
    base = solved(problem)
    assert base.upper_bound < solved(small_mesh(seed, power=1.2, links=8, scheme=scheme)).utility
    if scheme != "tdm-equal":
        assert_below(problem, base, solved(small_mesh(seed, links=9, scheme=scheme)))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(3))
def test_labels_order_and_antenna_bases_change_nothing(scheme, seed):
    problem, network = small_mesh(seed, scheme=scheme), crpa.Network()
    for node in (3, 0, 4, 2, 1):
        network.add_node(("site", node))

    def unitary(node, size):
        return np.linalg.qr(gaussian([seed, node], size, size))[0]

    for link in reversed(problem.network.links):
        turned = unitary(link.rx, len(link.channel)) @ link.channel @ unitary(link.tx, 3)
        network.add_link(("site", link.tx), ("site", link.rx), turned)
    sessions = [(("site", s.source), ("site", s.destination)) for s in problem.sessions]
    assert_agree(problem, solved(problem), solved(crpa.Problem(network, sessions, scheme=scheme)))


@pytest.mark.parametrize(
    ("scheme", "rate"),
    [("dpc", 3.0), ("zf", 3.0), ("tdm", np.log2(15) / 2), ("fdm", np.log2(15) / 2)],
)
def test_two_orthogonal_receivers(scheme, rate):
    problem = crpa.Problem(star(np.eye(2)[:, None], power=14), [(0, 1), (0, 2)], scheme=scheme)
    assert_allclose(solved(problem, tol=1e-7).rates, rate, rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", "reference"])
def test_slots_stay_equal_whatever_the_traffic(method):
    sessions = [(0, 1), crpa.Session(0, 2, max_rate=0.1)]
    problem = crpa.Problem(star(np.ones((4, 1, 1)), power=3), sessions, scheme="tdm-equal")
    solution = solved(problem, method)
    assert_allclose(solution.rates, [2 / 4, 0.1], rtol=2e-4)
    assert [slot.share for slot in solution.schedule[0]] == [1 / 4, 1 / 4]


def test_splitting_the_band_gives_the_weak_link_more_than_its_share_of_power():
    problem = crpa.Problem(star([[[30]], [[1]]]), [(0, 1), (0, 2)], scheme="fdm")
    bands, powers = np.meshgrid(*[np.linspace(0, 1, 1001)[1:-1]] * 2)
    strong = bands * np.log2(1 + 900 * powers / bands)
    weak = (1 - bands) * np.log2(1 + (1 - powers) / (1 - bands))
    assert solved(problem, tol=1e-6).utility == pytest.approx(np.log(strong * weak).max(), abs=2e-5)


def test_zero_forcing_states_its_limit_and_compare_goes_on():
    problem = crpa.Problem(star(gaussian(0, 60, 1, 4)), [(0, 1), (0, 2)])
    comparison = crpa.compare(problem, ["dpc", "zf"])
    assert list(comparison) == ["dpc"] and "more than 20000 sets" in comparison.failures["zf"]


def test_compare_gives_gains_and_fairness():
    sessions = [(0, 1), crpa.Session(0, 2, min_rate=1.7)]
    network = star([[[1, 0]], [[0, 1]], [[1, 1]]], power=14)
    comparison = crpa.compare(crpa.Problem(network, sessions), tol=1e-7)
    assert comparison.gain("dpc") == pytest.approx(6 / np.log2(15), rel=1e-5)
    assert comparison.fairness("dpc") == pytest.approx(1, abs=1e-5)
    assert "infeasible" in comparison.failures["tdm-equal"]
    assert str(comparison).splitlines()[1].split()[3:5] == ["1.536", "1.000"]


def test_the_region_of_a_degraded_channel():
    regions = crpa.capacity_region([[[3]], [[1]]], power=4)
    strong, weak = regions["dpc"].T
    power = (2**strong - 1) / 9
    assert_allclose(weak, np.log2(5 / (1 + power)), atol=1e-4)
    assert len(strong) > 20 and (np.diff(strong) > 0).all()
    assert_allclose(regions["tdm"], [[0, np.log2(5)], [np.log2(37), 0]])
    assert_allclose(regions["tdm-equal"][1], np.log2([37, 5]) / 2)


def test_the_region_of_three_links():
    points = crpa.capacity_region(np.eye(3)[:, None], 9, "dpc", points=30)["dpc"]
    assert len(points) > 10
    assert_allclose((2**points - 1).sum(axis=1), 9, rtol=1e-6)


class OneAntenna(crpa.Scheme):
    """One link at a time, from the first antenna."""

    def capacities(self, radio):
        return np.array([np.log2(1 + np.sum(abs(h[:, 0]) ** 2)) for h in radio.channels])

    def best_slots(self, radio, prices):
        capacities = self.capacities(radio)
        link = int(np.argmax(prices * capacities))
        return [crpa.Slot(1.0, [link], [np.diag([1, 0, 0])], [capacities[link]])]

    def slot_rates(self, radio, slot):
        channel = radio.channels[slot.links[0]]
        heard = np.eye(len(channel)) + channel @ slot.covariances[0] @ channel.conj().T
        return np.log2([np.linalg.det(heard).real])

    def region(self, radio, rates):
        return [cp.sum(rates / self.capacities(radio)) <= 1]


@pytest.mark.parametrize("method", METHODS)
def test_a_users_scheme(method):
    problem, network = small_mesh(0, bandwidth=1e6, power=2, scheme=OneAntenna()), crpa.Network()
    for node in range(5):
        network.add_node(node, 2, 1e6)
    for link in problem.network.links:
        network.add_link(link.tx, link.rx, link.channel[:, :1])
    solution = solved(problem, method, 1e-2)
    assert solution.scheme == "OneAntenna"
    assert_agree(problem, solution, solved(replace(problem, network=network, scheme="tdm")))


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        (lambda slot: 1 / 0, crpa.InputError, "at node 0, raised ZeroDivisionError"),
        (lambda slot: "slot", crpa.InputError, "not a Slot"),
        (lambda slot: replace(slot, links=[7]), crpa.InputError, "count from 0"),
        (lambda slot: replace(slot, rates=[np.nan]), crpa.InputError, "not finite"),
        (lambda slot: replace(slot, rates=2 * slot.rates), crpa.SolverError, "does not verify"),
    ],
)
def test_a_faulty_scheme_is_caught(fault, error, message):
    class Faulty(OneAntenna):
        def best_slots(self, radio, prices):
            return [fault(slot) for slot in super().best_slots(radio, prices)]

    with pytest.raises(error, match=message):
        crpa.solve(small_mesh(0, scheme=Faulty()))


def test_a_scheme_that_claims_too_little_gets_no_certificate():
    class Nats(crpa.Scheme):
        def best_slots(self, radio, prices):
            return [crpa.Slot(1, [0], [np.eye(1)], [np.log(2)])]

        def slot_rates(self, radio, slot):
            return np.log2(1 + slot.covariances[0][0].real)

    network = crpa.Network()
    network.add_node(0), network.add_node(1), network.add_link(0, 1, [[1]])
    with pytest.raises(crpa.InputError, match=r"0\.307 bit/s/Hz more than best_slots claims"):
        crpa.solve(crpa.Problem(network, [(0, 1)], scheme=Nats()))


def test_a_comparison_says_when_the_gain_does_not_rank_schemes():
    for weights, warned in [(None, False), ([2, 2, 2], False), ([10, 1, 1], True)]:
        problem = replace(crpa.random_problem(6), utility=crpa.ProportionalFair(weights))
        assert ("Rank the schemes by utility" in str(crpa.compare(problem, "tdm"))) == warned


def test_a_failed_scheme_keeps_its_cause_in_a_comparison():
    problem = crpa.random_problem(6)
    demands = 0.99 * crpa.solve(problem).rates
    problem = replace(problem, constraints=lambda v: [v.rates >= demands])
    comparison = crpa.compare(problem, ["dpc", "tdm-equal"])
    assert "tdm-equal" not in comparison
    with pytest.raises(KeyError, match="no solution: infeasible"):
        comparison["tdm-equal"]
    with pytest.raises(crpa.InputError, match="no solution: infeasible"):
        comparison.gain("dpc", over="tdm-equal")
    assert "tdm-equal: no solution" in crpa.plot.schemes(comparison).get_legend_handles_labels()[1]


@pytest.mark.parametrize("exact", [True, False])
def test_a_scheme_without_slot_rates_is_refused_before_any_solving(exact):
    class Half(crpa.Scheme):
        def best_slots(self, radio, prices):
            pytest.fail("the solve has begun")

    Half.exact = exact
    with pytest.raises(crpa.InputError, match="Half must define slot_rates"):
        crpa.solve(small_mesh(0, scheme=Half()))
