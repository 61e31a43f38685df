"""`crpa validate`."""

import argparse

import crpa_model as crpa
from crpa_model.cli import running
from crpa_model.cli.problem_arguments import add_problem, problem_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    running.add_accuracy(parser)


def run(args: argparse.Namespace) -> int:
    with running.working() as progress:
        validation = crpa.validate(problem_from(args), args.tol, callback=progress)
    if args.json:
        methods = {
            name: running.summary(solution) | {"agrees": validation.agrees[name]}
            for name, solution in validation.solutions.items()
        }
        running.print_json(
            {"ok": validation.ok, "methods": methods}
            | {"failures": validation.failures, "left_out": validation.left_out}
        )
    else:
        print(validation)
    return 0 if validation.ok else 1
