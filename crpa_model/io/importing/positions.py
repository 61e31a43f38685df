"""Nodes' positions: read in any of their forms, checked for sense, and turned into metres."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import NO_VALUE, Record
from crpa_model.io.scenario.geometry import east_north
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError

DEGREES, METRES = ("latitude", "longitude"), ("x", "y")
XY = {"metres": METRES, "latlon": DEGREES, "lonlat": DEGREES[::-1]}  # what x and y may be
CLOSEST = 0.5  # m; where most nodes have a neighbour as near as this, x and y are no metres
FAR, STRAY = 300e3, 100  # a stray is so many metres, and so many usual spacings, from any other
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
PAIR = re.compile(rf"(point ?z? ?)?[(\[]? ?({NUMBER})[,; ]+({NUMBER})(?:[,; ]+({NUMBER}))? ?[)\]]?")


def positions_of(
    named: list[tuple[str, Record]], xy: str | None, notes: Notes
) -> list[list[float] | None]:
    """Each record's position in metres, or None."""
    records = [_spelt_out(record, xy) for _, record in named]
    in_degrees = any(_has(record, *DEGREES) for record in records)
    if in_degrees and any("x" in record.fields for record in records):
        notes.add("ignored x and y, as there are latitudes and longitudes")
    places, faults = {}, []
    for index, record in enumerate(records):
        try:
            if place := _place(record, named[index][0], DEGREES if in_degrees else METRES):
                places[index] = place
        except InputError as error:
            if not (record.lenient or "must lie between" in str(error)):
                raise
            faults.append((named[index][0], error))
    if len(faults) > len(places):  # then the columns are at fault, and not a node
        raise faults[0][1]
    for name, fault in faults:
        notes.add(
            "warning: took impossible positions as none",
            f"{name} ({str(fault).rpartition(': ')[2]})",
        )
    if not places:
        return [None] * len(named)

    def drop(indices: Any, remark: str) -> None:
        for index in indices:
            del places[index]
            notes.add(remark, named[index][0])

    if not in_degrees and xy is None and (spacing := _too_close(places)):
        first = records[next(iter(places))]
        if first.titles.get("pair", "").lower() != "coordinates" or not _may_be_degrees(places, 1):
            raise first.error(_not_metres(spacing, places))
        notes.add("assumed that coordinates are longitude and latitude, as in GeoJSON (--xy)")
        return positions_of(named, "lonlat", notes)
    _level(places, named, notes)
    if in_degrees:
        degrees = np.array([place[:2] for place in places.values()])
        unset = ~degrees.any(axis=1)  # routers without a fix report 0°, 0°, in the Atlantic
        unset &= np.abs(degrees[~unset]).max(axis=1).min(initial=360) > 1
        drop(np.array(list(places))[unset], "took latitude and longitude 0, 0 as no position")
        for place, metres in zip(
            places.values(),
            east_north(degrees[~unset]).round(2).tolist() if places else [],
            strict=True,
        ):
            place[:2] = metres
        notes.add("turned latitude and longitude into metres east and north of the middle")
    spacings = _spacings(places)
    if len(places) > 2:
        far = spacings > max(FAR, STRAY * float(np.median(spacings)))
        remark = "warning: took as misplaced, and so without a position, nodes"
        drop(np.array(list(places))[far], f"{remark} over {FAR / 1e3:g} km from all others")
    return [places.get(index) for index in range(len(named))]


def _has(record: Record, *keys: str) -> bool:
    return any(str(record.fields.get(key)).strip().lower() not in NO_VALUE for key in keys)


def _spelt_out(record: Record, xy: str | None) -> Record:
    """The record with a list of coordinates as single fields, and x and y as what they are."""
    fields = dict(record.fields)
    for key, axes in (("pair", METRES), ("latlon", DEGREES), ("lonlat", DEGREES[::-1])):
        value = fields.get(key)
        if isinstance(value, str) and (match := PAIR.fullmatch(value[:200].strip().lower())):
            value = [float(number) for number in match.groups()[1:] if number]
            axes = (
                DEGREES[::-1]
                if match[1] and xy is None and max(map(abs, value[:2])) <= 180
                else axes
            )
        if isinstance(value, list | tuple) and len(value) in (2, 3) and not _has(record, *axes):
            fields |= dict(zip((*axes, "z"), value, strict=False))
    if xy and XY[xy] != METRES and "x" in fields:
        fields |= {axis: fields.pop(key, None) for axis, key in zip(XY[xy], METRES, strict=True)}
    return replace(record, fields=fields)


def _place(record: Record, name: str, axes: tuple[str, str]) -> list[float] | None:
    if len(place := record.numbers(*axes)) == 1:
        raise record.error(f"node {name!r} needs both {axes[0]} and {axes[1]}")
    return [*place.values(), *record.numbers("z").values()] if place else None


def _level(
    places: Mapping[int, list[float]], named: list[tuple[str, Record]], notes: Notes
) -> None:
    """Heights count only if all have one: beside a missing one, 300 m would be a cliff."""
    raised = [index for index, place in places.items() if len(place) == 3]
    for index in raised if len(raised) < len(places) else ():
        places[index].pop()
        notes.add("ignored heights, as not every node has one", named[index][0])


def _spacings(places: Mapping[int, list[float]]) -> Floats:
    """Each place's distance to the nearest that is not the very same; inf if there is none."""
    points = np.reshape([place[:2] for place in places.values()], (-1, 2))
    return KDTree(np.unique(points, axis=0)).query(points, k=2)[0][:, 1] if places else np.zeros(1)


def _too_close(places: Mapping[int, list[float]]) -> float:
    """The usual spacing, if it says that these are no metres; else 0."""
    spacing, extent = (
        np.median(_spacings(places)),
        np.ptp([p[:2] for p in places.values()], axis=0).max(),
    )
    return (
        float(spacing) if 0 < extent < 1 or (spacing < CLOSEST and _may_be_degrees(places)) else 0.0
    )


def _may_be_degrees(places: Mapping[int, list[float]], *latitudes: int) -> bool:
    """Whether most could be, with the latitude in one of these places; by default in either."""
    sizes = np.median(np.abs([place[:2] for place in places.values()]), axis=0)
    return any(sizes[at] <= 90 and sizes[1 - at] <= 360 for at in latitudes or (0, 1))


def _not_metres(spacing: float, places: Mapping[int, list[float]]) -> str:
    orders = [
        f"--xy {name} if x is the {XY[name][0]}"
        for at, name in enumerate(("latlon", "lonlat"))
        if _may_be_degrees(places, at)
    ]
    remedy = f"if these are degrees, give {', or '.join(orders)}; " if orders else ""
    return (
        f"x and y do not look like metres, as neighbours lie within {spacing:.2g} m of each other; "
        f"{remedy}if they are metres, give --xy metres"
    )
