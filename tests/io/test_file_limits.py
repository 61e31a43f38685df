"""Past a limit, a file is refused before the memory is spent."""

import io
import json
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from io_samples import imported, save_v73, write

from crpa_model import InputError
from crpa_model.io import import_scenario, limits, load_scenario, load_solution, read_channels
from crpa_model.io.channels.matlab import read_variable

GRID = "name,x,y\n" + "".join(f"n{i},{i % 40},{i // 40}\n" for i in range(800))
MANY_ANTENNAS = """version = 1
radio.antennas = 1024
propagation.range_m = 1
sessions = [{from = 0, to = 1}]
""" + "".join(f"[[nodes]]\nname = {i}\nposition = [0, 0]\n" for i in range(30))


@pytest.fixture(autouse=True)
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


def zipped(name, blocks):
    content = io.BytesIO()
    archive = zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open(name, "w") as member:
        member.writelines(blocks)
    return content.getvalue()


@pytest.mark.parametrize(
    "read", [load_scenario, load_solution, lambda f: import_scenario(f, f.parent / "s")]
)
def test_size(tmp_path, read):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(limits.RESULT_BYTES.most + 1)
    with pytest.raises(InputError, match=r"huge: more than the limit of .* bytes"):
        read(tmp_path / "huge")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 10**4, "32 levels"),
        ("a = " + "{a = " * 10**4, "32 levels"),
        ("a." * 10**4 + "a = 1", "32 levels"),
        ("version = 0x" + "f" * 10**4, "digits"),
        ("".join(f"[a{i}]\n" for i in range(10_001)), "different keys"),
        (MANY_ANTENNAS, "channel entries"),
    ],
    ids=range(6),
)
def test_scenarios(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write(tmp_path / "s.toml", text))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"nodes": ' + "[" * 10**4, "32 levels"),
        ("<graphml>" + "<a>" * 10**4, "32 levels"),
        ('{"nodes": ' + "1" * 10**4 + "}", "digits"),
        ("name" + "\n" * 2**21, "rows"),
        ('{"nodes": [' + "{}," * 10**5 + "{}]}", "100,000 nodes"),
        (GRID, "a range of 100 m makes 639,200 links"),
    ],
    ids=range(6),
)
def test_imports(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, content, range_m=100)


def test_nodes(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "NODES", limits.NODES._replace(most=20))
    for content in (GRID, json.dumps({"nodes": [{}] * 21}), "<graphml>" + "<node/>" * 21):
        with pytest.raises(InputError, match="limit of 20 nodes"):
            imported(tmp_path, content)
    with pytest.raises(InputError, match="limit of 20 nodes"):
        load_scenario(write(tmp_path / "s.toml", MANY_ANTENNAS))


def test_unpacked_workbook(tmp_path):
    with pytest.raises(InputError, match="unpacked workbook"):
        imported(tmp_path, zipped("xl/sharedStrings.xml", [bytes(2**20)] * 65))


def test_unpacked_arrays(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**5, 10**5)}
    )
    for content in (header.getvalue(), zipped("H.npy", [header.getvalue()])):
        with pytest.raises(InputError, match="unpacked array"):
            read_channels(write(tmp_path / "h", content), "rx tx")
    with h5py.File(save_v73(tmp_path / "h.mat"), "r+") as file:
        file.create_dataset("H", (10**5, 10**5), float, chunks=(10, 10))
    with pytest.raises(InputError, match="unpacked array"):
        read_variable(str(tmp_path / "h.mat"))
