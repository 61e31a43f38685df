"""`crpa solve`."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import crpa_model as crpa
from crpa_model.cli import running
from crpa_model.cli.problem_arguments import add_problem, method_from, problem_from
from crpa_model.model.errors import InfeasibleError, InputError, SolverError
from crpa_model.numerics.garbage import collector_paused


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    running.add_method(parser)
    parser.add_argument("--solver", help="for reference: a CVXPY solver, such as SCS")
    parser.add_argument("--cuts", help="for cutting-plane: nodes (the default) or single")
    parser.add_argument("--step", type=float, metavar="BETA", help="for subgradient: BETA/k")
    parser.add_argument("--warm-start", metavar="RESULT", help="begin from a saved result")
    parser.add_argument("--out", metavar="RESULT", help="save the whole solution")
    parser.add_argument("--tables", metavar="PATH", help="export tables to a folder or an .xlsx")
    parser.add_argument("--report", metavar="HTML", help="write a page with pictures and tables")
    parser.add_argument(
        "--map",
        dest="maps",
        metavar="FILE",
        action="append",
        help="write the plan as .geojson, .kml or .kmz; may be repeated",
    )
    parser.add_argument(
        "--draws",
        type=int,
        metavar="N",
        help="solve for N draws of the fading, and give the spread",
    )


def run(args: argparse.Namespace) -> int:
    with collector_paused():
        from crpa_model.solvers.optimum import INTERRUPTED

    running.check_outputs(args.scenario, args.out, args.tables, args.report, *args.maps or ())
    options = running.solve_options(args) | {
        "cuts": args.cuts,
        "step": args.step,
        "solver": args.solver,
    }
    with running.working() as progress:
        problem = problem_from(args)
        _check_extras(args, problem)
        earlier = crpa.io.load_solution(args.warm_start) if args.warm_start else None
        options |= {"method": method_from(args.method), "callback": progress}
        solution = crpa.solve(problem, **options, warm_start=earlier)
        limit = None if solution.status == "optimal" else args.time_limit  # only a claim needs more
        verdict = crpa.verify(problem, solution, time_limit=limit)
        interrupted, draws = INTERRUPTED in solution.notes, list[crpa.Solution | None]()
        try:
            for draw in () if interrupted else _other_draws(args, problem, options):
                draws.append(draw)
        except KeyboardInterrupt:  # the plan, and the draws so far, are still worth having
            interrupted = True
    try:
        if args.json:
            rates = [None if each is None else each.rates for each in (solution, *draws)]
            more = {"verified": verdict.ok, "outcome": verdict.outcome} | (
                {"draws": rates} if args.draws else {}
            )
            running.print_json(running.summary(solution) | more)
        else:
            print(f"{solution}\n", *_findings(problem, solution, draws), verdict, sep="\n")
    finally:  # a reader that leaves early, such as `head`, must not cost the files
        _save(args, problem, solution, draws, compare=not interrupted)
    return 130 if interrupted else 0


def _check_extras(args: argparse.Namespace, problem: crpa.Problem) -> None:
    """Refuse maps and draws that cannot be made, before any solving."""
    from crpa_model.io.map_export import check_map
    from crpa_model.model import checks

    for file in args.maps or ():
        check_map(problem.network, file)
    draws = 1 if args.draws is None else checks.whole(args.draws, "--draws", 1)
    if draws > 1 and problem.network._provenance.seed is None:
        raise InputError(
            "--draws needs a scenario file whose radio links come from [propagation]; these "
            "channels are given, and have no fading to draw again"
        )


def _other_draws(
    args: argparse.Namespace, problem: crpa.Problem, options: dict[str, Any]
) -> Iterator[crpa.Solution | None]:
    """The solution for each of the following seeds; None where the demands cannot be met."""
    from crpa_model.solving.solve import solve_quietly

    for step in range(1, args.draws or 1):
        with warnings.catch_warnings(action="ignore"):  # the first draw has said it all
            drawn = problem_from(args, (problem.network._provenance.seed or 0) + step)
        try:
            yield solve_quietly(drawn, **options)
        except InfeasibleError:
            yield None
        except SolverError as error:  # one draw must not cost the plan
            warnings.warn(f"left out draw {step + 1}: {error}", stacklevel=1)


def _findings(
    problem: crpa.Problem, solution: crpa.Solution, draws: list[crpa.Solution | None]
) -> Iterator[str]:
    from crpa_model.analysis.bottlenecks import find_bottlenecks
    from crpa_model.analysis.draws import Draws
    from crpa_model.model.assumptions import in_one_line

    for first in find_bottlenecks(problem, solution, 1):
        yield f"main bottleneck: {first.name}, in use {first.busy:.0%} of the time"
    if draws:
        yield str(Draws(solution, draws))
    yield in_one_line(problem)


def _save(
    args: argparse.Namespace,
    problem: crpa.Problem,
    solution: crpa.Solution,
    draws: list[crpa.Solution | None],
    compare: bool,
) -> None:
    from crpa_model.model.problem import scheme_name

    if args.out:
        crpa.io.save_solution(solution, args.out)
    if args.tables:
        crpa.io.export_tables(solution, args.tables)
    for file in args.maps or ():
        crpa.io.export_map(problem, solution, file)
    if args.report:
        # The schemes that are quick at any size; `crpa compare --report` shows them all.
        quick = ("dpc", "tdm") if problem.air else ("dpc", "tdm", "tdm-equal")
        schemes = {scheme_name(each): each for each in (*quick, problem.scheme)}
        problem = replace(problem, air=solution.air)
        with running.working() as progress:
            options = {"tol": args.tol, "time_limit": args.time_limit, "callback": progress}
            comparison = crpa.compare(problem, schemes.values(), **options) if compare else None
        crpa.plot.write_report(problem, solution, args.report, comparison, draws=draws)
