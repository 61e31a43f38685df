"""Damaged files give a result or an `InputError`, and nothing else, not even a warning.

Set CRPA_FUZZ_ROUNDS for a longer run.
"""

import io
import json
import os
import random
import re
import zipfile

import numpy as np
import pytest
from doc_fixtures import gaussian, meshviewer, netjson
from io_samples import DATA, GRAPHML, SITES, imported, workbook, write

from crpa_model import InputError
from crpa_model.io import load_scenario, load_solution, read_channels

ROUNDS = int(os.environ.get("CRPA_FUZZ_ROUNDS", "60"))
TOKEN = re.compile(rb'"[^"\n]*"|[\w.+-]+|\[[^][]*\]|\{[^{}]*\}')
ODD = [
    *b'0 -1 0.5 1e308 1e-320 1e999 nan inf true null [] [[]] {} [0] [{}] "" "inf" "a"'.split(),
    *b'" , ; # < [ { } = "\\ud800" "\\u0000" 1979-05-27 99999999999999999999999999'.split(),
    *[b"", b"\n", b"\0", b"\xff", b"9" * 400, "٣".encode(), "²".encode()],
]


def mutate(data, draw):
    for _ in range(draw.choice([1, 1, 1, 2, 4])):
        tokens = list(TOKEN.finditer(data)) + list(re.finditer(rb"[\w.+-]+", data))
        if tokens and draw.random() < 0.8:
            start, end = draw.choice(tokens).span()
            new = draw.choice(ODD) if draw.random() < 0.6 else draw.choice(tokens)[0]
        else:
            start = draw.randrange(len(data) + 1)
            end, new = start + draw.choice([0, 1, 20]), draw.randbytes(draw.randrange(2))
        data = data[:start] + new + data[end:]
    return data


def mutate_member(data, draw):
    """Damage one file inside a zip archive, where the checksums cannot catch it."""
    source, content = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    victim = draw.choice([n for n in source.namelist() if n.startswith(("xl/work", "H", "doc"))])
    with zipfile.ZipFile(content, "w") as archive:
        for name in source.namelist():
            member = source.read(name)
            archive.writestr(name, mutate(member, draw) if name == victim else member)
    return content.getvalue()


def saved(save, *arrays, **named):
    save(content := io.BytesIO(), *arrays, **named)
    return content.getvalue()


def from_file(read, *arguments):
    return lambda folder, data: read(write(folder / "file", data), *arguments)


def with_table(option):
    return lambda folder, data: imported(folder, SITES, **{option: data})


def to_gateways(folder, data):
    return imported(folder, data, to_gateways=True, largest_component=True, wired_mbps=1)


def kmz(text):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("doc.kml", text)
    return content.getvalue()


MAPS = DATA.parent / "importing" / "maps"
H = gaussian(2, 2, 1, 2)
channels = from_file(read_channels, "rx tx rx_ant tx_ant")
CHANNEL_SCENARIO = """version = 1
nodes = [{name = "a"}, {name = "b", antenna_gain_dbi = 3}]
links = [{from = "a", to = "b"}, {from = "a", to = "b", capacity_mbps = 5}]
sessions = [{from = "a", to = "b", demand_mbps = 1}]
utility = "demand-capped"
channels = {file = "h.npy", axes = "snapshot link rx_ant tx_ant", snapshot = 1, floor_db = -90}
"""
READERS = {
    "scenario": ((DATA / "scenario_v1.toml").read_bytes(), from_file(load_scenario)),
    "channel scenario": (CHANNEL_SCENARIO, from_file(load_scenario)),
    "result": ((DATA / "result_v1.json").read_bytes(), from_file(load_solution)),
    "sites": (SITES, imported),
    "degrees": ("id;lat;lon;z;antennas;gw\na;51,3;12,4;3;2;1\nb;51,301;12,4;5;1;0\n", to_gateways),
    "links": ("from to snr_db oneway\n007 NA 3.5 no\nNA Müller 9 yes\n", with_table("links")),
    "sessions": ("from,to,min_mbps,weight\n007,NA,1,2\nNA,007,0,1\n", with_table("sessions")),
    "workbook": (workbook(Sites=[["name", "x", "y"], ["a", 0, 0], [7, 5.5, 1]]), imported),
    "meshviewer": (json.dumps(meshviewer()), to_gateways),
    "netjson": (json.dumps(netjson()), imported),
    "graphml": (GRAPHML, imported),
    "kml": ((MAPS / "kml_a.kml").read_bytes(), imported),
    "kmz": (kmz((MAPS / "kml_a.kml").read_bytes()), imported),
    "geojson": ((MAPS / "geojson_a.geojson").read_bytes(), imported),
    "gml": ((MAPS / "gml_a.gml").read_bytes(), imported),
    "listed positions": ((MAPS / "position_list_a.json").read_bytes(), imported),
    "lengths": ((MAPS / "length_km_a.csv").read_bytes(), imported),
    "sites with lines": ((MAPS / "site_with_lines.kml").read_bytes(), imported),
    "projected": ((MAPS / "crs_feet.geojson").read_bytes(), imported),
    "yed": ((MAPS / "yed_plain_lines.graphml").read_bytes(), imported),
    "wkt": (
        'name,wkt,channel\na,POINT(7 5),1\nb,POINT(7 5.001),6\n,"LINESTRING(7 5,7 5.001)",\n',
        imported,
    ),
    "both ends": ("from,x1,y1,to,x2,y2,freq\na,0,0,b,30,40,2412\nb,30,40,c,9,90,2412\n", imported),
    "npy": (saved(np.save, H), channels),
    "npz": (saved(np.savez, H=H), channels),
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("kind", READERS)
def test_damaged_files(tmp_path, kind):
    sample, read = READERS[kind]
    sample = sample.encode() if isinstance(sample, str) else sample
    np.save(tmp_path / "h.npy", H)
    read(tmp_path, sample)
    draw, refused = random.Random(kind), 0
    for _ in range(ROUNDS):
        inside = sample.startswith(b"PK") and draw.random() < 0.8
        try:
            read(tmp_path, (mutate_member if inside else mutate)(sample, draw))
        except InputError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert refused > 0
