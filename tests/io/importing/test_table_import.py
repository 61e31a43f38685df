import io
import unicodedata

import openpyxl
import pytest
from io_samples import SITES, ends, imported, positions, workbook, write

from crpa_model import InputError, Session
from crpa_model.io import import_scenario

CLEAN = {"007": (0.5, 0), "NA": (120.25, 1040.5), "Müller": (-60, 1280.75)}
GERMAN = SITES.replace(",", ";").replace(".", ",")
ROWS = [["name", "x", "y"], *([name, *place] for name, place in CLEAN.items())]
SAME = {
    "clean": SITES,
    "byte-order mark": SITES.encode("utf-8-sig"),
    "UTF-16 with tabs": SITES.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": SITES.encode("utf-16-le"),
    "Windows-1252": GERMAN.encode("cp1252"),
    "decomposed letters": unicodedata.normalize("NFD", SITES),
    "thousands": GERMAN.replace("1040", "1.040").replace("1280", "1\xa0280").replace("-", "−"),
    "exponents": GERMAN.replace("-60", "-6,000E+01").replace("1040,5", "1 040,500"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '" , "').replace("\n", '"\n"')[:-1],
    "spaces": "# " + SITES.replace(",", " \t ") + "# the end\n",
    "odd titles": SITES.replace("name,x,y", " Node ID ,X (m), y_location"),
    "title and gaps": "sep=;\nSites, 2024;;\n;;\n" + GERMAN.replace("\n", ";\n\n"),
    "old line ends": SITES.replace("\n", "\r"),
    "repeats": SITES + SITES,
    "totals": SITES + "Total,60.75,2321.25\n",
    "names under any title": SITES.replace("name", "Gebäude"),
    "workbook": workbook(Notes=[["see next sheet"]], Plan=[["Sites"], [], *ROWS]),
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, form):
    assert positions(imported(tmp_path, SAME[form]).problem) == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SITES.replace("120.25", "12O"), "line 3: x must be a number, not '12O'"),
        (SITES.replace("120.25", "nan"), "line 3: x must be a number"),
        (SITES.replace("120.25", "1e999"), "line 3: x must be finite"),
        (SITES.replace("120.25", ""), "line 3: node 'NA' needs both x and y"),
        (SITES.replace("120.25", "120,25"), "line 3: 4 values under 3 titles"),
        (SITES.replace("120.25", '"1,200"'), "line 3: x is '1,200', which is ambiguous"),
        ("name;x;y\na;800;0\nb;1.200;0\n", "line 3: x is '1.200', which is ambiguous"),
        (SITES.replace("NA", '"NA'), "line 3: .*stray quote"),
        (SITES.replace("NA", "007"), "line 3: node '007' appears with other values at .*line 2"),
        (SITES.replace("NA", ""), "line 3: the node has no name"),
        (SITES.replace("x,y", "x (ft),y (ft)"), r"line 1: .*'x \(ft\)' is not clear"),
        (SITES.replace("x,y", "x,y,X"), "line 1: the columns 'x' and 'X' both mean x"),
        (SITES.replace("x,y", "lat,lon"), "line 3: latitude must lie between -90 and 90"),
        ("name,x,y\na,12.37,51.34\nb,12.38,51.35\n", "if these are degrees"),
        ("name x y\na 1\n", "line 2: 2 values under 3 titles"),
        ("name,x,y,gateway\na,0,0,perhaps\n", "line 2: gateway must be yes or no"),
        ("1 21.5 23\n2 24.5 20\n", "line 1: found no header"),
        ("name,x,y\n", "line 1: there is no row"),
        ("name\nTown Hall\n", "neither positions nor links"),
        ("name,x,y\nМосква,0,0\n".encode("cp1251"), "line 2: .*--encoding"),
        (SITES.encode() + b"caf\xe9,1,1\n", "line 5: this is not utf-8"),
        (workbook(Plan=[*ROWS, ["d", "far", 1]]), "sheet 'Plan', row 5: x must be a number"),
        (workbook(Plan=ROWS)[:-30], "not a readable .xlsx"),
        (b"", "empty"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"sites.csv.*{message}"):
        imported(tmp_path, content)
    assert not (tmp_path / "scenario.toml").exists()


