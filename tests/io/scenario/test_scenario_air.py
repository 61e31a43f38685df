"""Shared air in scenarios, results, commands and studies."""

import csv
import json

import numpy as np
import pytest

import crpa_model as crpa
from crpa_model.cli import main


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def line(air="", channels="", propagation="[propagation]\nrange_m = 110"):
    """Five nodes 100 m apart, whose SNR is 17.2 dB at one hop, 9.7 at two and 5.3 at three."""
    nodes = [
        f"{{ name = {n}, position = [{100 * n}, 0]{channels and f', channel = {channels[n]}'} }}"
        for n in range(5)
    ]
    text = f"version = 1\nnodes = [{', '.join(nodes)}]\nsessions = [{{ from = 0, to = 4 }}]\n"
    with open("s.toml", "w") as file:
        file.write(f"{text}{propagation}\n{air}")
    return crpa.io.load_scenario("s.toml")


def test_the_table_and_the_nodes_channels():
    assert line().air is None and line("[air]").air == crpa.SharedAir()
    assert line("[air]\nrange_m = 150\nhalf_duplex = false").air == crpa.SharedAir(False, 150)
    assert line("[air]\nchannels = 3").air == crpa.SharedAir(True, "neighbours", 3)
    assert line("[air]", "12121").air.channels == {0: 1, 1: 2, 2: 1, 3: 2, 4: 1}
    for arguments, message in (
        (("", "12121"), r"no \[air\] table"),
        (("[air]\nchannels = 2", "12121"), "not both"),
        (("[air]\nrange_m = 1\nthreshold_db = 0",), "only one of"),
    ):
        with pytest.raises(crpa.InputError, match=message):
            line(*arguments)


def test_a_threshold_counts_pairs_that_are_no_links():
    for threshold, heard in ((12, {1}), (8, {1, 2}), (4, {1, 2, 3})):
        assert line(f"[air]\nthreshold_db = {threshold}").air.interference[0] == heard
    hops = np.abs(np.subtract.outer(range(5), range(5)))
    np.save("h.npy", 10.0 ** (2 - hops))
    array = '[channels]\nfile = "h.npy"\naxes = "rx tx"\nunit = "snr"\nfloor_db = 10'
    problem = line("[air]\nthreshold_db = -3", propagation=array)
    assert len(problem.network.links) == 8 and problem.air.interference[2] == {0, 1, 3, 4}


@pytest.mark.parametrize(
    "flags",
    ["--half-duplex", "--interference 12dB --no-half-duplex", "--interference 250m --channels 2"],
)
def test_the_flags_reach_the_result_and_verify(flags, capsys):
    line()
    outputs = ["--out", "r.json", "--tables", "t", "--json"]
    assert main(["solve", "s.toml", *flags.split(), *outputs]) == 0
    printed, solution = json.loads(capsys.readouterr().out), crpa.io.load_solution("r.json")
    assert printed["verified"] and printed["air"]["half_duplex"] == ("--no" not in flags)
    assert solution.rates[0] < 0.8 * crpa.solve(line()).rates[0]
    assert (
        main(["verify", "s.toml", "r.json"])
        == main(["verify", "s.toml", "r.json", *flags.split()])
        == 0
    )
    assert main(["verify", "s.toml", "r.json", "--interference", "1000", "--channels", "1"]) == 1
    with open("t/slots.csv", encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["start"]) == solution.schedule[0][0].start


def test_the_pictures_show_each_slot_and_channel():
    problem = line("[air]", "12121")
    solution = crpa.solve(problem)
    bars = crpa.plot.timetable(solution).collections
    widths = [sum(np.ptp(path.vertices[:, 0]) for path in bar.get_paths()) for bar in bars]
    assert widths == pytest.approx([sum(s.share for s in solution.schedule[n]) for n in range(4)])
    legend = crpa.plot.mesh(problem, solution).get_legend().get_texts()
    assert {"channel 1", "channel 2"} < {text.get_text() for text in legend}
    with pytest.raises(crpa.InputError, match="only a solution under shared air"):
        crpa.plot.timetable(crpa.solve(line()))


def test_a_study_sweeps_the_channels():
    with open("study.toml", "w") as file:
        file.write("version = 1\nsame_draws = true\ntol = 1e-2\n[mesh]\nnodes = 7\n")
        file.write("[grid]\nair.channels = [1, 3]\n")
    assert main(["sweep", "study.toml", "--out", "out", "--workers", "1"]) == 0
    with open("out/results.csv") as file:
        one, three = csv.DictReader(file)
    assert float(three["utility"]) > float(one["upper_bound"]) and "heuristic" in three["notes"]
