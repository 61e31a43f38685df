import dataclasses
import gc
import json
import os

import numpy as np
import pytest
from io_samples import DATA, sample_solution, write

from crpa_model import InputError, Session
from crpa_model.io import load_solution, save_solution


@pytest.mark.parametrize(
    "labels",
    [
        ("a", "Müller", "\ud800\n"),
        (1, "1", 1.5),
        (None, True, float("inf")),
        ((), (1, ("x", None)), 10**30),
        (np.int64(3), np.float32(0.1), np.str_("s")),
        ((np.True_, np.uint8(7)), "b", "c"),
    ],
)
def test_a_solution_comes_back_equal(tmp_path, labels):
    solution = sample_solution(*labels)
    save_solution(solution, tmp_path / "result")
    assert load_solution(tmp_path / "result") == solution


@pytest.mark.parametrize("name", ["result.json", "result.npz", "result", "new/folder/r.1"])
def test_the_name_is_used_as_given_and_the_content_is_strict_json(tmp_path, name):
    save_solution(sample_solution(), str(tmp_path / name))
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [tmp_path / name]
    assert json.loads((tmp_path / name).read_text(), parse_constant=pytest.fail)["version"] == 3


def test_version_1_is_still_read():
    assert load_solution(DATA / "result_v1.json") == sample_solution()


@pytest.mark.parametrize("label", [object(), frozenset("a"), (1, b"x"), float("nan")])
def test_a_label_that_cannot_come_back_is_refused_before_writing(tmp_path, label):
    with pytest.raises(InputError, match="cannot save the node label"):
        save_solution(sample_solution(label), tmp_path / "result")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = write(tmp_path / "result", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"cannot write .*No space"):
        save_solution(sample_solution(), path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs links and permissions")
def test_overwriting_keeps_a_link_and_the_permissions(tmp_path):
    real = write(tmp_path / "real", "old")
    real.chmod(0o640)
    (tmp_path / "link").symlink_to(real)
    save_solution(sample_solution(), tmp_path / "link")
    assert load_solution(real) == sample_solution()
    assert real.stat().st_mode & 0o777 == 0o640


def test_zero_flows_take_no_room(tmp_path):
    flows = np.eye(2000, 50)
    solution = dataclasses.replace(
        sample_solution(),
        rates=np.ones(50),
        flows=flows,
        prices=np.zeros(2000),
        sessions=(Session(0, 1),) * 50,
        links=((0, 1),) * 2000,
    )
    save_solution(solution, tmp_path / "result")
    assert (tmp_path / "result").stat().st_size < flows.size / 4
    assert load_solution(tmp_path / "result") == solution


def test_a_file_cut_anywhere_is_refused(tmp_path):
    whole = (DATA / "result_v1.json").read_bytes().rstrip()
    for length in range(0, len(whole), 37):
        with pytest.raises(InputError, match=r"truncated|empty"):
            load_solution(write(tmp_path / "cut", whole[:length]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99, "rates": None}, "version is 99, newer .* upgrade"),
        ({"format": "other"}, "not a saved solution"),
        ({"rates": {"shape": [3], "real": [1, 2, 3]}}, r"rates must have shape \(2,\)"),
        ({"rates": {"shape": [2], "real": [1]}}, "must hold 2 numbers"),
        ({"rates": {"shape": [2], "real": [1, 2], "imag": [1, 2]}}, "must be real"),
        ({"rates": {"shape": [2], "real": [1], "index": [2]}}, "past the limit"),
        ({"rates": {"shape": [2], "real": [1.0, float("nan")]}}, r"real\[1\] must be finite"),
        ({"rates": {"shape": [2], "real": [1.0], "index": [True]}}, r"index\[0\] must be a whole"),
        ({"rates": {"shape": [2], "real": [1.0], "index": [-1]}}, r"index\[0\] must be a whole"),
        ({"duals": [{"shape": [10**6, 10**6], "index": [], "real": []}]}, "limit"),
        ({"links": [["a"]]}, "a sender and a receiver"),
        ({"links": [["a", "b"]] * 3, "history": [[1]]}, r"history\[0\]"),
        ({"sessions": [{"source": 1, "destination": 1}]}, "to itself"),
    ],
)
def test_a_wrong_field_is_named(tmp_path, change, message):
    values = json.loads((DATA / "result_v1.json").read_text()) | change
    with pytest.raises(InputError, match=f"bad.json: .*{message}"):
        load_solution(write(tmp_path / "bad.json", json.dumps(values)))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([1.0] * 3, [1.0] * 5, r"covariances\[0\].real must hold 4 numbers, not 3"),
        ([1.0] * 4, [1.0, 1.0, None, 1.0], r"covariances\[1\].real\[2\] must be a number"),
        ([1.0] * 4, "four", r"covariances\[1\].real must be a list"),
    ],
)
def test_a_wrong_covariance_is_named_among_its_slots_others(tmp_path, first, second, message):
    save_solution(sample_solution(), tmp_path / "good.json")
    values = json.loads((tmp_path / "good.json").read_text())
    covariances = [{"shape": [2, 2], "real": real} for real in (first, second)]
    values["schedule"][0]["slots"][0]["covariances"] = covariances
    with pytest.raises(InputError, match=message):
        load_solution(write(tmp_path / "bad.json", json.dumps(values)))


@pytest.mark.parametrize("running", [False, True])
def test_loading_leaves_the_garbage_collector_as_it_was(tmp_path, running):
    (gc.enable if running else gc.disable)()
    try:
        with pytest.raises(InputError):
            load_solution(tmp_path / "missing.json")
        assert gc.isenabled() == running
    finally:
        gc.enable()


def test_wrong_arguments(tmp_path):
    with pytest.raises(InputError, match="must be a Solution"):
        save_solution("result.json", sample_solution())
    with pytest.raises(InputError, match="cannot write"):
        save_solution(sample_solution(), tmp_path)
    with pytest.raises(InputError, match=r"cannot read .*absent"):
        load_solution(tmp_path / "absent")
    with pytest.raises(InputError, match="not a saved solution"):
        load_solution(DATA / "scenario_v1.toml")
