"""Large meshes and fine gaps. Each solve has a process of its own, which gives its peak memory."""

import argparse
import json
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from run import duration, show
from scipy.spatial import KDTree

import crpa_model as crpa


class Case(NamedTuple):
    """A problem and its gap.

    No sessions means one from each node to any gateway, and no antennas means a session between
    all pairs of wired nodes.
    """

    nodes: int
    sessions: int
    tol: float
    antennas: int = 2
    subcarriers: int = 1
    scheme: str = "dpc"


LARGE = {
    "100 nodes to 1e-6": Case(100, 20, 1e-6),
    "100 nodes of 4 antennas to 1e-6": Case(100, 20, 1e-6, 4),
    "1000 nodes, 50 sessions, to 1e-3": Case(1000, 50, 1e-3),
    "1000 nodes to 20 gateways, to 1e-3": Case(1000, 0, 1e-3),
    "3000 nodes to 60 gateways, to 1e-3": Case(3000, 0, 1e-3),
    **{f"all pairs of {n} wired nodes, to 1e-3": Case(n, 0, 1e-3, 0) for n in (50, 100, 200)},
}
HUGE = {
    "all pairs of 500 wired nodes, to 1e-2": Case(500, 0, 1e-2, 0),
    "10,000 nodes to 200 gateways, to 1e-2": Case(10_000, 0, 1e-2),
}
BASE = Case(100, 20, 1e-3, subcarriers=8)
TENFOLD = {
    "100 nodes, 20 sessions, 8 subcarriers": BASE,
    "1000 nodes": BASE._replace(nodes=1000),
    "200 sessions": BASE._replace(sessions=200),
    "80 subcarriers": BASE._replace(subcarriers=80),
}
NODES_PER_GATEWAY = 50


def all_pairs(nodes: int, seed: int) -> crpa.Problem:
    """The benchmark of pdmcf: wires to the 10 nearest nodes, and a session for each pair."""
    random, network = np.random.default_rng(seed), crpa.Network()
    points = random.random((nodes, 2))
    near = {
        (a, int(b)) for a, own in enumerate(KDTree(points).query(points, 11)[1]) for b in own[1:]
    }
    for node in range(nodes):
        network.add_node(node)
    for ends in sorted(near | {(b, a) for a, b in near}):
        network.add_wired_link(*ends, 0.5 * 10 ** random.random())
    pairs = [(a, b) for a in range(nodes) for b in range(nodes) if a != b]
    return crpa.Problem(
        network, pairs, crpa.ProportionalFair(0.3 * 10 ** random.random(len(pairs)))
    )


def mesh(case: Case, seed: int) -> crpa.Problem:
    nodes, sessions, _, antennas, subcarriers, scheme = case
    if not antennas:
        return all_pairs(nodes, seed)
    problem = crpa.random_problem(
        nodes, sessions or 1, seed=seed, antennas=antennas, subcarriers=subcarriers
    )
    if sessions:
        return replace(problem, scheme=scheme)
    gateways = frozenset(range(nodes // NODES_PER_GATEWAY))
    to_gateways = [crpa.Session(n, gateways) for n in range(len(gateways), nodes)]
    return replace(problem, sessions=to_gateways, scheme=scheme)


def measure(case: Case, seed: int) -> None:
    """Print the seconds of one solve, and the process's peak memory in MB."""
    crpa.solve(crpa.random_problem(), "cutting-plane")  # loading is not timed
    solution = crpa.solve(mesh(case, seed), tol=case.tol)
    status = Path("/proc/self/status")
    peak = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan"
    seconds = solution.seconds if solution.status == "optimal" else np.inf
    print(json.dumps([seconds, float(peak) / 1024]))


def by_seed(case: Case, seeds: int = 3) -> np.ndarray:
    """Return the seconds of each seed's solve, and its peak memory."""
    commands = (
        [sys.executable, __file__, "--measure", json.dumps([case, seed])] for seed in range(seeds)
    )
    return np.transpose([json.loads(subprocess.check_output(each)) for each in commands])


def times_and_memory(title: str, cases: dict[str, Case], seeds: int = 3) -> None:
    rows = []
    for name, case in cases.items():
        seconds, peaks = by_seed(case, seeds)
        rows.append([name, ", ".join(map(duration, seconds)), f"{peaks.max():.0f} MB"])
    show(title, ["problem", "time for each seed", "peak memory"], rows)


def tenfold() -> None:
    found = {name: by_seed(case) for name, case in TENFOLD.items()}
    base = next(iter(found.values()))[0].mean()
    rows = [
        [name, duration(seconds.mean()), f"{seconds.mean() / base:.1f}×", f"{peaks.max():.0f} MB"]
        for name, (seconds, peaks) in found.items()
    ]
    show("Ten times the size", ["problem", "mean time", "over the first", "peak memory"], rows)


def schemes() -> None:
    rows = []
    for case in (Case(100, 20, 1e-4), Case(300, 30, 1e-3)):
        names = "dpc", "fdm", "zf"
        dpc, *others = (by_seed(case._replace(scheme=name))[0].sum() for name in names)
        rows.append([str(case.nodes), duration(dpc / 3), *(f"{t / dpc:.2f}×" for t in others)])
    show("Schemes, as a share of dpc's time", ["nodes", "dpc", "fdm", "zf"], rows)


def main() -> None:
    parts = {
        "large": partial(times_and_memory, "Large meshes", LARGE),
        "huge": partial(times_and_memory, "The largest meshes", HUGE, 1),
        "tenfold": tenfold,
        "schemes": schemes,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="tables to make")
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        measure(Case(*args.measure[0]), args.measure[1])
    else:
        for name in args.only:
            parts[name]()


if __name__ == "__main__":
    main()
