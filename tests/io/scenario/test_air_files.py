"""Summed interference and conflicts in scenarios, flags, results and studies."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crpa_model as crpa
from crpa_model.cli import main
from crpa_model.model.interference import mean_gains

LINE = """version = 2
nodes = [
    { name = "a", position = [0, 0] }, { name = "b", position = [100, 0] },
    { name = "c", position = [300, 0] }, { name = "d", position = [400, 0] },
]
sessions = [{ from = "a", to = "b" }, { from = "d", to = "c" }]
[propagation]
range_m = 120
path_loss_exponent = 3
[air]
"""


def loaded(tmp_path, air, text=LINE):
    (tmp_path / "s.toml").write_text(text + air)
    return crpa.io.load_scenario(tmp_path / "s.toml")


def test_a_propagation_model_gives_the_gains_of_pairs_that_are_no_link(tmp_path):
    problem = loaded(tmp_path, 'interference = "summed"\nlevels = [1, 0.1]')
    gains = mean_gains(problem.air, problem.network)
    assert_allclose(gains[0] / gains[0, 1], [0, 1, 3.0**-3, 4.0**-3])
    assert problem.air.levels == (1, 0.1)


def test_a_channel_array_gives_the_gains_below_its_floor(tmp_path):
    gains = np.array([[0, 100, 0.01], [100, 0, 50], [0.02, 50, 0]])
    np.save(tmp_path / "H.npy", gains**0.5)
    air = crpa.SharedAir(interference="summed")
    network = crpa.io.read_channels(tmp_path / "H.npy", "tx rx", floor_db=0).network()
    assert len(network.links) == 4
    assert_allclose(mean_gains(air, network), gains)
    text = 'version = 2\nsessions = [{from = 0, to = 2}]\n[channels]\nfile = "H.npy"\n'
    text += 'axes = "tx rx"\nunit = "snr"\nfloor_db = 0\n[air]\n'
    network = loaded(tmp_path, 'interference = "summed"', text).network
    snr = mean_gains(air, network) * network.nodes[0].power / network.links[0].noise
    assert_allclose(snr, gains)


def test_conflicts_are_named_by_their_ends(tmp_path):
    problem = loaded(tmp_path, 'conflicts = [[["a", "b"], ["d", "c"]]]\none_sender = true')
    between = problem.network.link_between
    assert problem.air == crpa.SharedAir(
        conflicts=[(between("a", "b"), between("d", "c"))], one_sender=True
    )


def test_a_link_below_the_floor_takes_its_conflicts_with_it(tmp_path):
    weak = 'links = [{from = "b", to = "c", snr_db = -9}]\n[radio]\nmin_snr_db = 0\n[propagation]'
    air = 'conflicts = [[["b", "c"], ["a", "b"]], [["a", "b"], ["d", "c"]]]'
    with pytest.warns(UserWarning):
        problem = loaded(tmp_path, air, LINE.replace("[propagation]", weak))
    ((first, second),) = problem.air.conflicts
    assert (problem.network.links[first].tx, problem.network.links[second].tx) == ("a", "d")


def test_likely_slips_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="different frequency_ghz"):
        loaded(
            tmp_path, 'interference = "summed"', LINE.replace('"a",', '"a", frequency_ghz = 1,', 1)
        )
    with pytest.warns(UserWarning, match="not dB"):
        loaded(tmp_path, f'interference = "summed"\ngains = {[[80] * 4] * 4}')


def test_a_threshold_counts_both_ends_of_two_way_links(tmp_path):
    text = LINE.replace("range_m = 120\n", "").replace(
        "[propagation]",
        'links = [{from = "a", to = "b", one_way = true}, {from = "d", to = "c", one_way = true}]\n'
        "[propagation]",
    )
    assert "b" not in loaded(tmp_path, "threshold_db = -30", text).air.interference
    assert "c" in loaded(tmp_path, "threshold_db = -30\ntwo_way = true", text).air.interference["b"]


@pytest.mark.parametrize(
    ("air", "message"),
    [
        ('conflicts = [[["a", "b"], ["d", "x"]]]', "unknown node 'x'"),
        ('conflicts = [[["a", "b"], ["a", "d"]]]', "no link from 'a' to 'd'"),
        ('conflicts = [["a", "b"]]', "sender and receiver"),
        ("conflicts = [[0, 2]]", "sender and receiver"),
        ('conflicts = [[["a", "b"]]]', "pairs of link"),
        ("levels = [0.5]", "summed"),
        ('interference = "summed"\ngains = [[0, 1], [1]]', "square"),
    ],
)
def test_mistakes_are_named(tmp_path, air, message):
    with pytest.raises(crpa.InputError, match=message):
        loaded(tmp_path, air)


def test_the_flags_and_a_stored_result(tmp_path, capsys):
    loaded(tmp_path, "")
    scenario, result, report = (str(tmp_path / name) for name in ("s.toml", "r.json", "r.html"))
    flags = ["--interference", "summed", "--levels", "1,0.25", "--one-sender"]
    assert main(["solve", scenario, *flags, "--out", result, "--report", report]) == 0
    air = crpa.SharedAir(interference="summed", levels=(1, 0.25), one_sender=True)
    assert crpa.io.load_solution(result).air == air
    assert "100 % or 25 % of its power" in (tmp_path / "r.html").read_text()
    assert main(["verify", scenario, result, *flags]) == 0
    assert main(["solve", "munich", "--two-way", "--tol", "0.1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out.partition("\n{")[2].join(["{", ""]))["air"]["two_way"]
    assert main(["solve", scenario, "--levels", "loud"]) != 0


@pytest.mark.parametrize("channels", [None, {n: n % 2 for n in range(6)}])
def test_a_saved_scenario_keeps_the_gains_and_a_radios_margin(tmp_path, channels):
    mesh = crpa.random_problem(6, seed=1, snr_db=35)
    air = crpa.SharedAir(True, "summed", channels, levels=(1, 0.5), conflicts=[(0, 5)])
    problem = replace(mesh, network=mesh.network.with_radios("wifi6"), air=air, scheme="tdm")
    crpa.io.save_scenario(problem, tmp_path / "saved.toml")
    again, solution = crpa.io.load_scenario(tmp_path / "saved.toml"), crpa.solve(problem)
    assert replace(again.air, gains=None) == air
    assert crpa.verify(again, solution).outcome == "verified"
    assert crpa.solve(again).utility == solution.utility


def test_a_study_notices_other_gains(tmp_path):
    def sweep(scale):
        gains = scale * (1 - np.eye(4))
        air = crpa.SharedAir(interference="summed", gains=gains)
        return crpa.sweep(
            lambda seed: replace(crpa.random_problem(4, seed=seed), air=air),
            out=tmp_path,
            workers=1,
        )

    sweep(1.0)
    with pytest.raises(crpa.InputError):
        sweep(2.0)
