"""`crpa.bench` and `crpa bench`."""

import re
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from programs import OneBeam
from study_samples import lines, table

import crpa_model as crpa
from crpa_model.cli import main
from crpa_model.plot.profile import share_profile, time_profile
from crpa_model.study.benchmark import design

SMALL = crpa.suite("small")


def bench(out, methods, names=("paper-a",), **changes):
    usual = {"baselines": False, "workers": 1, "plots": False}
    return crpa.bench(methods, {n: SMALL[n] for n in names}, out=out, **usual | changes)


def nine_tenths(problem):
    return 0.9 * crpa.solve(problem).flows, None


def too_much(problem):
    return 1.02 * crpa.solve(problem).flows, None


def nothing(problem):
    return np.zeros((len(problem.network.links), len(problem.sessions))), {}


def test_nine_tenths_score_ninety_per_cent_and_a_little_too_much_fails(tmp_path):
    results = bench(tmp_path, [nine_tenths, too_much], ["paper-a", "max-min-25", "throughput-25"])
    rows = list(results)
    for good, bad in zip(rows[::2], rows[1::2], strict=True):
        assert good["status"] == "feasible" and 0.8998 < good["share_of_optimum"] <= 0.9
        assert good["upper_bound"] == SMALL[good["problem"]].optimum[1]
        assert bad["status"] == "error" and "not feasible" in bad["error"]
    assert [(s["failures"], round(s["share_of_optimum_mean"], 3)) for s in results.summary] == [
        (0, 0.9),
        (3, 0),
    ]
    assert "paper-a & $90.0$ & failed \\\\" in (tmp_path / "summary.tex").read_text()
    assert results.to_frame()["algorithm"].tolist() == ["nine_tenths", "too_much"] * 3


def test_a_returned_solution_is_not_optimal_by_its_own_loose_tol(tmp_path):
    def rough(problem):
        return crpa.solve(problem, tol=0.5)

    (row,) = bench(tmp_path, [rough])
    assert row["status"] == "feasible" and row["share_of_optimum"] < 0.999


