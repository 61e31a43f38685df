"""Print the benchmark's tables and draw its figures. Every ratio is of times from this one run."""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import baseline
import figures
import meshes
import numpy as np
import processes

import crpa_model as crpa

Result = TypeVar("Result")
PARTS = ("start", "node", "meshes", "baseline", "methods", "random")
LARGEST = {"auto": 1000, "cutting-plane": 60, "subgradient": 15, "reference": 30}  # nodes


def timed(work: Callable[[], Result], budget: float = 3.0) -> tuple[float, Result]:
    """The median time over the runs that fit the budget: at least 3, unless one takes 5 s."""
    times: list[float] = []
    while (
        not times or (len(times) < 3 and times[0] < 5) or (sum(times) < budget and len(times) < 21)
    ):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def cpu_seconds(work: Callable[[], object], runs: int = 3) -> float:
    """The least processor time of so many runs."""
    times = []
    for _ in range(runs):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def show(title: str, header: list[str], rows: list[list[str]]) -> None:
    """Print a Markdown table."""
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)]
    print(f"\n## {title}\n", *lines, sep="\n", flush=True)


def duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def verdict(mesh: meshes.Mesh, solution: crpa.Solution) -> str:
    """Whether the solution is optimal, verifies, and agrees with the known optimum, if any."""
    low, high = mesh.optimum or (-np.inf, np.inf)
    agrees = solution.utility <= high and solution.upper_bound >= low
    good = agrees and solution.status == "optimal" and crpa.verify(mesh.problem, solution).ok
    return "yes" if good else "NO"


def one_node() -> None:
    def draw(seed: int, links: int) -> tuple[np.ndarray, np.ndarray]:
        random = np.random.default_rng(seed)
        return random.normal(size=(links, 4, 4, 2)) @ [1, 1j] / 2**0.5, random.uniform(
            0.1, 1, links
        )

    def with_broadcast(channels: np.ndarray, weights: np.ndarray) -> object:
        return crpa.weighted_sum_rate(channels, weights, 10.0).bc_covariances

    times, differences = [], []
    for channels, weights in (draw(seed, 10) for seed in range(7)):
        ours, best = timed(partial(crpa.weighted_sum_rate, channels, weights, 10.0))
        theirs = baseline.one_node(channels, weights, 10.0)
        times.append([ours, timed(partial(with_broadcast, channels, weights))[0], *theirs[1:]])
        differences.append(abs(theirs.value / best.value - 1))
    medians = np.nanmedian(times, axis=0)
    names = ["weighted_sum_rate", "with its broadcast covariances", "baseline", "its solver alone"]
    rows = [[n, duration(t), f"{t / medians[0]:.4g}×"] for n, t in zip(names, medians, strict=True)]
    title = "One node, 10 links of 4×4 at 10 dB, gap 1e-6 (7 draws)"
    show(title, ["what", "time", "over the first"], rows)
    print(f"\nThe values differ by at most {np.nanmax(differences):.0e} of their size.")

    rows = []
    for snr_db in (-20, 0, 10, 30, 50):
        power = 10 ** (snr_db / 10)
        runs = [timed(partial(crpa.weighted_sum_rate, *draw(s, 100), power), 0) for s in range(50)]
        seconds = [run[0] for run in runs]
        closed = sum(best.upper_bound <= (1 + 1e-6) * best.value for _, best in runs)
        times = duration(statistics.median(seconds)), duration(max(seconds))
        rows.append([f"{snr_db} dB", *times, f"{closed} of {len(runs)}"])
    show("One node, 100 links of 4×4, gap 1e-6", ["SNR", "median", "slowest", "converged"], rows)


def every_mesh(all_meshes: list[meshes.Mesh]) -> None:
    rows = []
    for mesh in all_meshes:
        seconds, solution = timed(partial(crpa.solve, mesh.problem, tol=mesh.tol), 1)
        size = str(len(solution.links)), str(len(solution.rates)), f"{mesh.tol:.0e}"
        memory = processes.peak_memory(mesh.problem, mesh.tol) if mesh.nodes >= 100 else ""
        figures = duration(seconds), str(solution.iterations), memory, verdict(mesh, solution)
        rows.append([mesh.name, *size, *figures])
    header = ["mesh", "links", "sessions", "gap", "time", "iterations", "peak memory", "certified"]
    show('method="auto"', header, rows)


