"""From records to a scenario's nodes: names settled, and repeats merged."""

import re
from collections import Counter
from typing import Any, TypeAlias

import numpy as np
from scipy.spatial import KDTree

from crpa_model.io import limits
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.positions import Position
from crpa_model.io.importing.records import NO_VALUE, Record, tidy_name
from crpa_model.io.importing.spelling import parse_number
from crpa_model.io.plausibility import lying_apart
from crpa_model.model.errors import InputError

Entry: TypeAlias = dict[str, Any]  # one of a scenario's [[nodes]], [[links]] or [[sessions]]

RADIO_KEYS = ("power_dbm", "bandwidth_mhz", "noise_figure_db", "antenna_gain_dbi", "antennas")
FAR = 300e3  # m; a node that lies apart, and this far from any other, is surely misplaced
MISPLACED = "warning: took as misplaced, and so without a position, nodes far from most others"


def clean_nodes(
    records: list[Record], positions: list[Position], by_name: bool, notes: Notes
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
    for (name, record), position in zip(named, positions, strict=True):
        node: Entry = {"name": name, **({"position": position} if position else {})}
        node |= ({"gateway": True} if record.flag("gateway") else {}) | record.numbers(*RADIO_KEYS)
        node |= band_of(record, name, notes)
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
        (other, name) for name, record in named for other in (labels[name], *aliases_of(record))
    }
    uses = Counter(other for other, _ in others)
    aliases = {other: name for other, name in sorted(others) if uses[other] == 1}
    own = {name: name for name in nodes}
    # Links name a node by its ID, even where that is another node's name.
    ids = {labels[name]: name for name in nodes if uses[labels[name]] == 1} if by_name else {}
    return nodes, aliases | own | ids


def aliases_of(record: Record) -> list[str]:
    """Further names by which links may know a node, such as its other addresses."""
    given = record.fields.get("aliases", [])
    listed = given if isinstance(given, list) else str(given).replace(";", ",").split(",")
    names = [*listed, record.fields.get("other_id"), record.fields.get("index")]
    return [name for n in names if isinstance(n, str | int) and (name := tidy_name(str(n)))]


def band_of(record: Record, label: str, notes: Notes) -> Entry:
    """The channel and the frequency that a node or a link states."""
    band: Entry = {}
    try:
        if record.word("channel") not in {*NO_VALUE, "nan"}:
            is_name = re.fullmatch(r"(?!inf)[^\W\d][\w-]*", text := record.text("channel"))
            text = text if is_name else f"{record.numbers('channel')['channel']:.10g}"
            band["channel"] = int(text) if text.isdecimal() else text
        if (ghz := record.quantity("frequency")) is None and record.has_digits("frequency"):
            # 5,180 is the same frequency whether its comma marks decimals or thousands.
            text = record.word("frequency")
            size = parse_number(text, "," if "," in text else ".", "the frequency")
            unit = "GHz" if size < 100 else "MHz" if size < 1e6 else "Hz"
            notes.add(f"assumed that frequencies are in {unit}", label)
            ghz = record.changed(frequency=f"{size:f} {unit}").quantity("frequency")
        band |= {"frequency_ghz": round(ghz, 9)} if ghz else {}
    except InputError:
        notes.add("warning: ignored a channel or frequency that cannot be read", label)
    return band


def settle_channels(nodes: dict[str, Entry], links: list[Entry], notes: Notes) -> None:
    """Move the links' channels and frequencies to their senders, which have one radio each."""
    senders = set[str]()
    for link in links:
        band = {key: link.pop(key) for key in ("channel", "frequency_ghz") if key in link}
        ends = (link["from"], link["to"])[: 1 if "one_way" in link else 2]
        senders.update(own := () if "capacity_mbps" in link else ends)
        for name in own:
            for key, value in band.items():
                if (first := nodes[name].setdefault(key, value)) != value:
                    remark = f"warning: a node has one radio, so it kept its first {key}"
                    notes.add(remark, f"{name} ({first}, not {value})")
    if any("channel" in node for node in nodes.values()):
        if lacking := sorted(name for name in senders if "channel" not in nodes[name]):
            notes.add("warning: ignored the channels, as these senders have none", *lacking)
        for node in nodes.values() if lacking else ():
            node.pop("channel", None)


def unplace_strays(nodes: dict[str, Entry], sets_range: bool, notes: Notes) -> None:
    """Take the position from nodes that lie apart, if they are very far or would set the range."""
    placed = [node for node in nodes.values() if "position" in node]
    points = np.reshape([node["position"][:2] for node in placed], (-1, 2))
    tree = KDTree(np.unique(points, axis=0))
    for row in lying_apart(points):
        if sets_range or tree.query(points[row], k=2)[0][1] > FAR:
            notes.add(MISPLACED + " (--range keeps them)" * sets_range, placed[row]["name"])
            del placed[row]["position"]