def test_the_manuals_heuristic_gets_a_table_and_a_profile_in_one_command(
    tmp_path, monkeypatch, capsys
):
    manual = (Path(__file__).parents[3] / "docs/heuristics.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(re.search(r'title="mine.py"\n(.*?)```', manual, re.DOTALL)[1])
    assert main(["bench", "mine.py:fewest_hops", "--only", "paper-a", "--workers", "1"]) == 0
    (folder,) = tmp_path.glob("bench-*")
    shares = {row["algorithm"]: float(row["share_of_optimum"]) for row in table(folder)}
    assert list(shares) == ["fewest_hops", "shortest-path", "wmmse", "tdm"]
    problem = SMALL["paper-a"].problem  # tdm is measured against dpc, and not against itself
    assert shares["tdm"] == pytest.approx(
        1 / crpa.compare(problem, ["dpc", "tdm"]).gain("dpc"), 3e-4
    )
    assert 0.3 < shares["fewest_hops"] < shares["shortest-path"] < 1
    assert "mean share" in capsys.readouterr().out
    assert r"fewest\_hops & shortest-path" in (folder / "summary.tex").read_text()
    assert (folder / "profile.pdf").read_bytes().startswith(b"%PDF")


def test_each_kind_of_failure_is_a_row_and_the_run_goes_on(tmp_path):
    def raises(problem):
        return 1 / 0

    def exits(problem):
        sys.exit("bye")

    def returns_rubbish(problem):
        return 7

    def adds_a_wire(problem):
        first = problem.sessions[0]
        problem.network.add_wired_link(first.source, first.destination, 1e9)
        return nothing(problem)

    def hangs(problem):
        while True:
            with pytest.raises(Exception):  # noqa: B017
                time.sleep(600)

    methods = [raises, exits, returns_rubbish, adds_a_wire, nothing]
    *failed, last = bench(tmp_path / "a", methods)
    causes = ["ZeroDivisionError", "bye", "returns_rubbish must return", "flows must be"]
    assert all(cause in row["error"] for cause, row in zip(causes, failed, strict=True))
    assert (last["status"], last["share_of_optimum"]) == ("feasible", 0)
    if hasattr(signal, "setitimer"):
        before = signal.getsignal(signal.SIGALRM)
        (row,) = bench(tmp_path / "b", hangs, time_limit=0.05)
        assert "longer than the time limit of 0.05 s" in row["error"]
        assert signal.getsignal(signal.SIGALRM) == before
        assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_the_time_is_the_functions_own_and_decides_an_overrun(tmp_path, monkeypatch):
    class Clock:
        now = 0.0

        def perf_counter():
            return Clock.now

    def taking(seconds):
        def method(problem):
            Clock.now += seconds
            return nothing(problem)

        method.__name__ = f"takes_{seconds}"
        return method

    monkeypatch.setattr(design, "time", Clock)
    quick, slow = bench(tmp_path, [taking(59), taking(61)])
    assert quick["seconds"] == 59 and "time limit of 60 s" in slow["error"]


def test_a_scheme_is_scored_and_one_that_beats_the_bound_fails(tmp_path):
    class Boaster(OneBeam):
        def best_slots(self, radio, prices):
            return [replace(s, rates=9 * s.rates) for s in super().best_slots(radio, prices)]

        def slot_rates(self, radio, slot):
            return 9 * super().slot_rates(radio, slot)

    honest, boaster = bench(tmp_path, [OneBeam(), Boaster()], tol=1e-2)
    assert honest["status"] == "feasible" and 0.3 < honest["share_of_optimum"] < 0.76
    assert "beats the proven bound" in boaster["error"]


def test_a_bench_resumes_and_refuses_other_weights(tmp_path):
    weight = np.array([0.5])

    def scaled(problem):
        return weight * crpa.solve(problem).flows, None

    first = list(bench(tmp_path, scaled, ["paper-a", "paper-b"]))
    (tmp_path / "cases.jsonl").write_bytes(lines(tmp_path)[0])
    again = list(bench(tmp_path, scaled, ["paper-a", "paper-b"]))
    assert again[0] == first[0] and again[1]["utility"] == first[1]["utility"]
    weight[0] = 0.6
    with pytest.raises(crpa.InputError, match="problem paper-a with scaled gave"):
        bench(tmp_path, scaled, ["paper-a", "paper-b"])


def test_the_profiles_count_the_problems_within_each_level():
    def heights(draw, values, at):
        ax = Figure().add_subplot()
        draw(ax, np.array(values), [{}, {}])
        nearest = [np.abs(ax.lines[0].get_xdata() - x).argmin() for x in at]
        return [line.get_ydata()[nearest].tolist() for line in ax.lines]

    shares = [[0.95, 0.9, 0.6, 0.5], [1, 1, 0.7, np.nan]]
    assert heights(share_profile, shares, [99, 80, 55, 48]) == [[0, 50, 75, 100], [50, 50, 75, 75]]
    seconds = [[1, 8, 3, 5], [4, 1, 1, np.nan]]
    assert heights(time_profile, seconds, [1, 3.5, 9]) == [[50, 75, 100], [50, 50, 75]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methods": ["wmse"]}, "did you mean 'wmmse'"),
        ({"methods": [7]}, "a name, a function or a Scheme"),
        ({"methods": [OneBeam]}, "must be an instance"),
        ({"methods": [lambda p: 0, lambda p: 1]}, "a name of its own"),
        ({"methods": [], "baselines": False}, "give methods"),
        ({"suite": "medium"}, "unknown suite"),
        ({"suite": {"mine": SMALL["paper-a"].problem}}, r"\.optimum"),
        ({"time_limit": 0}, "time_limit must be"),
        ({"plots": "jpeg"}, "format of plots"),
    ],
)
def test_bad_arguments_are_refused_before_a_folder_is_made(tmp_path, changes, message):
    with pytest.raises(crpa.InputError, match=message):
        crpa.bench(**{"suite": SMALL, "out": tmp_path / "out"} | changes)
    assert not (tmp_path / "out").exists()
