"""A solution's shared air as JSON. Labels need not be text, so a mapping is a list of pairs."""

from collections.abc import Hashable
from typing import Any

from crpa_model.io.results.json_values import pack_label, unpack_label
from crpa_model.io.section import Section, list_of
from crpa_model.model.air import SharedAir
from crpa_model.model.errors import InputError

MAPPINGS = ("interference", "channels")
OPTIONAL = ("one_sender", "two_way", "conflicts", "gains", "levels")  # written only if they are set


def pack_air(air: SharedAir) -> dict[str, Any]:
    """The air's fields."""
    interference, channels, usual = air.interference, air.channels, SharedAir()
    if isinstance(interference, dict):
        interference = pack_label(
            tuple((n, tuple(sorted(own, key=repr))) for n, own in interference.items())
        )
    if isinstance(channels, dict):
        channels = pack_label(tuple(channels.items()))
    packed = {"half_duplex": air.half_duplex, "interference": interference, "channels": channels}
    return packed | {k: getattr(air, k) for k in OPTIONAL if getattr(air, k) != getattr(usual, k)}


def unpack_air(section: Section) -> SharedAir:
    """The inverse of `pack_air`."""
    section.allow(["half_duplex", *MAPPINGS, *OPTIONAL])
    values: dict[str, Any] = dict(section.values)
    for key in MAPPINGS:
        if isinstance(values.get(key), list):
            values[key] = dict(section.get(key, list_of(_pair)))
    with section.blame():
        return SharedAir(**values)


def _pair(value: Any, what: str) -> tuple[Hashable, Hashable]:
    if len(pair := list_of(unpack_label)(value, what)) != 2:
        raise InputError(f"{what} must be a node and its value")
    return pair[0], pair[1]
