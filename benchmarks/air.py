"""Shared air: the time to a certified gap, and what the paper's assumptions are worth."""

import argparse
import statistics
import warnings
from dataclasses import replace

import numpy as np
from run import duration, show

import crpa_model as crpa

SIZES = {15: 1e-3, 30: 1e-3, 50: 1e-2, 100: 1e-1}  # nodes, and the gap
AIRS = {
    "the paper's model": None,
    "half duplex": crpa.SharedAir(),
    "3 channels": crpa.SharedAir(interference="neighbours", channels=3),
    "1 channel": crpa.SharedAir(interference="neighbours"),
}


def times(seeds: int) -> None:
    cases = [(scheme, air) for air in ("1 channel", "half duplex") for scheme in ("dpc", "tdm")]
    rows = []
    for nodes, tol in SIZES.items():
        rows.append([str(nodes), f"{tol:g}"])
        for scheme, air in cases:
            meshes = (crpa.random_problem(nodes, max(3, nodes // 5), seed=s) for s in range(seeds))
            problems = (replace(mesh, scheme=scheme, air=AIRS[air]) for mesh in meshes)
            found = [crpa.solve(problem, tol=tol, time_limit=60) for problem in problems]
            seconds = [each.seconds for each in found]
            cell = f"{duration(statistics.median(seconds))}; {duration(max(seconds))}"
            short = [each.gap for each in found if each.status != "optimal"]
            rows[-1].append(cell + (f", gap {max(short):.2g}" if short else ""))
    header = ["nodes", "gap", *(f"{scheme}, {air}" for scheme, air in cases)]
    show(f"The median and the longest time over {seeds} meshes", header, rows)


def rates(draws: int) -> None:
    rows, first = [], None
    for name, air in AIRS.items():
        logs = np.zeros((draws, 2))
        for seed in range(draws):
            comparison = crpa.compare(
                replace(crpa.random_problem(seed=seed), air=air), ["dpc", "tdm"], tol=1e-3
            )
            logs[seed] = [np.log(each.rates).mean() for each in comparison.values()]
        (dpc, tdm), gains = np.exp(logs.mean(axis=0)), np.exp(logs[:, 0] - logs[:, 1])
        first, (low, high) = first or dpc, np.quantile(gains, [0.05, 0.95])
        cells = f"{dpc:.2f}", f"{tdm:.2f}", f"{dpc / first:.2f}", f"{dpc / tdm:.3f}"
        rows.append([name, *cells, f"{low:.2f} to {high:.2f}"])
    header = ["model", "dpc", "tdm", "share of the first", "gain of dpc", "5 % to 95 % of draws"]
    show(f"Geometric-mean rates in bit/s/Hz over {draws} meshes", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["times", "rates"], help="the one table to make")
    only = parser.parse_args().only
    warnings.simplefilter("ignore", crpa.LimitWarning)
    crpa.solve(replace(crpa.example("paper"), air=AIRS["1 channel"]))  # loading is not to be timed
    if only != "rates":
        times(3)
    if only != "times":
        rates(100)


if __name__ == "__main__":
    main()
