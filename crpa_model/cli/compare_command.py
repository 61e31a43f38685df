"""`crpa compare`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

import crpa_model as crpa
from crpa_model.cli import running
from crpa_model.cli.problem_arguments import (
    SCHEME_HELP,
    add_problem,
    methods_from,
    problem_from,
    scheme_from,
)

if TYPE_CHECKING:
    from crpa_model.analysis.comparison import Comparison


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser, scheme=False)
    parser.add_argument(
        "--scheme",
        action="append",
        dest="schemes",
        metavar="S",
        help=f"{SCHEME_HELP}; repeat it or use commas (default: all the built-in ones)",
    )
    parser.add_argument("--baseline", metavar="S", help="measure gains against this scheme (tdm)")
    running.add_method(parser, "; use commas to compare several")
    parser.add_argument("--report", metavar="HTML", help="write a page with pictures and tables")


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    from crpa_model.model.problem import scheme_name

    running.check_outputs(args.scenario, args.report)
    with running.working() as progress:
        problem = problem_from(args)
        schemes = args.schemes and [
            scheme_from(s) for each in args.schemes for s in each.split(",")
        ]
        options: dict[str, Any] = running.solve_options(args) | {"callback": progress}
        methods = methods_from(args.method)
        options |= {"methods": methods} if len(methods) > 1 else {"method": methods[0]}
        comparison = crpa.compare(problem, schemes, baseline=args.baseline, **options)
    try:
        _show(comparison, args.json)
    finally:  # a reader that leaves early, such as `head`, must not cost the report
        if args.report:
            first = next(iter(comparison.values()))
            known = {scheme_name(each): each for each in (problem.scheme, *(schemes or ()))}
            shown = replace(problem, scheme=known.get(first.scheme, first.scheme))
            crpa.plot.write_report(shown, first, args.report, comparison)
    return 0


def _show(comparison: Comparison, as_json: bool) -> None:
    if as_json:
        solutions = {
            name: running.summary(solution)
            | {"gain": comparison.gain(name), "fairness": comparison.fairness(name)}
            for name, solution in comparison.items()
        }
        document = {"baseline": comparison.baseline, "failures": comparison.failures}
        running.print_json(document | {"notes": comparison.notes, "schemes": solutions})
    else:
        print(comparison)
