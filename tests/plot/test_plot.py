import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import small_mesh, solved
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import crpa_model as crpa

HOSTILE = "<script>alert(1)</script> $\\nope$"


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_convergence_draws_both_bounds(ax):
    solution = solved(small_mesh(0))
    assert crpa.plot.convergence(solution, ax) is ax
    bound, utility = (line.get_ydata() for line in ax.lines)
    assert (bound[-1], utility[-1]) == (solution.upper_bound, solution.history[-1].utility)


@pytest.mark.parametrize(("sessions", "legend"), [(3, "flow of"), (9, "load of")])
def test_the_map_shows_traffic_and_bottlenecks(ax, sessions, legend):
    problem = crpa.random_problem(12, sessions)
    solution = solved(problem)
    assert crpa.plot.mesh(problem, solution, ax) is ax and ax.get_xlabel() == "x (m)"
    worth = solution.prices * solution.loads
    busiest = max(problem.network.nodes, key=lambda n: worth[problem.network.links_from(n)].sum())
    assert f"bottleneck 1: the radio of {busiest}" in labels(ax)
    assert any(label.startswith(legend) for label in labels(ax))


def test_the_map_refuses_another_networks_solution(ax):
    with pytest.raises(crpa.InputError, match="another network"):
        crpa.plot.mesh(small_mesh(0, links=8), solved(small_mesh(0)), ax)


def test_schemes_draws_every_rate(ax):
    comparison = crpa.compare(small_mesh(0, bandwidth=1e7), ["dpc", "tdm"])
    crpa.plot.schemes(comparison, ax)
    rates = np.concatenate([solution.rates / 1e6 for solution in comparison.values()])
    assert_array_equal([bar.get_height() for bar in ax.patches], rates)
    assert ax.get_ylabel() == "rate (Mbit/s)" and labels(ax)[1] == "tdm  ×1.00"


def test_region_draws_each_scheme(ax):
    regions = crpa.capacity_region([[[1, 0]], [[1, 1]]], 10)
    assert labels(crpa.plot.region(regions, ax)) == list(regions)
    assert_array_equal(ax.lines[0].get_xydata(), regions["dpc"])


def test_the_report_is_self_contained_and_names_stay_text(tmp_path):
    network = crpa.Network()
    for label in (HOSTILE, "b", "c"):
        network.add_node(label)
    for receiver in "bc":
        network.add_link(HOSTILE, receiver, [[1, 2]])
    problem = crpa.Problem(network, [crpa.Session(HOSTILE, "b", name=HOSTILE), (HOSTILE, "c")])
    path = tmp_path / "report.html"
    crpa.plot.write_report(problem, solved(problem), path, crpa.compare(problem))

    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = text.append
    parser.feed(path.read_text(encoding="utf-8"))
    assert HOSTILE in text and not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert [given["src"][:15] for tag, given in tags if tag == "img"] == ["data:image/png;"] * 3


def test_a_node_without_a_position_leaves_the_others_in_place():
    network = crpa.Network()
    for label, position in enumerate([(0, 0), (100, 0), (0, 50), None, None]):
        network.add_node(label, position=position)
    for tx, rx in [(0, 1), (1, 2), (1, 3)]:
        network.add_wired_link(tx, rx, 1)
    ax = crpa.plot.mesh(crpa.Problem(network, [(0, 3)]))
    points = ax.collections[1].get_offsets()
    assert points[:3].tolist() == [[0, 0], [100, 0], [0, 50]]
    assert np.linalg.norm(points[3] - points[1]) == pytest.approx(10)
    assert "2 of the nodes" in ax.get_xlabel()


@pytest.mark.parametrize("air", [None, crpa.SharedAir(interference="neighbours", channels=3)])
def test_the_report_says_what_was_assumed(tmp_path, air):
    problem = replace(crpa.example("munich"), air=air)
    solution = solved(problem, tol=1e-2)
    crpa.plot.write_report(problem, solution, tmp_path / "report.html")
    page = re.sub(r'src=".*?"', "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert f"get {solution.rates.sum() / 1e6:.4g} Mbit/s in all" in page.partition("<h2>")[0]
    assert "are optimistic" in page and ("--half-duplex" in page) == (air is None)
    assert ("cannot receive while it sends" in page) == ("<h2>Timetable" in page) == bool(air)
    verdict = str(crpa.verify(problem, solution))
    assert verdict in page
    page = page.replace(verdict, "")
    assert not re.search(
        r"\d,\d{3}\b|\de[-+]\d", page.partition("<body>")[2].partition("<script>")[0]
    )
    assert "at least" not in page and "<pre" not in page


def test_a_notebook_shows_tables_and_names_stay_text():
    problem = replace(small_mesh(0), sessions=[crpa.Session(0, 4, name=HOSTILE), (1, 3)])
    solution = solved(problem)
    for result, cell in [
        (solution, HOSTILE),
        (crpa.compare(problem), "tdm-equal"),
        (crpa.rank_failures(problem), "node 4"),
    ]:
        tags, text, parser = [], [], HTMLParser()
        parser.handle_starttag = lambda tag, _, tags=tags: tags.append(tag)
        parser.handle_data = text.append
        parser.feed(result._repr_html_())
        assert cell in text and "table" in tags and "script" not in tags
