"""Many subcarriers and many antennas: time and memory, all from one run."""

import statistics
from functools import partial

import numpy as np
import processes
from run import duration, show, timed

import crpa_model as crpa


def certified(problem: crpa.Problem, tol: float = 1e-4) -> float:
    """The time of a solve that must end optimal, with a bound that `verify` proves."""
    seconds, solution = timed(partial(crpa.solve, problem, tol=tol), 1)
    verdict = crpa.verify(problem, solution)
    return (
        seconds
        if solution.status == "optimal" and verdict.bound == "proven" and verdict
        else np.inf
    )


def subcarriers() -> None:
    rows = []
    for seed in range(4):
        problems = [crpa.random_problem(seed=seed, subcarriers=count) for count in (1, 64, 640)]
        flat, some, many = map(certified, problems)
        memory = [processes.peak_memory(problem, 1e-4) for problem in problems]
        times = (
            duration(flat),
            f"{duration(some)}, {some / flat:.1f}×",
            f"{duration(many)}, {many / some:.1f}×",
        )
        rows.append([str(seed), *times, ", ".join(memory)])
    header = ["seed", "flat", "64, over flat", "640, over 64", "peak memory of the three"]
    show("15 nodes by the number of subcarriers, gap 1e-4", header, rows)


def antennas() -> None:
    rows = [["munich-wideband", "1e-4", duration(certified(crpa.example("munich-wideband")))]]
    for snr_db in (-10, 10, 40):
        times = []
        for random in map(np.random.default_rng, range(5)):
            channels = random.normal(size=(64, 1, 256, 2)) @ [1, 1j] / 2**0.5
            node = channels, random.uniform(0.1, 1, 64), 10 ** (snr_db / 10)
            times.append(timed(partial(crpa.weighted_sum_rate, *node), 0.2)[0])
        rows.append(
            [
                f"one node, 64 links of 1×256, {snr_db} dB",
                "1e-6",
                duration(statistics.median(times)),
            ]
        )
    for seed in range(3):
        seconds = certified(crpa.random_problem(seed=seed, antennas=64), 1e-3)
        rows.append([f"15 nodes of 64 antennas, seed {seed}", "1e-3", duration(seconds)])
    show("Large channels", ["problem", "gap", "time"], rows)


if __name__ == "__main__":
    crpa.solve(crpa.example("paper"))  # loading is not to be timed
    subcarriers()
    antennas()
