"""Prove the suites' intervals again, or tabulate the baselines on them.

A problem is solved to a gap of 1e-5, and `verify` checks the plan and proves the bound with its
own formulas. The stored interval holds the optimum if it contains that solution's interval. It was
made wider than one such solution by 1e-5 at each end, so that it contains any other too.
"""

import argparse
import math
import sys
import tempfile

import crpa_model as crpa
from crpa_model.examples.suites import SuiteCase
from crpa_model.model.text import format_share

PROOF_TOL, MARGIN = 1e-5, 1.05e-5


def prove(name: str, case: SuiteCase) -> bool:
    """Print whether a case's interval is proven, and if not, one that would be."""
    solution = crpa.solve(case.problem, tol=PROOF_TOL, time_limit=300)
    verdict, (low, high) = crpa.verify(case.problem, solution), case.optimum
    sound = verdict.ok and verdict.bound == "proven"
    proven = sound and low <= solution.utility and solution.upper_bound <= high
    print(f"{name}: {'proven' if proven else 'NOT PROVEN'} in {solution.seconds:.1f} s", flush=True)
    if not proven:
        margin = MARGIN * (solution.upper_bound - solution.utility) / (solution.gap or math.inf)
        ends = solution.utility - margin, solution.upper_bound + margin
        print(f"  {solution.status}, within {ends[0]:.7f}, {ends[1]:.7f}; {verdict}")
    return proven


def tabulate(suite: str) -> None:
    """Print the baselines' shares and times as a Markdown table."""
    with tempfile.TemporaryDirectory() as folder:
        results = crpa.bench(suite=suite, out=folder, workers=1, plots=False)
        rows, sums = list(results), results.summary
    print(
        f"\n| `{suite}` | nodes | links | sessions | {' | '.join(s['algorithm'] for s in sums)} |"
    )
    print("|---" * (4 + len(sums)) + "|")
    for name, case in crpa.suite(suite).items():
        network = case.problem.network
        sizes = len(network.nodes), len(network.links), len(case.problem.sessions)
        cells = [
            "failed"
            if r["error"]
            else f"{format_share(r['share_of_optimum'])}, {r['seconds']:.2f} s"
            for r in rows
            if r["problem"] == name
        ]
        print(f"| `{name}` | {' | '.join(map(str, [*sizes, *cells]))} |")
    cells = [f"{format_share(s['share_of_optimum_mean'])}, {s['seconds']:.1f} s" for s in sums]
    print(f"| mean share, total time | | | | {' | '.join(cells)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=["small", "large"])
    parser.add_argument("--baselines", action="store_true", help="print their tables instead")
    args = parser.parse_args()
    if args.baselines:
        for each in args.suites:
            tabulate(each)
    else:
        outcomes = [prove(*item) for each in args.suites for item in crpa.suite(each).items()]
        sys.exit(0 if all(outcomes) else 1)
