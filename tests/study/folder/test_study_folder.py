"""Going on in a folder, and refusing to."""

import json
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import pytest
from study_samples import GRID, contents, lines, numbers, run, small, table

import crpa_model as crpa
from crpa_model.link.radio.schemes.tdm import TimeDivision
from crpa_model.study.design.fingerprint import problem_fingerprint


def test_more_draws_keep_the_old_ones_and_equal_a_fresh_study(tmp_path):
    run(tmp_path / "grown", draws=1)
    before = lines(tmp_path / "grown")
    run(tmp_path / "grown", draws=3)
    run(tmp_path / "fresh", draws=3)
    assert lines(tmp_path / "grown")[:4] == before
    assert len(lines(tmp_path / "grown")) == 12
    assert numbers(tmp_path / "grown") == numbers(tmp_path / "fresh")


def test_torn_and_damaged_records_run_again(tmp_path):
    run(tmp_path)
    expected, kept = numbers(tmp_path), lines(tmp_path)
    kept[1], kept[2], kept[-1] = b"\0\xff\n", b'{"case": []}\n', kept[-1][:50]
    (tmp_path / "cases.jsonl").write_bytes(b"".join(kept))
    for _ in range(2):
        run(tmp_path)
        assert numbers(tmp_path) == expected
        assert len(lines(tmp_path)) == 8 + 3


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 2},
        {"draws": 1},
        {"tol": 1e-3},
        {"max_iterations": 50},
        {"method": "cutting-plane"},
        {"grid": GRID | {"snr_db": [0, 20]}},
        {"grid": GRID | {"scheme": ["dpc", "zf"]}},
        {"make_problem": lambda seed, snr_db: small(seed + 1, snr_db)},
        {"make_problem": lambda seed, snr_db: replace(small(seed, snr_db), utility=cp.min)},
        {"make_problem": lambda seed, snr_db: 1 / 0},
    ],
)
def test_a_different_study_is_refused_and_nothing_changes(tmp_path, changes):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(crpa.InputError, match=r"different study|more than 1 draws"):
        run(tmp_path, **changes)
    assert contents(tmp_path) == before


def test_a_closure_that_changes_only_the_last_draw_is_noticed(tmp_path):
    def maker(odd_seed):
        return lambda seed, snr_db: small(seed, snr_db + (seed == odd_seed))

    *_, last = run(tmp_path, maker(None))
    with pytest.raises(crpa.InputError, match=f"draw 1 .seed={last['seed']}"):
        run(tmp_path, maker(last["seed"]))


def test_a_changed_input_file_is_noticed(tmp_path):
    def make(seed):
        return small(seed, float((tmp_path / "snr").read_text()))

    (tmp_path / "snr").write_text("3")
    run(tmp_path, make, None)
    (tmp_path / "snr").write_text("4")
    with pytest.raises(crpa.InputError, match="different study"):
        run(tmp_path, make, None)


def test_other_code_that_makes_the_same_problems_goes_on(tmp_path):
    run(tmp_path)
    before, lock = lines(tmp_path), threading.Lock()  # a lock does not even pickle
    run(tmp_path, lambda seed, snr_db: lock and small(seed, snr_db))
    assert lines(tmp_path) == before


class Derated(TimeDivision):
    name = "derated"

    def __init__(self, factor):
        self.factor = factor

    def best_slots(self, radio, prices):
        slots = super().best_slots(radio, prices)
        return [replace(slot, rates=self.factor * slot.rates) for slot in slots]


def test_fingerprints_tell_problems_apart_and_repeat():
    def problems():
        base = small(0)
        return [
            base,
            small(0, 10.001),
            replace(base, sessions=base.sessions[::-1]),
            replace(base, sessions=[replace(each, max_rate=9) for each in base.sessions]),
            *(replace(base, scheme=scheme) for scheme in ("tdm", Derated(0.5), Derated(0.6))),
            *(replace(base, utility=crpa.AlphaFair(2, [1, w])) for w in (1, 2)),
            *(replace(base, utility=lambda s, p=p: cp.sum(s**p)) for p in (0.3, 0.4)),
            *(replace(base, utility=lambda s, k=k: cp.sum_smallest(s, k)) for k in (1, 2)),
            *(replace(base, constraints=lambda v, i=i: [v.loads[i] <= 1]) for i in (0, 1)),
            *(replace(base, constraints=lambda v, c=c: [v.rates[0] <= c]) for c in (1, 1e9)),
            replace(base, constraints=lambda v: [v.rates[0] == 1]),
        ]

    first, second = (list(map(problem_fingerprint, problems())) for _ in range(2))
    assert first == second
    assert len(set(first)) == len(first)


