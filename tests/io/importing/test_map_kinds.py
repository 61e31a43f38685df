"""A small map for each kind of file that is easily misread. expected.json has the right results."""

import io
import json
import math
import tomllib
import zipfile
from pathlib import Path

import pytest
from io_samples import ends, imported, positions

import crpa_model as crpa
from crpa_model.cli import main

MAPS = Path(__file__).parent / "maps"
CASES = json.loads((MAPS / "expected.json").read_text(encoding="utf-8"))
KML = (MAPS / "kml_a.kml").read_text(encoding="utf-8")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name, *more):
        words = CASES[name]["command"].split()[3:]
        status = main(["import", str(MAPS / name), *words, *more])
        return status, "".join(capsys.readouterr())

    return run


def assert_as_expected(expected):
    problem = crpa.io.load_scenario("out.toml")
    links = problem.network.links
    found = {
        "nodes": len(problem.network.nodes),
        "one_way_links": len(links),
        "plausible_one_way_links": len(links),
        "wired_one_way_links": sum(link.channel is None for link in links),
        "sessions": len(problem.sessions),
    }
    for key, value in expected.items():
        if key == "distance_m":
            distance = math.dist(*map(positions(problem).get, value["between"]))
            assert distance == pytest.approx(value["value"], abs=value["tolerance"])
        elif key == "length_m":
            listed = tomllib.loads(Path("out.toml").read_text(encoding="utf-8"))["links"]
            (link,) = (k for k in listed if [k["from"], k["to"]] == value["between"])
            assert link["length_m"] == value["value"]
        elif key not in ("note", "note_names"):
            assert found[key] == value, key


@pytest.mark.parametrize("name", sorted(set(CASES) - {"xy_degrees_a.json"}))
def test_each_kind(run, name):
    expected = CASES[name]["expected"]
    status, said = run(name)
    if "with_wired_mbps_100" in expected:
        assert status == 2 and "--wired-mbps" in said
        if cause := expected.get("message_begins_with"):
            assert said.removeprefix("crpa: error: ").startswith(cause)
        else:
            assert "gateway hub1 was dropped" in said
        expected = expected["with_wired_mbps_100"]
        status, said = run(name, "--wired-mbps", "100")
    assert status == 0 and all(node in said for node in expected.get("note_names", ()))
    assert_as_expected(expected)


def test_degrees_under_x_and_y_need_a_flag(run):
    name = "xy_degrees_a.json"
    status, said = run(name)
    assert status == 2 and "degrees" in said and "--xy latlon" in said
    assert run(name, "--xy", "latlon")[0] == 0
    assert_as_expected(CASES[name]["expected"])
    assert run(name, "--xy", "metres")[0] == 0
    assert math.dist(*list(positions(crpa.io.load_scenario("out.toml")).values())[:2]) < 1


@pytest.mark.parametrize(
    ("name", "said"),
    [("bad_position_a.json", "impossible positions"), ("link_status_a.csv", "status")],
)
def test_the_notes_say_what_was_decided(run, name, said):
    assert said in run(name, "--wired-mbps", "10")[1]


def kmz(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("files/legend.kml", "<kml/>")
        archive.writestr("doc.kml", text)
    return content.getvalue()


def test_kmz_is_its_kml(tmp_path):
    plain, packed = (imported(tmp_path, each, "map").problem for each in (KML, kmz(KML)))
    assert (ends(plain), positions(plain)) == (ends(packed), positions(packed))


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def test_lines_join_the_sites_at_their_ends(tmp_path):
    a, b, c = [8.0, 50.0], [8.003, 50.0], [8.003, 50.002]
    features = [
        *(feature("Point", at, name=name) for name, at in zip("abc", (a, b, c), strict=True)),
        feature("LineString", [[8.00005, 50.0], c, b]),  # drawn by hand, by way of c
        feature("LineString", [b, c], type="fibre", capacity_mbps=50),
        feature("LineString", [a, [8.01, 50.01]]),
    ]
    result = imported(tmp_path, json.dumps({"type": "FeatureCollection", "features": features}))
    assert ends(result.problem) == [("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")]
    assert [link.capacity for link in result.problem.network.links] == [None, None, 5e7, 5e7]
    assert "do not end within 50 m of a site" in str(result)


def test_a_row_of_units_counts(tmp_path):
    imported(tmp_path, "from,to,length\n,,km\na,b,0.25\nb,c,0.1\n")
    links = tomllib.loads((tmp_path / "scenario.toml").read_text(encoding="utf-8"))["links"]
    assert [link["length_m"] for link in links] == [250, 100]
    result = imported(tmp_path, "name,x,y\n,m,m\na,0,0\nb,30,40\n")
    assert positions(result.problem) == {"a": (0, 0), "b": (30, 40)}


@pytest.mark.parametrize(("unit", "metres"), [("km", 2000), ("ft", 0.6096), ("miles", 3218.688)])
def test_lengths_in_other_units(tmp_path, unit, metres):
    imported(tmp_path, f"from,to,Distance ({unit})\na,b,2\n")
    (link,) = tomllib.loads((tmp_path / "scenario.toml").read_text(encoding="utf-8"))["links"]
    assert link["length_m"] == pytest.approx(metres)


def test_the_user_names_a_column(tmp_path):
    table = "name,Ort,Rechts,Hoch\nroof,a,0,0\nroof,b,30,40\n"
    titles = {"name": "Ort", "x": "Rechts", "y": "Hoch"}
    assert positions(imported(tmp_path, table, columns=titles).problem) == {
        "a": (0, 0),
        "b": (30, 40),
    }
    with pytest.raises(crpa.InputError, match="no column or field 'Höhe', to take as z"):
        imported(tmp_path, table, columns=titles | {"z": "Höhe"})
    with pytest.raises(crpa.InputError, match="role"):
        imported(tmp_path, table, columns={"colour": "Ort"})


def test_sessions_to_and_from_gateways(tmp_path):
    table = "name,x,y,gateway\ng,0,0,1\na,50,0,0\nh,100,0,1\n"
    sessions = imported(tmp_path, table, to_gateways=True, from_gateways=True).problem.sessions
    assert [(set(s.sources), set(s.destinations)) for s in sessions] == [
        ({"a"}, {"g", "h"}),
        ({"g", "h"}, {"a"}),
    ]


def test_a_slip_in_a_name_is_pointed_out(tmp_path):
    assert "(1): Mill and mill" in str(imported(tmp_path, "from,to\na,Mill\nmill,b\n"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            "name,X (km),Y (km)\na,0,0\nb,3,4\n",
            {"columns": {"x": "X (km)", "y": "Y (km)"}},
            "metres",
        ),
        ("<ogr:FeatureCollection/>", {}, "Geography Markup"),
        ("from,to,directed\na,b,1\n", {}, "one-way"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, content, options, message):
    with pytest.raises(crpa.InputError, match=message):
        imported(tmp_path, content, **options)


def test_a_link_that_is_down_gets_a_warning_and_a_map_is_no_scenario(tmp_path):
    assert "warning: kept links of status 'down'" in str(
        imported(tmp_path, "from,to,type,status\na,b,wifi,down\n")
    )
    with pytest.raises(crpa.InputError, match="crpa import"):
        crpa.io.load_scenario(MAPS / "kml_a.kml")
