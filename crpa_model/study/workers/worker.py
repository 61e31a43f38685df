"""The worker's side. It imports little, so that a new process is deaf to Ctrl-C at once."""

import functools
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

from crpa_model.model.errors import InputError

_held: list[bytes] = []  # in a local worker, the payload, which is then not sent with each case


def perform(payload: bytes, task: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task on the study in `payload`."""
    return task(_unpacked(payload), *arguments)


def perform_held(task: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task on the study that this process was started for."""
    return perform(_held[0], task, *arguments)


def start(payload: bytes, parent: int) -> None:
    """Set up a local worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and ends the workers
    threading.Thread(target=_exit_with, args=[parent], daemon=True).start()
    _held.append(payload)


def is_local() -> bool:
    """Whether this process is a local worker, which is replaced if it exits."""
    return bool(_held)


@functools.lru_cache(maxsize=1)
def _unpacked(payload: bytes) -> Any:
    try:
        return pickle.loads(payload)
    except Exception as error:
        raise InputError(
            f"a worker cannot load the study ({type(error).__name__}: {error}). Every module that "
            "make_problem comes from or uses must be importable on the workers"
        ) from error


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot end its workers, so each watches for that."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
