"""`crpa upgrades`."""

import argparse

import crpa_model as crpa
from crpa_model.cli import running
from crpa_model.cli.problem_arguments import add_problem, problem_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument("--confirm", type=int, default=5, metavar="N", help="solve the first N (5)")
    running.add_accuracy(parser, 1e-3)
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve")


def run(args: argparse.Namespace) -> int:
    with running.working() as progress:
        problem, options = problem_from(args), {"time_limit": args.time_limit, "callback": progress}
        ranking = crpa.rank_upgrades(problem, args.confirm, args.tol, **options)
    running.print_ranking("upgrades", ranking, problem, args.json)
    return 0
