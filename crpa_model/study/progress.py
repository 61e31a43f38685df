"""The progress bar."""

import shutil
import sys
import threading

from tqdm import tqdm


class _Bar(tqdm):
    """Leaves no thread behind, and has a thread lock: tqdm's own fixes the start method of
    `multiprocessing` for the whole program.
    """

    monitor_interval = 0
    _lock = threading.RLock()


def progress_bar(done: int, total: int, shown: bool | None) -> tqdm:
    """A bar that counts cases. Unless told, it shows on a terminal and in a notebook."""
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    columns, rows = shutil.get_terminal_size()  # tqdm draws nothing if a terminal reports 0 × 0
    layout = {"unit": "case", "ncols": columns, "nrows": rows}
    return _Bar(total=total, initial=done, miniters=1, disable=not shown, **layout)
