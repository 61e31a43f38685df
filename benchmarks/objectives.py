"""Declared objectives and constraints beside the built-in utility, as ratios from one run."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from run import duration, show, timed

import crpa_model as crpa

Declaration = Callable[[crpa.Problem, crpa.Solution], dict[str, Any]]


def gateways(seed: int, bandwidth: float) -> crpa.Problem:
    """200 nodes, each sending to and receiving from five gateways that wires join."""
    network = crpa.random_problem(200, 1, seed=seed, bandwidth=bandwidth).network
    network.add_node("core")
    for gateway in range(5):
        network.add_wired_link(gateway, "core", 50 * bandwidth)
        network.add_wired_link("core", gateway, 50 * bandwidth)
    homes = range(5, 200)
    return crpa.Problem(network, [*((n, "core") for n in homes), *(("core", n) for n in homes)])


MESHES: dict[str, tuple[Callable[..., crpa.Problem], float]] = {
    "100": (partial(crpa.random_problem, 100, 20, antennas=4), 1e-4),
    "300": (partial(crpa.random_problem, 300, 30), 1e-3),
    "1000": (partial(crpa.random_problem, 1000, 50), 1e-3),
    "390": (gateways, 1e-3),
    "50": (partial(crpa.random_problem, 50, 10), 1e-4),
}
ON_RATES: dict[str, Declaration] = {
    "log": lambda *_: {"utility": lambda s: cp.sum(cp.log(s))},
    "log1p": lambda *_: {"utility": lambda s: cp.sum(cp.log1p(s))},
    "sqrt + sum_smallest": lambda _, base: {
        "utility": lambda s: cp.sum(cp.sqrt(s)) + cp.sum_smallest(s, 3) / base.rates.mean() ** 0.5
    },
    "throughput": lambda *_: {"utility": crpa.Throughput()},
    "max-min": lambda *_: {"utility": cp.min},
    "AlphaFair(5)": lambda *_: {"utility": crpa.AlphaFair(5)},
    "ratio constraint": lambda *_: {"constraints": lambda v: [v.rates[0] >= 2 * v.rates[1]]},
}


def demanding(problem: crpa.Problem, base: crpa.Solution, objective: Any) -> dict[str, Any]:
    """The objective, with a demand of 40 % of each session's proportionally fair rate."""
    pairs = zip(problem.sessions, base.rates, strict=True)
    return {"sessions": [replace(s, min_rate=0.4 * r) for s, r in pairs], "objective": objective}


def logs(v: Any) -> cp.Expression:
    return cp.sum(cp.log(v.rates))


ON_LINKS: dict[str, Declaration] = {
    "least power": partial(demanding, objective="least-power"),
    "throughput − power": lambda _, base: {
        "objective": lambda v: (
            cp.sum(v.rates) / base.rates.sum() - cp.sum(v.powers) / base.powers.sum()
        )
    },
    "log − power": lambda _, base: {
        "objective": lambda v: logs(v) - 20 * cp.sum(v.powers) / base.powers.sum()
    },
    "lifetime": partial(demanding, objective=lambda v: -cp.max(v.powers)),
    "delay": partial(demanding, objective=lambda v: -cp.sum(cp.inv_pos(v.capacities - v.loads))),
    "worst load": partial(demanding, objective=lambda v: -cp.max(v.loads)),
    "hop penalty": lambda _, base: {
        "objective": lambda v: logs(v) - 10 * cp.sum(v.loads) / base.loads.sum()
    },
}


def forwarding_caps(problem: crpa.Problem, base: crpa.Solution, loop: bool) -> dict[str, Any]:
    """A cap on what each node sends, at half of the most that any does."""
    network = problem.network
    sends = np.array([[link.tx == node for link in network.links] for node in network.nodes], float)
    cap = (sends @ base.loads).max() / 2
    if not loop:
        return {"constraints": lambda v: [sends @ v.loads <= cap]}
    return {
        "constraints": lambda v: [
            sum(v.loads[k] for k in network.links_from(n)) <= cap for n in network.nodes
        ]
    }


