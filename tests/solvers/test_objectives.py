"""Objectives on loads, capacities, powers and variables of the user's own."""

import functools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import SCHEMES, assert_agree, small_mesh, solved, star, wired_line
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import crpa_model as crpa

METHODS = ["auto", "cutting-plane", "reference"]
each_method = pytest.mark.parametrize("method", METHODS)
each_unit = pytest.mark.parametrize(
    ("unit", "watts"), [(1.0, 1.0), (20e6, 0.1)], ids=["plain", "MHz"]
)


def mesh(unit, watts, demand=0.0, **declared):
    problem = small_mesh(1, bandwidth=unit, power=watts)
    sessions = [replace(each, min_rate=demand * unit * watts**0.5) for each in problem.sessions]
    return replace(problem, sessions=sessions, **declared)


def logs(v):
    return cp.sum(cp.log(v.rates))


def epigraph(unit, watts):
    worst = cp.Variable(name="worst")
    return {"demand": 1, "objective": lambda v: -worst, "constraints": lambda v: v.powers <= worst}


def value_at_risk(unit, watts):
    level, short = cp.Variable(), cp.Variable(3, nonneg=True)
    return {
        "objective": lambda v: level - cp.sum(short) / 2,
        "constraints": lambda v: [short >= level - v.rates],
    }


CASES = {
    "least power": lambda u, w: {"demand": 1, "objective": "least-power"},
    "least power, faint": lambda u, w: {"demand": 0.01, "objective": "least-power"},
    "throughput less power": lambda u, w: {
        "objective": lambda v: cp.sum(v.rates) / u - 3 * cp.sum(v.powers) / w
    },
    "log less power": lambda u, w: {"objective": lambda v: logs(v) - 5 * cp.sum(v.powers) / w},
    "lifetime": lambda u, w: {
        "demand": 1,
        "objective": lambda v: -cp.max(v.powers / np.arange(1, 6)),
    },
    "delay": lambda u, w: {
        "demand": 0.5,
        "objective": lambda v: -cp.sum(cp.inv_pos(v.capacities - v.loads)),
    },
    "worst load": lambda u, w: {"demand": 1, "objective": lambda v: -cp.max(v.loads)},
    "hops": lambda u, w: {"objective": lambda v: logs(v) - 0.1 * cp.sum(v.loads) / u},
    "one session's hops": lambda u, w: {"objective": lambda v: logs(v) - cp.sum(v.flows[:, 0]) / u},
    "a reward for a load": lambda u, w: {"objective": lambda v: logs(v) + 0.2 * v.loads[8] / u},
    "epigraph": epigraph,
    "value at risk": value_at_risk,
    "a budget of power": lambda u, w: {"constraints": lambda v: cp.sum(v.powers) <= 0.2 * w},
    "a budget with demands": lambda u, w: {
        "demand": 0.5,
        "constraints": lambda v: v.powers <= 0.2 * w,
    },
    "a silent node": lambda u, w: {"constraints": lambda v: v.powers[2] == 0},
    "headroom": lambda u, w: {"constraints": lambda v: v.loads <= 0.7 * v.capacities},
    "a cap on capacities": lambda u, w: {"constraints": lambda v: v.capacities <= 0.5 * u},
    "power that must be spent": lambda u, w: {
        "demand": 1,
        "objective": "least-power",
        "constraints": lambda v: v.powers[[0, 3]] >= 0.9 * w,
    },
    **{
        f"{name}, knee at {knee}": lambda u, w, form=form, knee=knee: {
            "utility": lambda s: form(s / (knee * u))
        }
        for knee in (0.05, 1, 30)
        for name, form in {
            "1 - exp": lambda x: cp.sum(1 - cp.exp(-x)),
            "minimum": lambda x: cp.sum(cp.minimum(x, 1)),
            "quadratic": lambda x: cp.sum(2 * x - cp.square(x)),
        }.items()
    },
}
# These are the network layer's alone, so the scheme makes no difference to how they are solved.
ON_TRAFFIC_ONLY = {"worst load", "hops", "one session's hops", "value at risk"}
ON_TRAFFIC_ONLY |= {name for name in CASES if "knee" in name}


@each_unit
@pytest.mark.parametrize("name", CASES)
def test_the_methods_agree(name, unit, watts):
    """Dirty paper coding's reference is the slowest by far, so it takes each case at most once."""
    scheme = "dpc" if unit > 1 and name not in ON_TRAFFIC_ONLY else "tdm"
    problem = mesh(unit, watts, scheme=scheme, **CASES[name](unit, watts))
    reference = solved(problem, "reference")
    assert_agree(problem, solved(problem), reference)
    if unit > 1:
        assert_agree(problem, solved(problem, "cutting-plane"), reference)


