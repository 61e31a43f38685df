"""GML, as NetworkX reads it."""

import re
from itertools import accumulate
from pathlib import Path

import networkx as nx

from crpa_model.io import limits
from crpa_model.io.files import reading
from crpa_model.io.importing.json_maps import flattened
from crpa_model.io.importing.records import Sorter, Survey, have_unique_names

GRAPH = re.compile(r"(?:^|\s)graph\s*\[")


def is_gml(text: str) -> bool:
    """Whether a graph opens within the first few lines."""
    return GRAPH.search(text[:2000]) is not None


def read_gml(text: str, path: Path, sort: Sorter) -> Survey:
    """The nodes, by their labels where those differ, and the edges."""
    bare = re.sub(r'"[^"]*"', "", text)
    limits.VALUES.check(len(bare.split()), path)
    limits.DEPTH.check(
        max(accumulate(1 if b == "[" else -1 for b in re.findall(r"[][]", bare)), default=0), path
    )
    if not re.search(r"\bmultigraph\b", bare):  # or NetworkX refuses a repeated edge
        text = GRAPH.sub(r"\g<0> multigraph 1 ", text, count=1)
    with reading(path, "GML file"):
        graph = nx.parse_gml(text, label=None)
    nodes = [
        sort.node(f"{path}, node {node}", flattened({"id": node, **data}))
        for node, data in graph.nodes(data=True)
    ]
    usual = ("directed", graph.is_directed())
    links = [
        sort.link(f"{path}, edge {u} – {v}", [("from", u), ("to", v), *flattened(data), usual])
        for u, v, data in graph.edges(data=True)
    ]
    return Survey(nodes, links, have_unique_names(nodes))
