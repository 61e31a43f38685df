"""What a planner gets back: the bottleneck, the report and the map."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import solved
from io_samples import ends, imported, positions
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import crpa_model as crpa
from crpa_model.analysis.bottlenecks import find_bottlenecks
from crpa_model.cli import main

ROOT = Path(__file__).parents[2]
KML = re.search(r"<\?xml.*?</kml>", (ROOT / "docs/planning.md").read_text("utf-8"), re.S)[0]
AIR = crpa.SharedAir(interference="neighbours", channels=3, one_sender=True)


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    options = {"gateways": ["School", "Library"], "from_gateways": True, "radio": "wifi6"}
    made = imported(tmp_path_factory.mktemp("village"), KML, range_m=160, **options)
    problem = replace(made.problem, scheme="tdm", air=AIR)
    return problem, solved(problem), made.path


def mesh(links, sessions, air=None, wires=(), **options):
    """Radio links of 1 bit/s/Hz, each named by its two ends."""
    network = crpa.Network()
    for label in sorted({*"".join([*links, *wires])}):
        network.add_node(label)
    for tx, rx in links:
        network.add_link(tx, rx, [[1.0]])
    for tx, rx in wires:
        network.add_wired_link(tx, rx, 0.25)
    return crpa.Problem(network, sessions, scheme="tdm", air=air, **options)


def main_bottleneck(problem):
    return next(iter(find_bottlenecks(problem, solved(problem))), None)


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (mesh(["ab", "ac"], [("a", "b"), ("a", "c")]), "the radio of a"),
        (mesh(["ab"], [("a", "c")], wires=["bc"]), "the wire from b to c"),
        (mesh(["ab", "bc"], [("a", "c")], crpa.SharedAir()), "the radio of b"),
        (
            mesh(["ab", "cd"], [("a", "b"), ("c", "d")], crpa.SharedAir(True, {"a": ["d"]})),
            "the air that (a and c|c and a) share",
        ),
    ],
)
def test_each_kind_of_bottleneck(problem, name):
    found = main_bottleneck(problem)
    assert re.fullmatch(name, found.name)
    assert (found.busy, found.gain) == pytest.approx((1, 1), abs=2e-3)


def test_a_ring_of_five_is_one_stretch_of_air():
    links = ["ab", "bc", "cd", "de", "ea"]
    found = main_bottleneck(mesh(links, list(map(tuple, links)), crpa.SharedAir()))
    assert (found.kind, sorted(found.nodes)) == ("air", list("abcde"))


def test_a_mesh_with_room_to_spare_has_no_bottleneck():
    assert main_bottleneck(mesh(["ab"], [crpa.Session("a", "b", max_rate=0.5)])) is None
    thrifty = mesh(["ab"], [crpa.Session("a", "b", min_rate=0.5)], objective="least-power")
    assert main_bottleneck(thrifty) is None


def test_the_villages_bottleneck_gains_what_solving_again_gains(village):
    problem, solution, _ = village
    first = find_bottlenecks(problem, solution)[0]
    node = problem.network.nodes["School"]
    wider = problem.network._changed({"School": replace(node, bandwidth=1.01 * node.bandwidth)}, {})
    after = solved(replace(problem, network=wider, air=solution.air), tol=1e-6)
    gain = 100 * np.expm1(np.mean(np.log(after.rates / solution.rates)))
    assert first.name == "the radio of School" and first.gain == pytest.approx(gain, rel=0.05)


def test_the_villages_report(village, tmp_path):
    problem, solution, path = village
    other = solved(replace(problem, network=crpa.io.load_scenario(path, seed=1).network), tol=1e-2)
    crpa.plot.write_report(problem, solution, tmp_path / "r.html", draws=[other, None])
    page = re.sub(r'src=".*?"', "", (tmp_path / "r.html").read_text(encoding="utf-8"))
    least, most = sorted(each.rates.sum() / 1e6 for each in (solution, other))
    for said in [
        "20 dBm",
        "20 MHz",
        "5.2 GHz",
        "exponent of 2.5",
        "overhead of Wi-Fi",
        "one random draw of Rayleigh fading (seed 0)",
        "no link below -1 dB",
        "main bottleneck is the radio of School, a gateway",
        f"Over 3 draws of the fading, the total is {least:.4g} to {most:.4g} Mbit/s",
        "In 1 of them the demands cannot be met",
        "any gateway → Orchard",
    ]:
        assert said in page
    assert most > 1.01 * least and page.count('class="node gateway"') == 2
    assert page.count("would take") == sum("would take" in note for note in solution.notes)
    with pytest.raises(crpa.InputError, match="same sessions"):
        crpa.plot.write_report(problem, solution, tmp_path / "r.html", draws=12)


def test_the_map_has_whole_names_gateways_and_colours_of_their_own(tmp_path):
    name = "The old water tower on the north hill"
    table = f"name,x,y,gateway,channel\n{name},0,0,1,1\nb,50,0,0,6\nc,0,50,0,11\n"
    problem = imported(tmp_path, table, from_gateways=True).problem
    ax = crpa.plot.mesh(problem, solved(problem, tol=1e-2), Figure().add_subplot())
    legend = ax.get_legend()
    handles = {t.get_text(): h for t, h in zip(legend.texts, legend.legend_handles, strict=True)}
    channels = {to_hex(h.get_facecolor()) for t, h in handles.items() if t.startswith("channel")}
    sessions = {to_hex(h.get_color()) for t, h in handles.items() if t.startswith(f"{name} → ")}
    assert (len(channels), len(sessions), len(channels | sessions)) == (3, 2, 5)
    assert "gateway" in handles and name in [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("suffix", ["geojson", "kml", "kmz"])
def test_the_villages_plan_imports_again(village, tmp_path, suffix):
    problem, solution, _ = village
    crpa.io.export_map(problem, solution, file := tmp_path / f"plan.{suffix}")
    again = crpa.io.import_scenario(file, tmp_path / "s.toml", from_gateways=True, radio="wifi6")
    assert (positions(again.problem), ends(again.problem)) == (positions(problem), ends(problem))
    assert (again.problem.sessions, again.problem.air) == (problem.sessions, solution.air)
    assert crpa.verify(replace(again.problem, scheme="tdm"), solution).violations == ()


def exported(problem, solution, folder):
    crpa.io.export_map(problem, solution, folder / "plan.geojson")
    return json.loads((folder / "plan.geojson").read_text(encoding="utf-8"))


def test_the_map_has_the_coordinates_that_came_in_and_each_links_figures(village, tmp_path):
    problem, solution, _ = village
    features = exported(problem, solution, tmp_path)["features"]
    given = [list(map(float, each)) for each in re.findall(r">([\d.]+),([\d.]+)<", KML)]
    assert [each["geometry"]["coordinates"] for each in features[:10]] == given
    links = [each["properties"] for each in features[10:]]
    assert [k["load_mbps"] for k in links] == pytest.approx(solution.loads / 1e6, abs=1e-6)
    assert [k["channel"] for k in links] == [solution.air.channels[tx] for tx, _ in solution.links]


def test_the_snr_is_that_before_a_real_radios_gap_and_ceiling(tmp_path):
    table = "name,x,y\na,0,0\nb,5,0\n"
    link = imported(tmp_path, table).problem.network.links[0]
    snr = 10 * np.log10(0.1 * np.mean(abs(link.channel) ** 2) / link.noise)
    problem = imported(tmp_path, table, radio="wifi6").problem
    line = exported(problem, solved(problem), tmp_path)["features"][2]
    assert snr > 40 and line["properties"]["planned_snr_db"] == round(snr, 1)


def test_a_map_in_feet_goes_back_in_feet(tmp_path):
    text = (ROOT / "tests/io/importing/maps/crs_feet.geojson").read_text(encoding="utf-8")
    problem, given = imported(tmp_path, text).problem, json.loads(text)
    plan = exported(problem, solved(problem), tmp_path)
    assert plan["crs"] == given["crs"]
    assert [f["geometry"] for f in plan["features"][:4]] == [
        f["geometry"] for f in given["features"][:4]
    ]


@pytest.mark.parametrize(("axes", "suffix"), [("x,y", "geojson"), ("lon,lat", "kml")])
def test_odd_names_wires_heights_and_unplaced_nodes_survive(tmp_path, axes, suffix):
    step = 100 if axes == "x,y" else 0.001
    table = f"name,{axes},z\n<b>&Cable,5,5,3\n007,{5 + step},5,9\nuplink,,,\n"
    links = "from,to,capacity_mbps,one_way\n<b>&Cable,007,,1\n007,uplink,50,\n"
    problem = imported(tmp_path, table, links=links).problem
    crpa.io.export_map(problem, solved(problem), file := tmp_path / f"plan.{suffix}")
    again = crpa.io.import_scenario(file, tmp_path / "again.toml").problem
    assert (positions(again), ends(again)) == (positions(problem), ends(problem))
    assert [link.capacity for link in again.network.links] == [None, 5e7, 5e7]


def test_the_command_draws_and_maps(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = str(imported(tmp_path, "name,x,y\na,0,0\nb,80,0\n").path)
    assert main(["solve", path, "--draws", "3", "--map", "a.geojson", "--json"]) == 0
    wanted = [solved(crpa.io.load_scenario(path, seed=seed)).rates for seed in range(3)]
    assert np.allclose(json.loads(capsys.readouterr().out)["draws"], wanted, rtol=1e-3)
    assert not math.isclose(wanted[0][0], wanted[1][0]) and Path("a.geojson").exists()
    for words, message in [
        ([path, "--map", "a.kml"], "where on Earth"),
        ([path, "--map", "a.shp"], "must end in"),
        ([path, "--draws", "0"], "--draws"),
        (["paper", "--draws", "3"], "no fading to draw again"),
    ]:
        assert main(["solve", *words]) == 2
        out, err = capsys.readouterr()
        assert message in err and not out