@pytest.mark.parametrize("scheme", SCHEMES[2:])  # `test_the_methods_agree` has dpc and tdm
@pytest.mark.parametrize("name", ["least power", "log less power", "lifetime", "delay"])
def test_every_scheme_prices_power(name, scheme):
    problem = mesh(20e6, 0.1, scheme=scheme, **CASES[name](20e6, 0.1))
    assert_agree(problem, solved(problem), solved(problem, "reference"))


@each_method
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("rate", [1e5, 6e7])
def test_least_power_on_a_relay_line(method, scheme, rate):
    network, gains = crpa.Network(), np.array([1e-9, 4e-10, 5e-11])
    for node in range(4):
        network.add_node(node, 0.1, 20e6)
    for node, gain in enumerate(gains):
        network.add_link(node, node + 1, [[gain**0.5]], noise=4e-13)
    sessions = [crpa.Session(0, 3, min_rate=rate)]
    solution = solved(
        crpa.Problem(network, sessions, scheme=scheme, objective="least-power"), method
    )
    powers = (2 ** (rate / 20e6) - 1) * 4e-13 / gains
    assert solution.utility <= -powers.sum() * (
        1 - 1e-6
    ) and -powers.sum() <= solution.upper_bound * (1 - 1e-7)
    assert_allclose(solution.powers, [*powers, 0], rtol=3e-3)


@each_method
@each_unit
def test_least_power_on_a_scalar_broadcast_channel(method, unit, watts):
    """Superposition: the weak user hears the strong one's signal as noise (Cover, 1972)."""
    network = crpa.Network()
    for node in range(3):
        network.add_node(node, watts, unit)
    network.add_link(0, 1, [[10]], watts), network.add_link(0, 2, [[3]], watts)
    sessions = [crpa.Session(0, 1, min_rate=2 * unit), crpa.Session(0, 2, min_rate=unit)]
    strong = (2**2 - 1) / 100
    least = watts * (strong + (2**1 - 1) * (strong + 1 / 9))
    solution = solved(crpa.Problem(network, sessions, objective="least-power"), method)
    assert solution.powers[0] == pytest.approx(least, rel=1.1e-4)
    assert -least <= solution.upper_bound * (1 - 1e-7)


@each_method
@pytest.mark.parametrize("unit", [1, 1e7])
@pytest.mark.parametrize("form", ["packets", "spare"])
def test_delay_on_parallel_wires(method, unit, form):
    """Kleinrock's square-root rule: spare capacity is shared as √C, or evenly for Σ 1/(C − y)."""
    network, wires = wired_line(9 * unit), unit * np.array([9, 4, 1])
    network.add_wired_link(0, 1, 4 * unit), network.add_wired_link(0, 1, unit)
    weights = wires if form == "packets" else np.ones(3)
    problem = crpa.Problem(
        network,
        [crpa.Session(0, 1, min_rate=12 * unit)],
        objective=lambda v: -weights @ cp.inv_pos(v.capacities - v.loads),
    )
    spare = 2 * unit * np.sqrt(weights) / np.sqrt(weights).sum()
    solution = solved(problem, method, 1e-5)
    assert_allclose(solution.loads, wires - spare, atol=5e-3 * unit)
    assert solution.utility == pytest.approx(-np.sum(weights / spare), rel=2e-5)


@each_method
def test_a_price_on_power_sets_the_water_level(method):
    problem = crpa.Problem(star([[[4]]]), [(0, 1)], objective=lambda v: logs(v) - 5 * v.powers[0])
    best = brentq(lambda p: 16 / (1 + 16 * p) / np.log1p(16 * p) - 5, 1e-3, 1)
    solution = solved(problem, method, 1e-6)
    assert solution.powers[0] == pytest.approx(best, rel=5e-3)
    assert solution.tolls["powers"][0] == pytest.approx(5, rel=1e-2)


@pytest.mark.parametrize("name", ["least power", "lifetime", "delay", "worst load"])
def test_the_gap_is_free_of_units(name):
    """For these objectives it is the share by which the objective could still improve."""
    problem = mesh(20e6, 0.1, **CASES[name](20e6, 0.1))
    shifted = replace(problem, objective=lambda v: 1e6 * problem.objective(v))
    for each in (problem, shifted):
        solution = solved(each, tol=1e-2)
        assert solution.gap == pytest.approx(
            1 - solution.upper_bound / solution.utility, rel=1e-3, abs=1e-9
        )


