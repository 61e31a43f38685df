"""Gradients, against closed forms and against central differences of solves."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import SCHEMES, gaussian, small_mesh, star, wired_line

import crpa_model as crpa

KINDS = ("channels", "powers", "bandwidths", "capacities")


def mesh(**problem):
    """`small_mesh` with a wire."""
    network = small_mesh(0).network.copy()
    network.add_wired_link(0, 4, 1.0)
    return crpa.Problem(network, small_mesh(0).sessions, **problem)


def wideband(**problem):
    """One sender with three subcarriers, in real units, whose receivers all differ."""
    network = crpa.Network()
    network.add_node(0, power=0.1, bandwidth=2e7)
    for node in (1, 2):
        network.add_node(node)
        channel = node * 1e-5 * gaussian(node, 3, 1 + node % 2, 4)
        network.add_link(0, node, channel, noise=1e-12 * node)
    return crpa.Problem(network, [(0, 1), (0, 2)], **problem)


def direction(problem, kind):
    """A random change of all figures of one kind, of about their own size."""
    links, nodes = problem.network.links, problem.network.nodes.values()
    if kind == "channels":
        return [
            None if (h := link.channel) is None else abs(h).mean() * gaussian([9, k], *h.shape)
            for k, link in enumerate(links)
        ]
    sizes = {
        "powers": [node.power for node in nodes],
        "bandwidths": [node.bandwidth for node in nodes],
        "capacities": [link.capacity or 0.0 for link in links],
    }[kind]
    return sizes * np.random.default_rng(0).uniform(0.2, 1, len(sizes))


def moved(problem, kind, change, step):
    network, nodes, links = problem.network, {}, {}
    if kind in ("powers", "bandwidths"):
        for (label, node), each in zip(network.nodes.items(), change, strict=True):
            nodes[label] = replace(node, **{kind[:-1]: getattr(node, kind[:-1]) + step * each})
    else:
        name = "channel" if kind == "channels" else "capacity"
        for k, link in enumerate(network.links):
            if (value := getattr(link, name)) is not None:
                links[k] = replace(link, **{name: value + step * change[k]})
    return replace(problem, network=network._changed(nodes, links))


def assert_differences_agree(problem, kinds, method="auto", step=2e-3):
    slopes = crpa.gradients(problem, solution := crpa.solve(problem, method, 1e-6))
    for kind in kinds:
        change = direction(problem, kind)
        high, low = (
            crpa.solve(moved(problem, kind, change, each), tol=1e-8) for each in (step, -step)
        )
        pairs = zip(getattr(slopes, kind), change, strict=True)
        found = sum(np.vdot(g, each).real for g, each in pairs if g is not None)
        assert found == pytest.approx((high.utility - low.utility) / step / 2, rel=0.01), kind
        assert found
    return solution


def gradients_of(problem, method="auto"):
    return crpa.gradients(problem, crpa.solve(problem, method, 1e-7))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_agrees_with_differences(scheme):
    assert_differences_agree(mesh(scheme=scheme), KINDS)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_subcarriers_in_real_units(scheme):
    solution = assert_differences_agree(wideband(scheme=scheme), KINDS[:1])
    assert "tdm" in scheme or max(len(slot.links) for slot in solution.schedule[0]) > 1


def test_shared_air():
    air = crpa.SharedAir(interference="neighbours", channels={0: 1, 1: 2, 2: 1, 3: 2})
    assert_differences_agree(mesh(scheme="tdm", air=air), KINDS[:3])


@pytest.mark.parametrize("scheme", ["dpc", "fdm"])
@pytest.mark.parametrize(("spent", "surplus"), [(1.0, 0.3), (0.5, 0.0)])
def test_a_price_on_power(scheme, spent, surplus):
    """U = ln log₂(1 + 4p) − cost·p, at a cost for which the best p is `spent`."""
    by_snr = 1 / (1 + 4 * spent) / math.log1p(4 * spent)

    def profit(v):
        return cp.log(v.rates[0]) - (4 * by_snr - surplus) * v.powers[0]

    g = gradients_of(crpa.Problem(star([[[2.0]]]), [(0, 1)], scheme=scheme, objective=profit))
    assert g.powers[0] == pytest.approx(surplus, abs=1e-3)
    assert g.channels[0].item() == pytest.approx(by_snr * 4 * spent, 2e-3)


def test_real_radios_are_taken_as_they_are_in_the_network():
    problem = small_mesh(0, power=100, scheme="tdm")
    real = replace(problem, network=problem.network.with_radios("wifi6"))
    assert any(link._cut_db for link in real.network.links)
    assert_differences_agree(real, KINDS[:2])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("power", [1e-6, 2.0, 1e14])
def test_one_link_in_closed_form(scheme, power):
    """U = ln(B·log₂(1 + P·|h|² / n))."""
    network, h = crpa.Network(), np.array([[1 + 2j, -0.5j]])
    network.add_node("a", power, bandwidth=5.0)
    network.add_node("b")
    network.add_link("a", "b", h, noise=3.0)
    g = gradients_of(crpa.Problem(network, [("a", "b")], scheme=scheme))
    snr = power * 5.25 / 3
    by_snr = 1 / (1 + snr) / math.log1p(snr)
    assert g.channels[0] == pytest.approx(by_snr * 2 * power / 3 * h, rel=1e-3, abs=0)
    assert g.powers == pytest.approx([by_snr * snr / power, 0], rel=1e-3, abs=0)
    assert g.bandwidths == pytest.approx([1 / 5, 0], rel=1e-3) and not g.capacities.any()


def test_wires_and_a_kink():
    g = gradients_of(crpa.Problem(wired_line(3, 2), [(0, 2)]))
    assert g.capacities == pytest.approx([0, 1 / 2], abs=1e-3) and g.channels == (None, None)
    tied = gradients_of(crpa.Problem(wired_line(2, 2), [(0, 2)])).capacities
    assert tied.min() >= 0 and tied.sum() == pytest.approx(1 / 2, 1e-3)


@pytest.mark.parametrize(("method", "unit"), [("auto", 1e8), ("reference", 1.0)])
@pytest.mark.parametrize(
    ("bonus", "rules", "expected"),
    [
        (lambda c, x: 0, lambda v: [v.loads <= v.capacities / 2], [0, 1 / 2]),
        (lambda c, x: cp.sum(cp.log(c)), None, [1 / 3, 1]),
        (lambda c, x: 0.1 * cp.sum(c), None, [0.1, 0.6]),
        (lambda c, x: cp.min(c - x), None, [0, 1]),
        (lambda c, x: -cp.inv_pos(c[1] - x[1]), None, [0, 1]),
    ],
    ids=["half full", "logarithm", "linear", "least room", "delay"],
)
def test_a_declaration_on_the_capacity_of_wires(bonus, rules, expected, unit, method):
    def objective(v):
        return cp.log(v.rates[0]) + bonus(v.capacities / unit, v.loads / unit)

    line = wired_line(3 * unit, 2 * unit)
    problem = crpa.Problem(line, [(0, 2)], objective=objective, constraints=rules)
    assert gradients_of(problem, method).capacities * unit == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("method", ["auto", "reference"])
@pytest.mark.parametrize(("budget", "expected"), [(5.0, 0.8 / math.log(5)), (0.5, 0.0)])
def test_the_limit_on_power_counts_only_where_it_binds(method, budget, expected):
    problem = crpa.Problem(star([[[2.0]]]), [(0, 1)], constraints=lambda v: [v.powers <= budget])
    assert gradients_of(problem, method).powers[0] == pytest.approx(expected, abs=2e-3)


def test_the_first_watt_of_a_silent_node():
    network = star([[[2.0, 1.0]]], power=0.0)
    network.add_wired_link(0, 1, 4.0)
    g = gradients_of(crpa.Problem(network, [(0, 1)]))
    assert g.powers[0] == pytest.approx(5 / math.log(2) / 4, 1e-3) and not g.channels[0].any()


def test_leximin_has_the_slopes_of_the_least_rate():
    problem = crpa.Problem(wired_line(3, 2), [(0, 1), (1, 2)], crpa.Leximin())
    slopes = crpa.gradients(problem, crpa.solve(problem, tol=1e-6))
    assert slopes.capacities == pytest.approx([0, 1], abs=1e-3)


def test_a_loaded_result(tmp_path):
    problem = mesh(scheme="fdm", air=crpa.SharedAir(interference="neighbours", channels=2))
    crpa.io.save_solution(solution := crpa.solve(problem), tmp_path / "result.json")
    first = crpa.gradients(problem, solution)
    second = crpa.gradients(problem, crpa.io.load_solution(tmp_path / "result.json"))
    assert first.powers.any() and second.powers == pytest.approx(first.powers)
    assert second.channels[0] == pytest.approx(first.channels[0])


class OneBeam(crpa.Scheme):
    """One link at a time, on any one beam."""

    def beam(self, channel):
        return np.linalg.svd(channel)[2][0].conj()

    def best_slots(self, radio, prices):
        beams = [self.beam(h) for h in radio.channels]
        slots = [crpa.Slot(1, [k], [np.outer(b, b.conj())]) for k, b in enumerate(beams)]
        slots = [replace(slot, rates=self.slot_rates(radio, slot)) for slot in slots]
        return [max(slots, key=lambda slot: prices[slot.links[0]] * slot.rates[0])]

    def slot_rates(self, radio, slot):
        h = radio.channels[slot.links[0]]
        return np.log2([1 + np.trace(h @ slot.covariances[0] @ h.conj().T).real])


class FirstAntenna(OneBeam):
    """The beam is aimed at the receiver's first antenna, so it moves with the channel."""

    def beam(self, channel):
        return channel[0].conj() / np.linalg.norm(channel[0])


