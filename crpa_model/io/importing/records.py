"""A row of a table or an entry of a map: the one form that every reader gives."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from crpa_model.io.files import blaming
from crpa_model.io.importing.columns import UNITS, Columns
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.spelling import parse_degrees, parse_number
from crpa_model.io.scenario.settings import CHECKS, coordinate
from crpa_model.io.section import between
from crpa_model.model.checks import finite
from crpa_model.model.errors import InputError

NO_VALUE = {"", "-", "–", "na", "n/a", "#n/a", "null", "none", "unknown", "unassigned", "auto"}
YES = {"1", "1.0", "true", "yes", "y", "x", "wahr", "ja", "vrai", "oui"}
NO = {"0", "0.0", "false", "no", "n", "falsch", "nein", "faux", "non", *NO_VALUE}
ANGLES = {"latitude": "ns", "longitude": "ew"}
BOUNDS = CHECKS | {"latitude": between(-90, 90), "longitude": between(-180, 360)}
BOUNDS |= {"length": CHECKS["length_m"], "frequency": CHECKS["frequency_ghz"]}
CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")


@dataclass(frozen=True)
class Record:
    """Raw `fields` by key. `where` is the file and line; `mark` is the table's decimal mark.

    `titles` has the file's own word for each key. A record that a program wrote, and not a person,
    is `lenient`: a position that cannot be read then counts as none. `system` is what its format
    says that x and y are.
    """

    where: str
    fields: Mapping[str, Any]
    mark: str | None = "."
    titles: Mapping[str, str] = field(default_factory=dict)
    lenient: bool = False
    system: str | None = None

    @property
    def label(self) -> str:
        """What notes call a node."""
        return self.text("id") or self.text("name") or self.where

    def changed(self, **fields: Any) -> "Record":
        """A copy with these fields."""
        return replace(self, fields={**self.fields, **fields})

    def word(self, key: str) -> str:
        """The beginning of any value, in lower case."""
        return str(self.fields.get(key, ""))[:200].strip().lower()

    def has_digits(self, *keys: str) -> bool:
        """Whether any of the fields is meant as a number."""
        return any(re.search(r"\d", str(self.fields.get(key))) for key in keys)

    def error(self, message: str) -> InputError:
        """An error at this record."""
        return InputError(f"{self.where}: {message}")

    def text(self, key: str) -> str:
        """A name, or "" for none. Names such as 007 and NA stay as they are."""
        value = self.fields.get(key)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        text = tidy_name("" if value is None else str(value))
        if CONTROL.search(text) or not isinstance(value, str | int | float | None):
            raise self.error(f"{key} must be one line of text, not {reprlib.repr(value)}")
        return text

    def ends(self) -> list[str]:
        """The names under "from" and "to"."""
        if not all(ends := [self.text("from"), self.text("to")]):
            raise self.error("one of the two ends is missing")
        return ends

    def flag(self, key: str) -> bool:
        """Yes or no; no if left empty."""
        text = self.text(key).lower()
        if text not in YES | NO:
            raise self.error(f"{key} must be yes or no, not {text[:50]!r}")
        return text in YES

    def numbers(self, *keys: str) -> dict[str, Any]:
        """Those of the `keys` that have a value, each within the bounds of a scenario."""
        given = [key for key in keys if str(self.fields.get(key)).strip().lower() not in NO_VALUE]
        with blaming(self.where):
            return {key: self._number(key, self.fields[key]) for key in given}

    def quantity(self, name: str) -> float | None:
        """A length in m or a frequency in GHz, if the value or its title names the unit."""
        for key in (key for key in self.fields if key.startswith(name) and self.has_digits(key)):
            value, unit = self.fields[key], key.partition("_")[2]
            for own, (words, _) in UNITS[name].items():
                if match := re.fullmatch(rf"([\d.,' ]+?) ?(?:{words})", self.word(key)):
                    value, unit = match[1], own
            if unit:
                with blaming(self.where):
                    size = UNITS[name][unit][1] * finite(self._parsed(key, value), key)
                    return BOUNDS[name](size, f"the {name}")
        return None

    def _parsed(self, key: str, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if key in ANGLES:
            return parse_degrees(value, ANGLES[key], key)
        return parse_number(value, self.mark, key)

    def _number(self, key: str, value: Any) -> float:
        value = self._parsed(key, value)
        if key == "antennas" and isinstance(value, float) and value.is_integer():
            value = int(value)
        return BOUNDS.get(key, coordinate)(value, key)


class Survey(NamedTuple):
    """What a file says. Nodes go `by_name` where their IDs are only the format's own numbering."""

    nodes: list[Record]
    links: list[Record]
    by_name: bool = False


class Sorter:
    """Makes records of a map's entries, given as (title, value), and notes the unknown titles."""

    def __init__(self, nodes: Columns, links: Columns, notes: Notes) -> None:
        self._columns, self.notes = {"nodes": nodes, "links": links}, notes
        self._keys: dict[tuple[str, str], str | None] = {}

    def node(self, where: str, fields: Iterable[tuple[str, Any]]) -> Record:
        """The record of a node."""
        return self._record("nodes", where, fields)

    def link(self, where: str, fields: Iterable[tuple[str, Any]]) -> Record:
        """The record of a link."""
        return self._record("links", where, fields)

    def are_ends(self, titles: Iterable[str]) -> bool:
        """Whether these titles give both ends of a link."""
        return self._columns["links"].score(titles) > 0

    def _record(self, kind: str, where: str, given: Iterable[tuple[str, Any]]) -> Record:
        """Of two fields with the same meaning, the first counts. A second ID is an alias."""
        fields: dict[str, Any] = {}
        titles: dict[str, str] = {}
        for title, value in given:
            if (kind, title) not in self._keys and value is not None:
                self._keys[kind, title] = self._columns[kind].key(title)
                if self._keys[kind, title] is None:
                    self.notes.add(f"ignored fields of {kind}", title)
            if (key := self._keys.get((kind, title))) and value is not None:
                key = "other_id" if key == "id" and key in fields else key
                titles.setdefault(key, title)
                fields.setdefault(key, value)
        return Record(where, fields, titles=titles, lenient=True)


def have_unique_names(nodes: list[Record]) -> bool:
    """Whether the nodes can go by their names."""
    return len({node.text("name") or node.text("id") for node in nodes}) == len(nodes)


def tidy_name(text: str) -> str:
    """One spelling for names that look alike on screen."""
    return unicodedata.normalize("NFC", INVISIBLE.sub("", text)).replace("\xa0", " ").strip()
