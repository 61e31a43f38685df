"""From records to a scenario's nodes: names settled, repeats merged, positions in metres."""

from collections import Counter
from dataclasses import fields
from typing import Any, TypeAlias

import numpy as np

from crpa_model.io import limits
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Record, tidy_name
from crpa_model.io.scenario.geometry import east_north
from crpa_model.io.scenario.settings import RadioSettings

Entry: TypeAlias = dict[str, Any]  # one of a scenario's [[nodes]], [[links]] or [[sessions]]

DEGREES, METRES = ("latitude", "longitude"), ("x", "y")
RADIO_KEYS = [field.name for field in fields(RadioSettings) if field.name != "preset"]


def clean_nodes(records: list[Record], notes: Notes) -> tuple[dict[str, Entry], dict[str, str]]:
    """The nodes by name, and the node meant by each name that links and sessions may use."""
    limits.NODES.check(len(records), records[-1].where)
    axes = DEGREES if any(record.numbers(*DEGREES) for record in records) else METRES
    if axes == DEGREES and any("x" in record.fields for record in records):
        notes.add("ignored x and y, as there are latitudes and longitudes")
    nodes: dict[str, Entry] = {}
    first: dict[str, Record] = {}
    unnamed = not any("id" in record.fields or "name" in record.fields for record in records)
    if unnamed:
        notes.add("numbered the nodes from 1, as they have no names")
    for number, record in enumerate(records, 1):
        name = str(number) if unnamed else record.text("id") or record.text("name")
        if not name:
            raise record.error("the node has no name")
        node = _entry(name, record, axes)
        if name not in nodes:
            nodes[name], first[name] = node, record
        elif node == nodes[name]:
            notes.add("merged repeated nodes", name)
        else:
            raise record.error(f"node {name!r} appears with other values at {first[name].where}")
    placed = [node for node in nodes.values() if "position" in node]
    if placed:
        _level(placed, notes)
        if axes == DEGREES:
            _project(placed, notes)
        else:
            _check_metres(placed, first[placed[0]["name"]])
    labels = {
        name: tidy_name(str(record.fields.get("name", name))) for name, record in first.items()
    }
    for name, label in labels.items():
        if label not in ("", name):
            notes.add("named nodes by their ID, and not by their name", f"{name} ({label})")
    uses = Counter(labels.values())
    aliases = {label: name for name, label in labels.items() if uses[label] == 1}
    return nodes, aliases | {name: name for name in nodes}


def _entry(name: str, record: Record, axes: tuple[str, str]) -> Entry:
    node: Entry = {"name": name}
    if place := record.numbers(*axes):
        if len(place) == 1:
            raise record.error(f"node {name!r} needs both {axes[0]} and {axes[1]}")
        node["position"] = [*place.values(), *record.numbers("z").values()]
    if record.flag("gateway"):
        node["gateway"] = True
    return node | record.numbers(*RADIO_KEYS)


def _level(placed: list[Entry], notes: Notes) -> None:
    """Heights count only if all have one: beside a missing one, 300 m would be a cliff."""
    raised = [node for node in placed if len(node["position"]) == 3]
    if len(raised) < len(placed):
        for node in raised:
            node["position"].pop()
            notes.add("ignored heights, as not every node has one", node["name"])


def _project(placed: list[Entry], notes: Notes) -> None:
    degrees = np.array([node["position"][:2] for node in placed])
    # Routers without a fix report 0°, 0°, in the Atlantic.
    unset = ~degrees.any(axis=1)
    unset &= np.abs(degrees[~unset]).max(axis=1).min(initial=360) > 1
    kept = [node for node, lost in zip(placed, unset, strict=True) if not lost]
    for index in np.flatnonzero(unset):
        del placed[index]["position"]
        notes.add("took latitude and longitude 0, 0 as no position", placed[index]["name"])
    if kept:
        for node, place in zip(kept, east_north(degrees[~unset]).round(2).tolist(), strict=True):
            node["position"][:2] = place
        notes.add("turned latitude and longitude into metres east and north of the middle")


def _check_metres(placed: list[Entry], record: Record) -> None:
    extent = np.ptp([node["position"] for node in placed], axis=0).max()
    if 0 < extent < 1:
        raise record.error(
            f"x and y are read as metres, but all nodes lie within {extent:.2g} m; if these are "
            "degrees, title the columns longitude and latitude"
        )
