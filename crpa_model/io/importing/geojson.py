"""GeoJSON, as GIS programs export it."""

import math
import re
from collections.abc import Iterator
from typing import Any

from crpa_model.io import limits
from crpa_model.io.importing.features import Feature, read_features
from crpa_model.io.importing.json_maps import BARE, flattened
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Sorters, Survey
from crpa_model.io.scenario.geometry import EQUATOR_RADIUS_M
from crpa_model.io.section import Section

GEOGRAPHIC = re.compile(r"CRS:?84|\D(4326|4258|4269|4283|4979)$")
MERCATOR = re.compile(r"\D(3857|900913)$")  # whose metres are too long, away from the equator


def is_geojson(document: Section) -> bool:
    """Whether it is a collection or a list of features."""
    bare = document.values.get(BARE)
    first = bare[0] if isinstance(bare, list) and bare else None
    return "features" in document or (isinstance(first, dict) and first.get("type") == "Feature")


def read_geojson(document: Section, sorters: Sorters, notes: Notes) -> Survey:
    """The points as nodes, and the lines as links."""
    system = (
        str(document.section("crs").section("properties").values.get("name", "CRS84"))
        if document.values.get("crs")
        else "CRS84"
    )
    mercator = bool(MERCATOR.search(system))
    if not (in_degrees := mercator or bool(GEOGRAPHIC.search(system))):
        notes.add(f"assumed that the coordinates of {system[:60]!r} are metres")
    features = []
    for entry in document.sections(
        "features" if "features" in document else BARE, limit=limits.ENTRIES
    ):
        where, given = f"{entry.file}, {entry.name()}", entry.values.get("properties")
        fields = list(flattened(given if isinstance(given, dict) else {}))
        fields += [("id", entry.values["id"])] if "id" in entry else []
        shapes = list(_shapes(entry.values.get("geometry")))
        if not shapes:
            notes.add("dropped features that are neither points nor lines", entry.name())
        features += [
            Feature(where, list(map(_unprojected, s)) if mercator else s, fields) for s in shapes
        ]
    return read_features(features, in_degrees, sorters, notes)


def _shapes(geometry: Any) -> Iterator[list[Any]]:
    """Each point as a list of one place, and each line as a longer one."""
    if not isinstance(geometry, dict):
        return
    kind, parts = geometry.get("type"), geometry.get("geometries", geometry.get("coordinates"))
    if not isinstance(parts, list):
        return
    for part in [parts] if kind in ("Point", "LineString") else parts:
        if kind == "GeometryCollection":
            yield from _shapes(part)
        elif kind in ("Point", "MultiPoint"):
            yield [part]
        elif kind in ("LineString", "MultiLineString") and isinstance(part, list) and len(part) > 1:
            yield part


def _unprojected(place: Any) -> Any:
    try:
        east, north = (each / EQUATOR_RADIUS_M for each in place[:2])
        return [math.degrees(east), math.degrees(math.atan(math.sinh(north))), *place[2:]]
    except (TypeError, ValueError, OverflowError, KeyError):
        return None
