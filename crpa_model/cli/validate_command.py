"""`crpa validate`."""

import argparse

import crpa_model as crpa
from crpa_model.cli import running
from crpa_model.cli.problem_arguments import add_problem, methods_from, problem_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    running.add_accuracy(parser)
    parser.add_argument(
        "--method", metavar="M", help="also try shortest-path or file.py:function; commas for more"
    )
    parser.add_argument("--solver", help="the CVXPY solver of the reference, such as SCS")


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    from crpa_model.analysis.validation import METHODS, unfit_methods

    with running.working() as progress:
        problem, asked = problem_from(args), methods_from(args.method) if args.method else []
        unfit = {name: why for name, why in unfit_methods(problem).items() if name not in asked}
        methods = [name for name in METHODS if name not in [*unfit, *asked]] + asked
        validation = crpa.validate(
            problem, args.tol, methods=methods, callback=progress, solver=args.solver
        )
        validation = replace(validation, left_out=unfit)
    if args.json:
        found = {
            name: running.summary(solution) | {"agrees": validation.agrees[name]}
            for name, solution in validation.solutions.items()
        }
        running.print_json(
            {"ok": validation.ok, "methods": found}
            | {"failures": validation.failures, "left_out": validation.left_out}
            | {"faults": validation.faults}
        )
    else:
        print(validation)
    return 0 if validation.ok else 1
