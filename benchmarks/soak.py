"""Solve many mixed problems, and have `verify` check each answer and prove each bound again."""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from run import show

import crpa_model as crpa

Goal = Callable[[np.random.Generator, np.ndarray, float], dict[str, Any]]  # at typical rates, power


def _weights(random: np.random.Generator, rates: np.ndarray) -> np.ndarray:
    return 10 ** random.uniform(-2, 2, len(rates))


def _logs(v: Any) -> cp.Expression:
    return cp.sum(cp.log(v.rates))


GOALS: dict[str, Goal] = {
    "proportional-fair": lambda *_: {},
    "weighted": lambda r, s, _: {"utility": crpa.ProportionalFair(_weights(r, s))},
    "alpha-fair": lambda r, *_: {"utility": crpa.AlphaFair(r.choice([0.3, 2, 3, 6]))},
    "throughput": lambda *_: {"utility": crpa.Throughput()},
    "max-min": lambda *_: {"utility": crpa.MaxMin()},
    "leximin": lambda *_: {"utility": crpa.Leximin()},
    "demand-capped": lambda r, s, _: {"utility": crpa.DemandCapped(s * r.uniform(0.3, 2, len(s)))},
    "sqrt": lambda *_: {"utility": lambda s: cp.sum(cp.sqrt(s))},
    "saturating": lambda _, s, p: {"utility": lambda x: cp.sum(1 - cp.exp(-x / s.mean()))},
    "ratio": lambda *_: {"constraints": lambda v: [v.rates[0] <= 1.5 * v.rates[1]]},
    "load cap": lambda _, s, p: {"constraints": lambda v: [v.loads <= 0.7 * s.max()]},
    "hop penalty": lambda _, s, p: {"objective": lambda v: _logs(v) - cp.sum(v.loads) / s.sum()},
    "log − power": lambda _, s, p: {"objective": lambda v: _logs(v) - cp.sum(v.powers) / p},
    "least power": lambda *_: {"objective": "least-power"},
}
SCHEMES = ["dpc", "dpc", "dpc", "tdm", "tdm", "tdm-equal", "fdm", "zf"]
AIRS = [None] * 18 + [
    crpa.SharedAir(),
    crpa.SharedAir(interference="neighbours"),
    crpa.SharedAir(one_sender=True, conflicts=[(0, 1), (2, 5)]),
    crpa.SharedAir(interference=300, two_way=True),
    crpa.SharedAir(interference="summed", one_sender=True),
    crpa.SharedAir(interference="summed", levels=(1, 0.1)),
]
MORE_GOALS: dict[str, Goal] = GOALS | {
    "power cap": lambda _, s, p: {"constraints": lambda v: [cp.sum(v.powers) <= 2 * p]},
    "headroom": lambda *_: {"constraints": lambda v: [v.loads <= 0.8 * v.capacities]},
    "lifetime": lambda *_: {"objective": lambda v: -cp.max(v.powers)},
}
MORE_AIRS = [*AIRS, crpa.SharedAir(interference="neighbours", channels=3, one_sender=True)]


def drawn(seed: int) -> tuple[str, crpa.Problem]:
    """Return a goal's name, and a mesh of 4 to 10 nodes with 1 to 3 antennas at −30 to 70 dB."""
    random = np.random.default_rng(seed)
    nodes, sessions, antennas = map(int, random.integers([4, 2, 1], [11, 5, 4]))
    radio = {"snr_db": random.uniform(-30, 70), "bandwidth": random.choice([1.0, 1e3, 20e6])}
    radio["subcarriers"] = random.choice([1, 2, 5], p=[0.8, 0.1, 0.1])
    problem = crpa.random_problem(nodes, sessions, seed=seed, antennas=antennas, **radio)
    return _with_features(problem, random, AIRS, GOALS)


def drawn_larger(seed: int) -> tuple[str, crpa.Problem]:
    """The same with 20 to 60 nodes at −10 to 40 dB, and perhaps real radios, wires and gateways."""
    random = np.random.default_rng(seed)
    nodes, sessions, antennas = map(int, random.integers([20, 3, 1], [61, 9, 4]))
    radio = {"snr_db": random.uniform(-10, 40), "bandwidth": random.choice([1.0, 20e6])}
    radio["subcarriers"] = random.choice([1, 2], p=[0.9, 0.1])
    problem = crpa.random_problem(nodes, sessions, seed=seed, antennas=antennas, **radio)
    network, ends = problem.network.copy(), list(problem.sessions)
    if random.random() < 0.2:
        network = network.with_radios(crpa.RealRadio(3.3, 29.0, 0.86))
    if random.random() < 0.2:
        network.add_wired_link(0, 1, 5 * radio["bandwidth"])
        ends += [(node, {0, 1}) for node in range(2, 5)]
    return _with_features(crpa.Problem(network, ends), random, MORE_AIRS, MORE_GOALS)