def against_baseline(all_meshes: list[meshes.Mesh]) -> None:
    rows = []
    for mesh in [mesh for mesh in all_meshes if mesh.name[:-1] == "random15_"] or all_meshes[:1]:
        ours, solution = timed(partial(crpa.solve, mesh.problem))
        reference, _ = timed(partial(crpa.solve, mesh.problem, "reference"))
        theirs = baseline.mesh(mesh.problem)
        others = theirs.seconds, theirs.solver_seconds, reference
        cells = [f"{duration(seconds)}, {seconds / ours:.0f}×" for seconds in others]
        difference = f"{theirs.value - solution.utility:+.0e}"
        if np.isnan(theirs.value):
            cells[:2], difference = [f"fails after {duration(theirs.seconds)}", ""], ""
        rows.append([mesh.name, duration(ours), *cells, difference])
    header = ["mesh", "auto", "baseline", "its solver alone", "our reference", "baseline − auto"]
    show("Against CVXPY alone, gap 1e-4", header, rows)


def every_method(out: Path) -> None:
    times: dict[float, dict[str, dict[int, float]]] = {1e-2: {}, 1e-4: {}}
    sizes = (8, 15, 30, 60, 120)
    for gap, by_method in times.items():
        for method in figures.METHODS:
            if method == "subgradient" and gap < 1e-2:
                continue
            by_method[method] = {}
            for nodes in (size for size in sizes if size <= LARGEST[method]):
                problems = [
                    crpa.random_problem(nodes, max(3, nodes // 5), seed=s) for s in range(3)
                ]
                solutions = [crpa.solve(problem, method, gap) for problem in problems]
                seconds = [s.seconds if s.status == "optimal" else np.inf for s in solutions]
                by_method[method][nodes] = statistics.median(seconds)
    rows = [
        [f"{gap:.0e}", method, *(duration(seconds[n]) if n in seconds else "" for n in sizes)]
        for gap, by_method in times.items()
        for method, seconds in by_method.items()
    ]
    show(
        "Each method (median of 3 meshes)", ["gap", "method", *(f"{n} nodes" for n in sizes)], rows
    )

    paper = crpa.example("paper")
    solutions = {m: crpa.solve(paper, m, 1e-2 if m == "subgradient" else 1e-4) for m in LARGEST}
    solutions["single cut"] = crpa.solve(paper, "cutting-plane", cuts="single")
    out.mkdir(parents=True, exist_ok=True)
    figures.time_against_size(times, out / "time_against_size.png")
    figures.gap_against_iteration(solutions, out / "gap_against_iteration.png")


def random_meshes(count: int, first_seed: int) -> None:
    seconds, good = [], 0
    for seed in range(first_seed, first_seed + count):
        mesh = meshes.Mesh(str(seed), meshes.varied(seed))
        solution = crpa.solve(mesh.problem)
        seconds.append(solution.seconds)
        good += verdict(mesh, solution) == "yes"
    row = [f"{good} of {count}", duration(statistics.median(seconds)), duration(max(seconds))]
    title = "Random meshes: 5 to 60 nodes, 1 to 8 antennas, −20 to 70 dB, gap 1e-4"
    show(title, ["optimal and verified", "median", "slowest"], [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="meshes to use instead of our own")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "out", help="figures")
    parser.add_argument("--random", type=int, default=500, help="the number of random meshes")
    parser.add_argument("--seed", type=int, default=10_000, help="the seed of the first of them")
    args = parser.parse_args()
    all_meshes = meshes.from_folder(args.folder) if args.folder else meshes.generated()
    if not all_meshes:
        parser.error(f"{args.folder} holds no .npz file")
    crpa.solve(crpa.example("paper"), "cutting-plane")  # loading and compiling are timed apart
    parts = {
        "start": lambda: show("Starting", ["command", "time"], processes.start_up()),
        "node": one_node,
        "meshes": partial(every_mesh, all_meshes),
        "baseline": partial(against_baseline, all_meshes),
        "methods": partial(every_method, args.out),
        "random": partial(random_meshes, args.random, args.seed),
    }
    for name in args.only:
        parts[name]()


if __name__ == "__main__":
    main()
