"""`crpa paper`."""

import argparse

from crpa_model.cli.sweep_command import add_running, finish, running_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, default, name, meaning in (
        ("--draws", 100, "N", "the number of random meshes"),
        ("--seed", 0, "S", "of the draws, and of the one mesh"),
        ("--max-iterations", 2000, "N", "of each run on the one mesh"),
    ):
        parser.add_argument(
            flag, type=int, default=default, metavar=name, help=f"{meaning} ({default})"
        )
    add_running(parser)


def run(args: argparse.Namespace) -> int:
    from crpa_model.study.paper import repeat_paper

    results, text = repeat_paper(
        draws=args.draws,
        seed=args.seed,
        max_iterations=args.max_iterations,
        **running_options(args),
    )
    return finish(results, text)
