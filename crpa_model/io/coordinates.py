"""Between a map's coordinates and a scenario's metres, by pyproj.

A point is always (x, y) or (longitude, latitude), whatever order its system prescribes. A scenario
lies in the azimuthal equidistant projection about the origin of its `Frame`.
"""

import re
import reprlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError
from crpa_model.model.provenance import WGS84, Frame

LOCAL = 'LOCAL_CS["metres",UNIT["metre",1]]'  # what GDAL and QGIS call a plane of one's own
# Only codes are looked up: PROJ would guess at a name, and a definition may point to other files.
CODE = re.compile(r"(EPSG|ESRI|IGNF)[:/](?:[\d.]*[:/])?(\w+)$", re.IGNORECASE)


def coordinate_system(name: Any, what: str) -> str:
    """The check for a coordinate system, as a code, a URN or a URL. Returns its code."""
    import pyproj

    text = str(name).strip()[-200:]
    if re.search(r"CRS:?84h?$|^WGS ?84$", text, re.IGNORECASE):
        return WGS84
    if match := CODE.search(text):
        with suppress(pyproj.exceptions.ProjError):
            system = pyproj.CRS(code := f"{match[1].upper()}:{match[2]}")
            if system.is_geographic or system.is_projected:
                pyproj.Transformer.from_crs(system, WGS84)
                return code
    raise InputError(
        f"{what} is {reprlib.repr(name)}, which is no known coordinate system such as EPSG:25832"
    )


def in_degrees(system: str) -> bool:
    """Whether a system's coordinates are angles."""
    import pyproj

    return bool(pyproj.CRS(system).is_geographic)


def transformed(points: ArrayLike, source: str, target: str = WGS84) -> Floats:
    """Rows of points in another system. One that has no place on Earth becomes infinite."""
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*np.reshape(points, (-1, 2)).T.tolist()))


def to_plane(places: Sequence[tuple[str, Sequence[float], str]]) -> tuple[Floats, Frame]:
    """Positions to the millimetre, and their frame, for places given as (system, point, where).

    The origin is the place nearest the median, which a few misplaced ones cannot drag away.
    """
    systems, degrees = np.array([p[0] for p in places]), np.array([p[1] for p in places])
    for system in set(systems.tolist()):
        degrees[systems == system] = transformed(degrees[systems == system], system)
    for row in np.flatnonzero(~(np.abs(degrees) <= [360, 90]).all(axis=1)).tolist():
        system, point, where = places[row]
        raise InputError(f"{where}: {list(point)} is no place on Earth in {system}")
    sites = np.unique(degrees, axis=0)
    offsets = np.abs(sites - np.median(sites, axis=0)).sum(axis=1)
    longitude, latitude = sites[offsets.argmin()].tolist()
    frame = Frame(round(latitude, 7), round((longitude + 180) % 360 - 180, 7), places[0][0])
    return transformed(degrees, WGS84, plane(frame)).round(3) + 0.0, frame


def plane(frame: Frame) -> str:
    """The system of a scenario's positions."""
    return f"+proj=aeqd +lat_0={frame.latitude!r} +lon_0={frame.longitude!r} +datum=WGS84"


def geocentric(frame: Frame, positions: ArrayLike) -> Floats:
    """Rows of (x, y, height) as points about the Earth's centre, where distances are true."""
    import pyproj

    rows = np.reshape(positions, (-1, 3))
    transformer = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True)
    east, north = transformed(rows[:, :2], plane(frame)).T.tolist()
    return np.column_stack(transformer.transform(east, north, rows[:, 2].tolist()))
