"""The [[nodes]] of a scenario, and the names by which links and sessions refer to them."""

import difflib
import reprlib
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from crpa_model.io import limits
from crpa_model.io.scenario.settings import RadioSettings, position, read_settings
from crpa_model.io.section import Section, boolean
from crpa_model.model.errors import InputError


@dataclass(frozen=True, eq=False)
class Site:
    """A node as the scenario describes it."""

    name: Hashable
    radio: RadioSettings
    position: list[float] | None = None
    gateway: bool = False
    channel: Hashable = None


class Sites:
    """The scenario's nodes in order. Without any, they are the `implied` of a channel file."""

    def __init__(self, document: Section, implied: Sequence[Hashable] = ()) -> None:
        radio = read_settings(document.section("radio"), RadioSettings())
        entries = document.sections("nodes", limit=limits.NODES)
        self._sites = {} if entries else {name_key(name): Site(name, radio) for name in implied}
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
                name, own, place, gateway, entry.get("channel", node_name, None)
            )
        if not self._sites:
            raise document.error("the scenario has no [[nodes]]")

    def __iter__(self) -> Iterator[Site]:
        return iter(self._sites.values())

    def __len__(self) -> int:
        return len(self._sites)

    def find(self, name: Any, what: str) -> Site:
        """The check for a reference to a node."""
        key = name_key(node_name(name, what))
        if key not in self._sites:
            raise InputError(f"{what} names the {unknown_node(key, list(self._sites))}")
        return self._sites[key]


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
