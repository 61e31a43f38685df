"""Stopping a user's code that runs past its time."""

import faulthandler
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from crpa_model.study.workers import worker

AGAIN_SECONDS = 0.5  # code may swallow an exception, so it is raised again and again
GRACE_SECONDS = 5.0  # after which code that no exception reaches loses its process
LONGEST_SECONDS = 1e6  # every system's timers reach so far


class Overrun(BaseException):
    """The time is up. Like Ctrl-C, it passes through a user's `except Exception`."""


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Raise `Overrun` in the block once it has run for so long.

    That needs a timer signal, and so the main thread on a system other than Windows. Where the
    exception does not end the block, a local worker exits, and the study goes on without it. Any
    other process lets the block finish.
    """

    def interrupt(*_: object) -> None:
        if running:
            raise Overrun

    running, seconds = True, min(seconds, LONGEST_SECONDS)
    with ExitStack() as undo:
        if worker.is_local():
            faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, exit=True, file=2)
            undo.callback(faulthandler.cancel_dump_traceback_later)
        if hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread():
            handler = signal.signal(signal.SIGALRM, interrupt) or signal.SIG_DFL
            timer = signal.setitimer(signal.ITIMER_REAL, seconds, AGAIN_SECONDS)
            undo.callback(signal.setitimer, signal.ITIMER_REAL, *timer)  # the caller's own, if any
            undo.callback(signal.signal, signal.SIGALRM, handler)
            undo.callback(signal.setitimer, signal.ITIMER_REAL, 0)
        try:
            yield
        finally:
            running = False
