"""From points and lines on a map to nodes and links. A line joins the sites at its two ends."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from crpa_model.io import limits
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.positions import DEGREES, METRES
from crpa_model.io.importing.records import Record, Sorters, Survey
from crpa_model.io.scenario.geometry import east_north
from crpa_model.model.errors import InputError

NEAR, SHARE = 50.0, 1 / 3  # a line's end is at a site within so many metres, and this of its length
SAME = 1.0  # m, within which lines' ends are one site, where the map has no points
NO_SITE = re.compile(r"demand|legend", re.IGNORECASE)
PLACE_KEYS = {*DEGREES, *METRES, "pair", "latlon", "lonlat"}


class Feature(NamedTuple):
    """A point, which has one of the `places`; or a line, which has more."""

    where: str
    places: list[Any]
    fields: list[tuple[str, Any]]
    folder: str = ""


def read_features(
    features: Iterable[Feature], in_degrees: bool, sorters: Sorters, notes: Notes
) -> Survey:
    """The sites and the links. Places are (longitude, latitude) or (x, y), and perhaps a height."""
    axes = DEGREES[::-1] if in_degrees else METRES
    sites, lines, uses = list[Record](), list[Feature](), Counter[str]()
    for feature in features:
        if len(feature.places) > 1:
            if len(feature.places) > 2:
                notes.add("took a line with bends as one link between its two ends", feature.where)
            lines.append(feature._replace(places=[feature.places[0], feature.places[-1]]))
            limits.LINKS.check(len(lines), feature.where)
            continue
        kinds = [
            str(value)
            for title, value in feature.fields
            if re.search("type$", title, re.IGNORECASE)
        ]
        fields = {k: v for k, v in sorters.nodes(feature.fields).items() if k not in PLACE_KEYS}
        record = _placed(sorters.nodes.record(feature.where, fields), feature.places[0], axes)
        name = record.text("name") or record.text("id") or str(len(sites) + 1)
        if any(map(NO_SITE.match, [feature.folder, *kinds])):
            notes.add("dropped points that mark demand or a legend, and no site", name)
            continue
        uses[name] += 1
        if uses[name] > 1:
            notes.add("numbered sites that share a name", name := f"{name} ({uses[name]})")
        aliases = [record.text("id")] if record.text("id") else []
        sites.append(
            replace(record, fields={**record.fields, "id": name, "name": name, "aliases": aliases})
        )
        limits.NODES.check(len(sites), feature.where)
    ends = [
        _placed(Record(line.where, {}, lenient=True), place, axes)
        for line in lines
        for place in line.places
    ]
    points = _in_metres([*sites, *ends], in_degrees)
    at_sites, at_ends = points[: len(sites)], points[len(sites) :]
    if not sites and (known := np.flatnonzero(np.isfinite(at_ends[:, 0]))).size:
        notes.add("assumed a site at each end of a line, as there are no points")
        firsts = known[
            np.unique(
                [
                    min(near)
                    for near in KDTree(at_ends[known]).query_ball_point(at_ends[known], SAME)
                ]
            )
        ]
        sites = [
            replace(ends[at], fields={**ends[at].fields, "id": str(n)})
            for n, at in enumerate(firsts, 1)
        ]
        at_sites = at_ends[firsts]
    placed, links = np.flatnonzero(np.isfinite(at_sites[:, 0])), []
    tree, names = (
        KDTree(at_sites[placed]),
        {name for s in sites for name in (s.text("id"), *s.fields.get("aliases", ()))},
    )
    for line, pair in zip(lines, at_ends.reshape(-1, 2, 2), strict=True):
        fields = sorters.links(line.fields) | {"folder": line.folder}
        fields.setdefault(
            "label", next((v for title, v in line.fields if title.lower() == "name"), "")
        )
        record = sorters.links.record(line.where, fields)
        if not {str(fields.get("from")), str(fields.get("to"))} <= names:
            reach = max(min(NEAR, SHARE * float(np.linalg.norm(pair[0] - pair[1]))), SAME)
            distances, nearest = tree.query(np.nan_to_num(pair))
            if not (np.isfinite(pair).all() and distances.max() <= reach):
                notes.add(f"dropped lines that do not end within {NEAR:g} m of a site", line.where)
                continue
            fields["from"], fields["to"] = (sites[placed[at]].text("id") for at in nearest)
        links.append(record)
    return Survey(sites, links)


def _placed(record: Record, place: Any, axes: tuple[str, ...]) -> Record:
    given = dict(zip((*axes, "z"), place, strict=False)) if isinstance(place, list) else {}
    return replace(record, fields={**given, **record.fields})


def _in_metres(records: list[Record], in_degrees: bool) -> np.ndarray:
    """The records' places on a plane; NaN where there is none, or an impossible one."""
    points = np.full((len(records), 2), np.nan)
    for point, record in zip(points, records, strict=True):
        try:
            numbers = list(record.numbers(*(DEGREES if in_degrees else METRES)).values())
        except InputError:
            continue
        point[:] = numbers if len(numbers) == 2 else np.nan
    if in_degrees and (known := np.isfinite(points[:, 0])).any():
        points[known] = east_north(points[known])
    return points
