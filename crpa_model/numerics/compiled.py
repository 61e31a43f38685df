"""The one way in which the package compiles a function with Numba.

Every use of Numba beyond what its manual promises is here, and is left out where it is gone.
"""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
# Unsigned indices spare Numba its test for negative ones, which can double the time of a loop.
Indices = NDArray[np.uint32]


def _if_known(**options: bool) -> dict[str, Any]:
    """Those of the undocumented options that this Numba has. All of them only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# `nogil` lets nodes run on an ordinary thread pool; Numba's own can abort when two threads enter.
_PUBLIC = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Without its runtime (`_nrt`), Numba allocates nothing and counts no references to arrays. For
# matrices this small the counting would cost as much as the arithmetic, and double the compile.
_OPTIONS = _PUBLIC | _if_known(_nrt=False, no_cfunc_wrapper=True)
_announcement = ["crpa: compiling the kernels. This happens once, and takes about 20 seconds."]


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. Python reaches it as `.py_func`."""
    options = _OPTIONS | _if_known(no_cpython_wrapper=True)
    return cast(Function, numba.njit(**options)(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where possible."""
    # Numba watches only the file of the function itself. A checksum of its neighbours in the
    # cache's name keeps an edit to one of those from leaving stale machine code in use.
    folder = Path(function.__code__.co_filename).parent
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        compiled = numba.njit(**_OPTIONS)(function)
    with suppress(AttributeError):  # also under NUMBA_DISABLE_JIT
        compiled._compiler.compile = _announced(compiled._compiler.compile)
    return cast(Function, compiled)


def _announced(compile_now: Callable[..., Any]) -> Callable[..., Any]:
    def compile_and_say_so(*args: Any) -> Any:
        if _announcement and sys.stderr is not None:
            print(_announcement.pop(), file=sys.stderr)
        return compile_now(*args)

    return compile_and_say_so