def test_a_scheme_of_ones_own():
    assert_differences_agree(small_mesh(0, scheme=OneBeam()), KINDS[:2])


@pytest.mark.parametrize(
    ("scheme", "method", "words"),
    [
        (FirstAntenna(), "auto", "depend on the channels"),
        ("wmmse", "auto", "need an exact scheme"),
        ("dpc", "shortest-path", "heuristic's plan"),
    ],
)
def test_what_has_no_gradients_still_has_upgrades(scheme, method, words):
    problem = small_mesh(0, scheme=scheme)
    solution = crpa.solve(problem, method, 1e-3)
    with pytest.raises(crpa.InputError, match=words):
        crpa.gradients(problem, solution)
    assert crpa.rank_upgrades(problem, 0, solution=solution)[0].estimate > 0.01


@pytest.mark.parametrize("step", [0.01, -0.01])
@pytest.mark.parametrize("kind", KINDS)
def test_the_solution_of_a_weaker_or_a_stronger_network_is_refused(kind, step):
    problem = mesh()
    channels = [link.channel for link in problem.network.links]
    change = channels if kind == "channels" else direction(problem, kind)
    with pytest.raises(crpa.InputError, match="not one of this problem"):
        crpa.gradients(moved(problem, kind, change, step), crpa.solve(problem, tol=1e-5))


