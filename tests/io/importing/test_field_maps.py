"""Maps as planners have them: each is invented, and of a kind that is easily misread."""

import json
import math
import tomllib
from pathlib import Path

import pytest
from io_samples import ends, imported, positions, write
from pyproj import Geod, Transformer

import crpa_model as crpa
from crpa_model.io import import_scenario

MAPS = Path(__file__).parent / "maps"
A, B, C = [11.25, 46.5], [11.251, 46.5], [11.251, 46.501]
AB = Geod(ellps="WGS84").inv(*A, *B)[2]  # 76.8 m
SITES = "name,lon,lat\na,11.25,46.5\nb,11.251,46.5\nc,11.251,46.501\n"


@pytest.fixture
def read(tmp_path):
    def read(name, **options):
        options |= {"links": MAPS / options["links"]} if "links" in options else {}
        return import_scenario(MAPS / name, tmp_path / "out.toml", **options)

    return read


def pairs(result):
    return {"–".join(sorted(map(str, pair))) for pair in ends(result.problem)}


def distance(result, first, second):
    return math.dist(*map(positions(result.problem).get, (first, second)))


def scenario(result):
    return tomllib.loads(result.path.read_text(encoding="utf-8"))


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def geojson(*features, **more):
    return json.dumps({"type": "FeatureCollection", **more, "features": features})


def kml(*placemarks):
    return f"<kml><Document>{''.join(placemarks)}</Document></kml>"


def shape(kind, *places, mode=""):
    text = " ".join(",".join(map(str, place)) for place in places)
    return f"<{kind}><altitudeMode>{mode}</altitudeMode><coordinates>{text}</coordinates></{kind}>"


def mark(name, *shapes):
    inside = f"<MultiGeometry>{''.join(shapes)}</MultiGeometry>"
    return f"<Placemark><name>{name}</name>{inside}</Placemark>"


POINTS = mark("a", shape("Point", A)), mark("b", shape("Point", B))


@pytest.mark.parametrize(
    ("name", "options", "nodes", "links", "lengths", "said"),
    [
        ("site_with_lines.kml", {}, 6, 6, {"Silo Barn": 197.1, "Well Pump": 137.7}, "Hut, Shed"),
        ("crs_feet.geojson", {}, 3, 4, {"Pier Loft": 202.6}, "EPSG:2263"),
        ("crs_degrees.geojson", {}, 4, 4, {"Escola Posto": 244.0}, "do not end within 50 m"),
        ("crs_degrees.geojson", {"xy": "lonlat"}, 4, 4, {"Escola Posto": 244.0}, "features[6]"),
        ("yed_plain_lines.graphml", {}, 4, 8, {}, "Tower – Bakery"),
        ("gephi_layout.graphml", {}, 3, 4, {}, "drawing's layout"),
        ("gephi_layout.graphml", {"xy": "layout"}, 3, 4, {}, "assumed an SNR of 20 dB"),
        ("gephi_edges.csv", {}, 3, 3, {}, "--two-way"),
        ("gephi_edges.csv", {"two_way": True}, 3, 4, {}, ""),
        ("tun_dtd.geojson", {}, 4, 2, {"Mesa Ranch": 209.4}, "Mesa – Mesa2, Mesa – Town"),
        ("two_strays.csv", {}, 6, 16, {}, "misplaced"),
        ("no_fix_words.csv", {}, 2, 2, {"Mesa Ranch": 209.4}, "no position (1): Van"),
        (
            "layer_sites.geojson",
            {"links": "layer_lines.geojson"},
            3,
            4,
            {"Abbey Dairy": 192.0, "Dairy Kiln": 228.7},
            "",
        ),
        (
            "ff_nodes.json",
            {"links": "ff_graph.json", "to_gateways": True},
            3,
            4,
            {"Backhaus Scheune": 174.6, "Scheune Teich": 180.0},
            "not radio; --wired-mbps keeps them (1): Backhaus – Teich",
        ),
    ],
)
def test_each_kind(read, name, options, nodes, links, lengths, said):
    result = read(name, **options)
    assert (len(positions(result.problem)), len(ends(result.problem))) == (nodes, links)
    assert said in str(result) and "of type" not in str(result)
    for pair, metres in lengths.items():
        assert tuple(pair.split()) in ends(result.problem)
        assert distance(result, *pair.split()) == pytest.approx(metres, abs=0.06)


