"""From records to a scenario's nodes: names settled, and repeats merged."""

from collections import Counter
from dataclasses import fields
from typing import Any, TypeAlias

from crpa_model.io import limits
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.positions import positions_of
from crpa_model.io.importing.records import Record, tidy_name
from crpa_model.io.scenario.settings import RadioSettings

Entry: TypeAlias = dict[str, Any]  # one of a scenario's [[nodes]], [[links]] or [[sessions]]

RADIO_KEYS = [field.name for field in fields(RadioSettings) if field.name != "preset"]


def clean_nodes(
    records: list[Record], xy: str | None, by_name: bool, notes: Notes
) -> tuple[dict[str, Entry], dict[str, str]]:
    """The nodes by name, and the node meant by each name that links and sessions may use.

    A node is named by its ID, unless it is to go `by_name`.
    """
    limits.NODES.check(len(records), records[-1].where)
    unnamed = not any("id" in record.fields or "name" in record.fields for record in records)
    if unnamed:
        notes.add("numbered the nodes from 1, as they have no names")
    named, keys = [], ("name", "id") if by_name else ("id", "name")
    for number, record in enumerate(records, 1):
        if not (name := str(number) if unnamed else record.text(keys[0]) or record.text(keys[1])):
            raise record.error("the node has no name")
        named.append((name, record))
    nodes: dict[str, Entry] = {}
    first: dict[str, Record] = {}
    for (name, record), position in zip(named, positions_of(named, xy, notes), strict=True):
        node: Entry = {"name": name, **({"position": position} if position else {})}
        node |= ({"gateway": True} if record.flag("gateway") else {}) | record.numbers(*RADIO_KEYS)
        if name not in nodes:
            nodes[name], first[name] = node, record
        elif node == nodes[name]:
            notes.add("merged repeated nodes", name)
        else:
            raise record.error(
                f"node {name!r} appears with other values at {first[name].where}. If that column "
                "holds no names, give --column name=TITLE, or --column name= to number the nodes"
            )
    labels = {
        name: tidy_name(str(record.fields.get(keys[1], name))) for name, record in first.items()
    }
    for name, label in labels.items():
        if label not in ("", name) and not by_name:
            notes.add("named nodes by their ID, and not by their name", f"{name} ({label})")
    others = {
        (other, name) for name, record in named for other in (labels[name], *_aliases(record))
    }
    uses = Counter(other for other, _ in others)
    aliases = {other: name for other, name in sorted(others) if uses[other] == 1}
    own = {name: name for name in nodes}
    # Links name a node by its ID, even where that is another node's name.
    ids = {labels[name]: name for name in nodes if uses[labels[name]] == 1} if by_name else {}
    return nodes, aliases | own | ids


def _aliases(record: Record) -> list[str]:
    """Further names by which links may know a node, such as its other addresses."""
    given = record.fields.get("aliases", [])
    listed = given if isinstance(given, list) else str(given).replace(";", ",").split(",")
    return [
        name for each in listed if isinstance(each, str | int) and (name := tidy_name(str(each)))
    ]
