"""`crpa bench`."""

import argparse

import crpa_model as crpa
from crpa_model.cli.problem_arguments import method_or_scheme_from
from crpa_model.cli.sweep_command import add_running, add_stochastic, finish, running_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "methods",
        nargs="*",
        metavar="METHOD",
        help="file.py:name for a function or a Scheme of your own, or a built-in method or scheme",
    )
    parser.add_argument("--suite", default="small", metavar="NAME", help="small or large (small)")
    parser.add_argument("--only", metavar="PROBLEMS", help="just these of the suite, with commas")
    parser.add_argument(
        "--no-baselines", action="store_true", help="leave out shortest-path, wmmse and tdm"
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="for one method on one problem (60)",
    )
    parser.add_argument(
        "--tol", type=float, default=1e-4, metavar="T", help="the gap to reach (%(default)g)"
    )
    add_running(parser, plots="pdf,png", out_required=False)
    add_stochastic(parser)


def run(args: argparse.Namespace) -> int:
    from crpa_model.model import checks

    suite = args.suite
    if args.only is not None:
        cases = crpa.suite(suite)
        suite = {n: cases[checks.choice(n, cases, "problem")] for n in args.only.split(",")}
    results = crpa.bench(
        [method_or_scheme_from(each) for text in args.methods for each in text.split(",")],
        suite,
        baselines=not args.no_baselines,
        time_limit=args.time_limit,
        tol=args.tol,
        stochastic=args.stochastic,
        **running_options(args),
    )
    return finish(results, str(results))
