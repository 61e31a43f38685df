"""A row of a table or an entry of a map: the one form that every reader gives."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from crpa_model.io.files import blaming
from crpa_model.io.importing.columns import Columns
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.spelling import parse_degrees, parse_number
from crpa_model.io.scenario.settings import CHECKS, coordinate
from crpa_model.io.section import between
from crpa_model.model.errors import InputError

NO_VALUE = {"", "-", "–", "na", "n/a", "#n/a", "null", "none"}
YES = {"1", "1.0", "true", "yes", "y", "x", "wahr", "ja", "vrai", "oui"}
NO = {"0", "0.0", "false", "no", "n", "falsch", "nein", "faux", "non", *NO_VALUE}
ANGLES = {"latitude": ("ns", between(-90, 90)), "longitude": ("ew", between(-180, 360))}
CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")


@dataclass(frozen=True)
class Record:
    """Raw `fields` by key. `where` is the file and line; `mark` is the table's decimal mark.

    `titles` has the file's own word for each key. A record that a program wrote, and not a person,
    is `lenient`: a position that cannot be read then counts as none.
    """

    where: str
    fields: Mapping[str, Any]
    mark: str | None = "."
    titles: Mapping[str, str] = field(default_factory=dict)
    lenient: bool = False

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

    def ends(self) -> tuple[str, str]:
        """The names under "from" and "to"."""
        ends = self.text("from"), self.text("to")
        if not all(ends):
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

    def _number(self, key: str, value: Any) -> float:
        if key in ANGLES:
            hemispheres, check = ANGLES[key]
            return check(
                parse_degrees(value, hemispheres, key) if isinstance(value, str) else value, key
            )
        if isinstance(value, str):
            value = parse_number(value, self.mark, key)
        if key == "antennas" and isinstance(value, float) and value.is_integer():
            value = int(value)
        return CHECKS.get(key, coordinate)(value, key)


class Survey(NamedTuple):
    """What one file says. `nodes` is None for a bare list of links.

    Nodes go `by_name` where their IDs are only the format's own numbering.
    """

    nodes: list[Record] | None
    links: list[Record]
    by_name: bool = False


class Sorters(NamedTuple):
    """What gives the fields of a map's `nodes` and of its `links` their keys."""

    nodes: "FieldSorter"
    links: "FieldSorter"


class FieldSorter:
    """Gives the fields of a map's entries their keys, and notes the others once."""

    def __init__(self, columns: Columns, remark: str, notes: Notes) -> None:
        self._columns, self._remark, self._notes = columns, remark, notes
        self._keys: dict[str, str | None] = {}
        self._titles: dict[str, str] = {}

    def record(self, where: str, fields: dict[str, Any]) -> Record:
        """The record of some fields that this has sorted."""
        return Record(where, fields, titles=self._titles, lenient=True)

    def are_ends(self, titles: Iterable[str]) -> bool:
        """Whether these titles name both ends of a link."""
        return {"from", "to"} <= {self._columns.key(title) for title in titles}

    def __call__(self, fields: Iterable[tuple[str, Any]]) -> dict[str, Any]:
        """The known fields by key. Of two with the same meaning, the first counts."""
        known: dict[str, Any] = {}
        for title, value in fields:
            if title not in self._keys:
                self._keys[title] = self._columns.key(title)
                if self._keys[title] is None:
                    self._notes.add(self._remark, title)
            if (key := self._keys[title]) and value is not None:
                self._titles.setdefault(key, title)
                known.setdefault(key, value)
        return known


def tidy_name(text: str) -> str:
    """One spelling for names that look alike on screen."""
    return unicodedata.normalize("NFC", INVISIBLE.sub("", text)).replace("\xa0", " ").strip()