@pytest.mark.parametrize("method", [*METHODS, "subgradient"])
def test_variables_of_ones_own_are_reported_verified_and_untouched(method, tmp_path):
    least, unused = cp.Variable(name="least"), cp.Variable(2, bounds=[1e6, 2e6])
    least.value = -5.0
    problem = crpa.Problem(
        wired_line(2e7, 6e7),
        [(0, 2), (0, 1), (1, 2)],
        objective=lambda v: least,
        constraints=lambda v: [v.rates >= least, unused <= v.rates[2]],
    )
    solution = solved(problem, method, 1e-2)
    assert least.value == -5 and unused.value is None
    assert solution.variables[least] == solution.variables["least"] == solution.utility
    assert solution.utility == pytest.approx(1e7, rel=2e-2)
    assert np.all((solution.variables[unused] >= 1e6) & (solution.variables[unused] <= 2e6))
    crpa.io.save_solution(solution, tmp_path / "result.json")
    assert crpa.io.load_solution(tmp_path / "result.json") == solution
    for change, message in [({"least": 1.1e7}, "constraint 0"), ({unused.name(): [0, 0]}, "range")]:
        tampered = replace(solution, variables=dict(solution.variables) | change)
        assert message in str(crpa.verify(problem, tampered))
    assert "variables are none" in str(crpa.verify(problem, replace(solution, variables={})))


@each_method
@pytest.mark.parametrize("growth", [lambda t: t, cp.log, cp.sqrt])
def test_an_objective_without_a_maximum_is_bad_input(method, growth):
    free = cp.Variable(name="free")
    with pytest.raises(crpa.InputError, match="unbounded in your variable free"):
        crpa.solve(mesh(20e6, 0.1, objective=lambda v: logs(v) + growth(free)), method)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"objective": lambda v: cp.sum_squares(v.powers)}, "not concave.*put a minus"),
        ({"objective": lambda v: -cp.transforms.indicator([v.rates >= 1])}, "indicator"),
        ({"utility": lambda s: s[0] - cp.transforms.indicator([s >= 1])}, "indicator"),
        ({"constraints": lambda v: cp.transforms.indicator([v.rates >= 1]) <= 0}, "indicator"),
        ({"objective": lambda v: cp.Variable(integer=True, name="k")}, "variable k is integer"),
        ({"objective": lambda v: cp.Variable(name="t") + cp.Variable(name="t")}, "named 't'"),
        ({"objective": lambda v: v.power}, "v.powers of shape"),
        ({"objective": crpa.MaxMin()}, "give it as utility"),
        ({"objective": "least power"}, "did you mean 'least-power'"),
        ({"objective": logs, "utility": crpa.ProportionalFair()}, "not both"),
    ],
)
def test_a_bad_objective_is_refused_before_solving(declared, message):
    with pytest.raises(crpa.InputError, match=message):
        small_mesh(0, **declared)


@each_method
@pytest.mark.parametrize(("budget", "share"), [(0.25, np.log2(5) / 3), (0.01, np.log2(1.16) / 3)])
def test_demands_beyond_a_budget_of_power_are_proven_infeasible(method, budget, share):
    problem = crpa.Problem(
        star([[[4]]]), [crpa.Session(0, 1, min_rate=3)], constraints=lambda v: v.powers <= budget
    )
    with pytest.raises(crpa.InfeasibleError) as info:
        crpa.solve(problem, method)
    assert info.value.share == pytest.approx(share, rel=1e-3)


class Scalar(crpa.Scheme):
    """Time division between single antennas, which opts in to a price on power."""

    def best_slots(self, radio, prices, power_price=0.0):
        gains = np.array([abs(h.item()) ** 2 for h in radio.channels])
        powers = np.clip(prices / np.log(2) / (power_price or 1e-300) - 1 / gains, 0, 1)
        rates = np.log2(1 + gains * powers)
        link = np.argmax(prices * rates - power_price * powers)
        return [crpa.Slot(1, [link], [[[powers[link]]]], [rates[link]])]

    def slot_rates(self, radio, slot):
        return np.log2(1 + abs(radio.channels[slot.links[0]][0]) ** 2 * slot.covariances[0][0].real)


