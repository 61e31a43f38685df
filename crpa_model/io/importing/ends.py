"""Which nodes a link joins: those that it names, or those at which it ends on the map."""

import math
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace

from scipy.spatial import KDTree

from crpa_model.io.importing.columns import AXES
from crpa_model.io.importing.nodes import Entry
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.positions import Position
from crpa_model.io.importing.records import Record

NEAR, SHARE = 50.0, 1 / 3  # a line's end is at a site within so many metres, and this of its length
SAME = 1.0  # m, within which lines' ends are one site, where the map has no points
ASTRAY = f"that are drawn, but do not end within {NEAR:g} m of a site"


def ends_of(links: list[Record]) -> Iterator[Record]:
    """Both ends of each link, as records of nodes."""
    for link in links:
        # One such title alone, as "by" or "az", means something else.
        keys = [key for key in AXES if f"from_{key}" in link.fields and f"to_{key}" in link.fields]
        for side in ("from", "to"):
            fields = {key: link.fields[f"{side}_{key}"] for key in keys}
            yield replace(link, fields={**fields, "id": link.text(side)})


def sites_at(
    ends: list[Record], places: list[Position], notes: Notes
) -> tuple[list[Record], list[Position]]:
    """The nodes of a file that has only links, and their positions."""
    sites: dict[str, tuple[Record, Position]] = {}
    spellings: dict[str, str] = {}
    for end, place in zip(ends, places, strict=True):
        if (name := end.text("id")) and not sites.get(name, (end, None))[1]:
            sites[name] = end, place
            # With no list of nodes, a slip of the pen makes another node.
            plain = unicodedata.normalize("NFKC", name).casefold().strip(".")
            if (first := spellings.setdefault(plain, name)) != name:
                notes.add("warning: took nearly equal names as two nodes", f"{first} and {name}")
    placed = [(end, place) for end, place in zip(ends, places, strict=True) if place]
    if any(not end.text("id") for end, _ in placed):
        notes.add("assumed a site at each end of a line, as there are no points")
        points = [place[:2] for _, place in placed]
        for index, near in enumerate(KDTree(points).query_ball_point(points, SAME)):
            if index == min(near) and not any(placed[other][0].text("id") for other in near):
                name = str(len(sites) + 1)
                sites[name] = placed[index][0].changed(id=name), placed[index][1]
    return [record for record, _ in sites.values()], [place for _, place in sites.values()]


def joined(
    links: list[Record],
    places: list[Position],
    nodes: Mapping[str, Entry],
    names: Mapping[str, str],
    notes: Notes,
) -> Iterator[tuple[Record, list[str], str]]:
    """Each link with the names of its two nodes, and the reason if it has to be dropped."""
    at = {name: node["position"][:2] for name, node in nodes.items() if "position" in node}
    labels, tree = list(at), KDTree(list(at.values()) or [[0, 0]])
    for link, start, end in zip(links, places[::2], places[1::2], strict=True):
        given, drawn = [link.text("from"), link.text("to")], [p[:2] for p in (start, end) if p]
        if all(name in names for name in given):
            ends = [names[name] for name in given]
            for name, place in zip(ends, (start, end), strict=True):
                if place and name in at and math.dist(place[:2], at[name]) > NEAR:
                    notes.add("warning: links end far from their nodes", f"{name} ({link.where})")
            yield link, ends, ""
        elif len(drawn) == 2 and at:
            distances, nearest = tree.query(drawn)
            fits = distances.max() <= max(min(NEAR, SHARE * math.dist(*drawn)), SAME)
            yield (link, [labels[i] for i in nearest], "") if fits else (link, [], ASTRAY)
        elif "from_pair" in link.fields or drawn:
            yield link, [], ASTRAY
        else:
            yield link, link.ends(), "to unknown nodes"
