"""The one way in which the package compiles a function with Numba.

Every use of Numba beyond what its manual promises is here or in `pipeline`, and is left out where
it is gone.
"""

import sys
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

try:
    from crpa_model.numerics.pipeline import Cache, EntryCompiler, InnerCompiler

    _ENTRY, _INNER = {"pipeline_class": EntryCompiler}, {"pipeline_class": InnerCompiler}
except (ImportError, AttributeError):
    _ENTRY, _INNER = {}, {}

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
_OPTIONS = _PUBLIC | _if_known(_nrt=False, no_cfunc_wrapper=True, no_rewrites=True)
# Kernels are compiled as they are needed, so a later run, say on shared air, may add some.
NOTICE = "crpa: compiling kernels that no earlier run has left on disk. It takes about 10 seconds."
_entries: set[Any] = set()


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. Python reaches it as `.py_func`."""
    options = _OPTIONS | _INNER | _if_known(no_cpython_wrapper=True)
    return cast(Function, numba.njit(**options)(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where possible."""
    # Numba watches only the file of the function itself. A checksum of its neighbours in the
    # cache's name keeps an edit to one of those from leaving stale machine code in use.
    folder = Path(function.__code__.co_filename).parent
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    try:
        compiled = numba.njit(cache=True, **_OPTIONS, **_ENTRY)(function)
        if _ENTRY:
            compiled._cache = Cache(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        compiled = numba.njit(**_OPTIONS, **_ENTRY)(function)
    _entries.add(compiled)
    return cast(Function, compiled)


def seconds_compiling() -> float:
    """Return how long Numba has spent, in this process, on compiling and on loading its cache."""
    return _stopwatch.seconds()


class _Stopwatch(event.Listener):
    """Runs while any thread holds Numba's compiler lock."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._total = self._since = 0.0

    def on_start(self, _: Any) -> None:
        """Start timing, unless another holder of the compiler's lock already has."""
        with self._lock:
            self._since = self._since if self._holders else time.perf_counter()
            self._holders += 1

    def on_end(self, _: Any) -> None:
        """Add the time to the total, if this was the last holder of the compiler's lock."""
        with self._lock:
            self._total += time.perf_counter() - self._since if self._holders == 1 else 0.0
            self._holders = max(self._holders - 1, 0)

    def seconds(self) -> float:
        """Return the seconds for which the compiler's lock has been held so far."""
        with self._lock:
            return self._total + (time.perf_counter() - self._since if self._holders else 0.0)


class _Notice(event.Listener):
    """Tells the user why a solve is slow, when a process first compiles one of our functions."""

    given = False

    def on_start(self, compiling: Any) -> None:
        """Print the notice, if this is the first of our kernels that the process compiles."""
        if not self.given and compiling.data["dispatcher"] in _entries and sys.stderr is not None:
            self.given = True
            print(NOTICE, file=sys.stderr)

    def on_end(self, _: Any) -> None:
        """Do nothing when compiling ends; Numba's listeners must have this method."""


_stopwatch = _Stopwatch()
event.register("numba:compiler_lock", _stopwatch)
event.register("numba:compile", _Notice())
