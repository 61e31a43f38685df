"""Code as a user of the release 2b7952c wrote it. It must run unchanged on every later one."""

import functools
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np

import crpa_model as crpa

DATA = Path(__file__).parent / "data_2b7952c"
WEIGHTS = np.array([1.0, 0.6])


def fewest_hops(problem, margin=1.0):
    """The heuristic of that release's manual, with settings of several kinds."""
    net, graph = problem.network, problem.network.to_networkx()
    flows = np.zeros((len(net.links), len(problem.sessions)))
    for f, session in enumerate(problem.sessions):
        for hop in nx.utils.pairwise(nx.shortest_path(graph, session.source, session.destination)):
            flows[net.link_between(*hop), f] = WEIGHTS[f]
    snrs = [k.channel * np.sqrt(net.nodes[k.tx].power / k.noise) for k in net.links]
    times = flows.sum(axis=1) / [20e6 * crpa.weighted_sum_rate([H]).value for H in snrs]
    rate = margin / max(times[net.links_from(node)].sum() for node in net.nodes)
    slots = {n: [crpa.Slot(rate * times[k], [k]) for k in net.links_from(n)] for n in net.nodes}
    return rate * flows, slots


def cautious(problem):
    return 0.9 * crpa.solve(problem).flows, None


def mesh(seed, **settings):
    return crpa.random_problem(4, 2, seed=seed, bandwidth=20e6, **settings)


def with_own_variables(problem):
    level, short = cp.Variable(name="level"), cp.Variable(2, nonneg=True, name="short")
    return replace(
        problem,
        objective=lambda v: level - cp.mean(short) / 0.75,
        constraints=lambda v: [short >= level - v.rates],
    )


def profit(v):
    return cp.sum(v.rates) / 1e6 - 5 * cp.sum(v.powers) / 1e-3 - cp.sum(v.loads) / 1e7


def headroom(v):
    return [v.loads <= 0.8 * v.capacities, v.flows[:, 0] <= 4e7, v.powers[0] <= 5e-3]


def solved_cases():
    """By name, a problem and the options with which its stored result was solved."""
    base = mesh(1)
    demanding = replace(base, sessions=[replace(s, min_rate=1e7) for s in base.sessions])
    listed = crpa.SharedAir(False, {0: [1, 2], 3: [2]}, {0: "a", 1: "a", 2: 7, 3: "a"})
    real = base.network.with_radios("wifi6")
    return {
        "air": (replace(base, air=crpa.SharedAir(interference="neighbours")), {}),
        "air_listed": (replace(base, air=listed, scheme="tdm"), {}),
        "channels": (replace(base, air=crpa.SharedAir(interference=400, channels=2)), {}),
        "least_power": (replace(demanding, objective="least-power"), {}),
        "profit": (replace(base, objective=profit), {}),
        "tolls": (replace(base, constraints=headroom), {}),
        "variables": (with_own_variables(base), {}),
        "subcarriers": (replace(mesh(1, subcarriers=2), utility=crpa.Leximin()), {}),
        "ofdma": (replace(mesh(1, subcarriers=3, antennas=1), scheme="fdm"), {}),
        "function": (base, {"method": fewest_hops}),
        "shortest_path": (replace(base, network=real), {"method": "shortest-path"}),
        "wmmse": (replace(base, scheme="wmmse"), {}),
    }


def study_of_methods(out):
    methods = ["shortest-path", functools.partial(fewest_hops, margin=0.95), cautious]
    return crpa.sweep(
        lambda seed: mesh(seed), method=methods, draws=2, seed=3, out=out, workers=1, plots=False
    )


def make_problem(seed, kind):
    problem = mesh(seed)
    if kind == "variables":
        return with_own_variables(problem)
    return replace(problem, air=crpa.SharedAir(interference="neighbours"))


def study_of_same_draws(out):
    grid, schemes = {"kind": ["air", "variables"]}, ["tdm", "wmmse"]
    return crpa.sweep(
        make_problem, grid, schemes=schemes, same_draws=True, out=out, workers=1, plots=False
    )


# By folder: what runs the study, and how many of its cases were finished when it was stored.
STUDIES = {"methods": (study_of_methods, 4), "same_draws": (study_of_same_draws, 3)}
FILE_STUDY_CASES, FILE_STUDY_ENDS = 5, "4 optimal, 4 feasible"
EXAMPLES = ("munich-wideband",)
DRAWS = [
    {"nodes": 5, "seed": 3, "subcarriers": 4},
    {"nodes": 6, "antennas": 1, "subcarriers": 9, "delay_spread": 1e-7, "bandwidth": 2e7},
]
COMMANDS = ("solve", "verify", "compare", "validate", "failures", "upgrades")


def returned():
    """What the functions that were new in this release return."""
    problem = mesh(1)
    failures, upgrades = crpa.rank_failures(problem, "nodes"), crpa.rank_upgrades(problem, 1)
    return {
        "rank_failures()": failures,
        "failure": failures[0],
        "rank_upgrades()": upgrades,
        "upgrade": upgrades[0],
        "assign_channels()": crpa.assign_channels(problem, 2),
        "assess()": crpa.assess(problem, *fewest_hops(problem)),
    }
