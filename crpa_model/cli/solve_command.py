"""`crpa solve`."""

from __future__ import annotations

import argparse
from dataclasses import replace

import crpa_model as crpa
from crpa_model.cli import running
from crpa_model.cli.problem_arguments import add_problem, method_from, problem_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    running.add_method(parser)
    parser.add_argument("--cuts", help="for cutting-plane: nodes (the default) or single")
    parser.add_argument("--step", type=float, metavar="BETA", help="for subgradient: BETA/k")
    parser.add_argument("--warm-start", metavar="RESULT", help="begin from a saved result")
    parser.add_argument("--out", metavar="RESULT", help="save the whole solution")
    parser.add_argument("--tables", metavar="PATH", help="export tables to a folder or an .xlsx")
    parser.add_argument("--report", metavar="HTML", help="write a page with pictures and tables")


def run(args: argparse.Namespace) -> int:
    from crpa_model.model.assumptions import in_one_line
    from crpa_model.solvers.optimum import INTERRUPTED

    running.check_outputs(args.scenario, args.out, args.tables, args.report)
    options = running.solve_options(args) | {"cuts": args.cuts, "step": args.step}
    with running.working() as progress:
        problem = problem_from(args)
        earlier = crpa.io.load_solution(args.warm_start) if args.warm_start else None
        solution = crpa.solve(
            problem, method_from(args.method), **options, warm_start=earlier, callback=progress
        )
        verdict = crpa.verify(problem, solution)
    interrupted = INTERRUPTED in solution.notes
    try:
        if args.json:
            running.print_json(running.summary(solution) | {"verified": verdict.ok})
        else:
            print(f"{solution}\n\n{in_one_line(problem)}\n{verdict}")
    finally:  # a reader that leaves early, such as `head`, must not cost the files
        _save(args, problem, solution, compare=not interrupted)
    return 130 if interrupted else 0


def _save(
    args: argparse.Namespace, problem: crpa.Problem, solution: crpa.Solution, compare: bool
) -> None:
    from crpa_model.model.problem import scheme_name

    if args.out:
        crpa.io.save_solution(solution, args.out)
    if args.tables:
        crpa.io.export_tables(solution, args.tables)
    if args.report:
        # The schemes that are quick at any size; `crpa compare --report` shows them all.
        quick = ("dpc", "tdm") if problem.air else ("dpc", "tdm", "tdm-equal")
        schemes = {scheme_name(each): each for each in (*quick, problem.scheme)}
        problem = replace(problem, air=solution.air)
        with running.working() as progress:
            options = {"tol": args.tol, "time_limit": args.time_limit, "callback": progress}
            comparison = crpa.compare(problem, schemes.values(), **options) if compare else None
        crpa.plot.write_report(problem, solution, args.report, comparison)