def test_a_users_scheme_may_opt_in_to_power():
    class Unpriced(Scalar):
        def best_slots(self, radio, prices):
            return super().best_slots(radio, prices)

    mesh = crpa.random_problem(6, antennas=1)
    problem = replace(mesh, objective=lambda v: logs(v) - 300 * cp.sum(v.powers), scheme=Scalar())
    assert_agree(problem, solved(problem), solved(replace(problem, scheme="tdm")))
    with pytest.raises(crpa.InputError, match="give its best_slots the parameter power_price"):
        crpa.solve(replace(problem, scheme=Unpriced()))
    with pytest.raises(crpa.InputError, match="needs the parameter power"):
        crpa.solve(problem, "reference")


@pytest.mark.parametrize(("seed", "cost"), [(0, 30), (3, 3000), (7, 300), (14, 30)])
def test_rounding_at_a_links_break_even_price_does_not_make_a_scheme_inexact(seed, cost):
    mesh = crpa.random_problem(6, antennas=1, seed=seed)
    problem = replace(mesh, objective=lambda v: logs(v) - cost * cp.sum(v.powers), scheme=Scalar())
    assert_agree(problem, solved(problem), solved(replace(problem, scheme="tdm")))


def test_the_subgradient_method_takes_loads_and_power():
    for name, tol in (("hops", 2e-2), ("least power", 1e-1)):
        problem = mesh(1, 1, **CASES[name](1, 1))
        assert_agree(problem, solved(problem, "subgradient", tol), solved(problem))


def test_a_constraint_means_the_same_however_it_is_spelt():
    problem = crpa.random_problem(12, 4, seed=1, bandwidth=20e6)
    network, cap = problem.network, 1e8
    sends = np.array([[link.tx == node for link in network.links] for node in network.nodes], float)
    spellings = [
        lambda v: [sends @ v.loads <= cap, v.loads <= 1e12],
        lambda v: [sum(v.loads[k] for k in network.links_from(n)) <= cap for n in network.nodes],
        lambda v: [cap >= cp.sum(v.flows[network.links_from(n)]) for n in network.nodes],
    ]
    matrix, *loops = (solved(replace(problem, constraints=each), tol=1e-6) for each in spellings)
    assert matrix.duals[0].max() > 1e-9 and matrix.duals[1].tolist() == [0] * len(network.links)
    for loop in loops:
        assert loop.utility == pytest.approx(matrix.utility, abs=1e-5)
        assert np.sum(loop.duals) == pytest.approx(matrix.duals[0].sum(), rel=2e-2)


@pytest.mark.parametrize("name", ["log less power", "lifetime", "delay", "epigraph"])
def test_a_warm_start_carries_tolls(name):
    problem = mesh(20e6, 0.1, **CASES[name](20e6, 0.1))
    cold = solved(problem)
    for earlier in (cold, solved(small_mesh(1))):
        assert_agree(problem, solved(problem, warm_start=earlier), cold)


def test_throughput_does_not_stall_where_sessions_get_no_rate(fast_master_only):
    problem = replace(crpa.random_problem(100, 20, antennas=4, seed=1), utility=crpa.Throughput())
    solved(problem, tol=1e-3)


def test_a_failed_subproblem_only_withholds_its_bound(monkeypatch):
    from crpa_model.numerics.conic import Conic, Unsolved

    real, calls = Conic.solve, []

    @functools.wraps(real)
    def every_other(self, problem, what, **options):
        calls.append(what)
        if len(calls) % 2 and "subproblem" in what:
            raise Unsolved(what)
        return real(self, problem, what, **options)

    monkeypatch.setattr(Conic, "solve", every_other)
    problem = small_mesh(1, utility=lambda s: cp.sum(cp.log(s)))
    assert_agree(problem, solved(problem), solved(small_mesh(1)))


@pytest.mark.parametrize("method", ["auto", "cutting-plane", "reference"])
@pytest.mark.parametrize("demand", [8, 9.9])
def test_a_point_beside_a_pole_is_not_taken_for_optimal(method, demand):
    sessions = [crpa.Session(0, 1, min_rate=demand)]
    problem = crpa.Problem(
        wired_line(10), sessions, objective=lambda v: -cp.sum(cp.inv_pos(10 - v.loads))
    )
    assert solved(problem, method).utility == pytest.approx(-1 / (10 - demand), 1e-2)
    assert crpa.assess(problem, [[9.9999]]).gap > 1


def test_nor_is_one_beside_the_pole_of_a_logarithm():
    network = wired_line(10)
    network.add_wired_link(0, 1, 10)
    problem = crpa.Problem(
        network, [(0, 1), (0, 1)], lambda s: cp.log(s[0] - 9.9999) + cp.log(s[1])
    )
    assert solved(problem).utility == pytest.approx(2 * np.log(5.00005), abs=1e-3)
