"""The two promises: a release's programs keep working, and its files keep opening.

Everything in data/ was written by the release e5bc361. These tests use only its public names.
"""

import json
import shutil
from dataclasses import replace

import programs
import pytest
import surface
from numpy.testing import assert_allclose
from surface import DATA

import crpa_model as crpa
from crpa_model.cli import main


def pinned(name):
    return json.loads((DATA / f"{name}.json").read_text())


def assert_same_problem(problem, expected):
    found = surface.content(problem)
    assert_allclose(found.pop("numbers"), expected.pop("numbers"), rtol=1e-9)
    assert found == expected


def assert_overlap(first, second):
    slack = 1e-7 * abs(first.utility)
    assert first.utility <= second.upper_bound + slack
    assert second.utility <= first.upper_bound + slack


def test_every_call_still_binds_as_it_did(tmp_path):
    today = surface.signatures(tmp_path)
    for name, old in pinned("signatures").items():
        required = {each[0] for each in old if each[2] is None}  # these may gain a default
        new = [[p, kind, None if p in required else default] for p, kind, default in today[name]]
        by_place = [each for each in old if each[1].startswith("POSITIONAL")]
        assert new[: len(by_place)] == by_place, name
        assert all(each in new for each in old), name
        added = [each for each in new if each not in old]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_every_flag_is_as_it_was():
    today, old = surface.flags(), pinned("flags")
    assert {flag: today.get(flag) for flag in old} == old
    commands = {flag.split()[0] for flag in old}
    assert not [f for f in today.keys() - old.keys() if f.split()[0] in commands and today[f][2]]


def test_json_keeps_its_keys(tmp_path):
    today = surface.json_keys(tmp_path)
    for command, keys in pinned("json_keys").items():
        assert set(keys) <= set(today[command]), command


@pytest.mark.parametrize("index", range(len(programs.DRAWS)))
def test_a_seed_draws_the_same_mesh(index):
    assert_same_problem(crpa.random_problem(**programs.DRAWS[index]), pinned("draws")[str(index)])


def test_the_examples_and_a_scenario_mean_the_same():
    expected = pinned("problems")
    assert_same_problem(crpa.io.load_scenario(DATA / "scenario.toml"), expected.pop("scenario"))
    for name, content in expected.items():
        assert_same_problem(crpa.example(name), content)


@pytest.mark.parametrize("name", programs.solved_cases())
def test_a_stored_result_verifies_and_starts_a_solve(name, tmp_path):
    problem, _ = programs.solved_cases()[name]
    stored = crpa.io.load_solution(DATA / "results" / f"{name}.json")
    assert crpa.verify(problem, stored).violations == ()
    assert_overlap(crpa.solve(problem, warm_start=stored), stored)
    crpa.io.save_solution(stored, tmp_path / "again.json")
    assert crpa.io.load_solution(tmp_path / "again.json") == stored
    crpa.io.export_tables(stored, tmp_path)
    served = sum(len(slot.links) for slots in stored.schedule.values() for slot in slots)
    assert len((tmp_path / "slots.csv").read_bytes().splitlines()) == 1 + served


def test_the_command_verifies_a_stored_result():
    assert main(["verify", str(DATA / "scenario.toml"), str(DATA / "results/scenario.json")]) == 0


def test_a_users_scheme_works_with_every_method():
    problem, _ = programs.solved_cases()["one_beam"]
    validation = crpa.validate(problem)
    assert validation.ok and validation.solutions["auto"].status == "optimal"
    stored = crpa.io.load_solution(DATA / "results/one_beam.json")
    assert_overlap(validation.solutions["reference"], stored)


def finished(folder):
    return [json.loads(line) for line in (folder / "cases.jsonl").read_text().splitlines()[:-1]]


def test_a_half_finished_study_resumes(tmp_path):
    folder = shutil.copytree(DATA / "study", tmp_path / "study")
    old, rows = finished(folder), list(programs.study(folder))
    assert [row["status"] for row in rows] == ["optimal"] * 12
    assert {case["seconds"] for case in old} < {row["seconds"] for row in rows}
    assert_allclose([row["utility"] for row in rows], pinned("study")["utilities"], rtol=2e-4)


def test_a_half_finished_study_refuses_other_problems(tmp_path):
    def other(seed, kind):
        problem = programs.make_problem(seed, kind)
        return replace(problem, utility=crpa.MaxMin() * 0.5) if kind == "geo_mean" else problem

    with pytest.raises(crpa.InputError, match="different study"):
        programs.study(shutil.copytree(DATA / "study", tmp_path / "study"), other)


def test_a_half_finished_study_of_a_file_resumes(tmp_path, capsys):
    folder = shutil.copytree(DATA / "file_study", tmp_path / "study")
    old = finished(folder)
    assert main(["sweep", str(DATA / "study.toml"), "--out", str(folder), "--workers", "1"]) == 0
    assert "8 of 8 cases finished: 8 optimal" in capsys.readouterr().out
    table = (folder / "results.csv").read_text()
    assert all(repr(case["seconds"]) in table for case in old)
