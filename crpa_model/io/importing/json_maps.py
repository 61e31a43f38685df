"""NetJSON NetworkGraph and Freifunk meshviewer.json: both are lists of nodes and of links."""

from collections.abc import Iterator
from typing import Any

from crpa_model.io import limits
from crpa_model.io.importing import columns
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import FieldSorter, Record, Survey
from crpa_model.io.section import Section

NESTED = ("properties", "location")
# These outrank fields that look alike: meshviewer's "gateway" is the one that a node uses.
STANDARD = ("id", "node_id", "is_gateway", "source", "target")


def read_json_map(document: Section, notes: Notes) -> Survey:
    """The nodes and links of a parsed map."""
    if document.values.get("type") == "NetworkCollection":
        graphs = [
            s for s in document.sections("collection") if s.values.get("type") == "NetworkGraph"
        ]
        if len(graphs) != 1:
            raise document.error(f"the collection has {len(graphs)} NetworkGraphs; keep one")
        document = graphs[0]
    links_key = "edges" if "edges" in document and "links" not in document else "links"
    if "nodes" not in document:
        raise document.error("not a NetJSON NetworkGraph or a meshviewer.json: it has no nodes")
    node_entries = document.sections("nodes", limit=limits.NODES)
    link_entries = document.sections(links_key, limit=limits.LINKS)
    node_fields = FieldSorter(columns.NODES, "ignored fields of nodes", notes)
    link_fields = FieldSorter(columns.LINKS, "ignored fields of links", notes)
    nodes = [_record(entry, node_fields(_flatten(entry.values))) for entry in node_entries]
    for node in nodes:
        if not (node.text("id") or node.text("name")):
            raise node.error("the node has no id; is this NetJSON or meshviewer.json?")
    usual = {"one_way": document.values.get("directed") is True}
    links = [_record(entry, usual | link_fields(_flatten(entry.values))) for entry in link_entries]
    return Survey(nodes, links)


def _record(entry: Section, fields: dict[str, Any]) -> Record:
    # Maps are written on one line, so the place in the list says more than a line would.
    return Record(f"{entry.file}, {entry.name()}", fields)


def _flatten(values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """An entry's own fields, then those under its properties and its location."""
    nested = [key for key in NESTED if isinstance(values.get(key), dict)]
    for key in sorted(values, key=lambda key: key not in STANDARD):
        if key not in nested:
            yield key, values[key]
    for key in nested:
        yield from _flatten(values[key])
