"""`save_scenario` writes a problem that loads back exactly."""

import dataclasses
import json
import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from programs import OneBeam

import crpa_model as crpa
from crpa_model.cli import main
from crpa_model.io import load_scenario, save_scenario
from crpa_model.io.scenario import saving

LABELS = [7, "7", None, (1, ("a", None)), 2.5, float("inf"), "", 'ü"\\\n\x7f\0😀 # = [', (), True]


def awkward():
    network = crpa.Network()
    for index, label in enumerate(LABELS):
        network.add_node(
            label, 0.1 / 3**index, 2e7 / 3, [None, (0.1, 1 / 3), (1, 2, 3e-9)][index % 3]
        )
    for tx, rx in zip(LABELS, LABELS[1:] + LABELS[:1], strict=True):
        network.add_link(tx, rx, [[1 / 3 + 1e-300j, complex(-0.0, -0.0)]], 1e-13 / 7)
    network.add_link(7, "7", [[0, 0]])
    network.add_wired_link(None, 7, 1e8 / 3)
    sessions = [
        crpa.Session([7, None], {(), 2.5}, name="=[x]", min_rate=1 / 3, max_rate=1e7 / 7),
        crpa.Session(None, (1, ("a", None))),
    ]
    air = crpa.SharedAir(False, {None: [7, ()]}, dict(zip(LABELS, [1, "x"] * 5, strict=True)))
    return crpa.Problem(network, sessions, crpa.DemandCapped([0.1, 1 / 3], [1, 0.7]), air=air)


def bits(problem):
    """Every field, so that a field which is added later and not saved is noticed."""

    def fields(record):
        values = (getattr(record, each.name) for each in dataclasses.fields(record))
        return [(v.shape, v.tobytes()) if isinstance(v, np.ndarray) else v for v in values]

    network = problem.network
    nodes = [(repr(label), fields(node)) for label, node in network.nodes.items()]
    return nodes, list(map(fields, network.links)), fields(problem)[1:]


MESH = crpa.random_problem(4, 2, bandwidth=20e6)
PROBLEMS = {
    "awkward": awkward(),
    "default": MESH,
    "subcarriers": replace(crpa.random_problem(4, 2, subcarriers=3), scheme="fdm"),
    "real radios": replace(
        MESH, network=MESH.network.with_radios({0: "wifi6", 1: crpa.RealRadio(2)})
    ),
    "least power": replace(MESH, objective="least-power", air=crpa.SharedAir(channels=2)),
    "alpha": replace(MESH, utility=crpa.AlphaFair(1 / 3), air=crpa.SharedAir(interference=100 / 3)),
    "no range": replace(MESH, utility=crpa.Leximin([1, 2]), air=crpa.SharedAir(interference=0)),
}


@pytest.mark.parametrize("most_inline", [1000, 0])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_problem_loads_back_bit_for_bit(tmp_path, monkeypatch, name, most_inline):
    monkeypatch.setattr(saving, "MOST_INLINE_ENTRIES", most_inline)
    save_scenario(PROBLEMS[name], tmp_path / "here" / "mesh.toml")
    moved = (tmp_path / "here").rename(tmp_path / "there")
    assert bits(load_scenario(moved / "mesh.toml")) == bits(PROBLEMS[name])
    assert len(list(moved.iterdir())) == 1 + (most_inline == 0)


def test_a_missing_or_foreign_channel_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "MOST_INLINE_ENTRIES", 0)
    save_scenario(MESH, tmp_path / "a.toml")
    file = tmp_path / "a.toml.npy"
    for change, message in [
        (lambda: np.save(file, 2 * np.load(file)), "does not hold the channels"),
        (lambda: file.write_bytes(file.read_bytes()[:200]), "cut short"),
        (file.unlink, "cannot read"),
    ]:
        change()
        with pytest.raises(crpa.InputError, match=message):
            load_scenario(tmp_path / "a.toml")


def test_code_is_left_out_with_a_warning(tmp_path):
    own = replace(MESH, utility=cp.geo_mean, constraints=lambda v: [v.loads <= 1], scheme=OneBeam())
    with pytest.warns(UserWarning, match="lacks the problem's utility and constraints and scheme"):
        save_scenario(own, tmp_path / "a.toml")
    assert bits(load_scenario(tmp_path / "a.toml")) == bits(MESH)


@pytest.mark.parametrize("label", [frozenset(), "\ud800"])
def test_a_label_that_no_file_can_hold_is_refused(tmp_path, label):
    network = MESH.network.copy()
    network.add_node(label)
    with pytest.raises(crpa.InputError, match=r"relabel|no character"):
        save_scenario(replace(MESH, network=network), tmp_path / "a.toml")
    assert not list(tmp_path.iterdir())


def test_the_commands_and_studies_take_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_scenario(replace(MESH, air=crpa.SharedAir(interference=300)), "a.toml")
    assert main(["solve", "a.toml", "--radio", "wifi6", "--no-half-duplex", "--json"]) == 0
    air, real = crpa.SharedAir(False, 300), MESH.network.with_radios("wifi6")
    expected = crpa.solve(replace(MESH, network=real, air=air))
    assert json.loads(capsys.readouterr().out)["utility"] == expected.utility
    (tmp_path / "s.toml").write_text('version = 1\nscenario = "a.toml"\ngrid.utility = ["max-min"]')
    command = ["sweep", "s.toml", "--out", "s", "--workers", "1", "--plots", "none"]
    assert main(command) == 0 and main([*command, "--draws", "2"]) == 2


def test_any_value_of_the_wrong_kind_is_an_input_error(tmp_path):
    file = tmp_path / "a.toml"
    pair = crpa.random_problem(2, 1, antennas=1)
    save_scenario(replace(pair, network=pair.network.with_radios("wifi6")), file)
    text, refused = file.read_text(), 0
    for found in re.finditer(r'(?<== )(\[[^][\n]*\]|\{[^{}]*\}|[-\w."]+)', text):
        for wrong in ('"x"', "{}", "[[]]", "-1", "nan", "[99999, 99999]"):
            file.write_text(text[: found.start()] + wrong + text[found.end() :])
            try:
                load_scenario(file)
            except crpa.InputError as error:
                refused += 1
                assert "a.toml" in str(error)
    assert refused > 100
