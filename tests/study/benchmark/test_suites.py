"""The suites never change, and their intervals hold the optima."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import crpa_model as crpa

# Papers cite these problems. If this file no longer fits, mend the code and never the file.
PINNED = Path(__file__).with_name("suites.json")


def digest(problem):
    """Of every bit of every number, and of all else that a method can see."""
    network, air = problem.network, problem.air
    nodes = [(label, n.power, n.bandwidth, n.position) for label, n in network.nodes.items()]
    links = [(k.tx, k.rx, k.noise, k.capacity, k.channel.shape) for k in network.links]
    sessions = [(s.sources, s.destinations, s.min_rate, s.max_rate) for s in problem.sessions]
    goal = type(problem.utility).__name__, problem.utility.weights, problem.objective
    rules = (
        problem.scheme,
        problem.constraints,
        air and (air.half_duplex, air.interference, air.channels),
    )
    channels = b"".join(k.channel.astype("<c16").tobytes() for k in network.links)
    return hashlib.sha256(
        repr([nodes, links, sessions, goal, rules]).encode() + channels
    ).hexdigest()


@pytest.mark.parametrize("name", ["small", "large"])
def test_no_problem_changes_by_a_bit_and_none_is_drawn(name, monkeypatch):
    for generator in ("default_rng", "Generator", "RandomState"):
        monkeypatch.setattr(np.random, generator, None)
    found = {label: [digest(c.problem), *c.optimum] for label, c in crpa.suite(name).items()}
    assert list(found.items()) == list(json.loads(PINNED.read_text())[name].items())


def test_the_digest_sees_one_bit():
    problem = crpa.suite("small")["paper-a"].problem
    graphs = [problem.network.to_networkx() for _ in range(3)]
    edges = [next(iter(graph.edges.values())) for graph in graphs]
    edges[1]["noise"] = np.nextafter(edges[1]["noise"], 1)
    edges[2]["H"] = edges[2]["H"].copy()
    edges[2]["H"].view(np.uint64)[0, 0] ^= 1
    digests = [digest(replace(problem, network=crpa.Network.from_networkx(g))) for g in graphs]
    assert digests[0] == digest(problem) and len(set(digests)) == 3


def test_the_small_suites_intervals_hold_its_optima():
    for name, case in crpa.suite("small").items():
        low, high = case.optimum
        solution = crpa.solve(case.problem, tol=1e-2 if case.problem.air else 1e-4)
        assert solution.utility <= high and low <= solution.upper_bound, name
        assert 0 < high - low < 4e-5 * max(len(case.problem.sessions), high), name


def test_an_unknown_suite_is_named():
    with pytest.raises(crpa.InputError, match="did you mean 'small'"):
        crpa.suite("smal")
