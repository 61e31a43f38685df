"""The [[nodes]] of a scenario, and the names by which links and sessions refer to them."""

import difflib
import math
import reprlib
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from crpa_model.io import limits
from crpa_model.io.coordinates import coordinate_system, geocentric
from crpa_model.io.scenario.geometry import in_space
from crpa_model.io.scenario.settings import RadioSettings, position, read_settings
from crpa_model.io.section import Section, between, boolean
from crpa_model.model.errors import InputError
from crpa_model.model.provenance import WGS84, Frame
from crpa_model.model.real_radio import FLOORS_DB


@dataclass(frozen=True, eq=False)
class Site:
    """A node as the scenario describes it."""

    name: Hashable
    radio: RadioSettings
    position: list[float] | None = None
    gateway: bool = False
    channel: Hashable = None
    point: list[float] | None = None  # in space, for distances; on a map, about the Earth's centre


class Sites:
    """The scenario's nodes in order. Without any, they are the `implied` of a channel file."""

    def __init__(self, document: Section, implied: Sequence[Hashable] = ()) -> None:
        radio = read_settings(document.section("radio"), RadioSettings())
        entries = document.sections("nodes", limit=limits.NODES)
        usual = _with_floor(radio, document)
        self._sites = {} if entries else {name_key(name): Site(name, usual) for name in implied}
        self._numbered = not entries and 0 in implied
        for entry in entries:
            own = read_settings(entry, radio, "name", "position", "gateway", "channel")
            name = entry.get("name", node_name)
            if name_key(name) in self._sites:
                raise entry.error(f"there are two nodes named {name!r}", "name")
            place, gateway = (
                entry.get("position", position, None),
                entry.get("gateway", boolean, False),
            )
            self._sites[name_key(name)] = Site(
                name,
                _with_floor(own, document),
                place,
                gateway,
                entry.get("channel", node_name, None),
            )
        if not self._sites:
            raise document.error("the scenario has no [[nodes]]")
        self.frame = _frame(document.section("map")) if "map" in document else None
        placed = {key: in_space(s.position) for key, s in self._sites.items() if s.position}
        points = list(placed.values())
        if self.frame and points:
            points = geocentric(self.frame, points).tolist()
        for key, point in zip(placed, points, strict=True):
            if not all(map(math.isfinite, point)):
                raise document.error(f"node {key!r} lies beyond the edge of the map", "map")
            self._sites[key] = replace(self._sites[key], point=point)

    def __iter__(self) -> Iterator[Site]:
        return iter(self._sites.values())

    def __len__(self) -> int:
        return len(self._sites)

    def find(self, name: Any, what: str) -> Site:
        """The check for a reference to a node."""
        key = name_key(node_name(name, what))
        if key not in self._sites:
            hint = (
                "; the file's senders and receivers are equal in number, and so were taken for the "
                "same nodes 0, 1, …. If they are not, set separate = true under [channels]"
            ) * (self._numbered and key.startswith(("tx", "rx")))
            raise InputError(f"{what} names the {unknown_node(key, list(self._sites))}{hint}")
        return self._sites[key]


def _frame(section: Section) -> Frame:
    section.allow(Frame._fields)
    return Frame(
        section.get("latitude", between(-90, 90)),
        section.get("longitude", between(-180, 180)),
        section.get("crs", coordinate_system, WGS84),
    )


def _with_floor(radio: RadioSettings, document: Section) -> RadioSettings:
    """From version 2 on, a preset brings its floor."""
    if document.values["version"] > 1 and radio.preset and radio.min_snr_db is None:
        return replace(radio, min_snr_db=FLOORS_DB[radio.preset])
    return radio


def node_name(value: Any, what: str) -> Hashable:
    """The check for a node's name."""
    if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
        raise InputError(f"{what} must be a name or a whole number, not {reprlib.repr(value)}")
    return value


def unknown_node(name: str, known: Sequence[str]) -> str:
    """Words for a name that no node has, with the nearest one."""
    near = difflib.get_close_matches(name[:100], known, n=1)
    return f"unknown node {name!r}" + (f" (did you mean {near[0]!r}?)" if near else "")


def name_key(name: Hashable) -> str:
    """7 and "7" are one node, and so are the two ways in which Unicode spells "ü"."""
    return unicodedata.normalize("NFC", str(name))
