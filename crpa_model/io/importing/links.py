"""From records or a range to a scenario's links."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crpa_model.io import limits
from crpa_model.io.files import blaming
from crpa_model.io.importing.kinds import is_radio, length_m
from crpa_model.io.importing.nodes import Entry
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Record
from crpa_model.io.scenario.geometry import connecting_range, in_space, pairs_within

NOT_RADIO = "that are not radio; --wired-mbps keeps them"


@dataclass(frozen=True)
class LinkRules:
    """Which links to keep.

    Attributes:
        range_m: Longer radio links are dropped.
        snr_db: The SNR of radio links of unknown length, which are dropped without it.
        wired_mbps: The capacity of links that are not radio and state none.
    """

    range_m: float | None
    snr_db: float | None
    wired_mbps: float | None


def clean_links(
    records: list[Record],
    nodes: Mapping[str, Entry],
    names: Mapping[str, str],
    rules: LinkRules,
    notes: Notes,
) -> tuple[list[Entry], dict[str, list[tuple[str, str]]]]:
    """The usable links, each once, and the ends of the others by why they were dropped."""
    dropped: dict[str, list[tuple[str, str]]] = defaultdict(list)
    links: dict[tuple[str, str, bool], Entry] = {}  # by sender, receiver, and whether wired
    for record in records:
        ends = record.ends()
        label = " – ".join(names.get(end, end) for end in ends)
        if unknown := [end for end in ends if end not in names]:
            notes.add(
                "dropped links to unknown nodes", f"{label} (no {unknown[0]}; {record.where})"
            )
            dropped["to unknown nodes"].append(ends)
            continue
        tx, rx = (names[end] for end in ends)
        link = {"from": tx, "to": rx, **_medium(record, label, rules, notes)}
        if reason := _reason_to_drop(link, nodes, rules):
            notes.add(f"dropped links {reason}", label)
            dropped[reason].append((tx, rx))
            continue
        wired = "capacity_mbps" in link
        directions = [(tx, rx, wired)] + ([] if record.flag("one_way") else [(rx, tx, wired)])
        new = [direction for direction in directions if direction not in links]
        if len(new) < len(directions):
            notes.add("merged repeated links, keeping the first one's values", label)
        if len(new) == 1:
            link |= {"from": new[0][0], "to": new[0][1], "one_way": True}
        links |= dict.fromkeys(new, link)
        limits.LINKS.check(len(links), record.where)
    return list({id(link): link for link in links.values()}.values()), dropped


def links_in_range(nodes: Mapping[str, Entry], range_m: float | None, notes: Notes) -> list[Entry]:
    """Links between all nodes within range; by default the least that connects them."""
    placed = [name for name, node in nodes.items() if "position" in node]
    points = np.array([in_space(nodes[name]["position"]) for name in placed])
    if range_m is None:
        with blaming("give --range, as no short one connects all nodes"):
            range_m = connecting_range(points)
        notes.add(f"assumed a range of {range_m:g} m, the least that connects all nodes (--range)")
    pairs = pairs_within(points, range_m).tolist()
    return [{"from": placed[first], "to": placed[second]} for first, second in pairs]


def label_of(link: Entry) -> str:
    """What notes call a link."""
    return f"{link['from']} – {link['to']}"


def is_modelled(link: Entry) -> bool:
    """Whether the link's strength has to follow from its length."""
    return "snr_db" not in link and "capacity_mbps" not in link


def length_of(link: Entry, nodes: Mapping[str, Entry]) -> float | None:
    """In metres, if known."""
    start, end = (nodes[link[key]].get("position") for key in ("from", "to"))
    return link.get("length_m", math.dist(start, end) if start and end else None)


def _medium(record: Record, label: str, rules: LinkRules, notes: Notes) -> Entry:
    """The one key that sets the link's strength, if any."""
    numbers, radio = record.numbers("snr_db", "capacity_mbps"), is_radio(record, label, notes)
    capacity = numbers.pop("capacity_mbps", None)
    if radio is None and capacity is not None:
        notes.add("took links that state a capacity, and no kind, as not radio", label)
    if radio is False or (radio is None and capacity is not None):
        if capacity is None and rules.wired_mbps is not None:
            notes.add(f"assumed {rules.wired_mbps:g} Mbit/s for links that are not radio", label)
        return {"capacity_mbps": rules.wired_mbps if capacity is None else capacity}
    if (length := length_m(record, label, notes)) is not None:
        numbers["length_m"] = length
    if capacity is not None:
        notes.add("ignored the capacity of radio links", label)
    if len(numbers) > 1:
        notes.add("ignored the length of links that state an SNR", label)
        del numbers["length_m"]
    return numbers


def _reason_to_drop(link: Entry, nodes: Mapping[str, Entry], rules: LinkRules) -> str | None:
    if link["from"] == link["to"]:
        return "from a node to itself"
    if "capacity_mbps" in link:
        if link["capacity_mbps"] is None:
            return NOT_RADIO
        return None if link["capacity_mbps"] else "of zero capacity"
    length = length_of(link, nodes)
    if length is None:
        known = rules.snr_db is not None or not is_modelled(link)
        return None if known else "to a node with no position; --link-snr keeps them"
    if rules.range_m is not None and length > rules.range_m:
        return f"longer than {rules.range_m:g} m"
    return None
