"""`crpa verify`."""

import argparse
import dataclasses

import crpa_model as crpa
from crpa_model.cli import running
from crpa_model.cli.problem_arguments import add_problem, problem_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument("result", help="a file saved by solve --out")
    tolerance = "the relative violation to allow (%(default)g)"
    parser.add_argument("--tol", type=float, default=1e-6, metavar="T", help=tolerance)
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for the bound's proof")
    parser.add_argument("--json", action="store_true", help="print JSON, and nothing else")


def run(args: argparse.Namespace) -> int:
    from crpa_model.model.problem import ALL_SCHEMES

    with running.working():
        problem, solution = problem_from(args), crpa.io.load_solution(args.result)
        # A result saved with --scheme is checked by that scheme's formula.
        if args.scheme is None and problem.scheme != solution.scheme in ALL_SCHEMES:
            problem = dataclasses.replace(problem, scheme=solution.scheme)
        if problem.air is None and solution.air is not None:  # and so is one saved with such flags
            problem = dataclasses.replace(problem, air=solution.air)
        verdict = crpa.verify(problem, solution, args.tol, time_limit=args.time_limit)
    if args.json:
        running.print_json(
            {"ok": verdict.ok, "outcome": verdict.outcome, "scheme": solution.scheme}
            | dataclasses.asdict(verdict)
        )
    else:
        air = f"{problem.air}, " if problem.air else ""
        claim = solution.status if verdict.ok else f"claimed {solution.status}"
        print(f"{solution.scheme}, {air}{claim}, gap {solution.gap:.1e}; {verdict}")
        if solution.air != problem.air and not isinstance(
            problem.air and problem.air.channels, int
        ):
            print(f"It was solved under other air: {solution.air or 'separate bands'}.")
        if (
            not verdict.ok
            and args.utility is args.objective is None
            and verdict.residuals.get("utility", 0) > args.tol
        ):
            print("If it was solved with --utility or --objective, give the same here.")
        elif verdict.outcome == "rejected" and args.radio is args.min_snr is None:
            print("If it was solved with --radio or --min-snr, give the same here.")
    return {"rejected": 1, "unproven": 4}.get(verdict.outcome, 0)
