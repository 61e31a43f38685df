"""The grid of a study's parameters."""

import math
import re
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from crpa_model.io.results.json_values import pack_number
from crpa_model.model import checks
from crpa_model.model.errors import InputError

Plain: TypeAlias = str | int | float | None

LONGEST_LABEL = 60


@dataclass(frozen=True)
class Axis:
    """One parameter: its `values`, and the `labels` that stand for them in tables."""

    name: str
    values: tuple[Any, ...]
    labels: tuple[Plain, ...]

    @property
    def numeric(self) -> bool:
        """Whether the values can be placed along a line."""
        return all(type(label) in (int, float) for label in self.labels)


@dataclass(frozen=True)
class Grid:
    """Every combination of the axes' values. These points are numbered, the last axis fastest."""

    axes: tuple[Axis, ...]

    @property
    def points(self) -> int:
        """The number of combinations; an empty grid has one."""
        return math.prod(len(axis.values) for axis in self.axes)

    def values(self, point: int) -> dict[str, Any]:
        """The parameters at a point."""
        return {axis.name: axis.values[index] for axis, index in self._place(point)}

    def labels(self, point: int) -> dict[str, Plain]:
        """The parameters at a point, as tables show them."""
        return {axis.name: axis.labels[index] for axis, index in self._place(point)}

    def identity(self) -> list[list[Any]]:
        """The grid as JSON. An object is null: it is known by the problems that it makes."""
        return [
            [axis.name, [_label(v) if isinstance(v, Plain) else None for v in axis.values]]
            for axis in self.axes
        ]

    def _place(self, point: int) -> list[tuple[Axis, int]]:
        place = []
        for axis in reversed(self.axes):
            point, index = divmod(point, len(axis.values))
            place.append((axis, index))
        return place[::-1]


def checked_axis(name: Any, given: Any) -> Axis:
    """The axis for one entry of the user's grid."""
    if not isinstance(name, str):
        raise InputError(f"the grid's keys must be parameters' names, not {name!r}")
    if name == "seed":
        raise InputError("the grid cannot hold seed: each draw gets its own; set draws and seed")
    if isinstance(given, Set | Mapping):
        raise InputError(f"the grid's {name} must be a list, not a {type(given).__name__}")
    values = [v.item() if isinstance(v, np.generic) else v for v in checks.several(given)]
    if not values:
        raise InputError(f"the grid's {name} has no values")
    plain = [value for value in values if isinstance(value, Plain)]
    if len(set(plain)) < len(plain):
        raise InputError(f"the grid's {name} repeats a value; for more samples, raise draws")
    labels = list(map(_label, values))
    if len(set(labels)) < len(labels):  # as lambdas do
        labels = [f"{label} #{index}" for index, label in enumerate(labels)]
    return Axis(name, tuple(values), tuple(labels))


def _label(value: Any) -> Plain:
    if isinstance(value, float):
        return pack_number(value)
    if isinstance(value, Plain):
        return value
    text = getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", str(value))
    return " ".join(text.split())[:LONGEST_LABEL]
