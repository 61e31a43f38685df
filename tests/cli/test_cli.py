import argparse
import json
import os
import subprocess
import sys

import numpy as np
import pytest

import crpa_model as crpa
from crpa_model.cli import main, solve_command

SCENARIO = """
version = 1
nodes = [{name = "a"}, {name = "b"}]
links = [{from = "a", to = "b", capacity_mbps = 10}]
sessions = [{from = "a", to = "b", min_rate_mbps = %s}]
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_solve_prints_a_verified_report(run):
    status, out, _ = run("solve munich")
    assert status == 0 and out.startswith("optimal") and "Mbit/s" in out
    assert "bottleneck" in out and out.splitlines()[-1].startswith("verified")


def test_json_is_alone_on_standard_output(run, tmp_path):
    (tmp_path / "mine.py").write_text("import cvxpy\nprint('hello')\nworst = cvxpy.min")
    status, out, err = run("solve paper --json --utility mine.py:worst --scheme tdm")
    result = json.loads(out)
    assert status == 0 and "hello" in err and "iteration" not in err
    assert result["utility"] == min(result["rates"]) <= result["upper_bound"]
    assert (result["status"], result["scheme"], result["verified"]) == ("optimal", "tdm", True)


@pytest.mark.parametrize(
    ("text", "utility"),
    [
        ("alpha-fair:2", crpa.AlphaFair(2)),
        ("alpha-fair:weights=1,2,3:alpha=0.5", crpa.AlphaFair(0.5, [1, 2, 3])),
        ("max-min:1,2,1", crpa.MaxMin([1, 2, 1])),
        ("demand-capped:2", crpa.DemandCapped(2)),
    ],
)
def test_a_built_in_utility_takes_parameters(run, text, utility):
    result = json.loads(run(f"solve paper --json --utility {text}")[1])
    assert result["utility"] == pytest.approx(utility(np.array(result["rates"])).value)


def test_a_limit_warns(run):
    status, out, err = run("solve paper --max-iterations 2")
    assert status == 0 and out.startswith("limit") and "warning: stopped by max_iterations" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve munch", "did you mean 'munich'"),
        ("solve missing.toml", "cannot read missing.toml"),
        ("solve paper --method fast", "known: auto"),
        ("solve paper --scheme cdma", "known: dpc"),
        ("solve paper --tol -1", "tol must be positive"),
        ("solve paper --utility fair", "known: proportional-fair"),
        ("solve paper --utility alpha-fair", "needs its alpha"),
        ("solve paper --utility alpha-fair:two", "must be numbers"),
        ("solve paper --utility none.py:f", "no such file"),
        ("solve paper --out x --report x", "overwrite"),
        ("compare paper --scheme dpc --baseline tdm", "unknown baseline"),
        ("verify paper none.json", "cannot read none.json"),
    ],
)
def test_bad_input_is_a_message_and_status_2(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "") and message in err


def test_a_scenario_or_a_flag_may_ask_for_least_power(run, tmp_path):
    text = SCENARIO.replace("capacity_mbps = 10", "snr_db = 20") % 5
    (tmp_path / "plain.toml").write_text(text)
    (tmp_path / "frugal.toml").write_text('objective = "least-power"' + text)
    lines = [
        "frugal.toml",
        "plain.toml --objective least-power",
        "frugal.toml --utility throughput",
    ]
    named, flagged, full = (json.loads(run(f"solve {line} --json")[1]) for line in lines)
    assert named["powers"] == flagged["powers"] == [pytest.approx(-named["utility"]), 0]
    assert named["rates"] == [pytest.approx(5e6)] and full["powers"][0] == pytest.approx(0.1)
    assert "mean power" in run("solve frugal.toml")[1]
    (tmp_path / "both.toml").write_text('objective = "least-power"\nutility = "max-min"' + text)
    assert "line 1: give a utility or an objective" in run("solve both.toml")[2]
    assert "write --objective least-power" in run("solve plain.toml --utility least-power")[2]


def test_unmet_demands_are_status_3(run, tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO % 40)
    status, _, err = run("solve s.toml")
    assert status == 3 and "only 25%" in err


def test_a_saved_result_is_verified_later(run, tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO % 1)
    assert run("solve s.toml --scheme tdm --out r.json --tables t --report r.html")[0] == 0
    assert (tmp_path / "t" / "links.csv").exists() and (tmp_path / "r.html").exists()
    assert run("verify s.toml r.json")[0] == 0
    (tmp_path / "s.toml").write_text(SCENARIO % 11)
    status, out, _ = run("verify s.toml r.json")
    assert status == 1 and "below its min_rate" in out


def test_compare_and_validate(run):
    schemes = json.loads(run("compare paper --scheme dpc,tdm --json")[1])["schemes"]
    assert schemes["dpc"]["gain"] > schemes["tdm"]["gain"] == 1
    status, out, _ = run("validate paper --scheme tdm --tol 0.05")
    assert status == 0 and out.count("yes") == 4


@pytest.mark.parametrize(
    "arguments",
    [
        ["-m", "crpa_model", "solve", "paper"],
        [
            "-c",
            "import crpa_model as c; p = c.random_problem(9, 9); print(c.solve(p), c.compare(p))",
        ],
    ],
)
def test_output_in_a_legacy_code_page_is_readable(arguments):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
    text = done.stdout.decode("cp1252")
    assert done.returncode == 0 and " -> " in text and "\\u" not in text
    header, row = text.split("\n\n")[1].splitlines()[:2]
    assert row.index("%") == header.index("routes") + 3


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "crpa_model", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "solve" in result.stdout and "argparse" in result.stderr
    assert "numpy" not in result.stderr


def test_a_named_utility_keeps_the_scenarios_weights(run, tmp_path):
    text = SCENARIO.replace("min_rate_mbps = %s}", 'weight = 3}, {from = "a", to = "b"}')
    (tmp_path / "s.toml").write_text(text)
    for utility, expected in [("max-min", [7.5e6, 2.5e6]), ("max-min:weights=1,1", [5e6, 5e6])]:
        out = run(f"solve s.toml --json --utility {utility}")[1]
        assert json.loads(out)["rates"] == pytest.approx(expected, rel=1e-3)


def test_files_are_saved_when_the_reader_has_left(run, tmp_path, monkeypatch):
    def closed(*_):
        raise BrokenPipeError

    monkeypatch.setattr("crpa_model.cli.running.print_json", closed)
    (tmp_path / "s.toml").write_text(SCENARIO % 1)
    args = argparse.ArgumentParser()
    solve_command.add_arguments(args)
    with pytest.raises(BrokenPipeError):
        solve_command.run(args.parse_args(["s.toml", "--json", "--out", "r.json"]))
    assert crpa.io.load_solution("r.json").status == "optimal"


def test_a_forgotten_radio_and_a_site_list_get_a_hint(run, tmp_path):
    assert run("solve munich --radio wifi6 --out real.json")[0] == 0
    status, out, _ = run("verify munich real.json")
    assert status == 1 and "with --radio" in out
    assert run("verify munich real.json --radio wifi6")[0] == 0
    (tmp_path / "sites.csv").write_text("name,x,y\na,0,0\n")
    assert "crpa import" in run("solve sites.csv")[2]
