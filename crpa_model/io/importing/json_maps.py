"""Maps in JSON that are lists of nodes and of links, such as NetJSON and meshviewer.json."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from crpa_model.io import limits
from crpa_model.io.importing.columns import PLACE_KEYS
from crpa_model.io.importing.records import Sorter, Survey
from crpa_model.io.section import Section

NESTED = re.compile("properties|location|position|pos|coordinates|geo|data|nodeinfo|flags")
LISTS = (("nodes", "sites"), ("links", "edges"))
# These outrank fields that look alike: meshviewer's "gateway" is the one that a node uses.
STANDARD = ("id", "node_id", "is_gateway", "source", "target")
BARE = "entries"  # the key that a file's own list is given


def read_json_map(document: Section, sort: Sorter) -> Survey:
    """The nodes and links of a parsed map, which may have only one of the two."""
    if bare := document.values.get(BARE):
        first = bare[0] if isinstance(bare, list) else None
        joins = isinstance(first, list) or (isinstance(first, dict) and sort.are_ends(first))
        document = replace(document, values={"links" if joins else "nodes": bare})
    if len(graphs := list(_graphs(document))) != 1:
        raise document.error(
            f"the file has {len(graphs)} graphs; keep one"
            if graphs
            else "not a NetJSON graph, a meshviewer.json or GeoJSON: it has no nodes or links"
        )
    usual = ("directed", graphs[0].values.get("directed") is True)
    nodes = [sort.node(*entry) for entry in _entries(graphs[0], LISTS[0], limits.NODES)]
    links = [
        sort.link(where, [*fields, usual])
        for where, fields in _entries(graphs[0], LISTS[1], limits.LINKS)
    ]
    unnamed = [node for node in nodes if not (node.text("id") or node.text("name"))]
    if unnamed and not any(node.has_digits(*PLACE_KEYS) for node in unnamed):
        raise unnamed[0].error("the node has no id; is this NetJSON or meshviewer.json?")
    ends = [link.text(key) for link in links for key in ("from", "to")]
    known = {node.text("id") for node in nodes}
    # As in D3, ends that are numbers, but no IDs, are places in the list of nodes.
    if nodes and ends and all(end.isdecimal() and end not in known for end in ends):
        nodes = [node.changed(id=node.text("id") or at, index=at) for at, node in enumerate(nodes)]
        return Survey(nodes, links, by_name=known == {""} and not unnamed)
    return Survey(nodes, links)


def _graphs(section: Section) -> Iterator[Section]:
    """The outermost objects that have nodes or links, however they are wrapped."""
    if any(isinstance(section.values.get(key), list | dict) for keys in LISTS for key in keys):
        yield section
        return
    for key, value in section.values.items():
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict):
                yield from _graphs(replace(section, values=each, keys=(*section.keys, key)))


def _entries(
    document: Section, keys: tuple[str, ...], limit: limits.Limit
) -> Iterator[tuple[str, Iterator[tuple[str, Any]]]]:
    """Each entry's place in its list, which says more than a line would, and its fields."""
    key = next((key for key in keys if key in document), keys[0])
    entries: Any = document.values.get(key, [])
    if isinstance(entries, dict) and limit is limits.NODES:  # by ID
        entries = [
            {"id": name} | own if isinstance(own, dict) else {"id": name, "pos": own}
            for name, own in entries.items()
        ]
    elif isinstance(entries, list):
        entries = [_as_table(entry, limit is limits.NODES) for entry in entries]
    for entry in replace(document, values={key: entries}).sections(key, limit=limit):
        yield f"{entry.file}, {entry.name()}", flattened(entry.values)


def _as_table(entry: Any, is_node: bool) -> Any:
    """A node may be just its name, and a link just its two ends."""
    if is_node and isinstance(entry, str | int):
        return {"id": entry}
    if not is_node and isinstance(entry, list) and len(entry) == 2:
        return {"source": entry[0], "target": entry[1]}
    return entry


def flattened(values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """An entry's own fields, then those under its properties, its location and the like."""
    nested = [k for k, v in values.items() if isinstance(v, dict) and NESTED.fullmatch(k)]
    for key in sorted(values, key=lambda key: (key not in STANDARD, key != "id")):
        if isinstance(point := values[key], dict) and point.get("type") == "Point":
            yield "lonlat", point.get("coordinates")
        elif key not in nested:
            yield key, values[key]
    for key in nested:
        if values[key].get("type") != "Point":
            yield from flattened(values[key])
