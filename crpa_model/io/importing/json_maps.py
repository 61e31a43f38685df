"""Maps in JSON that are lists of nodes and of links, such as NetJSON and meshviewer.json."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from crpa_model.io import limits
from crpa_model.io.importing.records import FieldSorter, Record, Sorters, Survey
from crpa_model.io.section import Section

NESTED = ("properties", "location", "position", "pos", "coordinates", "geo", "nodeinfo", "data")
# These outrank fields that look alike: meshviewer's "gateway" is the one that a node uses.
STANDARD = ("id", "node_id", "is_gateway", "source", "target")
BARE = "entries"  # the key that a file's own list is given


def read_json_map(document: Section, sorters: Sorters) -> Survey:
    """The nodes and links of a parsed map, which may have only one of the two."""
    if document.values.get("type") == "NetworkCollection":
        graphs = [
            s for s in document.sections("collection") if s.values.get("type") == "NetworkGraph"
        ]
        if len(graphs) != 1:
            raise document.error(f"the collection has {len(graphs)} NetworkGraphs; keep one")
        document = graphs[0]
    if bare := document.values.get(BARE):
        first = bare[0] if isinstance(bare, list) else None
        joins = isinstance(first, list) or (
            isinstance(first, dict) and sorters.links.are_ends(first)
        )
        document = replace(document, values={"links" if joins else "nodes": bare})
    nodes_key, links_key = (
        next((key for key in keys if key in document), None)
        for keys in (("nodes", "sites"), ("links", "edges"))
    )
    if not (nodes_key or links_key):
        raise document.error(
            "not a NetJSON NetworkGraph, a meshviewer.json or GeoJSON: it has no nodes and no links"
        )
    nodes = _records(document, nodes_key, sorters.nodes, limits.NODES)
    links = _records(document, links_key, sorters.links, limits.LINKS)
    identified = [node for node in nodes if node.text("id") or node.text("name")]
    placed = any(
        {"x", "latitude", "pair", "latlon", "lonlat"} & node.fields.keys() for node in nodes
    )
    for node in nodes if identified or not placed else ():
        if not (node.text("id") or node.text("name")):
            raise node.error("the node has no id; is this NetJSON or meshviewer.json?")
    ends = [link.fields.get(key) for link in links for key in ("from", "to")]
    if (
        ends
        and all(type(end) is int for end in ends)
        and not any("id" in node.fields for node in nodes)
    ):
        # As in D3, links give their nodes' places in the list.
        nodes = [replace(node, fields={**node.fields, "id": at}) for at, node in enumerate(nodes)]
        by_name = bool(identified)
    else:
        by_name = False
    usual = {"one_way": document.values.get("directed") is True}
    links = [replace(link, fields={**usual, **link.fields}) for link in links]
    return Survey(nodes if nodes_key and (nodes or not links) else None, links, by_name)


def _records(
    document: Section, key: str | None, sorter: FieldSorter, limit: limits.Limit
) -> list[Record]:
    if key is None:
        return []
    entries: Any = document.values[key]
    if isinstance(entries, dict) and limit is limits.NODES:  # by ID
        entries = [
            {"id": name} | own if isinstance(own, dict) else {"id": name, "pos": own}
            for name, own in entries.items()
        ]
    elif isinstance(entries, list):
        entries = [_as_table(entry, limit is limits.NODES) for entry in entries]
    # Maps are written on one line, so the place in the list says more than a line would.
    return [
        sorter.record(f"{entry.file}, {entry.name()}", sorter(flattened(entry.values)))
        for entry in replace(document, values={key: entries}).sections(key, limit=limit)
    ]


def _as_table(entry: Any, is_node: bool) -> Any:
    """A node may be just its name, and a link just its two ends."""
    if is_node and isinstance(entry, str | int):
        return {"id": entry}
    if not is_node and isinstance(entry, list) and len(entry) == 2:
        return {"source": entry[0], "target": entry[1]}
    return entry


def flattened(values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """An entry's own fields, then those under its properties, its location and the like."""
    nested = [key for key in NESTED if isinstance(values.get(key), dict)]
    for key in sorted(values, key=lambda key: key not in STANDARD):
        if isinstance(point := values[key], dict) and point.get("type") == "Point":
            yield "lonlat", point.get("coordinates")
        elif key not in nested:
            yield key, values[key]
    for key in nested:
        if values[key].get("type") != "Point":
            yield from flattened(values[key])
