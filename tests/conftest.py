import gc
import signal

import matplotlib
import pytest

matplotlib.use("Agg")

# A job that a shell starts in the background ignores Ctrl-C, which several tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Keep the garbage collector from scanning the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def fast_master_only(monkeypatch):
    """Fail if the fast master of `auto` stalls, which the exact master would otherwise hide."""
    monkeypatch.setattr(
        "crpa_model.solvers.methods.auto.method.Master",
        lambda *_: pytest.fail("the fast master stalled, and the exact one took over"),
    )
