"""Keeping Python's collector of cycles out of work that leaves it nothing to collect."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the collector for a short block that makes very many objects and keeps most of them.

    It would go through all of them again and again, for a fifth of the time.
    """
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()
