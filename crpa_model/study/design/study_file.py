"""study.toml: the arguments of `sweep`, for random meshes or for draws of a scenario."""

import inspect
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from crpa_model.io import limits
from crpa_model.io.documents import read_toml
from crpa_model.io.files import FileName
from crpa_model.io.scenario.air import read_air
from crpa_model.io.scenario.exact import read_utility
from crpa_model.io.scenario.problem import build_problem
from crpa_model.io.section import Check, Section, boolean, list_of, one_of, string, whole
from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.generator import random_problem
from crpa_model.model.problem import ALL_SCHEMES, Problem
from crpa_model.solving.arguments import METHODS
from crpa_model.study.design.cases import Case, Study, checked_study
from crpa_model.study.design.grid import checked_axis

VERSION = 1
MESH_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(random_problem).parameters.items()
    if name != "seed"
}
TRIAL_DRAWS, TRIAL_POINTS = 5, 20


def _one_or_more(check: Check[str]) -> Check[list[str]]:
    return lambda value, what: list_of(check)(checks.several(value), what)


ARGUMENTS: dict[str, Check[Any]] = {
    "draws": whole(1),
    "seed": whole(),
    "schemes": _one_or_more(one_of(ALL_SCHEMES)),
    "method": _one_or_more(one_of(METHODS)),
    "same_draws": boolean,
    "tol": checks.positive,
    "max_iterations": whole(1),
    "time_limit": checks.nonnegative,
    "cuts": string,
    "solver": string,
    "step": checks.positive,
}


@dataclass(frozen=True)
class RandomMeshes:
    """Makes the problems of a `template` with `random_problem`'s arguments, a utility and air."""

    template: Section

    def __call__(self, seed: int, **parameters: Any) -> Problem:
        changes = {f"mesh.{k}" if k in MESH_DEFAULTS else k: v for k, v in parameters.items()}
        document = self.template.with_values(changes)
        mesh = document.section("mesh")
        with mesh.blame():
            _check_size(MESH_DEFAULTS | mesh.values)
            problem = random_problem(seed=seed, **mesh.values)
        if "air" in document:
            problem = replace(problem, air=read_air(document, problem.network))
        return (
            replace(problem, utility=read_utility(document)) if "utility" in document else problem
        )


@dataclass(frozen=True)
class ScenarioDraws:
    """Makes the problems of a scenario, with other settings and fresh fading."""

    template: Section

    def __call__(self, seed: int, **parameters: Any) -> Problem:
        fading = {} if _has_fixed_channels(self.template) else {"propagation.seed": seed}
        return build_problem(self.template.with_values(parameters | fading))


def read_study(path: FileName, **overrides: Any) -> dict[str, Any]:
    """The arguments for `sweep`. The `overrides` take the place of keys at the top of the file."""
    document = read_toml(path).with_values(overrides)
    document.check_version(VERSION)
    document.allow(
        ["version", "scenario", "mesh", "utility", "air", "grid", "baseline", *ARGUMENTS]
    )
    given = {key: document.get(key, check) for key, check in ARGUMENTS.items() if key in document}
    draws, grid = given.pop("draws", 1), dict(_axes(document.section("grid")))
    maker = _scenario(document, grid, draws) if "scenario" in document else _meshes(document, grid)
    with document.blame():
        study = checked_study(maker, grid, **given)
        study.checked_draws(draws)
    _try_out(study, draws)
    # Without the file's text, an edited comment or number of draws leaves the recipe as it was.
    maker = replace(maker, template=replace(maker.template, text=""))
    baseline = document.get("baseline", string, None)
    return given | {"make_problem": maker, "grid": grid, "draws": draws, "baseline": baseline}


def _axes(section: Section) -> Iterator[tuple[str, Any]]:
    """The grid by dotted key, whether or not the file quotes its keys."""
    for key, values in section.values.items():
        if isinstance(values, dict):
            yield from _axes(section.section(key))
        else:
            name = section.name(key).removeprefix("grid.")
            with section.blame(key):
                checked_axis(name, values)
            yield name, values


def _meshes(document: Section, grid: dict[str, Any]) -> RandomMeshes:
    document.section("mesh").allow(MESH_DEFAULTS)
    for key in grid:
        if not key.startswith(("utility.", "air.")):
            with document.blame("grid", key):
                checks.choice(key, [*MESH_DEFAULTS, "utility", "scheme", "method"], "grid key")
    own = {key: document.values[key] for key in ("mesh", "utility", "air") if key in document}
    return RandomMeshes(replace(document, values=own))


def _scenario(document: Section, grid: dict[str, Any], draws: int) -> ScenarioDraws:
    for key in ("mesh", "utility", "air"):
        if key in document:
            raise document.error(f"{key} is for random meshes; a scenario has its own", key)
    if "propagation.seed" in grid:
        raise document.error("each draw sets propagation.seed; give draws and seed", "grid")
    with document.blame("scenario"):
        scenario = read_toml(document.file.absolute().parent / document.get("scenario", string))
    if "channels" in scenario and draws > 1:
        raise document.error(
            "the scenario's channels come from a file, so all draws would be the same; set "
            "draws = 1, and put channels.snapshot or channels.batch in the grid",
            "draws",
        )
    if "exact" in scenario and draws > 1:
        raise document.error(
            "the scenario lists its channels, so all draws would be the same; set draws = 1",
            "draws",
        )
    return ScenarioDraws(scenario)


def _has_fixed_channels(scenario: Section) -> bool:
    return "channels" in scenario or "exact" in scenario


def _try_out(study: Study, draws: int) -> None:
    """If no problem at all can be made, the file is at fault rather than a draw."""
    first_error, count = None, study.grid.points
    points = range(0, count, math.ceil(count / TRIAL_POINTS))
    for draw, point in itertools.product(range(min(draws, TRIAL_DRAWS)), points):
        try:
            study.problem(Case(draw, point, 0))
            return
        except InputError as error:
            first_error = first_error or error
    raise InputError(f"no problem of the study can be made: {first_error}")


def _check_size(mesh: dict[str, Any]) -> None:
    """Hold a random mesh to the limits of a scenario, by the links that it can expect."""
    nodes, sessions, antennas, subcarriers = (
        checks.whole(mesh[key], key, 1) for key in ("nodes", "sessions", "antennas", "subcarriers")
    )
    limits.NODES.check(nodes)
    limits.SESSIONS.check(sessions)
    neighbours = 1.5 * math.log(nodes)
    if mesh["side_m"] is not None:
        reach, side = (checks.positive(mesh[key], key) for key in ("range_m", "side_m"))
        neighbours = (nodes - 1) * min(math.pi * min(reach / side, 1) ** 2, 1)
    links = math.ceil(nodes * neighbours)
    limits.LINKS.check(links)
    limits.CHANNEL_ENTRIES.check(links * subcarriers * antennas**2)
    limits.FLOWS.check(links * sessions)
