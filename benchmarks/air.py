"""Shared air: the time to a certified gap, and what the paper's assumptions are worth."""

import argparse
import statistics
import warnings
from dataclasses import replace

import numpy as np
from run import duration, show

import crpa_model as crpa

SIZES = {15: 1e-3, 30: 1e-3, 50: 1e-2, 100: 1e-1}  # nodes, and the gap
SUMMED_SIZES = {15: 1e-3, 20: 1e-3, 25: 1e-3, 50: 1e-3}
AIRS = {
    "the paper's model": None,
    "half duplex": crpa.SharedAir(),
    "3 channels": crpa.SharedAir(interference="neighbours", channels=3),
    "1 channel": crpa.SharedAir(interference="neighbours"),
    "one sender": crpa.SharedAir(one_sender=True),
    "two-way": crpa.SharedAir(interference="neighbours", two_way=True),
    "summed": crpa.SharedAir(interference="summed"),
    "summed, one sender": crpa.SharedAir(interference="summed", one_sender=True),
}


def times(sizes: dict[int, float], airs: list[str], schemes: list[str], seeds: int = 3) -> None:
    cases = [(scheme, air) for air in airs for scheme in schemes]
    rows = []
    for nodes, tol in sizes.items():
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
    rows, first, found = [], None, {}
    for name, air in AIRS.items():
        logs = found[name] = np.zeros((draws, 2))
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
    rows = []
    for name in ("half duplex", "1 channel", "two-way"):
        ratios = np.exp(found[name] - found["summed"])[:, 0]
        low, high = np.quantile(ratios, [0.05, 0.95])
        rows.append([name, f"{np.exp(np.log(ratios).mean()):.2f}", f"{low:.2f} to {high:.2f}"])
    show(
        "Rates under dpc, over those under summed interference",
        ["model", "mean", "5 % to 95 %"],
        rows,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", choices=["times", "rules", "summed", "rates"], help="the one table to make"
    )
    only = parser.parse_args().only
    warnings.simplefilter("ignore", crpa.LimitWarning)
    crpa.solve(replace(crpa.example("paper"), air=AIRS["1 channel"]))  # loading is not to be timed
    if only in (None, "times"):
        times(SIZES, ["1 channel", "half duplex"], ["dpc", "tdm"])
    if only in (None, "rules"):
        times({15: 1e-3, 30: 1e-2}, ["one sender", "two-way"], ["dpc", "tdm"])
    if only in (None, "summed"):
        times(SUMMED_SIZES, ["summed"], ["tdm"])
        times({15: 1e-3, 20: 1e-3}, ["summed"], ["dpc"])
    if only in (None, "rates"):
        rates(100)


if __name__ == "__main__":
    main()
