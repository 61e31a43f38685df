"""A table of a parsed TOML or JSON file, whose errors name the file, the line and the key."""

from __future__ import annotations

import copy
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from crpa_model.io.limits import ENTRIES, Limit
from crpa_model.io.toml_lines import Keys, key_lines
from crpa_model.model import checks
from crpa_model.model.errors import InputError

T = TypeVar("T")
Check: TypeAlias = Callable[[Any, str], T]  # as in `checks`: a value and its name to a clean value

REQUIRED: Any = object()


@dataclass(frozen=True)
class Section:
    """The `values` found under `keys` in `file`. The file's TOML `text`, if given, yields lines."""

    values: dict[str, Any]
    file: Path
    text: str = field(default="", repr=False)
    keys: Keys = ()

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def allow(self, known: Iterable[str]) -> None:
        """Refuse any other key, and suggest the nearest."""
        known = list(known)
        for key in self.values:
            if key not in known:
                with self.blame(key):
                    checks.choice(key, known, f"{self.name()} key".lstrip())

    def get(self, key: str, check: Check[T], default: Any = REQUIRED) -> T:
        """The checked value of `key`. Without a default, it must be there."""
        if key in self.values:
            try:
                return check(self.values[key], self.name(key))
            except InputError as error:
                raise self.error(str(error), key) from None
        if default is REQUIRED:
            raise self.error(f"{self.name(key)} is missing")
        return default

    def section(self, key: str) -> Section:
        """The table under `key`; an empty one if there is none."""
        return replace(self, values=self.get(key, table, {}), keys=(*self.keys, key))

    def sections(self, key: str, default: Any = (), limit: Limit = ENTRIES) -> list[Section]:
        """The array of tables under `key`, no longer than the `limit`."""
        limit.check(len(self.get(key, _list, default)), f"{self.file}, {self.name(key)}")
        return [
            Section(values, self.file, self.text, (*self.keys, key, index))
            for index, values in enumerate(self.get(key, list_of(table), default))
        ]

    def check_version(self, newest: int) -> None:
        """Refuse a file without a format version, or with one from a later release."""
        if "version" not in self:
            raise self.error(f"the format version is missing; begin with: version = {newest}")
        if (version := self.get("version", whole(1))) > newest:
            raise self.error(
                f"the format version is {version}, newer than the {newest} that this release "
                "reads; upgrade crpa_model",
                "version",
            )

    def with_values(self, changes: Mapping[str, Any]) -> Section:
        """A copy with other values under dotted keys, such as {"radio.power_dbm": 10}."""
        values = dict(self.values)
        for dotted, value in changes.items():
            *outer, last = dotted.split(".")
            inner = values
            for key in outer:
                inner[key] = copy.copy(inner.get(key, {}))
                inner = table(inner[key], f"{self.file}: to set {dotted}, {key}")
            inner[last] = value
        return replace(self, values=values)

    def name(self, *keys: str) -> str:
        """What messages call this table or a key in it, such as nodes[3].position."""
        parts = [f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.keys + keys]
        return "".join(parts).removeprefix(".")

    def error(self, message: str, *keys: str) -> InputError:
        """An error at the line of `keys`, or else at that of this table."""
        wanted, where, depth = (*self.keys, *keys), str(self.file), 0
        for found, line in key_lines(self.text):
            if len(found) > depth and found == wanted[: len(found)]:
                where, depth = f"{self.file}, line {line}", len(found)
        return InputError(f"{where}: {message[:1000]}")

    @contextmanager
    def blame(self, *keys: str) -> Iterator[None]:
        """Give the file and line of `keys` to an `InputError` that has none."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error), *keys) from None


def of_type(kind: type[T], description: str) -> Check[T]:
    """The check that a value is of one type."""

    def check(value: Any, what: str) -> T:
        if not isinstance(value, kind):
            raise InputError(f"{what} must be {description}, not {reprlib.repr(value)}")
        return value

    return check


string = of_type(str, "text in quotes")
boolean = of_type(bool, "true or false")
table = of_type(dict, "a table of keys and values")
_list = of_type(list, "a list")


def list_of(check: Check[T]) -> Check[list[T]]:
    """The check of a list and of each entry."""
    return lambda values, what: [
        check(value, f"{what}[{index}]") for index, value in enumerate(_list(values, what))
    ]


def one_of(known: Iterable[str]) -> Check[str]:
    """The check for a known name."""
    return lambda value, what: checks.choice(value, known, what)


def whole(least: int = 0, most: int = 2**128) -> Check[int]:
    """The check for an integer within bounds."""

    def check(value: Any, what: str) -> int:
        if checks.whole(value, what, least) > most:
            raise InputError(f"{what} is past the limit of {most:,}")
        return int(value)

    return check


def between(least: float, most: float) -> Check[float]:
    """The check for a number within bounds."""

    def check(value: Any, what: str) -> float:
        number = checks.finite(value, what)
        if not least <= number <= most:
            raise InputError(f"{what} must lie between {least:g} and {most:g}, not {number:g}")
        return number

    return check
