import json

import networkx as nx
import numpy as np
import pytest
from doc_fixtures import meshviewer, netjson
from io_samples import GRAPHML, SITES, ends, imported, positions, write

import crpa_model as crpa
from crpa_model.cli import main
from crpa_model.io import import_scenario, load_scenario, load_solution, save_solution

MESHVIEWER = json.dumps(meshviewer())
LINE = "name,x,y\na,0,0\nb,10,0\nc,20,0\nd,52.5,0\n"


def test_all_that_is_dropped_merged_or_assumed_is_told(tmp_path):
    result = imported(tmp_path, MESHVIEWER, "map.json")
    assert list(result.problem.network.nodes) == list("abcdef")
    assert set(map("".join, ends(result.problem))) == {
        "ab",
        "ba",
        "bc",
        "cb",
        "cd",
        "dc",
        "ef",
        "fe",
    }
    for told in [
        "dropped nodes with no position (2): g, h",
        "no position; --link-snr keeps them (2): d – g, g – e",
        "not radio; --wired-mbps keeps them (1): a – f",
        "first one's values (1): c – b",
        "unknown nodes (1): a – z",
        "to itself (1): a – a",
        "zero length or nearly so (1): c – d",
        "kept all 2 components",
        "assumed 3 random sessions",
        "ignored fields of links (1): source_tq",
        "radio defaults: 20 dBm",
        "link SNR: least",
    ]:
        assert told in str(result)


def test_the_file_gives_the_problem_that_was_returned(tmp_path):
    names = SITES.replace("007", '"a ""b"" \\ #😀"')
    made = imported(tmp_path, names, seed=3).problem
    loaded = load_scenario(tmp_path / "scenario.toml")
    assert (positions(loaded), loaded.sessions) == (positions(made), made.sessions)
    assert np.array_equal(*([link.channel for link in p.network.links] for p in (made, loaded)))


def test_an_import_ends_in_a_saved_and_verified_solution(tmp_path):
    problem = imported(tmp_path, MESHVIEWER, to_gateways=True, largest_component=True).problem
    assert problem.sessions == tuple(crpa.Session(name, {"a"}) for name in "bcd")
    solution = crpa.solve(problem)
    save_solution(solution, tmp_path / "result")
    assert load_solution(tmp_path / "result") == solution
    assert crpa.verify(
        load_scenario(tmp_path / "scenario.toml"), load_solution(tmp_path / "result")
    ).ok


def test_stated_values_keep_the_other_links(tmp_path):
    problem = imported(tmp_path, MESHVIEWER, link_snr_db=10, wired_mbps=100).problem
    assert positions(problem)["g"] is None
    assert problem.network.links[ends(problem).index(("f", "a"))].capacity == 1e8


def test_gateways(tmp_path):
    assert "no path to a gateway (2): e, f" in str(imported(tmp_path, MESHVIEWER, to_gateways=True))
    options = {"to_gateways": True, "largest_component": True}
    with pytest.raises(crpa.InputError, match="no node is a gateway"):
        imported(tmp_path, json.dumps(netjson()), **options)
    result = imported(tmp_path, json.dumps(netjson()), gateways=["f"], **options)
    assert result.problem.sessions == (crpa.Session("e", {"f"}),)
    assert "largest component that has a gateway" in str(result)


def test_random_sessions_join_different_connected_pairs(tmp_path):
    sessions = imported(tmp_path, MESHVIEWER, random_sessions=14).problem.sessions
    assert len(set(sessions)) == 4 * 3 + 2 * 1
    with pytest.raises(crpa.InputError, match="14 pairs of nodes reach each other"):
        imported(tmp_path, MESHVIEWER, random_sessions=15)


@pytest.mark.parametrize(("stated", "snr_db"), [(None, 20), (5, 5)])
def test_a_map_without_positions_states_its_snr(tmp_path, stated, snr_db):
    result = imported(tmp_path, json.dumps(netjson()), link_snr_db=stated)
    snr = [0.1 * abs(link.channel) ** 2 / link.noise for link in result.problem.network.links]
    assert 10 * np.log10(np.mean(snr)) == pytest.approx(snr_db, abs=2)
    assert f"assumed an SNR of {snr_db} dB" in str(result)


