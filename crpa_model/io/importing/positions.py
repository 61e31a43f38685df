"""Positions, in whatever form and system they were written, as metres."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.spatial import KDTree

from crpa_model.io.coordinates import to_plane
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Record
from crpa_model.io.importing.spelling import parse_shapes
from crpa_model.io.plausibility import has_cliff
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError
from crpa_model.model.provenance import WGS84, Frame

Position: TypeAlias = list[float] | None

DEGREES, METRES = ("latitude", "longitude"), ("x", "y")
AXES = {"latlon": DEGREES, "lonlat": DEGREES[::-1]}
UNITS = {"": 1.0, "metres": 1.0, "feet": 0.3048, "km": 1000.0}
XY = ("metres", "feet", "km", *AXES, "layout")  # what x and y may be, beside a coordinate system
CLOSEST = 0.5  # m; where most nodes have a neighbour as near as this, x and y are no metres


class Place(NamedTuple):
    """A `point` (x, y) in its `system`, which may be just a unit, and one `height` or none."""

    record: Record
    system: str
    point: list[float]
    height: list[float]


def locate(
    records: Sequence[Record], sites: int, xy: str | None, notes: Notes
) -> tuple[list[Position], Frame | None]:
    """Each record's position, and their frame if they are on Earth.

    The first so many records are `sites`, and the others are the ends of links.
    """
    places, faults = dict[int, Place](), []
    for index, record in enumerate(records):
        try:
            if place := _place(record, record.system or xy or ""):
                places[index] = place
        except InputError as error:
            if not (record.lenient or "must lie between" in str(error)):
                raise
            faults.append(error)
            cause = str(error).rpartition(": ")[2]
            notes.add("warning: took impossible positions as none", f"{record.label} ({cause})")
    if len(faults) > len(places):  # then the columns are at fault, and not a node
        raise InputError(f"{faults[0]}; if the coordinates are of another kind, give --xy")
    frame = None
    if on_earth := {index: each for index, each in places.items() if each.system not in UNITS}:
        places = _with_a_fix(on_earth, notes)
        points, frame = to_plane([(p.system, p.point, p.record.where) for p in places.values()])
        notes.add(f"turned the coordinates of {frame.crs} into metres east and north of the middle")
    else:
        points = np.array([np.multiply(p.point, UNITS[p.system]) for p in places.values()])
        first = next(iter(places.values()), None)
        if first and not first.system and _are_degrees(points, first.record, notes):
            return locate(records, sites, "lonlat", notes)
    found = dict(zip(places, points.tolist(), strict=True))
    _add_heights([(places[i], found[i]) for i in found if i < sites or not sites], notes)
    return [found.get(index) for index in range(len(records))], frame


def _place(record: Record, system: str) -> Place | None:
    """What a record says of its place. Words for both coordinates, as in "no fix", say nothing."""
    for key, axes in (("pair", METRES), *AXES.items()):
        if isinstance(value := record.fields.get(key), str) and (shapes := parse_shapes(value)):
            value = shapes[0][0]
        if isinstance(value, list | tuple) and not record.has_digits(*axes):
            keys = axes if record.has_digits("z") else (*axes, "z")
            record = record.changed(**dict(zip(keys, value, strict=False)))
    if system in AXES and not record.has_digits(*DEGREES):
        record = record.changed(
            **dict(zip(AXES[system], map(record.fields.get, METRES), strict=True))
        )
    axes, system = (DEGREES, WGS84) if record.has_digits(*DEGREES) else (METRES, system)
    if not record.has_digits(*axes) or system == "layout":
        return None
    if len(point := list(record.numbers(*axes).values())) == 1:
        raise record.error(f"node {record.label!r} needs both {axes[0]} and {axes[1]}")
    height = list(record.numbers("z").values())
    return Place(record, system, point[::-1] if axes == DEGREES else point, height)


def _with_a_fix(places: dict[int, Place], notes: Notes) -> dict[int, Place]:
    """Without the routers that report 0, 0, unless the whole mesh lies near there."""
    fixed = {index: place for index, place in places.items() if any(place.point)}
    if not fixed or any(max(map(abs, place.point)) <= 1 for place in fixed.values()):
        return places
    for index in sorted(places.keys() - fixed.keys()):
        notes.add("took latitude and longitude 0, 0 as no position", places[index].record.label)
    return fixed


def _are_degrees(points: Floats, first: Record, notes: Notes) -> bool:
    """Whether the form of x and y says that they are. If only their spacing does, refuse them."""
    sizes, title = np.median(np.abs(points), axis=0), first.titles.get("pair", "").lower()
    orders = [name for at, name in enumerate(AXES) if sizes[at] <= 90 and sizes[1 - at] <= 360]
    spacing = np.median(KDTree(np.unique(points, axis=0)).query(points, k=2)[0][:, 1])
    close = 0 < np.ptp(points, axis=0).max() < 1 or (spacing < CLOSEST and orders)
    is_wkt = title == "wkt" or "point" in first.word("pair")
    if "lonlat" in orders and (is_wkt or (close and title == "coordinates")):
        notes.add("assumed that coordinates are longitude and latitude, as in GeoJSON (--xy)")
        return True
    if close:
        ways = ", or ".join(f"--xy {name} if x is the {AXES[name][0]}" for name in orders)
        raise first.error(
            f"x and y do not look like metres, as neighbours lie within {spacing:.2g} m of each "
            f"other; {f'if these are degrees, give {ways}; ' * bool(ways)}else give --xy metres, "
            "--xy km or --xy layout"
        )
    notes.add(
        "assumed that x and y are metres; if they are feet, a map's grid or only a drawing's "
        "layout, give --xy feet, --xy EPSG:CODE or --xy layout"
    )
    return False


def _add_heights(placed: list[tuple[Place, list[float]]], notes: Notes) -> None:
    """Heights count only if all nodes have one, measured from the same level."""
    raised = [(place, point) for place, point in placed if place.height]
    levels = {p.record.titles.get("z") or p.record.titles.get("heights", "") for p, _ in raised}
    remark = "ignored heights, as not every node has one" * (len(raised) < len(placed))
    # A third coordinate is often 0 for "on the ground", whatever the format prescribes.
    doubtful = levels <= {"", "absolute"} and has_cliff([at + p.height for p, at in raised])
    if len(levels) > 1 or doubtful:
        remark = "warning: ignored heights, as some seem to be above the sea and others the ground"
    for place, point in raised:
        if remark:
            notes.add(remark, f"{place.record.label} ({place.height[0]:g} m)")
        else:
            point += place.height
