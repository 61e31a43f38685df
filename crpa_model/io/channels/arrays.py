"""One named array from a .npy, .npz, .mat or HDF5 file. Nothing is unpickled."""

import io
import math
import os
import subprocess
import sys
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.io import limits
from crpa_model.io.files import ZIP_MAGIC, blaming, reading
from crpa_model.model import checks
from crpa_model.model.errors import InputError

HDF5_MAGIC = b"\x89HDF"
MATLAB_SECONDS = 120
PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))  # the fields of a complex number


def read_array(path: Path, variable: str | None) -> tuple[NDArray[Any], bool]:
    """The array, and whether MATLAB wrote it. A cell array has an array for each entry."""
    with reading(path, "array file"), path.open("rb") as file, blaming(path):
        start = file.read(128)
        file.seek(0)
        if start.startswith(np.lib.format.MAGIC_PREFIX):
            return _read_npy(file), False
        if start.startswith(ZIP_MAGIC):
            with zipfile.ZipFile(file) as archive:
                members = {name.removesuffix(".npy"): name for name in archive.namelist()}
                with archive.open(members[choose_variable(variable, members)]) as member:
                    return _read_npy(member), False
        if start.startswith(HDF5_MAGIC):
            return _read_apart(path, variable, "HDF5"), False
        if start.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
            return _read_apart(path, variable, "MATLAB"), True
        raise InputError("not a .npy, .npz, .mat or HDF5 file")


def part_names(dtype: np.dtype[Any]) -> list[str]:
    """The fields for the real and the imaginary part, if the entries are such pairs of numbers."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    pairs = (pair for pair in PARTS if len(dtype.names or ()) == 2 and names.keys() == set(pair))
    return [names[part] for part in next(pairs, ())]


def as_numbers(array: NDArray[Any]) -> NDArray[Any]:
    """The array, with pairs of a real and an imaginary part as complex numbers."""
    if names := part_names(array.dtype):
        with np.errstate(invalid="ignore"):
            return np.asarray(array[names[0]] + 1j * array[names[1]])
    return array


def choose_variable(variable: str | None, names: Collection[str]) -> str:
    """The variable asked for, or else the only one."""
    if variable is not None:
        return checks.choice(variable, names, "variable")
    if len(names) != 1:
        raise InputError(f"name the variable to read; the file has: {', '.join(names) or 'none'}")
    return next(iter(names))


def _read_npy(file: IO[bytes]) -> NDArray[Any]:
    start = file.tell()
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.kind not in "iufc" and not part_names(dtype):
        raise InputError(f"the array holds {dtype} entries; save plain numbers, without pickle")
    limits.ARRAY_BYTES.check(math.prod(shape) * dtype.itemsize)
    file.seek(start)
    return as_numbers(np.lib.format.read_array(file, allow_pickle=False))


def _read_apart(path: Path, variable: str | None, kind: str) -> NDArray[Any]:
    """Run `matlab.py`, as a damaged file can crash or hang the process that parses it."""
    # The child imports from where this process does and, with -P, from nowhere else.
    search = os.pathsep.join(map(os.path.abspath, sys.path))
    env = os.environ | {"PYTHONPATH": search, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-m", "crpa_model.io.channels.matlab", str(path)]
    if variable is not None:
        command.append(variable)
    child = subprocess.run(command, env=env, capture_output=True, timeout=MATLAB_SECONDS)
    if child.returncode == 2:
        raise InputError(child.stdout.decode())
    if child.returncode:
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise InputError(f"not a readable {kind} file; is it cut short? ({cause or 'a crash'})")
    stream = io.BytesIO(child.stdout)
    cells = np.empty(tuple(_read_npy(stream)), dtype=object)
    for index in np.ndindex(cells.shape):
        cells[index] = _read_npy(stream)
    return cells if cells.ndim else cells.item()
