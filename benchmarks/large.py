"""Large meshes and fine gaps. Each solve has a process of its own, which gives its peak memory."""

import argparse
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from run import duration, show
from scipy.spatial import KDTree

import crpa_model as crpa

# Nodes, sessions, antennas and gap. No sessions means one from each node to any gateway, and no
# antennas means a session between all pairs of wired nodes.
CASES = {
    "100 nodes to 1e-6": (100, 20, 2, 1e-6),
    "100 nodes of 4 antennas to 1e-6": (100, 20, 4, 1e-6),
    "1000 nodes, 50 sessions, to 1e-3": (1000, 50, 2, 1e-3),
    "1000 nodes to 20 gateways, to 1e-3": (1000, 0, 2, 1e-3),
    "3000 nodes to 60 gateways, to 1e-3": (3000, 0, 2, 1e-3),
    "all pairs of 100 wired nodes, to 1e-3": (100, 0, 0, 1e-3),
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


def mesh(nodes: int, sessions: int, antennas: int, seed: int) -> crpa.Problem:
    if not antennas:
        return all_pairs(nodes, seed)
    problem = crpa.random_problem(nodes, sessions or 1, seed=seed, antennas=antennas)
    if sessions:
        return problem
    gateways = set(range(nodes // NODES_PER_GATEWAY))
    return replace(
        problem, sessions=[crpa.Session(n, gateways) for n in range(len(gateways), nodes)]
    )


def measure(nodes: int, sessions: int, antennas: int, tol: float, seed: int, scheme: str) -> None:
    """Print the seconds of one solve, and the process's peak memory in MB."""
    crpa.solve(crpa.random_problem(), "cutting-plane")  # loading is not timed
    solution = crpa.solve(replace(mesh(nodes, sessions, antennas, seed), scheme=scheme), tol=tol)
    status = Path("/proc/self/status")
    peak = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan"
    print(
        json.dumps(
            [solution.seconds if solution.status == "optimal" else np.inf, float(peak) / 1024]
        )
    )


def three_seeds(case: tuple[float, ...], scheme: str = "dpc") -> np.ndarray:
    """Return the seconds of three seeds' solves, and their peak memory."""
    commands = (
        [sys.executable, __file__, "--measure", json.dumps([*case, s, scheme])] for s in range(3)
    )
    return np.transpose([json.loads(subprocess.check_output(each)) for each in commands])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    if case := parser.parse_args().measure:
        return measure(*case)
    rows = []
    for name, case in CASES.items():
        seconds, peaks = three_seeds(case)
        rows.append([name, ", ".join(map(duration, seconds)), f"{peaks.max():.0f} MB"])
    show("Large meshes", ["problem", "time for each seed", "peak memory"], rows)
    rows = []
    for case in ((100, 20, 2, 1e-4), (300, 30, 2, 1e-3)):
        dpc, *others = (three_seeds(case, scheme)[0].sum() for scheme in ("dpc", "fdm", "zf"))
        rows.append([str(case[0]), duration(dpc / 3), *(f"{each / dpc:.2f}×" for each in others)])
    return show("Schemes, as a share of dpc's time", ["nodes", "dpc", "fdm", "zf"], rows)


if __name__ == "__main__":
    main()
