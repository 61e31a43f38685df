"""Samples and shortcuts that the tests of the file layer share."""

import io
from pathlib import Path

import h5py
import numpy as np
import openpyxl

import crpa_model as crpa
from crpa_model.io import import_scenario
from crpa_model.model.solution import Progress

DATA = Path(__file__).parent / "data"
SITES = "name,x,y\n007,0.5,0\nNA,120.25,1040.5\nMüller,-60,1280.75\n"
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d0" for="node" attr.name="x"/>
<key id="d1" for="node" attr.name="y"><default>0</default></key>
<key id="d2" for="edge" attr.name="snr_db"/>
<graph edgedefault="undirected">
<node id="a"><data key="d0">0</data></node>
<node id="b"><data key="d0">30</data><data key="d1">40</data></node>
<node id="c"><data key="d0">60</data></node>
<edge source="a" target="b"/><edge source="b" target="a"/><edge source="a" target="z"/>
<edge id="e3" source="b" target="c" directed="true"><data key="d2">15</data></edge>
</graph></graphml>
"""


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def imported(folder, content, name="sites.csv", **options):
    """Import `content`. The options `links` and `sessions` are contents too."""
    for key in {"links", "sessions"} & set(options):
        options[key] = write(folder / f"{key}.csv", options[key])
    return import_scenario(write(folder / name, content), folder / "scenario.toml", **options)


def positions(problem):
    return {name: node.position for name, node in problem.network.nodes.items()}


def ends(problem):
    return [(link.tx, link.rx) for link in problem.network.links]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def save_v73(path, **variables):
    """As MATLAB's -v7.3 does: axes reversed, complex as pairs, cells as references."""

    def store(group, name, value):
        if isinstance(value, dict):
            for key, field in value.items():
                store(group.require_group(name), key, field)
            return group[name]
        if value.dtype == object:
            cells = group.create_dataset(name, value.shape[::-1], h5py.ref_dtype)
            for index, cell in np.ndenumerate(value):
                held = store(group.file.require_group("#refs#"), f"{name}{index}", cell)
                cells[index[::-1]] = held.ref
            return cells
        if not value.size:
            group.create_dataset(name, data=np.array(value.shape, "u8")).attrs["MATLAB_empty"] = 1
            return group[name]
        pairs = np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag")
        return group.create_dataset(name, data=pairs)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def sample_solution(a="a", b="b", c="c"):
    """A made-up solution in which every field has something to lose."""
    covariance = [[0.1, 0.01j / 3], [-0.01j / 3, 0.2]]
    return crpa.Solution(
        status="limit",
        rates=[1 / 3, 2e7],
        flows=[[1 / 3, 0], [0, 2e7], [0, 0]],
        utility=-np.inf,
        upper_bound=15.75,
        gap=np.inf,
        prices=[3.0, 5e-8, 0],
        schedule={
            a: [
                crpa.Slot(0.25, [1, 0], [covariance, np.zeros((2, 2))], [8e7, 0.0]),
                crpa.Slot(0.75, [0], [np.eye(2)], [1.0], bands=[1.0]),
            ],
            b: [],
            c: [],
        },
        duals=(np.array(0.5), np.zeros((3, 2)), np.array([-1.0, 2.0])),
        history=(Progress(1, -np.inf, np.inf, np.inf, 0.01), Progress(2, 1.0, 2.0, 0.5, 0.02)),
        iterations=2,
        seconds=0.02,
        method="auto",
        scheme="fdm",
        tol=1e-4,
        sessions=(
            crpa.Session(a, b, name="vidéo", min_rate=0.1, max_rate=9.0),
            crpa.Session(a, {b, c}),
        ),
        links=((a, b), (a, c), (b, c)),
        unit="bit/s",
        notes=("stopped by the time limit",),
    )