def test_freifunks_two_files_keep_their_gateway(read):
    sessions = read("ff_nodes.json", links="ff_graph.json", to_gateways=True).problem.sessions
    assert sessions == tuple(crpa.Session(name, {"Backhaus"}) for name in ("Scheune", "Teich"))


def test_sndlib_is_named(read):
    with pytest.raises(crpa.InputError, match="SNDlib"):
        read("sndlib_native.txt")


def test_yeds_arrowheads_give_the_direction(tmp_path):
    text = (MAPS / "yed_plain_lines.graphml").read_text(encoding="utf-8")
    text = text.replace('target="none"', 'target="standard"', 1)
    text = text.replace('source="none" target="none"', 'source="delta" target="none"', 1)
    assert ends(imported(tmp_path, text).problem)[:3] == [
        ("Tower", "Bakery"),
        ("Forge", "Bakery"),
        ("Forge", "Tower"),
    ]


class TestStrays:
    NEAR = "name,x,y\na,0,0\nb,300,0\nc,0,390\nd,300,300\ne,600,300\n"

    def test_they_do_not_set_the_range(self, tmp_path, read):
        result = imported(tmp_path, self.NEAR + "far,45000,0\n")
        assert "misplaced" in result.notes[0] and result.notes[0].endswith("(1): far")
        assert "a range of 320 m" in str(result) and "far" not in result.problem.network
        two = read("two_strays.csv")
        assert two.notes[0].endswith("Away1, Away2") and "a range of 240 m" in str(two)

    def test_a_range_or_a_link_keeps_them_and_they_are_still_named(self, tmp_path):
        table = self.NEAR + "far,45000,0\n"
        assert "cut off from it (1): far" in str(imported(tmp_path, table, range_m=400))
        said = str(imported(tmp_path, table, links="from,to\na,b\nb,far\n"))
        assert "are they misplaced? (1): far" in said and "are they tunnels" in said

    @pytest.mark.parametrize(("x", "nodes"), [(5000, 3), (600_000, 2)])
    def test_beside_only_two_others_it_takes_more(self, tmp_path, x, nodes):
        table = f"name,x,y\na,0,0\nb,20,0\nc,{x},0\n"
        assert len(positions(imported(tmp_path, table).problem)) == nodes

    def test_a_long_chain_has_none(self, tmp_path):
        table = "name,x,y\n" + "".join(f"n{i},{3000 * i},0\n" for i in range(12))
        assert len(positions(imported(tmp_path, table).problem)) == 12


class TestKinds:
    @pytest.mark.parametrize("name", ["Netherton to Mill", "T1-T2", "Cable Street", "E1", "Alan"])
    def test_a_places_name_does_not_make_a_wire(self, tmp_path, name):
        line = mark(name, shape("LineString", A, B))
        for text in (
            kml(*POINTS, line),
            kml(*POINTS, f"<Folder><name>{name}</name>{line}</Folder>"),
        ):
            result = imported(tmp_path, text)
            assert pairs(result) == {"a–b"} and result.problem.network.links[0].channel is not None
            assert ("did not make links wired" in str(result)) == (name == "Cable Street")

    @pytest.mark.parametrize(
        ("title", "value"),
        [
            ("name", "Fibre link 2"),
            ("label", "OC-192c"),
            ("label", "10GbE"),
            ("type", "T1"),
            ("type", "WireGuard"),
            ("type", "tun0"),
            ("vpn", "yes"),
            ("wireless", "no"),
        ],
    )
    def test_a_field_that_says_so_does(self, tmp_path, title, value):
        result = imported(tmp_path, f"from,to,{title}\na,b,{value}\n", wired_mbps=5)
        assert [link.capacity for link in result.problem.network.links] == [5e6, 5e6]

    def test_an_unknown_type_gets_a_warning(self, tmp_path):
        notes = imported(tmp_path, "from,to,type\na,b,supernode\n").notes
        assert notes[0].startswith("warning: assumed that links of type 'supernode' are radio")


