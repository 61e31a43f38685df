"""A program that copies one variable of a MATLAB or HDF5 file to standard output.

`arrays.py` runs it. The output is a series of .npy arrays: the shape of the cell array (empty for a
plain array), then each cell. With exit status 2, it is the message of an `InputError`.
"""

import io
import math
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.io import limits
from crpa_model.io.channels.arrays import HDF5_MAGIC, as_numbers, choose_variable
from crpa_model.model.errors import InputError

NUMBERS = [
    "double",
    "single",
    "logical",
    *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)),
]
OBJECT = (
    "the variable is or holds a MATLAB object, such as a string, a table or one of your own class; "
    "save its numbers as a plain array"
)
SPARSE = "the variable is or holds a sparse matrix; save it as full(H)"


def read_variable(path: str, variable: str | None = None) -> NDArray[Any]:
    """A variable, or a field of a struct if written as "name.field"."""
    with open(path, "rb") as file:
        start = file.read(516)
    if start.startswith(HDF5_MAGIC):
        return _read_hdf5(path, variable)
    is_hdf5 = start.endswith(HDF5_MAGIC)  # after the 512 bytes of MATLAB's own header
    name, *fields = [None] if variable is None else variable.split(".")
    return (_read_v73 if is_hdf5 else _read_v5)(path, name, fields)


def _read_hdf5(path: str, name: str | None) -> NDArray[Any]:
    """A dataset by its path, such as "run/H", with its axes in the order that h5py shows."""
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # which follows no link to another place or file
        datasets = [each for each in names if isinstance(file[each], h5py.Dataset)]
        dataset = file[choose_variable(name and name.lstrip("/"), datasets)]
        if dataset.external or dataset.is_virtual:
            raise InputError("the variable is stored in another file; save it whole")
        limits.ARRAY_BYTES.check(dataset.nbytes)
        return as_numbers(np.asarray(dataset))


def _read_v5(path: str, name: str | None, fields: list[Any]) -> NDArray[Any]:
    from scipy.io import loadmat, matlab, whosmat

    # SciPy 1.13 has this function only in a private module.
    split = getattr(matlab, "varmats_from_mat", None) or vars(matlab)["_mio5"].varmats_from_mat
    # SciPy cannot list a file that holds an object, so each variable is made a file of its own.
    with open(path, "rb") as file:
        if matlab.matfile_version(file)[0]:
            parts = [(key, part) for key, part in split(file) if key]
        else:
            parts = [(entry[0], path) for entry in whosmat(path, appendmat=False)]
    listed = {key: part for key, part in parts if key != "None"}
    for key, part in parts:
        if key == "None" and name not in listed:  # an object's name is among its contents
            value = loadmat(part)[key]
            if not listed or (name and name.encode() in value.item()[:1]):
                raise InputError(OBJECT)
    source = listed[choose_variable(name, listed)]
    try:
        _, shape, kind = next(
            each for each in whosmat(source, appendmat=False) if name in (None, each[0])
        )
    except TypeError:
        raise InputError(OBJECT) from None
    if kind == "sparse":
        raise InputError(SPARSE)
    limits.ARRAY_BYTES.check(math.prod(shape) * (4 if kind == "single" else 8))
    name = choose_variable(name, listed)
    value = _plain(loadmat(source, appendmat=False, variable_names=[name])[name])
    while value.dtype.names or fields:
        field = _choose_field(fields, value.dtype.names or ())
        # A field of a struct array reads as a cell array.
        value = _plain(value[field].item()) if value.size == 1 else value[field]
    for cell in value.flat if value.dtype == object else ():
        _plain(cell)
    return value


def _plain(value: Any) -> NDArray[Any]:
    from scipy import sparse
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | matlab.MatlabFunction):
        raise InputError(OBJECT)
    if sparse.issparse(value):
        raise InputError(SPARSE)
    return np.asarray(value)


def _read_v73(path: str, name: str | None, fields: list[Any]) -> NDArray[Any]:
    import h5py

    unpacked = 0

    def child(group: Any, key: str) -> Any:
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            raise InputError(f"{key} points to another place, which MATLAB never writes")
        return plain(group[key])

    def plain(item: Any) -> Any:
        if "MATLAB_sparse" in item.attrs:
            raise InputError(SPARSE)
        kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode(errors="replace")
        known = (*NUMBERS, "cell", "struct", "char", "canonical empty")
        if "MATLAB_object_decode" in item.attrs or kind not in known:
            raise InputError(OBJECT)  # its handle would look like a few numbers
        return item

    def values(dataset: Any) -> NDArray[Any]:
        nonlocal unpacked
        if not isinstance(dataset, h5py.Dataset) or dataset.attrs.get("MATLAB_class") == b"char":
            raise InputError("the variable must hold numbers, or cells of numbers")
        if dataset.external or dataset.is_virtual:
            raise InputError("the variable is stored in another file, which MATLAB never does")
        if dataset.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        unpacked += dataset.nbytes
        limits.ARRAY_BYTES.check(unpacked)
        return as_numbers(np.asarray(dataset).T)  # MATLAB stores columns first

    with h5py.File(path, "r") as file:
        item = child(file, choose_variable(name, [key for key in file if key[0] != "#"]))
        while isinstance(item, h5py.Group) or fields:
            item = child(item, _choose_field(fields, item if isinstance(item, h5py.Group) else ()))
        array = values(item)
        if array.dtype == object:
            limits.LINKS.check(array.size)
            for index in np.ndindex(array.shape):
                array[index] = values(plain(file[array[index]]))
        return array


def _choose_field(fields: list[str], known: Any) -> str:
    """Take the next of the `fields` asked for, which must be among those `known`."""
    if fields and fields[0] in known:
        return fields.pop(0)
    if not len(known):
        raise InputError("the variable has no fields")
    raise InputError(f"the variable is a struct; add one of .{', .'.join(known)} to its name")


def _as_npy_series(array: NDArray[Any]) -> memoryview:
    is_cell = array.dtype == object
    if is_cell:
        limits.LINKS.check(array.size)
    parts = [np.asarray(cell) for cell in array.flat] if is_cell else [array]
    if any(part.dtype.kind not in "iufc" for part in parts):
        raise InputError("the variable must hold numbers, or cells of numbers")
    limits.ARRAY_BYTES.check(sum(part.nbytes for part in parts))
    stream = io.BytesIO()
    for part in [np.array(array.shape if is_cell else (), dtype=int), *parts]:
        np.save(stream, part, allow_pickle=False)
    return stream.getbuffer()


def _cap_memory() -> None:
    """A cell's size is not known until it is unpacked, so the system has to stop a huge one."""
    with suppress(ImportError, ValueError):  # Windows; or a lower cap is set already
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (4 * limits.ARRAY_BYTES.most,) * 2)


if __name__ == "__main__":
    _cap_memory()
    try:
        sys.stdout.buffer.write(_as_npy_series(read_variable(*sys.argv[1:])))
    except InputError as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        raise SystemExit(2) from None
