"""Time what a user waits for beside a solve: loading a result, its report, and the reference."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from run import cpu_seconds, duration, show

import crpa_model as crpa


def large_result(runs: int) -> None:
    problem = crpa.random_problem(1000, 50)
    solution = crpa.solve(problem, tol=1e-3)
    with tempfile.TemporaryDirectory() as folder:
        result, report = Path(folder, "result.json"), Path(folder, "report.html")
        work = {
            "saving": partial(crpa.io.save_solution, solution, result),
            "loading": partial(crpa.io.load_solution, result),
            "the report": partial(crpa.plot.write_report, problem, solution, report),
            "verify, which is part of the report": partial(crpa.verify, problem, solution),
        }
        rows = [[name, duration(cpu_seconds(each, runs))] for name, each in work.items()]
        title = f"A result of 1000 nodes and 50 sessions ({result.stat().st_size / 1e6:.1f} MB)"
    show(title, ["what", "processor time"], rows)


def reference(runs: int) -> None:
    problems = {
        "munich": crpa.example("munich"),
        "36 nodes, 6 sessions": crpa.random_problem(36, 6, antennas=4, seed=0),
    }
    rows = []
    for name, problem in problems.items():
        solutions: list[crpa.Solution] = []
        seconds = cpu_seconds(partial(_solve_into, solutions, problem), runs)
        found, known = solutions[-1], crpa.solve(problem)
        agrees = found.utility <= known.upper_bound and known.utility <= found.upper_bound
        good = agrees and found.status == "optimal" and crpa.verify(problem, found).ok
        figures = str(len(found.links)), duration(seconds), str(found.iterations)
        rows.append([name, *figures, "yes" if good else "NO"])
    header = ["mesh", "links of 4×4", "processor time", "rounds", "certified, and agrees with auto"]
    show('method="reference", gap 1e-4', header, rows)


def _solve_into(solutions: list[crpa.Solution], problem: crpa.Problem) -> None:
    solutions.append(crpa.solve(problem, "reference"))


def main() -> None:
    parts = {"result": large_result, "reference": reference}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="parts to run")
    parser.add_argument("--runs", type=int, default=3, help="of each; the least time is shown")
    args = parser.parse_args()
    crpa.solve(crpa.example("paper"))  # loading and compiling are timed apart
    for name in args.only:
        parts[name](args.runs)


if __name__ == "__main__":
    main()