@pytest.mark.parametrize(
    "other",
    [
        {"scheme": "tdm"},
        {"scheme": "zf", "air": crpa.SharedAir()},
        {"scheme": "zf", "utility": crpa.Throughput()},
        {"scheme": "zf", "constraints": lambda v: [v.rates <= 1]},
    ],
)
def test_the_solution_of_another_declaration_is_refused(other):
    with pytest.raises(crpa.InputError, match="not one of this problem"):
        crpa.gradients(mesh(scheme="zf"), crpa.solve(mesh(**other), tol=1e-2))


def test_bad_arguments_and_an_early_stop():
    with pytest.warns(crpa.LimitWarning):
        early = crpa.solve(problem := mesh(), max_iterations=1)
    with pytest.warns(crpa.LimitWarning, match="rough"):
        crpa.gradients(problem, early)
    with pytest.raises(crpa.InputError, match="no prices"):
        crpa.gradients(
            problem, replace(early, upper_bound=math.inf, gap=math.inf, share_of_optimum=None)
        )
    with pytest.raises(crpa.InputError, match="must be a Solution"):
        crpa.gradients(problem, None)
    with pytest.raises(crpa.InputError, match="expected a Problem"):
        crpa.gradients(early, problem)


def with_limits(problem):
    """At some nodes the total binds too, and at others only an antenna, a cap or a null does."""
    network, toward = problem.network, gaussian(5, 1, 3)
    cap = toward.conj().T @ toward
    limits = [
        {"antenna_power": (0.1, 0.6, 0.6)},
        {"antenna_power": 0.2},
        {"limits": [(cap, 0.05)]},
        {"antenna_power": 0.5, "limits": [(cap, 0.0)]},
    ]
    nodes = {k: replace(network.nodes[k], **each) for k, each in enumerate(limits)}
    return replace(problem, network=network._changed(nodes, {}))


@pytest.mark.parametrize(
    "changes",
    [
        {"scheme": "dpc"},
        {"scheme": "zf"},
        {"scheme": "tdm", "objective": lambda v: cp.sum(cp.log(v.rates)) - 0.2 * cp.sum(v.powers)},
    ],
)
def test_limits_on_antennas_stay_fixed(changes):
    assert_differences_agree(with_limits(mesh(**changes)), KINDS[:2])


def test_a_total_that_does_not_bind_has_no_slope_but_an_upgrade_doubles_the_antennas():
    network = crpa.Network()
    network.add_node("a", antenna_power=[0.1, 0.4])
    network.add_node("b")
    network.add_link("a", "b", [[3, 1j]])
    problem, snr = crpa.Problem(network, [("a", "b")]), (3 * 0.1**0.5 + 0.4**0.5) ** 2
    assert gradients_of(problem).powers[0] == pytest.approx(0, abs=1e-6)
    best = crpa.rank_upgrades(problem, tol=1e-6)[0]
    assert best.gain == pytest.approx(np.log1p(2 * snr) / np.log1p(snr) - 1, rel=1e-4)
    assert best.estimate == pytest.approx(best.gain, rel=1e-3)
