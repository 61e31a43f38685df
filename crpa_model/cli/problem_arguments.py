"""The arguments that name a problem, shared by the commands that take one."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import runpy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crpa_model.cli.air_arguments import add_air, asks_for_air, with_air
from crpa_model.model.errors import CrpaError, InputError

if TYPE_CHECKING:
    from crpa_model.model.problem import Problem

SCHEME_HELP = "dpc, tdm, tdm-equal, fdm, zf, wmmse, or file.py:name for a Scheme of your own"


def add_problem(parser: argparse.ArgumentParser, scheme: bool = True) -> None:
    """Add the scenario, and the flags that change its objective and its scheme."""
    parser.add_argument(
        "scenario", help="an example (paper, munich, munich-wideband) or a scenario file"
    )
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument(
        "--utility",
        metavar="U",
        help="proportional-fair, alpha-fair:2, max-min, leximin, throughput:weights=1,2,1, "
        "demand-capped:5e6, or file.py:function",
    )
    goal.add_argument("--objective", metavar="O", help="least-power, or file.py:function of v")
    if scheme:
        parser.add_argument("--scheme", metavar="S", help=SCHEME_HELP)
    parser.add_argument("--radio", metavar="PRESET", help="wifi6, in place of Shannon's rates")
    parser.add_argument(
        "--min-snr", type=float, metavar="DB", help="leave out the radio links below this SNR"
    )
    add_air(parser)


def problem_from(args: argparse.Namespace, seed: int | None = None) -> Problem:
    """The problem that the arguments name. A `seed` draws a scenario's fading again."""
    problem = _named(args, seed)
    changes: dict[str, Any] = {}
    if args.utility is not None:
        changes["utility"] = utility_from(args.utility, getattr(problem.utility, "weights", None))
        changes["objective"] = None
    if args.objective is not None:
        objective = _load(args.objective) if _names_code(args.objective) else args.objective
        changes |= {"utility": None, "objective": objective}
    if getattr(args, "scheme", None) is not None:
        changes["scheme"] = scheme_from(args.scheme)
    return dataclasses.replace(problem, **changes) if changes else problem


def _named(args: argparse.Namespace, seed: int | None) -> Problem:
    """The example or the scenario, with the radios and the air that the flags ask for."""
    from crpa_model.examples import EXAMPLES, example
    from crpa_model.io.documents import read_toml
    from crpa_model.io.scenario.air import read_air
    from crpa_model.io.scenario.problem import build_problem, with_seed
    from crpa_model.io.section import Section
    from crpa_model.model import checks
    from crpa_model.model.real_radio import RealRadio

    if args.scenario not in EXAMPLES:
        if args.scenario.replace("-", "_").isidentifier() and not Path(args.scenario).exists():
            checks.choice(args.scenario, EXAMPLES, "example or file")
        given = {"radio.preset": args.radio, "radio.min_snr_db": args.min_snr}
        document = read_toml(args.scenario).with_values(
            {k: v for k, v in given.items() if v is not None}
        )
        document = document if seed is None else with_seed(document, seed)
        return build_problem(with_air(document, args) if asks_for_air(args) else document)
    problem = example(args.scenario)
    if args.radio or args.min_snr is not None:
        radio = RealRadio.preset(args.radio) if args.radio else RealRadio()
        network = problem.network.with_radios(dataclasses.replace(radio, min_snr_db=args.min_snr))
        problem = dataclasses.replace(problem, network=network)
    if not asks_for_air(args):
        return problem
    flags = with_air(Section({}, Path("the flags")), args)
    if "threshold_db" in flags.section("air"):
        raise InputError(
            "a threshold of interference needs a scenario file; give neighbours or a range"
        )
    return dataclasses.replace(problem, air=read_air(flags, problem.network))


def scheme_from(text: str) -> Any:
    """A built-in scheme's name, or the object that `file.py:name` holds or makes."""
    if not _names_code(text):
        return text
    return _as_scheme(_load(text), text)


def _as_scheme(found: Any, text: str) -> Any:
    if isinstance(found, type) or (callable(found) and not hasattr(found, "best_slots")):
        try:
            return found()
        except Exception as error:
            raise InputError(f"{text} raised {type(error).__name__}: {error}") from error
    return found


def method_from(text: str) -> Any:
    """A built-in method's name, or the function `file.py:name`, under that name."""
    if not _names_code(text):
        return text
    return _as_method(_load(text), text)


def _as_method(function: Any, text: str) -> Any:
    if not callable(function):
        raise InputError(f"{text} must be a function of the problem, not {function!r:.80}")
    named = functools.partial(function)
    vars(named)["__name__"] = text.rpartition(":")[2]
    return named


def method_or_scheme_from(text: str) -> Any:
    """A built-in name, or what `file.py:name` holds: a scheme or its class, or else a method."""
    if not _names_code(text):
        return text
    found = _load(text)
    return (_as_scheme if hasattr(found, "best_slots") else _as_method)(found, text)


def methods_from(text: str) -> list[Any]:
    """Methods with commas between them."""
    return [method_from(each) for each in text.split(",")]


def utility_from(text: str, weights: Any = None) -> Any:
    """`file.py:function`, or `name[:parameter]…`, where a parameter is `[key=]number[,number…]`.

    A built-in utility gets the sessions' `weights`, unless the text gives others.
    """
    from crpa_model.model import checks
    from crpa_model.model.utilities import BUILT_IN, OBJECTIVES

    if _names_code(text):
        return _load(text)
    if text in OBJECTIVES:
        raise InputError(f"{text} is no utility of the rates; write --objective {text}")
    name, *parameters = text.split(":")
    kind: Any = BUILT_IN[checks.choice(name, BUILT_IN, "utility")]
    known = [field for field in dataclasses.fields(kind) if field.init]
    keys, given = [field.name for field in known], {"weights": weights}
    if len(parameters) > len(keys):
        raise InputError(f"--utility {text}: {name} takes only {', '.join(keys)}")
    for usual_key, parameter in zip(keys, parameters, strict=False):
        key, _, values = parameter.rpartition("=")
        key = checks.choice(key or usual_key, keys, f"parameter of {name}")
        try:
            numbers = [float(value) for value in values.split(",")]
        except ValueError:
            raise InputError(f"--utility {text}: {key} must be numbers, not {values!r}") from None
        given[key] = numbers[0] if len(numbers) == 1 and key != "weights" else numbers
    for field in known:
        if field.default is dataclasses.MISSING and field.name not in given:
            raise InputError(f"--utility {name} needs its {field.name}, as in {name}:2")
    return kind(**given)


def _names_code(text: str) -> bool:
    return text.endswith(".py") or text.rpartition(":")[0].endswith(".py")


def _load(text: str) -> Any:
    """Run the Python file that the user named on the command line, and take one name from it."""
    file, _, name = text.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"say what to take from {text}, as in {text}:name")
    if not Path(file).is_file():
        raise InputError(f"cannot read {file}: there is no such file")
    try:
        namespace = runpy.run_path(file)
    except CrpaError:
        raise
    except Exception as error:
        raise InputError(f"{file} raised {type(error).__name__}: {error}") from error
    if name not in namespace:
        raise InputError(f"{file} defines no {name!r}")
    return namespace[name]
