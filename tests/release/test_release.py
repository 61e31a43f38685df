"""The two promises: a release's programs keep working, and its files keep opening.

The release e5bc361 wrote data/, and 2b7952c wrote data_2b7952c/. These tests use only public
names. Solves are compared by their intervals, since a later solver may end on another point.
"""

import json
import shutil
from dataclasses import replace

import programs
import programs_2b7952c
import pytest
import surface
from numpy.testing import assert_allclose

import crpa_model as crpa
from crpa_model.cli import main

RELEASES = {"e5bc361": programs, "2b7952c": programs_2b7952c}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def each(listed):
    """Run a test for every `name` that is listed for every `release`."""
    cases = [
        pytest.param(release, name, id=f"{label}-{name}")
        for label, release in RELEASES.items()
        for name in listed(release)
    ]
    return pytest.mark.parametrize(("release", "name"), cases)


def pinned(release, name):
    return json.loads((release.DATA / f"{name}.json").read_text())


def assert_same_problem(problem, expected):
    found = surface.content(problem)
    assert_allclose(found.pop("numbers"), expected.pop("numbers"), rtol=1e-9)
    assert found == expected


def assert_overlap(*intervals):
    """Each interval is a utility and an upper bound."""
    lows, highs = zip(*intervals, strict=True)
    assert max(lows) <= min(highs) + 1e-7 * abs(lows[0])


def interval(solution):
    return solution.utility, solution.upper_bound


@each_release
def test_every_call_still_binds_as_it_did(release, tmp_path):
    today = surface.signatures(release, tmp_path)
    for name, old in pinned(release, "signatures").items():
        required = {each[0] for each in old if each[2] is None}  # these may gain a default
        new = [[p, kind, None if p in required else default] for p, kind, default in today[name]]
        by_place = [each for each in old if each[1].startswith("POSITIONAL")]
        assert new[: len(by_place)] == by_place, name
        assert all(each in new for each in old), name
        added = [each for each in new if each not in old]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@each_release
def test_every_flag_is_as_it_was(release):
    today, old = surface.flags(), pinned(release, "flags")
    assert {flag: today.get(flag) for flag in old} == old
    commands = {flag.split()[0] for flag in old}
    assert not [f for f in today.keys() - old.keys() if f.split()[0] in commands and today[f][2]]


@each_release
def test_json_keeps_its_keys(release, tmp_path):
    today = surface.json_keys(release, tmp_path)
    for command, keys in pinned(release, "json_keys").items():
        # `left_out` is a table by method, and a method that is now served is no longer in it.
        assert {k for k in keys if not k.startswith("left_out.")} <= set(today[command]), command


@each(lambda release: range(len(release.DRAWS)))
def test_a_seed_draws_the_same_mesh(release, name):
    expected = pinned(release, "draws")[str(name)]
    assert_same_problem(crpa.random_problem(**release.DRAWS[name]), expected)


@each_release
def test_the_examples_and_a_scenario_mean_the_same(release):
    expected = pinned(release, "problems")
    scenario = crpa.io.load_scenario(release.DATA / "scenario.toml")
    assert_same_problem(scenario, expected.pop("scenario"))
    for name, content in expected.items():
        assert_same_problem(crpa.example(name), content)


@each(lambda release: release.solved_cases())
def test_a_stored_result_verifies_and_starts_a_solve(release, name, tmp_path):
    problem, _ = release.solved_cases()[name]
    stored = crpa.io.load_solution(release.DATA / "results" / f"{name}.json")
    verdict = crpa.verify(problem, stored)
    assert verdict.ok and verdict.violations == ()
    # A bound holds for one assignment of channels, and a later release may find another.
    again = crpa.solve(replace(problem, air=stored.air), warm_start=stored)
    assert_overlap(interval(again), interval(stored))
    crpa.io.save_solution(stored, tmp_path / "again.json")
    assert crpa.io.load_solution(tmp_path / "again.json") == stored
    crpa.io.export_tables(stored, tmp_path)
    served = sum(len(slot.links) for slots in stored.schedule.values() for slot in slots)
    assert len((tmp_path / "slots.csv").read_bytes().splitlines()) == 1 + served


@each_release
def test_the_command_verifies_a_stored_result(release):
    files = release.DATA / "scenario.toml", release.DATA / "results/scenario.json"
    assert main(["verify", *map(str, files)]) == 0


def test_a_users_scheme_works_with_every_method():
    problem, _ = programs.solved_cases()["one_beam"]
    validation = crpa.validate(problem)
    assert validation.ok and validation.solutions["auto"].status == "optimal"
    stored = crpa.io.load_solution(programs.DATA / "results/one_beam.json")
    assert_overlap(interval(validation.solutions["reference"]), interval(stored))


def finished(folder):
    return [json.loads(line) for line in (folder / "cases.jsonl").read_text().splitlines()[:-1]]


@each(lambda release: release.STUDIES)
def test_a_half_finished_study_resumes(release, name, tmp_path):
    folder = shutil.copytree(release.DATA / name, tmp_path / "study")
    old, rows = finished(folder), list(release.STUDIES[name][0](folder))
    assert {case["seconds"] for case in old} < {row["seconds"] for row in rows}
    for row, (status, *stored) in zip(rows, pinned(release, "studies")[name], strict=True):
        assert row["status"] == status
        assert_overlap((row["utility"], row["upper_bound"]), stored)


def test_a_half_finished_study_refuses_other_problems(tmp_path):
    def other(seed, kind):
        problem = programs.make_problem(seed, kind)
        return replace(problem, utility=crpa.MaxMin() * 0.5) if kind == "geo_mean" else problem

    with pytest.raises(crpa.InputError, match="different study"):
        programs.study(shutil.copytree(programs.DATA / "study", tmp_path / "study"), other)


@each_release
def test_a_half_finished_study_of_a_file_resumes(release, tmp_path, capsys):
    folder = shutil.copytree(release.DATA / "file_study", tmp_path / "study")
    old, study = finished(folder), release.DATA / "study.toml"
    assert main(["sweep", str(study), "--out", str(folder), "--workers", "1"]) == 0
    assert f"8 of 8 cases finished: {release.FILE_STUDY_ENDS}." in capsys.readouterr().out
    table = (folder / "results.csv").read_text()
    assert all(repr(case["seconds"]) in table for case in old)
