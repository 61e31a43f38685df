"""What limits on each antenna cost: in time to solve, and in the rates of the paper's mesh."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from run import cpu_seconds

import crpa_model as crpa

SCHEMES = ("dpc", "tdm", "fdm", "zf")
DRAWS = 100


def with_equal_antennas(problem: crpa.Problem) -> crpa.Problem:
    """The problem in which each of a node's antennas has an equal part of its power."""
    network, nodes = problem.network, {}
    for link in network.links:
        node = network.nodes[link.tx]
        nodes[link.tx] = replace(node, antenna_power=node.power / link.channel.shape[-1])
    # Unlike a trip through NetworkX, this keeps the gains that summed interference needs.
    return replace(problem, network=network._changed(nodes, {}))


def optimum(problem: crpa.Problem, tol: float = 1e-4) -> crpa.Solution:
    """A solution that has reached its gap."""
    solution = crpa.solve(problem, tol=tol, threads=1)
    assert solution.status == "optimal", solution.notes
    return solution


def slowdown(scheme: str, nodes: int, antennas: int) -> str:
    """The time with limits over that without, as the median and the worst of three meshes."""
    ratios = []
    for seed in range(3):
        mesh = crpa.random_problem(nodes, max(3, nodes // 5), seed=seed, antennas=antennas)
        plain = replace(mesh, scheme=scheme)
        limited = with_equal_antennas(plain)
        ratios.append(cpu_seconds(partial(optimum, limited)) / cpu_seconds(partial(optimum, plain)))
    return f"{np.median(ratios):.1f}; {max(ratios):.1f}"


def one_node(receive: int, snr_db: float) -> str:
    """Seconds for 16 links and 32 antennas to 1e-6, as the median and the worst of five draws."""
    times = []
    for seed in range(5):
        random = np.random.default_rng(seed)
        channels = random.normal(size=(16, receive, 32, 2)) @ [1, 1j] / np.sqrt(2)
        power, weights = 10 ** (snr_db / 10), random.uniform(0.5, 1.5, 16)
        job = partial(crpa.weighted_sum_rate, channels, weights, power, antenna_power=power / 32)
        times.append(cpu_seconds(job))
    return f"{np.median(times):.2f}; {max(times):.2f}"


def loss(scheme: str, snr_db: float) -> str:
    """The per cent lost from the geometric mean of the rates: the mean and the worst draw."""
    losses = []
    for seed in range(DRAWS):
        plain = replace(crpa.random_problem(seed=seed, snr_db=snr_db), scheme=scheme)
        lost = optimum(with_equal_antennas(plain), 1e-5).utility - optimum(plain, 1e-5).utility
        losses.append(-100 * np.expm1(lost / len(plain.sessions)))
    return f"{np.mean(losses):.2f}; {max(losses):.2f}"


def table(header: list[str], rows: Any, cell: Callable[..., str], columns: list[Any]) -> None:
    """Print a table with cell(row, *column) in each place."""
    print("\n|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for row in rows:
        print(f"| {row} |", *(f"{cell(row, *column)} |" for column in columns), flush=True)


def main() -> None:
    sizes = [(15, 2), (100, 2), (15, 4)]
    table(["scheme", "15 nodes", "100 nodes", "15 nodes, 4 antennas"], SCHEMES, slowdown, sizes)
    levels = [(-10,), (10,), (30,)]
    table(["antennas at a receiver", "−10 dB", "10 dB", "30 dB"], (1, 2), one_node, levels)
    table(["scheme", "10 dB, as in the paper's mesh", "−10 dB"], SCHEMES[:2], loss, levels[1::-1])


if __name__ == "__main__":
    main()
