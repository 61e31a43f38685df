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
BAND = "subcarrier"
PARTS = "re_im"  # the real and the imaginary part
CHOSEN = ("batch", "snapshot", BAND)
PRESETS = {
    "sionna": "rx rx_ant tx tx_ant snapshot subcarrier",
    "sionna-cir": "rx rx_ant tx tx_ant path snapshot",
    "sionna-ofdm": "batch rx rx_ant tx tx_ant snapshot subcarrier",
    "deepmimo": "rx rx_ant tx_ant subcarrier",
    "quadriga": "rx_ant tx_ant subcarrier snapshot",
    "quadriga-coeff": "rx_ant tx_ant path snapshot",
    "matlab": "snapshot path tx_ant rx_ant",
    "matlab-csi": "tx_ant rx_ant subcarrier",
}


@dataclass(frozen=True)
class Axes:
    """The names of a cell array's `outer` axes, and of the `inner` axes of an array of numbers."""

    outer: tuple[str, ...]
    inner: tuple[str, ...]
    preset: str | None = None

    @classmethod
    def parse(cls, axes: str | Sequence[str]) -> "Axes":
        """Read a preset or names, after those of a cell array in braces: "{tx} deepmimo"."""
        text = " ".join(map(str, axes)) if isinstance(axes, list | tuple) else axes
        if not isinstance(text, str):
            raise InputError(f"axes must be a preset or the axes' names, not {axes!r}")
        braced, _, rest = text.lower().rpartition("}")
        outer, inner = (re.findall(r"[^\s,{()]+", part) for part in (braced, rest))
        known = (*PLACES, *ANTENNAS, *CHOSEN, "path", PARTS)
        preset = None
        if len(inner) == 1 and inner[0] not in known:
            preset = checks.choice(inner[0], PRESETS, "preset of axes")
            inner = PRESETS[preset].split()
        names = [checks.choice(name, known, "axis") for name in outer + inner]
        if not names or len(set(names)) < len(names):
            raise InputError(f"axes must name each axis once, unlike {text!r}")
        if "link" in names and {"tx", "rx"} & set(names):
            raise InputError("axes may have link, or tx and rx, but not both")
        if not set(outer) <= {*PLACES, *CHOSEN}:
            raise InputError(f"a cell array's axes are among {', '.join(PLACES + CHOSEN)}")
        return cls(tuple(outer), tuple(inner), preset)

    def __contains__(self, name: str) -> bool:
        return name in self.outer + self.inner

    def rivals(self, array: NDArray[Any], from_matlab: bool) -> str:
        """Words on the other ways to read an array with this number of axes, if there are any."""
        shape = array.flat[0].shape if array.dtype == object and array.size else array.shape
        if not np.iscomplexobj(array) and 2 in shape and len(shape) == len(self.inner) + 1:
            return f"if the axis of length 2 holds real and imaginary parts, name it {PARTS}"
        fitting = [
            f"{name} ({axes})"
            for name, axes in PRESETS.items()
            if tuple(names := axes.split()) != self.inner
            and len(shape)
            <= len(names)
            <= (max(len(shape), len(self.inner)) if from_matlab else len(shape))
        ]
        return f"the shape {shape} also fits {', '.join(fitting)}" if fitting else ""

    def blocks(
        self, array: NDArray[Any], chosen: Mapping[str, int | None], from_matlab: bool
    ) -> Iterator[tuple[tuple[int, ...], NDArray[Any]]]:
        """Each array as (link, tx, rx, subcarrier, rx_ant, tx_ant), with its cell's index."""
        for name, index in chosen.items():
            if index and name not in self:
                raise InputError(f"{name} is {index}, but there is no {name} axis")
        rivals, order = self.rivals(array, from_matlab), (*PLACES, BAND, *ANTENNAS)
        if array.dtype != object:
            if self.outer:
                raise InputError("this is no cell array; leave the braces out of axes")
            yield (0, 0, 0), _arrange(array, self.inner, order, chosen, from_matlab, rivals)
            return
        if not self.outer:
            raise InputError(
                f"this is a cell array of shape {array.shape}; begin axes with the cells' own in "
                'braces, as in "{rx tx} rx_ant tx_ant" or "{snapshot} tx_ant rx"'
            )
        cells = _arrange(array, self.outer, (*PLACES, BAND), chosen, True, "")
        for place in np.ndindex(cells.shape[:3]):
            parts = [
                _arrange(cell, self.inner, order, chosen, True, rivals)
                if cell.size
                else np.zeros((1,) * 6)
                for cell in cells[place]
            ]
            if len({part.shape for part in parts}) > 1:
                raise InputError("the cells of one link's subcarriers differ in shape")
            yield place, np.concatenate(parts, axis=3)


def _arrange(
    array: NDArray[Any],
    names: Sequence[str],
    order: Sequence[str],
    chosen: Mapping[str, int | None],
    from_matlab: bool,
    rivals: str,
) -> NDArray[Any]:
    """Put the axes in `order`, adding missing ones, choosing from some and summing over paths."""
    if from_matlab:  # it drops trailing axes of length 1, and gives a vector two axes
        if len(names) == 1 and array.size == max(array.shape, default=1):
            array = array.ravel()
        array = array.reshape(array.shape + (1,) * (len(names) - array.ndim))
    if array.ndim != len(names) or not array.size:
        others = f"; {rivals.replace(' also', '')}" if rivals and array.size else ""
        raise InputError(f"the shape {array.shape} does not fit the axes {' '.join(names)}{others}")
    for axis, name in enumerate(names):
        index, length = chosen.get(name), array.shape[axis]
        if index is None and name in CHOSEN and name != BAND and length > 1:
            raise InputError(
                f"there are {length} {name}{'es' if name == 'batch' else 's'}; set {name} to one, "
                "counting from 0" + (f". But check the axes first, as {rivals}" if rivals else "")
            )
        if index is not None:
            if checks.whole(index, name) >= length:
                raise InputError(f"{name} must be one of 0 to {length - 1}, not {index}")
            array = array.take([index], axis)
    if PARTS in names:
        if array.shape[axis := names.index(PARTS)] != 2 or np.iscomplexobj(array):
            raise InputError(f"the axis {PARTS} must have length 2, in an array of real numbers")
        array = array.take([0], axis) + 1j * array.take([1], axis)
    if "path" in names:
        array = array.sum(axis=names.index("path"), keepdims=True)
    rest = [name for name in names if name not in order]
    missing = [name for name in order if name not in names]
    array = array.reshape(array.shape + (1,) * len(missing))
    return array.transpose([[*names, *missing].index(n) for n in (*rest, *order)])[(0,) * len(rest)]
