"""The `crpa` command. Each subcommand is a module with `add_arguments` and `run`.

These modules import NumPy and the rest only inside `run`, which keeps `--help` instant.
"""

import argparse
import atexit
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from crpa_model.model.errors import CrpaError, InfeasibleError, InputError, LimitWarning
from crpa_model.model.text import READABLY

COMMANDS = {
    "solve": "find the best routes and powers for an example or a scenario file",
    "validate": "solve by every method and set each beside the reference",
    "compare": "set transmission schemes side by side",
    "verify": "check a saved result against its scenario, without solving",
    "failures": "rank nodes and links by the damage that their failure does",
    "upgrades": "rank nodes and wires by what more power or capacity gains",
    "import": "make a scenario file from a site list or a community map",
    "sweep": "run or resume a study over a grid of parameters",
    "bench": "score your methods or schemes on a fixed suite, beside the baselines",
    "paper": "repeat the experiment of Liu and Hou",
}
EXIT_STATUS = (
    "Exit status: 0 done, 1 failed or rejected, 2 bad input, 3 demands cannot be met, "
    "4 verify found the plan feasible but its optimality unproven, 130 Ctrl-C"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # arrows and users' names survive a legacy code page
            stream.reconfigure(errors=READABLY)
    if argv is None:  # the process ends with the command, and need not sift its objects first
        atexit.register(gc.freeze)
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", LimitWarning)
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            return int(args.run(args))
    except CrpaError as error:
        _complain(f"error: {error}")
        return {InputError: 2, InfeasibleError: 3}.get(type(error), 1)
    except KeyboardInterrupt:
        _complain("interrupted")
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="crpa",
        description="Certified joint routing and power allocation for MIMO mesh networks.",
        epilog=f"Try: crpa solve munich. {EXIT_STATUS}.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        module = importlib.import_module(f"{__name__}.{name}_command")
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"crpa {version('crpa_model')}")
        parser.exit()


def _complain(message: str) -> None:
    print(f"crpa: {message}", file=sys.stderr)
