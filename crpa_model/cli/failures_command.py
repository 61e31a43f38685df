"""`crpa failures`."""

import argparse

import crpa_model as crpa
from crpa_model.cli import running
from crpa_model.cli.problem_arguments import add_problem, problem_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument("--of", default="all", metavar="WHAT", help="nodes, links or all (all)")
    running.add_accuracy(parser, 1e-3)
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve")


def run(args: argparse.Namespace) -> int:
    with running.working() as progress:
        problem, options = problem_from(args), {"time_limit": args.time_limit, "callback": progress}
        ranking = crpa.rank_failures(problem, args.of, args.tol, **options)
    running.print_ranking("failures", ranking, problem, args.json)
    return 0
