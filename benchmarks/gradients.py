"""What `gradients` costs beside one solve, and how its error depends on the solution's gap."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from run import cpu_seconds

import crpa_model as crpa

SCHEMES = ("dpc", "tdm", "tdm-equal", "fdm", "zf")
GAPS = (1e-3, 1e-4, 1e-6)


def mesh(scheme: str, nodes: int, seed: int = 0, **more: Any) -> crpa.Problem:
    """A random mesh that sends on two antennas and hears on one, so that all schemes differ."""
    problem = crpa.random_problem(nodes, max(3, nodes // 5), seed=seed, **more)
    graph = problem.network.to_networkx()
    for *_, data in graph.edges(data=True):
        data["H"] = data["H"][..., :1, :]
    return replace(problem, network=crpa.Network.from_networkx(graph), scheme=scheme)


def cost(problem: crpa.Problem) -> float:
    """The time of the gradients over that of a solve to the default gap."""
    solution = crpa.solve(problem)
    solving = cpu_seconds(partial(crpa.solve, problem))
    return cpu_seconds(partial(crpa.gradients, problem, solution)) / solving


def errors(problem: crpa.Problem) -> list[float]:
    """At each gap, the largest relative error of the slopes in channels, powers and bandwidths."""

    def slopes(tol: float) -> list[Any]:
        found = crpa.gradients(problem, crpa.solve(problem, tol=tol))
        return [np.concatenate(found.channels, axis=None), found.powers, found.bandwidths]

    exact, norm = slopes(1e-8), np.linalg.norm
    return [max(norm(a - b) / norm(b) for a, b in zip(slopes(g), exact, strict=True)) for g in GAPS]


def main() -> None:
    warnings.simplefilter("ignore", crpa.LimitWarning)
    print("| scheme | 15 nodes | 50 | 100 | 15, with 16 subcarriers |\n" + "|---" * 5 + "|")
    for scheme in SCHEMES:
        problems = [*(mesh(scheme, n) for n in (15, 50, 100)), mesh(scheme, 15, subcarriers=16)]
        print(f"| {scheme} |", *(f"{cost(each):.2f} |" for each in problems), flush=True)
    print("\n| scheme | `tol=1e-3` | `1e-4` | `1e-6` |\n" + "|---" * 4 + "|")
    for scheme in SCHEMES:
        found = [errors(mesh(scheme, n, seed)) for n in (8, 15, 30) for seed in range(3)]
        cells = (f"{np.median(each):.2f}; {max(each):.2f} |" for each in 100 * np.transpose(found))
        print(f"| {scheme} |", *cells, flush=True)


if __name__ == "__main__":
    main()
