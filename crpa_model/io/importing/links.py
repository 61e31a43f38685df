"""From records or a range to a scenario's links."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from crpa_model.io import limits
from crpa_model.io.files import blaming
from crpa_model.io.importing.kinds import is_one_way, is_radio
from crpa_model.io.importing.nodes import Entry, band_of
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Record
from crpa_model.io.scenario.geometry import connecting_range, in_space, pairs_within


class LinkRules(NamedTuple):
    """Which links to keep, and what to assume of them, as `import_scenario` was told."""

    range_m: float | None
    snr_db: float | None
    wired_mbps: float | None
    two_way: bool


def clean_links(
    listed: Iterable[tuple[Record, list[str], str]],
    nodes: Mapping[str, Entry],
    rules: LinkRules,
    notes: Notes,
) -> tuple[list[Entry], dict[str, list[list[str]]]]:
    """The usable links, each once, and the ends of the others by why they were dropped."""
    dropped: dict[str, list[list[str]]] = defaultdict(list)
    links: dict[tuple[str, str, bool], Entry] = {}  # by sender, receiver, and whether wired
    for record, ends, reason in listed:
        label = " – ".join(ends)
        if reason:
            label = f"{label} ({record.where})" if ends else record.where
        else:
            link = {"from": ends[0], "to": ends[1], **_medium(record, label, rules, notes)}
            reason = _reason_to_drop(link, nodes, rules)
        if reason:
            notes.add(f"dropped links {reason}", label)
            dropped[reason].append(ends)
            continue
        (tx, rx), wired = ends, "capacity_mbps" in link
        one_way = is_one_way(record) and not rules.two_way
        directions = [(tx, rx, wired)] + ([] if one_way else [(rx, tx, wired)])
        if not wired and "snr_db" not in link and _length(link, nodes) is None:
            remark = f"assumed an SNR of {rules.snr_db:g} dB (--link-snr) for links"
            notes.add(f"{remark} to nodes with no position", label)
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


def _length(link: Entry, nodes: Mapping[str, Entry]) -> float | None:
    start, end = (nodes[link[key]].get("position") for key in ("from", "to"))
    return link.get("length_m", math.dist(start, end) if start and end else None)


def _medium(record: Record, label: str, rules: LinkRules, notes: Notes) -> Entry:
    """The one key that sets the link's strength, if any, and its channel and frequency."""
    numbers, radio = record.numbers("snr_db", "capacity_mbps"), is_radio(record, label, notes)
    capacity = numbers.pop("capacity_mbps", None)
    if radio is None and capacity is not None:
        notes.add("took links that state a capacity, and no kind, as not radio", label)
    if radio is False or (radio is None and capacity is not None):
        if capacity is None and rules.wired_mbps is not None:
            notes.add(f"assumed {rules.wired_mbps:g} Mbit/s for links that are not radio", label)
        return {"capacity_mbps": rules.wired_mbps if capacity is None else capacity}
    if (length := record.quantity("length")) is not None:
        numbers["length_m"] = length
    elif record.has_digits("length"):
        remark = f"ignored {record.titles['length']!r}, which names no unit"
        notes.add(f"{remark} (--column length_m, length_km, …)", label)
    if capacity is not None:
        notes.add("ignored the capacity of radio links", label)
    if len(numbers) > 1:
        notes.add("ignored the length of links that state an SNR", label)
        del numbers["length_m"]
    return numbers | band_of(record, label, notes)


def _reason_to_drop(link: Entry, nodes: Mapping[str, Entry], rules: LinkRules) -> str:
    if link["from"] == link["to"]:
        return "from a node to itself"
    if "capacity_mbps" in link:
        if link["capacity_mbps"] is None:
            return "that are not radio; --wired-mbps keeps them"
        return "" if link["capacity_mbps"] else "of zero capacity"
    length = _length(link, nodes)
    if length is None:
        known = rules.snr_db is not None or "snr_db" in link
        return "" if known else "to a node with no position; --link-snr keeps them"
    if rules.range_m is not None and length > rules.range_m:
        return f"longer than {rules.range_m:g} m"
    return ""
