"""From the points and lines of a map to records: a point is a site, and a line is a link."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from crpa_model.io.importing.columns import PLACE_KEYS
from crpa_model.io.importing.records import Record, Sorter, Survey

NO_SITE = re.compile(r"demand|legend", re.IGNORECASE)
AT_END = 0.1  # a point is at the end of a line within this share of the line's length


class Feature(NamedTuple):
    """Each of the `shapes` is a point, which has one place, or a line, which has more.

    They are None for a shape of another kind. `heights` says what third coordinates are measured
    from, if the format tells.
    """

    where: str
    shapes: list[list[Any]] | None
    fields: list[tuple[str, Any]]
    folder: str = ""
    heights: str = ""


def read_features(features: Iterable[Feature], system: str | None, sort: Sorter) -> Survey:
    """The sites and the links, whose coordinates are in this `system`."""
    features, sites, links, uses = list(features), list[Record](), list[Record](), Counter[str]()
    alone = {flat(f.shapes[0][0]) for f in features if f.shapes and sum(map(len, f.shapes)) == 1}
    for where, shapes, fields, folder, heights in features:
        if shapes is None:
            sort.notes.add("dropped shapes that are neither points nor lines", where)
            continue
        lines = [shape for shape in shapes if len(shape) > 1]
        points = [shape[0] for shape in shapes if len(shape) == 1]
        # Beside lines, a point is the site that they start from, or only where a label stands.
        points = [p for p in points if not lines or (_at_end(p, lines) and flat(p) not in alone)]
        if not shapes and sort.are_ends(title for title, value in fields if value):
            links.append(sort.link(where, fields))
        elif not shapes:
            points = [None]
        for line in lines:
            if len(line) > 2:
                sort.notes.add("took a line with bends as one link between its two ends", where)
            record = sort.link(where, [] if points else fields)
            ends = {"from_pair": line[0], "to_pair": line[-1], "folder": folder}
            links.append(_placed(record, ends, system, heights))
        for point in points:
            record = _placed(sort.node(where, fields), {"pair": point}, system, heights)
            name = record.text("name") or record.text("id") or str(len(sites) + 1)
            kinds = [str(value) for title, value in fields if title.lower().endswith("type")]
            if any(map(NO_SITE.match, [folder, *kinds])):
                sort.notes.add("dropped points that mark demand or a legend, and no site", name)
                continue
            uses[name] += 1
            if uses[name] > 1:
                sort.notes.add("numbered sites that share a name", name := f"{name} ({uses[name]})")
            sites.append(record.changed(id=name, name=name, aliases=[record.text("id")]))
    return Survey(sites, links)


def _placed(record: Record, places: dict[str, Any], system: str | None, heights: str) -> Record:
    """The record at the places of its shape, whatever its fields say."""
    fields = {k: v for k, v in record.fields.items() if k.split("_")[-1] not in PLACE_KEYS}
    titles = {**record.titles, "pair": "wkt", "heights": heights}
    return replace(record, fields=fields | places, titles=titles, system=system)


def flat(place: Any) -> tuple[float, float]:
    """The first two coordinates; NaN if they are no numbers."""
    try:
        return float(place[0]), float(place[1])
    except (TypeError, ValueError, LookupError, OverflowError):
        return math.nan, math.nan


def _at_end(point: Any, lines: list[list[Any]]) -> bool:
    at, ends = flat(point), [(flat(line[0]), flat(line[-1])) for line in lines]
    return any(min(math.dist(at, a), math.dist(at, b)) <= AT_END * math.dist(a, b) for a, b in ends)