class TestShapes:
    @pytest.mark.parametrize("label_at", [A, [11.2505, 46.5]])
    def test_a_lines_label_is_no_site(self, tmp_path, label_at):
        line = mark("link", shape("Point", label_at), shape("LineString", A, B))
        result = imported(tmp_path, kml(*POINTS, line))
        assert list(positions(result.problem)) == ["a", "b"] and pairs(result) == {"a–b"}

    def test_links_by_range_in_place_of_lines_get_a_warning(self, tmp_path):
        road = mark("road", shape("LineString", [11.3, 46.5], [11.4, 46.5]))
        assert "no line joins two sites" in imported(tmp_path, kml(*POINTS, road)).notes[0]

    @pytest.mark.parametrize("delimiter", [",", ";", "\t"])
    def test_points_and_lines_in_well_known_text(self, tmp_path, delimiter):
        rows = [
            ["WKT", "name", "type"],
            ["POINT (11.25 46.5)", "a", ""],
            ["Point Z (11.251 46.5 3)", "b", ""],
            ["POINT(11.251 46.501)", "c", ""],
            ['"LINESTRING (11.25 46.5, 11.251 46.5)"', "Cable Street", ""],
            [
                '"MULTILINESTRING ((11.251 46.5,11.251 46.501), (11.25 46.5,11.251 46.501))"',
                "",
                "vpn",
            ],
        ]
        result = imported(tmp_path, "\n".join(map(delimiter.join, rows)))
        assert pairs(result) == {"a–b"} and "keeps them (2): b – c, a – c" in str(result)
        assert distance(result, "a", "b") == pytest.approx(AB, abs=0.01)

    def test_lines_alone_and_lines_as_a_second_file(self, tmp_path):
        lines = (
            'geom\n"LINESTRING(11.25 46.5,11.251 46.5)"\n"LINESTRING(11.251 46.5,11.251 46.501)"'
        )
        assert pairs(imported(tmp_path, lines)) == {"1–2", "2–3"}
        assert pairs(imported(tmp_path, SITES, links=lines)) == {"a–b", "b–c"}

    @pytest.mark.parametrize(
        "header",
        [
            "from,lat1,lon1,to,lat2,lon2",
            "Site A,Latitude A,Longitude A,Site B,Latitude B,Longitude B",
            "tx_name,tx_lat,tx_lng,rx_name,rx_lat,rx_lng",
            "Site 1 Name,Site 1 Latitude,Site 1 Longitude,Site 2 Name,Site 2 Lat,Site 2 Long",
            "source,start_lat,start_lon,target,end_lat,end_lon",
        ],
    )
    def test_both_ends_in_one_row(self, tmp_path, header):
        rows = "\na,46.5,11.25,b,46.5,11.251\nb,46.5,11.251,c,46.501,11.251\n"
        result = imported(tmp_path, header + rows)
        assert pairs(result) == {"a–b", "b–c"}
        assert distance(result, "a", "b") == pytest.approx(AB, abs=0.01)

    def test_both_ends_without_names_or_at_odds(self, tmp_path):
        result = imported(tmp_path, "x1,y1,x2,y2\n0,0,30,40\n30,40,90,40\n")
        assert positions(result.problem) == {"1": (0, 0), "2": (30, 40), "3": (90, 40)}
        odd = "from,x1,y1,to,x2,y2\na,0,0,b,30,40\nb,300,40,c,90,40\n"
        assert "end far from their nodes (1): b" in imported(tmp_path, odd).notes[0]


class TestHeights:
    @pytest.mark.parametrize(
        "content",
        [
            kml(
                mark("a", shape("Point", [*A, 812], mode="absolute")),
                mark("b", shape("Point", [*B, 10], mode="relativeToGround")),
            ),
            geojson(feature("Point", [*A, 812], name="a"), feature("Point", [*B, 10], name="b")),
            geojson(feature("Point", [*A, 60], name="a"), feature("Point", B, name="b", height=10)),
        ],
    )
    def test_those_from_different_levels_are_ignored(self, tmp_path, content):
        result = imported(tmp_path, content)
        assert distance(result, "a", "b") == pytest.approx(AB, abs=0.01)
        assert result.notes[0].startswith("warning: ignored heights")

    def test_those_from_one_level_count(self, tmp_path):
        marks = (
            mark(name, shape("Point", place, mode="absolute"))
            for name, place in (("a", [*A, 812]), ("b", [*B, 852]))
        )
        result = imported(tmp_path, kml(*marks))
        assert distance(result, "a", "b") == pytest.approx(math.hypot(AB, 40), abs=0.01)

    def test_a_column_is_believed_with_a_warning(self, tmp_path):
        result = imported(tmp_path, "name,x,y,z\na,0,0,812\nb,76,0,10\n")
        assert distance(result, "a", "b") > 800 and "above the sea" in result.notes[0]


