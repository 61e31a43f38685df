"""The clock of a solve: one time limit that every phase heeds.

`started` sets the clock for the calling thread, and for the helper threads that work for it. Any
loop that may run long calls `check`, and a solver in compiled code is given the time that is
`left`. Outside a solve there is no limit. The time that Numba takes to compile is not counted.
"""

import ctypes
import math
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from crpa_model.numerics.compiled import seconds_compiling

# Seconds past the limit for the steps without which there is no result at all: the first feasible
# point and the first bound. So even a limit of zero gives both for a small problem.
OVERTIME = 0.6


class OutOfTime(BaseException):
    """The deadline has passed. Like Ctrl-C, it must get past any `except Exception`."""


class _Clock(NamedTuple):
    """When the solve `began`, when it must `end`, and the `deadline` of its present phase."""

    began: float
    end: float
    deadline: float


_UNLIMITED = _Clock(0.0, math.inf, math.inf)
_clock = ContextVar("clock", default=_UNLIMITED)


def now() -> float:
    """Return the time in seconds, on a scale that stands still while Numba compiles."""
    return time.perf_counter() - seconds_compiling()


def started(limit: float) -> AbstractContextManager[None]:
    """Run a block on a new clock, which allows it `limit` seconds."""
    began = now()
    return _set(_Clock(began, began + limit, began + limit))


def share(fraction: float) -> AbstractContextManager[None]:
    """Allow a block this `fraction` of the time that is left, so that later phases get the rest."""
    return _set(_clock.get()._replace(deadline=now() + fraction * left()))


def sparing(seconds: float) -> AbstractContextManager[None]:
    """End a block so many `seconds` before the deadline, but allow it half of the time at least."""
    return _set(_clock.get()._replace(deadline=_clock.get().deadline - min(seconds, left() / 2)))


def overtime() -> AbstractContextManager[None]:
    """Return a context manager that lets its block run until `OVERTIME` past the solve's limit.

    Any earlier deadline, which a phase of the solve has set, is lifted meanwhile.
    """
    return _set(_clock.get()._replace(deadline=_clock.get().end + OVERTIME))


def elapsed() -> float:
    """Return the seconds since the clock was started."""
    return now() - _clock.get().began


def left() -> float:
    """Return the seconds until the deadline: zero if it has passed, infinite if there is none."""
    deadline = _clock.get().deadline
    return max(deadline - now(), 0.0) if deadline < math.inf else math.inf


def check() -> None:
    """Raise `OutOfTime` if the deadline has passed."""
    if not left():
        raise OutOfTime


@contextmanager
def enforced() -> Iterator[None]:
    """Raise `OutOfTime` inside the block when the deadline passes, as Ctrl-C would be raised.

    This is for Python code that cannot call `check`, such as CVXPY's compiler, which may run for
    a minute. Whatever the block was building must be thrown away afterwards.
    """
    check()
    if (deadline := _clock.get().deadline) == math.inf:
        yield
        return
    thread, lock, ended = ctypes.c_ulong(threading.get_ident()), threading.Lock(), threading.Event()

    def watch() -> None:
        while (seconds := deadline - now()) > 0:
            if ended.wait(min(seconds, threading.TIMEOUT_MAX)):
                return
        for _ in range(3):  # a finaliser, which ignores exceptions, may be the one to get it
            with lock:
                if ended.is_set():
                    return
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(OutOfTime))
            ended.wait(0.3)

    try:
        threading.Thread(target=watch, daemon=True).start()
        yield
    finally:
        with lock:
            ended.set()
    check()


@contextmanager
def _set(clock: _Clock) -> Iterator[None]:
    """Make `clock` the one that every check of the time limit reads, within the block."""
    token = _clock.set(clock)
    try:
        yield
    finally:
        _clock.reset(token)
