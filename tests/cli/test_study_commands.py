"""`crpa sweep` and `crpa paper`."""

from dataclasses import replace

import pytest
from study_samples import contents, lines, table

import crpa_model as crpa
from crpa_model.cli import main

SCENARIO = """
version = 1
nodes = [{ name = "a", position = [0, 0] }, { name = "b", position = [80, 0] }]
links = [{ from = "a", to = "b" }]
sessions = [{ from = "a", to = "b" }]
"""


@pytest.fixture
def sweep(tmp_path):
    (tmp_path / "pair.toml").write_text(SCENARIO)
    (tmp_path / "rays.toml").write_text("version = 1\nchannels.file = 'rays.npy'\n")

    def command(text, *flags):
        (tmp_path / "study.toml").write_text("version = 1\n" + text)
        out = ["--out", str(tmp_path / "out"), "--workers", "1"]
        return main(["sweep", str(tmp_path / "study.toml"), *out, *flags])

    return command


def test_a_study_of_random_meshes_runs_and_grows(sweep, tmp_path, capsys):
    text = """
        seed = 3
        schemes = ["dpc", "tdm"]
        utility.name = "alpha-fair"
        mesh = { nodes = 4, sessions = 2 }
        grid = { snr_db = [0, 20], utility.alpha = [2] }
    """
    assert sweep(text) == 0
    assert "gain over tdm" in capsys.readouterr().out
    row = table(tmp_path / "out")[-1]
    problem = crpa.random_problem(4, 2, seed=int(row["seed"]), snr_db=20)
    solution = crpa.solve(replace(problem, scheme="tdm", utility=crpa.AlphaFair(2)))
    assert (row["utility.alpha"], float(row["utility"])) == ("2", solution.utility)
    assert {"rates.png", "utility.png", "gain.png"} <= contents(tmp_path / "out").keys()
    assert sweep(text, "--draws", "2") == 0
    assert len(lines(tmp_path / "out")) == 8
    assert sweep(text.replace("nodes = 4", "nodes = 5"), "--draws", "2") == 2
    assert "different study" in capsys.readouterr().err


def test_a_scenario_fades_anew_in_each_draw(sweep, tmp_path):
    text = 'scenario = "pair.toml"\ndraws = 2\n[grid]\n"radio.power_dbm" = [-20, 30]'
    assert sweep(text) == 0
    rates = [float(row["rate_0"]) for row in table(tmp_path / "out")]
    assert len(set(rates)) == 4
    assert max(rates[:2]) < min(rates[2:])
    (tmp_path / "pair.toml").write_text(SCENARIO.replace("80", "90"))
    assert sweep(text) == 2


def test_one_bad_value_is_a_row(sweep, tmp_path):
    assert sweep("grid.nodes = [1, 4]") == 0
    assert [row["status"] for row in table(tmp_path / "out")] == ["error", "optimal"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("draw = 3", "line 2: unknown key 'draw' (did you mean 'draws'?)"),
        ("draws = 'many'", "line 2: draws must be a whole number"),
        ("schemes = ['dpc', 'tmd']", "line 2: unknown schemes[1] 'tmd'"),
        ("[grid]\nsnr = [1]", "line 3: unknown grid key 'snr' (did you mean 'snr_db'?)"),
        ("[grid]\nsnr_db = []", "line 3: the grid's snr_db has no values"),
        ("[mesh]\nnodes = 1", "line 2: nodes must be"),
        ("[mesh]\nnodes = 50000\nside_m = 1", "limit of 500,000 one-way links"),
        ("[mesh]\nantennas = 1000", "channel entries"),
        ("utility = 'alpha-fair'", "utility.alpha is missing"),
        ("utility = 'os.py:system'", "unknown utility.name"),
        ("step = 0.1", "belongs to method"),
        ("scenario = 'none.toml'", "line 2: cannot read"),
        ("scenario = 'pair.toml'\nmesh.nodes = 4", "line 3: mesh is for random meshes"),
        ("scenario = 'pair.toml'\ngrid.radio.power = [1]", "did you mean 'power_dbm'"),
        ("scenario = 'rays.toml'\ndraws = 2", "all draws would be the same"),
    ],
)
def test_a_bad_study_file_is_refused_with_its_line(sweep, tmp_path, capsys, text, message):
    assert sweep(text) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_papers_experiment(tmp_path, capsys):
    flags = ["--draws", "2", "--max-iterations", "5", "--workers", "1", "--out", str(tmp_path)]
    assert main(["paper", *flags]) == 0
    rows = table(tmp_path)
    assert [row["scheme"] for row in rows] == ["dpc", "tdm", "tdm-equal"] * 2
    for dpc, tdm, equal in (rows[:3], rows[3:]):
        assert float(dpc["upper_bound"]) >= float(tdm["utility"])
        assert float(tdm["upper_bound"]) >= float(equal["utility"])
    for joint, layered in zip(rows[::3], table(tmp_path / "shortest-path"), strict=True):
        assert joint["seed"] == layered["seed"] and layered["status"] == "feasible"
        assert float(layered["utility"]) <= float(joint["upper_bound"])
    optimum = crpa.solve(crpa.example("paper")).utility
    bounds = [row for row in table(tmp_path, "convergence.csv") if row["run"] != "tdm"]
    assert len(bounds) == 15
    assert all(float(row["utility"]) <= optimum <= float(row["upper_bound"]) for row in bounds)
    pictures = {
        "cutting_plane.png",
        "subgradient.png",
        "tdm.png",
        "dpc_gain.png",
        "cross_layer_gain.png",
    }
    assert pictures <= {path.name for path in tmp_path.iterdir()}
    assert (tmp_path / "paper.txt").read_text(encoding="utf-8") in capsys.readouterr().out
