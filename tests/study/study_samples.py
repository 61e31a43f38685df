"""Small studies, and ways to watch them."""

import csv
import time

import crpa_model as crpa

GRID = {"snr_db": [0, 10], "scheme": ["dpc", "tdm"]}


def small(seed, snr_db=10):
    return crpa.random_problem(4, 2, seed=seed, snr_db=snr_db)


def run(out, make_problem=small, grid=GRID, **changes):
    """A study in this process, without pictures."""
    usual = {"draws": 2, "seed": 1, "workers": 1, "plots": False}
    return crpa.sweep(make_problem, grid, out=out, **usual | changes)


def table(folder, name="results.csv"):
    with (folder / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def numbers(folder):
    """results.csv without the one column that may differ between runs."""
    return [row | {"seconds": None} for row in table(folder)]


def lines(folder):
    journal = folder / "cases.jsonl"
    return journal.read_bytes().splitlines(keepends=True) if journal.exists() else []


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def wait_for(condition):
    """The deadline only keeps a broken test from hanging."""
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
