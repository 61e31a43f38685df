"""Numbers, arrays and node labels as strict JSON, and back without losing a bit."""

import math
import reprlib
from collections.abc import Hashable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crpa_model.io import limits
from crpa_model.io.section import list_of, table, whole
from crpa_model.model import checks
from crpa_model.model.errors import InputError

NOT_FINITE = ("inf", "-inf", "nan")  # JSON has no such numbers, so they go as text


def pack_number(value: float) -> float | str:
    """A float that may be infinite."""
    return float(value) if math.isfinite(value) else str(float(value))


def unpack_number(value: Any, what: str) -> float:
    """The inverse of `pack_number`."""
    return float(value) if value in NOT_FINITE else checks.finite(value, what)


def unpack_numbers(values: Any, what: str) -> list[float]:
    """A list of numbers. They are checked one by one only if some is not a plain finite float."""
    if type(values) is list and {*map(type, values)} <= {float} and math.isfinite(sum(values)):
        return values
    return list_of(unpack_number)(values, what)


def unpack_indices(values: Any, what: str, most: int) -> list[int]:
    """A list of integers from 0 to `most`. They are checked one by one only to name a fault."""
    if (
        type(values) is list
        and {*map(type, values)} == {int}
        and 0 <= min(values) <= max(values) <= most
    ):
        return values
    return list_of(whole(0, most))(values, what)


def pack_array(array: NDArray[Any]) -> dict[str, Any]:
    """The `shape` and the entries in row order; if most are zero, the rest with their `index`."""
    packed: dict[str, Any] = {"shape": array.shape}
    entries = array.ravel()
    if np.count_nonzero(entries) < entries.size / 2:
        index = np.flatnonzero(entries)
        packed["index"], entries = index.tolist(), entries[index]
    packed["real"] = list(map(pack_number, entries.real.tolist()))
    if entries.imag.any():
        packed["imag"] = list(map(pack_number, entries.imag.tolist()))
    return packed


def pack_sparse(matrix: sparse.csc_array) -> dict[str, Any]:
    """As `pack_array`, with an `index`."""
    entries = matrix.tocsr().tocoo()
    index = entries.row.astype(np.int64) * matrix.shape[1] + entries.col
    real = list(map(pack_number, entries.data.tolist()))
    return {"shape": matrix.shape, "index": index.tolist(), "real": real}


class ArrayUnpacker:
    """The inverse of `pack_array`, for one file.

    A few bytes can describe a huge array of zeros, so the sizes are summed against a limit.
    """

    def __init__(self) -> None:
        self._bytes = 0

    def matrix(self, value: Any, what: str, shape: tuple[int, int]) -> Any:
        """A real matrix, without its zeros if the file leaves those out."""
        packed = table(value, what)
        if packed.keys() != {"shape", "index", "real"} or packed["shape"] != list(shape):
            return self(value, what, shape)
        limits.FLOWS.check(math.prod(shape), what)
        index = unpack_indices(packed["index"], f"{what}.index", math.prod(shape) - 1)
        numbers = unpack_numbers(packed["real"], f"{what}.real")
        if len(numbers) != len(index):
            raise InputError(f"{what}.real must hold {len(index)} numbers, not {len(numbers)}")
        places = np.divmod(np.array(index, np.int64), shape[1] or 1)
        return sparse.csc_array((np.array(numbers, float), places), shape)

    def several(self, values: Any, what: str, dtype: type) -> Any:
        """A list of arrays; if they have one shape, one stack of them, which is far quicker."""
        before = self._bytes
        try:
            shapes, reals = [each["shape"] for each in values], [each["real"] for each in values]
            imags = [each.get("imag", [0.0] * len(each["real"])) for each in values]
            lengths = {*map(list.__len__, reals + imags)}  # a TypeError for anything but a list
            alike = shapes.count(shapes[0]) == len(shapes) and len(lengths) == 1
            if alike and not any("index" in each for each in values):
                stack = {
                    "shape": [len(values), *shapes[0]],
                    "real": [*chain(*reals)],
                    "imag": [*chain(*imags)],
                }
                return self(stack, what, dtype=dtype)
        except (InputError, LookupError, TypeError):
            self._bytes = before  # one by one, the fault gets its name
        return list_of(partial(self, dtype=dtype))(values, what)

    def __call__(
        self, value: Any, what: str, shape: tuple[int, ...] | None = None, dtype: type = float
    ) -> NDArray[Any]:
        packed = table(value, what)
        found = tuple(unpack_indices(packed.get("shape"), f"{what}.shape", limits.FLOWS.most))
        if shape is not None and found != shape:
            raise InputError(f"{what} must have shape {shape}, not {found}")
        limits.DEPTH.check(len(found), f"{what}.shape")
        self._bytes += math.prod(length or 1 for length in found) * np.dtype(dtype).itemsize
        limits.ARRAY_BYTES.check(self._bytes, what)
        entries: NDArray[Any] = np.zeros(math.prod(found), dtype)
        index: Any = slice(None)
        if "index" in packed:
            index = unpack_indices(packed["index"], f"{what}.index", entries.size - 1)
        if "imag" in packed and dtype is not complex:
            raise InputError(f"{what} must be real")
        for part in ("real", "imag") if "imag" in packed else ("real",):
            numbers = unpack_numbers(packed.get(part), f"{what}.{part}")
            if len(numbers) != (count := len(entries[index])):
                raise InputError(f"{what}.{part} must hold {count} numbers, not {len(numbers)}")
            getattr(entries, part)[index] = numbers
        return entries.reshape(found)


def pack_label(label: Hashable) -> Any:
    """A node's label; a tuple becomes a list. A NumPy scalar becomes its equal in Python."""
    if isinstance(label, tuple):
        return [pack_label(part) for part in label]
    plain = label.item() if isinstance(label, np.generic) and label.dtype.kind in "biufU" else label
    if isinstance(plain, float) and not math.isnan(plain):
        return plain if math.isfinite(plain) else {"float": pack_number(plain)}
    if plain is None or isinstance(plain, str | int):
        return plain
    raise InputError(
        f"cannot save the node label {reprlib.repr(label)}; a file can hold text, numbers, "
        "booleans, None and tuples of these, so relabel the nodes"
    )


def unpack_label(value: Any, what: str) -> Hashable:
    """The inverse of `pack_label`."""
    if isinstance(value, list):
        return tuple(unpack_label(part, what) for part in value)
    return unpack_number(value.get("float"), what) if isinstance(value, dict) else value
