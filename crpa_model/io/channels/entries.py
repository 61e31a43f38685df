"""From the numbers in a file to complex amplitudes: parts that are kept apart, and decibels."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.io import limits
from crpa_model.io.channels.arrays import read_array
from crpa_model.io.files import blaming
from crpa_model.model.errors import InputError

# What an entry may be, and the amplitude for it.
SCALES: dict[str, Callable[[NDArray[Any]], NDArray[Any]]] = {
    "amplitude": lambda entries: entries,
    "power": np.sqrt,
    "db": lambda entries: 10 ** (entries / 20),
    "loss-db": lambda entries: 10 ** (-entries / 20),
}
ONE_PART = re.compile(r"(^|[\W_])(re|real|im|imag)($|[\W_])|[a-z0-9H](Re|Real|Im|Imag)$")


def read_amplitudes(
    file: Path, variable: str | None, imaginary: str | None, scale: str
) -> tuple[NDArray[Any], bool, list[str]]:
    """The array or cell array of amplitudes, whether MATLAB wrote it, and warnings."""
    array, from_matlab = read_array(file, variable)
    parts = [array] if imaginary is None else [array, read_array(file, imaginary)[0]]
    with blaming(file), np.errstate(all="ignore"):
        if len({(part.shape, part.dtype == object) for part in parts}) > 1:
            raise InputError("the real and the imaginary part differ in shape")
        if array.dtype != object:
            return _amplitudes(parts, scale), from_matlab, _doubts(parts, variable, scale)
        cells = np.empty(array.shape, object)
        for index in np.ndindex(array.shape):
            cells[index] = _amplitudes([part[index] for part in parts], scale)
        return cells, from_matlab, []


def _amplitudes(parts: list[NDArray[Any]], scale: str) -> NDArray[Any]:
    if len(parts) == 1 and scale == "amplitude":
        return parts[0]
    limits.ARRAY_BYTES.check(8 * parts[0].size)  # small integers are about to become floats
    if len(parts) == 2:
        if scale != "amplitude" or any(map(np.iscomplexobj, parts)):
            raise InputError("with imaginary, both variables must hold real amplitudes")
        if parts[0].shape != parts[1].shape:
            raise InputError("the real and the imaginary part differ in shape")
        return np.asarray(parts[0] + 1j * parts[1])
    if parts[0].imag.any() or (scale == "power" and (parts[0].real < 0).any()):
        raise InputError(f"the entries are complex or negative, so their scale is not {scale!r}")
    entries = parts[0].real.astype(float)
    # Tools write NaN, or an infinity of either sign, for a pair without a path.
    return np.where(np.isfinite(entries), SCALES[scale](entries), 0.0)


def _doubts(parts: list[NDArray[Any]], variable: str | None, scale: str) -> list[str]:
    if len(parts) > 1 or np.iscomplexobj(parts[0]):
        return []
    entries = parts[0][parts[0] != 0]
    if scale == "amplitude" and entries.size and entries.max() < -1:
        return ['all entries are negative; if they are in dB, set scale = "db"']
    if scale == "amplitude" and ONE_PART.search(variable or ""):
        return [f"{variable!r} looks like one part of the channel; name the other as imaginary"]
    if scale.endswith("db") and entries.size and (sign := np.sign(np.median(entries))):
        other = "loss-db" if sign > 0 else "db"
        if other != scale and np.abs(np.median(entries)) > 60:
            return [f'the entries make gains of over 60 dB; is their scale "{other}"?']
    return []
