"""Times beside the first release's. Each solve has a process of its own, and they take turns."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import crpa_model as crpa

RELEASE, ROOT = "e5bc361", Path(__file__).resolve().parent.parent
# Nodes, sessions, antennas, gap and seeds. No sessions means one from each node to any gateway.
CASES = {
    "15 nodes to 1e-4": (15, 3, 2, 1e-4, 5),
    "100 nodes to 1e-6": (100, 20, 2, 1e-6, 5),
    "100 nodes of 4 antennas to 1e-6": (100, 20, 4, 1e-6, 5),
    "1000 nodes, 50 sessions, to 1e-3": (1000, 50, 2, 1e-3, 3),
    "1000 nodes to 20 gateways, to 1e-3": (1000, 0, 2, 1e-3, 3),
}
REFERENCE, COMPILING = "the reference on munich", "the first crpa solve munich"
NODES_PER_GATEWAY = 50


def mesh(nodes: int, sessions: int, antennas: int, seed: int) -> crpa.Problem:
    problem = crpa.random_problem(nodes, sessions or 1, seed=seed, antennas=antennas)
    if sessions:
        return problem
    gateways = set(range(nodes // NODES_PER_GATEWAY))
    return replace(
        problem, sessions=[crpa.Session(n, gateways) for n in range(len(gateways), nodes)]
    )


def measure(
    nodes: int, sessions: int, antennas: int, tol: float, seed: int, scheme: str = "dpc"
) -> None:
    """Print the seconds and the peak MB. No nodes means the reference on munich."""
    crpa.solve(crpa.random_problem(), "cutting-plane")  # loading is timed apart
    problem = (
        replace(mesh(nodes, sessions, antennas, seed), scheme=scheme)
        if nodes
        else crpa.example("munich")
    )
    runs = [
        crpa.solve(problem, "auto" if nodes else "reference", tol)
        for _ in range(21 if 0 < nodes < 50 else 1)
    ]
    status = Path("/proc/self/status")
    peak = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan"
    seconds = statistics.median(s.seconds if s.status == "optimal" else float("inf") for s in runs)
    print(json.dumps([seconds, float(peak) / 1024]))


def in_process(code: Path, *case: object) -> list[float]:
    command = [sys.executable, __file__, "--measure", json.dumps(case)]
    environment = os.environ | {"PYTHONPATH": str(code)}
    return json.loads(
        subprocess.run(command, env=environment, check=True, capture_output=True).stdout
    )


def first_solve(code: Path) -> float:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(code), "NUMBA_CACHE_DIR": cache}
        began, command = (
            time.perf_counter(),
            [sys.executable, "-m", "crpa_model", "solve", "munich"],
        )
        subprocess.run(command, env=environment, cwd=cache, check=True, capture_output=True)
        return time.perf_counter() - began


def against_release(old: Path) -> None:
    from run import duration, show

    pairs = {
        name: [
            [in_process(code, *case[:4], seed)[0] for code in (old, ROOT)]
            for seed in range(case[4])
        ]
        for name, case in CASES.items()
    }
    pairs[REFERENCE] = [[in_process(code, 0, 0, 0, 1e-4, 0)[0] for code in (old, ROOT)]]
    pairs[COMPILING] = [[first_solve(code) for code in (old, ROOT)] for _ in range(2)]
    rows = []
    for name, times in pairs.items():
        before, after = zip(*times, strict=True)
        cells = (", ".join(map(duration, each)) for each in (before, after))
        rows.append([name, *cells, f"{sum(before) / sum(after):.1f}×"])
    show("Against the first release", ["problem", "first release", "now", "faster, in sum"], rows)


def schemes_and_city() -> None:
    from run import duration, show

    rows = []
    for case in ((100, 20, 2, 1e-4), (300, 30, 2, 1e-3)):
        dpc, *others = (
            sum(in_process(ROOT, *case, seed, s)[0] for seed in range(3))
            for s in ("dpc", "fdm", "zf")
        )
        rows.append([str(case[0]), duration(dpc / 3), *(f"{each / dpc:.2f}×" for each in others)])
    show("Schemes, as a share of dpc's time", ["nodes", "dpc", "fdm", "zf"], rows)
    runs = [in_process(ROOT, 3000, 0, 2, 1e-3, seed) for seed in range(3)]
    rows = [
        [str(seed), duration(seconds), f"{peak:.0f} MB"]
        for seed, (seconds, peak) in enumerate(runs)
    ]
    show("3000 nodes to 60 gateways, to 1e-3", ["seed", "time", "peak memory"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    if case := parser.parse_args().measure:
        return measure(*case)
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.run(
            ["git", "archive", "-o", archive, RELEASE, "crpa_model"], cwd=ROOT, check=True
        )
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
        against_release(Path(folder))
    return schemes_and_city()


if __name__ == "__main__":
    main()