def test_a_fingerprint_does_not_depend_on_how_cvxpy_holds_a_formula():
    spellings = [cp.geo_mean, lambda s: cp.geo_mean(s[::-1], approx=False) + 0]
    assert len({problem_fingerprint(replace(small(0), utility=each)) for each in spellings}) == 1


@pytest.mark.parametrize("factor", [1, 1.01])
def test_a_first_format_fingerprint_from_another_cvxpy_is_checked_by_solving(tmp_path, factor):
    def maker(factor):
        return lambda seed: replace(small(seed), utility=lambda s: factor * cp.geo_mean(s))

    run(tmp_path, maker(1), None, draws=1)
    (case,) = map(json.loads, lines(tmp_path))
    (tmp_path / "cases.jsonl").write_text(json.dumps(case | {"problem": "0" * 16}) + "\n")
    if factor == 1:
        assert run(tmp_path, maker(factor), None).counts["optimal"] == len(lines(tmp_path)) == 2
    else:
        with pytest.raises(crpa.InputError, match="another problem"):
            run(tmp_path, maker(factor), None)


@pytest.mark.parametrize("name", ["results.csv", "cases.jsonl", "study.json", "gain.png"])
def test_somebody_elses_file_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    with pytest.raises(crpa.InputError, match=f"{name} is not this study's"):
        run(tmp_path)
    assert contents(tmp_path) == {name: b'{"mine": 1}'}


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").write_text("mine")
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(crpa.InputError, match="file"):
            run(out)


def test_records_of_another_study_are_refused(tmp_path):
    run(tmp_path / "a", draws=1)
    run(tmp_path / "b", draws=1, seed=2)
    shutil.copy(tmp_path / "b" / "cases.jsonl", tmp_path / "a")
    with pytest.raises(crpa.InputError, match="cases of a different study"):
        run(tmp_path / "a")


def test_a_second_run_at_the_same_time_is_refused(tmp_path):
    (row,) = run(tmp_path, lambda seed: run(tmp_path, small, None), None, draws=1)
    assert "in use by another run" in row["error"]


def test_errors_run_again_on_request_or_with_mended_code(tmp_path):
    def make(seed):
        return small(seed, float((tmp_path / "snr").read_text()))

    for out in "ab":
        assert run(tmp_path / out, make, None).counts["error"] == 2
    (tmp_path / "snr").write_text("3")
    assert run(tmp_path / "a", make, None).counts["error"] == 2
    assert run(tmp_path / "a", make, None, retry=True).counts["optimal"] == 2
    assert run(tmp_path / "b", small, None).counts["optimal"] == 2


def test_an_interrupt_leaves_the_tables_of_the_finished_cases(tmp_path):
    def make(seed, snr_db):
        if len(lines(tmp_path)) == 3:
            raise KeyboardInterrupt
        return small(seed, snr_db)

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, make)
    assert len(table(tmp_path)) == 3
    assert "3 of 8 cases finished" in (tmp_path / "summary.txt").read_text(encoding="utf-8")
    assert len(run(tmp_path)) == len(lines(tmp_path)) == 8


@pytest.fixture
def first_format(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "data" / "study_v1", tmp_path / "old"))


def test_a_folder_of_the_first_format_goes_on(first_format):
    before = lines(first_format)
    assert run(first_format).counts["optimal"] == 8
    assert lines(first_format)[:3] == before
    assert len(lines(first_format)) == 8


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace('"version": 1', '"version": 99'), "upgrade crpa_model"),
        (lambda text: text[:100], "damaged or truncated"),
    ],
)
def test_a_newer_or_damaged_manifest_is_refused(first_format, edit, message):
    manifest = first_format / "study.json"
    manifest.write_text(edit(manifest.read_text()))
    with pytest.raises(crpa.InputError, match=message):
        run(first_format)