def _with_limits(network: crpa.Network, random: np.random.Generator) -> crpa.Network:
    """Give each sender a limit on each antenna, and half of them a cap toward some direction."""
    antennas = {k.tx: k.channel.shape[-1] for k in network.links if k.channel is not None}
    nodes = {}
    for sender, count in antennas.items():
        node, toward = network.nodes[sender], random.normal(size=(1, count, 2)) @ [1, 1j]
        each = tuple(node.power * random.uniform(0.5, 1.5, count) / count)
        caps = [(toward.conj().T @ toward, node.power * random.random())] * (random.random() < 0.5)
        nodes[sender] = replace(node, antenna_power=each, limits=tuple(caps))
    return network._changed(nodes, {})  # which keeps the gains that summed interference needs


def _with_features(
    problem: crpa.Problem, random: np.random.Generator, airs: list[Any], goals: dict[str, Goal]
) -> tuple[str, crpa.Problem]:
    scheme, air = str(random.choice(SCHEMES)), airs[random.integers(len(airs))]
    problem = replace(problem, scheme=scheme, air=None if scheme == "tdm-equal" else air)
    name = str(random.choice(list(goals)))
    if random.random() < 0.1:
        problem = replace(problem, network=_with_limits(problem.network, random))
    rates, demands = crpa.solve(problem, tol=0.1, max_iterations=15, time_limit=4).rates, []
    for session, rate in zip(problem.sessions, rates, strict=True):
        demanding = name in ("least power", "lifetime")
        floor = rate * random.uniform(0.05, 0.9) * (demanding or random.random() < 0.15)
        ceiling = floor + rate * 10 ** random.uniform(-3, 0.3) if random.random() < 0.15 else None
        demands.append(replace(session, min_rate=floor, max_rate=ceiling))
    return name, replace(problem, sessions=demands, **goals[name](random, rates, 0.01))


def outcome(problem: crpa.Problem, tol: float, time_limit: float) -> tuple[str, str]:
    """Return how the solve ended, and what there is to say of that."""
    try:
        solution = crpa.solve(problem, tol=tol, time_limit=time_limit, threads=1)
    except crpa.CrpaError as error:
        return "infeasible" if isinstance(error, crpa.InfeasibleError) else "error", str(error)
    optimal = solution.status == "optimal"
    verdict = crpa.verify(problem, solution, time_limit=None if optimal else time_limit / 4)
    if verdict.outcome == "rejected":
        return "false", verdict.violations[0]
    if not optimal:
        return "limit", f"gap {solution.gap:.1e}: {solution.notes[0]}"
    return ("optimal", "") if verdict.outcome == "verified" else ("unproven", verdict.bound)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--larger", action="store_true", help="20 to 60 nodes, to 1e-3 in 8 s")
    parser.add_argument("--count", type=int, help="the number of problems (10,000; or 500 larger)")
    parser.add_argument("--seed", type=int, default=0, help="of the first of them")
    args, counts, began = parser.parse_args(), Counter[str](), time.perf_counter()
    draw, limits = (drawn_larger, (1e-3, 8)) if args.larger else (drawn, (1e-4, 60))
    count = args.count or (500 if args.larger else 10_000)
    warnings.simplefilter("ignore", crpa.LimitWarning)
    for seed in range(args.seed, args.seed + count):
        name, problem = draw(seed)
        ending, remark = outcome(problem, *limits)
        counts[ending] += 1
        if remark:
            print(f"seed {seed}, {name}, {problem}, {problem.air}: {ending}, {remark}", flush=True)
    endings = ["optimal", "unproven", "limit", "infeasible", "error", "false"]
    title = f"{count} problems in {time.perf_counter() - began:.0f} s"
    show(title, endings, [[str(counts[each]) for each in endings]])


if __name__ == "__main__":
    main()