def test_netjson_positions_on_the_node_or_under_its_properties(tmp_path):
    graph = netjson()
    graph["nodes"][0]["location"] = {"lat": 45, "lng": 7}
    graph["nodes"][1]["properties"] = {"location": {"lat": "45.001", "lng": "7"}}
    graph["nodes"][2]["location"] = {"lat": 0, "lng": 0}
    collection = {"type": "NetworkCollection", "collection": [graph]}
    places = positions(imported(tmp_path, json.dumps(collection)).problem)
    assert list(places) == ["a", "b"]
    assert places["b"][1] - places["a"][1] == pytest.approx(111.13, abs=0.02)


def test_graphml(tmp_path):
    result = imported(tmp_path, GRAPHML, "map.graphml")
    assert positions(result.problem) == {"a": (0, 0), "b": (30, 40), "c": (60, 0)}
    assert ends(result.problem) == [("a", "b"), ("b", "a"), ("b", "c")]
    assert "unknown nodes (1): a – z (" in str(result) and "graphml, line 10)" in str(result)


def test_graphml_from_networkx_and_a_bare_list_of_links(tmp_path):
    graph = nx.cycle_graph("abc", nx.DiGraph)
    for content in ("\n".join(nx.generate_graphml(graph)), "from to directed\na b 1\nb c 1\nc a 1"):
        assert ends(imported(tmp_path, content).problem) == list(graph.edges)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MESHVIEWER[:200], "line 1, column .*not valid JSON"),
        ('{"type": "FeatureCollection"}', "not a NetJSON"),
        ('{"nodes": [[3]]}', r"nodes\[0\] must be a table"),
        ('{"nodes": [{"id": ["a"]}]}', r"nodes\[0\]: id must be one line of text"),
        ('{"nodes": [], "nodes": []}', "appears twice"),
        (GRAPHML[:-20], "line 11: not valid XML"),
        (GRAPHML.replace(">60<", ">far<").replace(">30<", ">near<"), "line 8: x must be a number"),
        (GRAPHML.replace("UTF-8", "1e308"), "unknown encoding"),
        ("<html></html>", "not GraphML"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml>&a;</graphml>', "entities"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_map_is_named(tmp_path, content, message):
    with pytest.raises(crpa.InputError, match=f"map.*{message}"):
        imported(tmp_path, content, "map")


def test_the_range(tmp_path):
    assert "assumed a range of 33 m" in str(imported(tmp_path, LINE))
    assert len(ends(imported(tmp_path, LINE, range_m=10).problem)) == 4
    cut = imported(tmp_path, LINE, links="from,to\na,c\na,d\n", range_m=30)
    assert "dropped links longer than 30 m (1): a – d" in str(cut)
    with pytest.raises(crpa.InputError, match="no two nodes are within range"):
        imported(tmp_path, LINE, range_m=5)


def test_only_an_unedited_import_is_overwritten(tmp_path):
    path = imported(tmp_path, LINE).path
    edited = imported(tmp_path, LINE, seed=1).path.read_text().replace("seed = 1", "seed = 2")
    with pytest.raises(crpa.InputError, match="--force"):
        imported(write(path, edited).parent, LINE)
    assert path.read_text() == edited
    assert "seed = 0" in imported(tmp_path, LINE, force=True).path.read_text()
    with pytest.raises(crpa.InputError, match="one of the files to read"):
        import_scenario(tmp_path / "sites.csv", tmp_path / "sites.csv", force=True)


def test_the_command(tmp_path, capsys):
    command = ["import", str(write(tmp_path / "line.csv", LINE)), "-o", str(tmp_path / "s.toml")]
    options = ["--range", "10", "--random-sessions", "2", "--largest-component", "--seed", "4"]
    assert main(command + options) == 0
    assert "3 nodes, 4 one-way links, 2 sessions" in capsys.readouterr().out
    assert main([*command, "--range", "nan"]) == 2
    assert "the range must be finite" in capsys.readouterr().err