def test_three_decimals_follow_the_rest_of_the_table(tmp_path):
    for table in ("name;x;y\na;0;0\nb;1,200;5\n", "name;x;y\na;0.5;0\nb;1.200;5\n"):
        assert positions(imported(tmp_path, table).problem)["b"] == (1.2, 5)


def test_a_code_page_is_named_or_else_reported(tmp_path):
    table = SITES.replace("Müller", "Łódź").encode("cp1250")
    assert "Łódź" in imported(tmp_path, table, encoding="cp1250").problem.network
    assert "use --encoding if these words look wrong (1): £ódŸ" in str(imported(tmp_path, table))


@pytest.mark.parametrize(
    ("a", "b", "metres"),
    [
        ("0,0", "0,0.01", 1113.19),  # a degree of the equator is 111,319 m
        ("0,179.995", "0,-179.995", 1113.19),
        ("45° N,7° W", "45.01,-7", 1111.32),  # a degree of latitude at 45° is 111,132 m
        ("60,10", "60,10.01", 558.00),
    ],
)
def test_degrees_become_metres(tmp_path, a, b, metres):
    places = positions(imported(tmp_path, f"id,Lat,Lng\na,{a}\nb,{b}\n").problem)
    assert abs(complex(*places["a"]) - complex(*places["b"])) == pytest.approx(metres, abs=0.02)


def test_a_number_shown_with_leading_zeros_keeps_them(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Plan=[ROWS[0], [7, 0, 0], [8.0, 5, 5]])))
    book["Plan"]["A2"].number_format = "000"
    book.save(content := io.BytesIO())
    assert list(positions(imported(tmp_path, content.getvalue()).problem)) == ["007", "8"]


def test_one_workbook_may_hold_all_three_tables(tmp_path):
    book = workbook(
        Sessions=[["from", "to"], ["NA", "007"]],
        Links=[["id", "from", "to"], [1, "007", "NA"]],
        Sites=ROWS,
    )
    problem = imported(tmp_path, book, sessions=book).problem
    assert ends(problem) == [("007", "NA"), ("NA", "007")]
    assert problem.sessions == (Session("NA", "007"),)


def test_optional_columns(tmp_path):
    problem = imported(
        tmp_path,
        "id,name,x,y,height,antennas,Power (dBm)\n1,a,0,0,3,4,30\n2,b,9,0,5,,\n3,c,,,,,\n",
        links="Source,Target,one way,Capacity (Mbit/s)\na,b,yes,\n2,3,,50\n",
        sessions="from,to,name,min_rate_mbps,weight\n1,b | c,up,0.5,2\n",
    ).problem
    assert positions(problem) == {"1": (0, 0, 3), "2": (9, 0, 5), "3": None}
    assert ends(problem) == [("1", "2"), ("2", "3"), ("3", "2")]
    radio, wired, _ = problem.network.links
    assert (radio.channel.shape, wired.capacity, problem.network.nodes["1"].power) == (
        (2, 4),
        5e7,
        1,
    )
    assert problem.sessions == (Session("1", {"2", "3"}, name="up", min_rate=5e5),)
    assert problem.utility.weights == (2,)


@pytest.mark.parametrize(
    ("sessions", "message"),
    [
        ("from,to\n007,Muller\n", "line 2: .*did you mean 'Müller'"),
        ("from,to\n007,007\n", "line 2: .*to itself"),
        ("from,to\n007,NA\n007,Müller\n", "line 3: no path leads"),
        ("from,to,min_rate\n007,NA,5\n", "line 1: .*'min_rate' is not clear"),
    ],
)
def test_a_bad_session_is_named(tmp_path, sessions, message):
    with pytest.raises(InputError, match=f"sessions.csv, {message}"):
        imported(tmp_path, SITES, links="from,to\n007,NA\n", sessions=sessions)


def test_names_that_give_way_to_ids_are_reported(tmp_path):
    table = write(tmp_path / "sites.csv", "ID,Name,X,Y\n1,Mill,0,0\n2,Farm,50,0\n")
    assert "1 (Mill)" in str(import_scenario(table, tmp_path / "s.toml"))
