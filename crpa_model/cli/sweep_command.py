"""`crpa sweep`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

import crpa_model as crpa
from crpa_model.cli.problem_arguments import methods_from
from crpa_model.cli.running import METHOD_HELP

if TYPE_CHECKING:
    from crpa_model.study.report.results import Results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", help="a study file (TOML)")
    parser.add_argument("--draws", type=int, metavar="N", help="in place of the file's draws")
    parser.add_argument("--seed", type=int, metavar="S", help="in place of the file's seed")
    parser.add_argument(
        "--method", metavar="M", help=f"in place of the file's: {METHOD_HELP}; commas for several"
    )
    add_running(parser)
    add_stochastic(parser)


def add_stochastic(parser: argparse.ArgumentParser) -> None:
    """Add the flag for resuming with a random method."""
    parser.add_argument(
        "--stochastic",
        action="store_true",
        help="your method is random: go on although a finished case does not repeat",
    )


def add_running(
    parser: argparse.ArgumentParser, plots: str = "png", out_required: bool = True
) -> None:
    """Add the flags that `running_options` reads."""
    parser.add_argument(
        "--out",
        required=out_required,
        metavar="DIR",
        help="the study's folder; name it again to go on",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument("--retry", action="store_true", help="run cases with an error again")
    parser.add_argument(
        "--plots",
        default=plots,
        metavar="FORMATS",
        help="png, pdf or svg, with commas for several; or none (%(default)s)",
    )


def running_options(args: argparse.Namespace) -> dict[str, Any]:
    """Where and how a study runs."""
    where = {"out": args.out, "workers": args.workers, "client": args.scheduler}
    return where | {"retry": args.retry, "plots": args.plots != "none" and args.plots.split(",")}


def finish(results: Results, text: str) -> int:
    """Print the report. A study has failed only if every case ended in an error."""
    print(f"{text}\n\nTables and pictures are in {results.folder}")
    return int(results.counts["error"] == len(results))


def run(args: argparse.Namespace) -> int:
    from crpa_model.study.design.study_file import read_study

    overrides = {key: value for key in ("draws", "seed") if (value := vars(args)[key]) is not None}
    study = read_study(args.study, **overrides)
    if args.method:
        study["grid"].pop("method", None)
        study["method"] = methods_from(args.method)
    results = crpa.sweep(**study, stochastic=args.stochastic, **running_options(args))
    return finish(results, str(results))
