"""GeoJSON, as GIS programs export it."""

from collections.abc import Iterator
from typing import Any

from crpa_model.io import limits
from crpa_model.io.coordinates import LOCAL, coordinate_system
from crpa_model.io.importing.features import Feature, flat, read_features
from crpa_model.io.importing.json_maps import BARE, flattened
from crpa_model.io.importing.records import Sorter, Survey
from crpa_model.io.section import Section
from crpa_model.model.errors import InputError


def is_geojson(document: Section) -> bool:
    """Whether it is a collection or a list of features."""
    bare = document.values.get(BARE)
    first = bare[0] if isinstance(bare, list) and bare else None
    return "features" in document or (isinstance(first, dict) and first.get("type") == "Feature")


def read_geojson(document: Section, xy: str | None, sort: Sorter) -> Survey:
    """The points as nodes, and the lines as links. `xy` stands in for a system that is unknown."""
    features, key = [], "features" if "features" in document else BARE
    for entry in document.sections(key, limit=limits.ENTRIES):
        given, geometry = entry.values.get("properties"), entry.values.get("geometry")
        fields = [
            *flattened(given if isinstance(given, dict) else {}),
            ("id", entry.values.get("id")),
        ]
        shapes = list(_shapes(geometry)) or (None if geometry else [])
        features.append(Feature(f"{entry.file}, {entry.name()}", shapes, fields))
    crs = document.section("crs").section("properties").values if document.values.get("crs") else {}
    name = f"EPSG:{crs['code']}" if "code" in crs else crs and str(crs.get("name", crs.get("href")))
    try:
        system = "metres" if name == LOCAL else name and coordinate_system(name, "the crs")
    except InputError as error:
        if xy is None:
            raise document.error(f"{error}; say with --xy what the coordinates are") from None
        system = xy
    if not system:  # then they are degrees, unless they cannot be
        firsts = [flat(feature.shapes[0][0]) for feature in features if feature.shapes]
        system = xy if xy and any(abs(x) > 360 or abs(y) > 360 for x, y in firsts) else "lonlat"
    return read_features(features, system, sort)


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