class TestSystems:
    @pytest.mark.parametrize("code", [3857, 25832, 2263, 4258])
    def test_any_system_gives_metres_on_the_ground(self, tmp_path, code):
        places = [[-73.9, 40.7], [-73.899, 40.7]] if code == 2263 else [A, B]
        wanted = pytest.approx(Geod(ellps="WGS84").inv(*places[0], *places[1])[2], abs=0.01)
        project = Transformer.from_crs(4326, code, always_xy=True).transform
        at = {name: project(*place) for name, place in zip("ab", places, strict=True)}
        points = [feature("Point", place, name=name) for name, place in at.items()]
        table = "name,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in at.items())
        ewkt = "".join(f"{name},SRID={code};POINT({x} {y})\n" for name, (x, y) in at.items())
        for content, options in (
            (geojson(*points, crs={"properties": {"name": f"EPSG:{code}"}}), {}),
            (geojson(*points), {"xy": f"EPSG:{code}"}),
            (table, {"xy": f"epsg:{code}"}),
            ("name,geom\n" + ewkt, {}),
        ):
            assert distance(imported(tmp_path, content, **options), "a", "b") == wanted

    def test_an_unknown_system_is_refused_until_the_user_says(self, tmp_path):
        points = feature("Point", [0, 0], name="a"), feature("Point", [300, 400], name="b")
        content = geojson(*points, crs={"properties": {"name": "EPSG:999999"}})
        with pytest.raises(crpa.InputError, match=r"no known coordinate system.*--xy"):
            imported(tmp_path, content)
        assert distance(imported(tmp_path, content, xy="feet"), "a", "b") == pytest.approx(152.4)

    def test_stated_lengths_give_away_another_unit(self, tmp_path):
        links = "from,to,length_m\na,b,100\n"
        result = imported(tmp_path, "name,x,y\na,0,0\nb,328,0\n", links=links)
        assert "3.28 times as far apart" in result.notes[0]

    def test_a_link_far_from_the_middle_has_its_true_length(self, tmp_path):
        def gain(table):
            problem = imported(tmp_path, table, links="from,to\nx,y\n").problem
            return abs(problem.network.links[0].channel).sum()

        far = "x,-120,30\ny,-120,30.002\n"
        assert gain(SITES + far) == pytest.approx(gain("name,lon,lat\n" + far), rel=1e-4)


class TestBand:
    @pytest.mark.parametrize(
        ("title", "value"),
        [
            ("Frequency", "2.412"),
            ("Frequency", "2412"),
            ("Freq (MHz)", "2412"),
            ("freq", "2412 MHz"),
        ],
    )
    def test_a_frequency_in_any_unit(self, tmp_path, title, value):
        result = imported(tmp_path, f"name,x,y,{title}\na,0,0,{value}\nb,50,0,\n")
        assert [node.get("frequency_ghz") for node in scenario(result)["nodes"]] == [2.412, None]

    def test_channels_of_nodes_or_of_links(self, tmp_path):
        result = imported(tmp_path, "name,x,y,Channel\na,0,0,36\nb,50,0,149\n")
        assert result.problem.air.channels == {"a": 36, "b": 149}
        result = imported(tmp_path, "from,to,Channel,Frequency\na,b,1,2412\nb,c,6,2437\n")
        assert result.problem.air.channels == {"a": 1, "b": 1, "c": 6}
        assert "kept its first channel (1): b (1, not 6)" in str(result)

    def test_channels_that_only_some_have_get_a_warning(self, tmp_path):
        result = imported(tmp_path, "name,x,y,Channel\na,0,0,36\nb,50,0,auto\n")
        assert result.problem.air is None and result.notes[0].endswith("have none (1): b")


def test_an_import_leaves_no_session_on_a_link_below_the_floor(tmp_path):
    table = "name,x,y,gateway\ng,0,0,1\na,100,0,0\nb,1800,0,0\n"
    result = imported(tmp_path, table, radio="wifi6", to_gateways=True)
    assert pairs(result) == {"a–g"} and len(result.problem.sessions) == 1
    assert "below the floor" in result.notes[0] and "no path to a gateway (1): b" in str(result)
    # The scenario still lists them, so better antennas bring them back.
    text = result.path.read_text(encoding="utf-8").replace("gain_dbi = 0.0", "gain_dbi = 16")
    assert ("a", "b") in ends(crpa.io.load_scenario(write(result.path, text)))
    with pytest.raises(crpa.InputError, match="all links are too weak for wifi6"):
        imported(tmp_path, "name,x,y\na,0,0\nb,1800,0\n", radio="wifi6", force=True)
