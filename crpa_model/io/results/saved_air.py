"""A solution's shared air as JSON. Labels need not be text, so a mapping is a list of pairs."""

from collections.abc import Hashable
from typing import Any

from crpa_model.io.results.json_values import pack_label, unpack_label
from crpa_model.io.section import Section, list_of
from crpa_model.model.air import SharedAir
from crpa_model.model.errors import InputError


def pack_air(air: SharedAir) -> dict[str, Any]:
    """The air's three fields."""
    interference, channels = air.interference, air.channels
    if isinstance(interference, dict):
        interference = pack_label(
            tuple((n, tuple(sorted(own, key=repr))) for n, own in interference.items())
        )
    if isinstance(channels, dict):
        channels = pack_label(tuple(channels.items()))
    return {"half_duplex": air.half_duplex, "interference": interference, "channels": channels}


def unpack_air(section: Section) -> SharedAir:
    """The inverse of `pack_air`."""
    section.allow(["half_duplex", "interference", "channels"])
    values: dict[str, Any] = {
        key: dict(section.get(key, list_of(_pair))) if isinstance(value, list) else value
        for key, value in section.values.items()
    }
    with section.blame():
        return SharedAir(**values)


def _pair(value: Any, what: str) -> tuple[Hashable, Hashable]:
    if len(pair := list_of(unpack_label)(value, what)) != 2:
        raise InputError(f"{what} must be a node and its value")
    return pair[0], pair[1]
