"""Named axes: from an array in any tool's order to one matrix for each pair of nodes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.model import checks
from crpa_model.model.errors import InputError

PLACES = ("link", "tx", "rx")
ANTENNAS = ("rx_ant", "tx_ant")
CHOSEN = ("subcarrier", "snapshot")
PRESETS = {
    "sionna": "rx rx_ant tx tx_ant snapshot subcarrier",
    "deepmimo": "rx rx_ant tx_ant subcarrier",
    "quadriga": "rx_ant tx_ant subcarrier snapshot",
    "matlab": "snapshot path tx_ant rx_ant",
    "matlab-csi": "tx_ant rx_ant subcarrier",
}


@dataclass(frozen=True)
class Axes:
    """The names of a cell array's `outer` axes, and of the `inner` axes of an array of numbers."""

    outer: tuple[str, ...]
    inner: tuple[str, ...]

    @classmethod
    def parse(cls, axes: str | Sequence[str]) -> "Axes":
        """Read a preset or names, after those of a cell array in braces: "{tx} deepmimo"."""
        text = " ".join(map(str, axes)) if isinstance(axes, list | tuple) else axes
        if not isinstance(text, str):
            raise InputError(f"axes must be a preset or the axes' names, not {axes!r}")
        braced, _, rest = text.lower().rpartition("}")
        outer, inner = (re.findall(r"[^\s,{()]+", part) for part in (braced, rest))
        known = (*PLACES, *ANTENNAS, *CHOSEN, "path")
        if len(inner) == 1 and inner[0] not in known:
            inner = PRESETS[checks.choice(inner[0], PRESETS, "preset of axes")].split()
        names = [checks.choice(name, known, "axis") for name in outer + inner]
        if not names or len(set(names)) < len(names):
            raise InputError(f"axes must name each axis once, unlike {text!r}")
        if "link" in names and {"tx", "rx"} & set(names):
            raise InputError("axes may have link, or tx and rx, but not both")
        if not set(outer) <= {*PLACES, *CHOSEN}:
            raise InputError(f"a cell array's axes are among {', '.join(PLACES + CHOSEN)}")
        return cls(tuple(outer), tuple(inner))

    def __contains__(self, name: str) -> bool:
        return name in self.outer + self.inner

    def blocks(
        self, array: NDArray[Any], chosen: Mapping[str, int | None], from_matlab: bool
    ) -> Iterator[tuple[tuple[int, ...], NDArray[Any]]]:
        """Each array of numbers as (link, tx, rx, rx_ant, tx_ant), with its cell's index."""
        for name, index in chosen.items():
            if index and name not in self:
                raise InputError(f"{name} is {index}, but there is no {name} axis")
        if array.dtype != object:
            if self.outer:
                raise InputError("this is no cell array; leave the braces out of axes")
            yield (0, 0, 0), _arrange(array, self.inner, PLACES + ANTENNAS, chosen, from_matlab)
            return
        if not self.outer:
            raise InputError(
                f"this is a cell array of shape {array.shape}; begin axes with the cells' own in "
                'braces, as in "{rx tx} rx_ant tx_ant" or "{snapshot} tx_ant rx"'
            )
        for place, cell in np.ndenumerate(_arrange(array, self.outer, PLACES, chosen, True)):
            block = (
                _arrange(cell, self.inner, PLACES + ANTENNAS, chosen, True) if cell.size else None
            )
            yield place, np.zeros((1,) * 5) if block is None else block


def _arrange(
    array: NDArray[Any],
    names: Sequence[str],
    order: Sequence[str],
    chosen: Mapping[str, int | None],
    from_matlab: bool,
) -> NDArray[Any]:
    """Put the axes in `order`, adding missing ones, choosing from some and summing over paths."""
    if from_matlab:  # it drops trailing axes of length 1, and gives a vector two axes
        if len(names) == 1 and array.size == max(array.shape, default=1):
            array = array.ravel()
        array = array.reshape(array.shape + (1,) * (len(names) - array.ndim))
    if array.ndim != len(names) or not array.size:
        raise InputError(f"the shape {array.shape} does not fit the axes {' '.join(names)}")
    full = [*CHOSEN, "path", *order]
    missing = [name for name in full if name not in names]
    array = array.reshape(array.shape + (1,) * len(missing))
    array = array.transpose([[*names, *missing].index(name) for name in full])
    for name in CHOSEN:
        index = chosen[name] if name in names else 0
        if index is None and len(array) > 1:
            raise InputError(f"there are {len(array)} {name}s; set {name} to one, counting from 0")
        if index is not None and checks.whole(index, name) >= len(array):
            raise InputError(f"{name} must be one of 0 to {len(array) - 1}, not {index}")
        array = array[index or 0]
    return array[0] if len(array) == 1 else array.sum(axis=0)