SPELLINGS: dict[str, Declaration] = {
    "caps as a matrix": partial(forwarding_caps, loop=False),
    "caps as a loop": partial(forwarding_caps, loop=True),
    "a cap that never binds": lambda _, base: {
        "constraints": lambda v: [v.loads <= 10 * base.loads.max()]
    },
}
TABLES = {
    "rates": ("Declared utilities", ON_RATES, ["100", "300", "1000", "390"]),
    "links": ("Objectives on power and loads", ON_LINKS, ["100"]),
    "spelling": ("Spellings of a constraint", SPELLINGS, ["50", "100"]),
}


def column(
    mesh: str, bandwidth: float, seed: int, declarations: dict[str, Declaration]
) -> list[str]:
    """The built-in utility's time, and each declaration's over that."""
    make, tol = MESHES[mesh]
    problem = make(seed=seed, bandwidth=bandwidth)
    seconds, base = timed(partial(crpa.solve, problem, tol=tol), 0)
    cells = [duration(seconds)]
    for declare in declarations.values():
        declared = replace(problem, **declare(problem, base))
        own, solution = timed(partial(crpa.solve, declared, tol=tol, time_limit=120), 0)
        good = solution.status == "optimal" and crpa.verify(declared, solution).ok
        cells.append(f"{own / seconds:.1f}×" + ("" if good else f", gap {solution.gap:.0e}"))
    return cells


def power_cap() -> None:
    """Under shared air, a cap at half of the power that the best plan spends without it."""
    rows, air = [], crpa.SharedAir(interference="neighbours")
    for nodes in (20, 30, 40, 50):
        cells = []
        for seed in range(2):
            free = replace(crpa.random_problem(nodes, nodes // 5, seed=seed), air=air)
            base = crpa.solve(free, tol=1e-2)
            cap = base.powers.sum() / 2
            capped = replace(free, constraints=lambda v, cap=cap: [cp.sum(v.powers) <= cap])
            solution = crpa.solve(capped, tol=1e-2, time_limit=60)
            short = "" if solution.status == "optimal" else f", gap {solution.gap:.0e}"
            cells += [duration(base.seconds), f"{solution.seconds / base.seconds:.1f}×{short}"]
        rows.append([str(nodes), *cells])
    header = ["nodes", *(f"seed {s}, {kind}" for s in range(2) for kind in ("no cap", "capped"))]
    show("A cap on total power under shared air, gap 1e-2", header, rows)


def steep_fairness() -> None:
    problems = [crpa.random_problem(100, 20, seed=seed) for seed in range(5)]
    found = [crpa.solve(replace(p, utility=crpa.AlphaFair(5)), time_limit=30) for p in problems]
    cells = [duration(s.seconds) + ", not done" * (s.status != "optimal") for s in found]
    show("AlphaFair(5) on 100 nodes", [f"seed {seed}" for seed in range(5)], [cells])


def main() -> None:
    others = {"power": power_cap, "alpha": steep_fairness}
    names = [*TABLES, *others]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="tables to make")
    parser.add_argument("--seed", type=int, default=0, help="of the meshes")
    args = parser.parse_args()
    warnings.simplefilter("ignore", crpa.LimitWarning)
    crpa.solve(replace(crpa.example("paper"), utility=cp.min))  # loading is not to be timed
    for name in args.only:
        if name in others:
            others[name]()
            continue
        title, declarations, meshes = TABLES[name]
        cases = [(mesh, bandwidth) for mesh in meshes for bandwidth in (1.0, 20e6)]
        columns = [column(*case, args.seed, declarations) for case in cases]
        header = [
            f"{m} {'sessions' if m == '390' else 'nodes'}{', 20 MHz' * (b > 1)}" for m, b in cases
        ]
        rows = [list(row) for row in zip(["built in", *declarations], *columns, strict=True)]
        show(title, ["declared", *header], rows)


if __name__ == "__main__":
    main()
