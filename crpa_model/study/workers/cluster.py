"""Workers on a Dask cluster."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from crpa_model.model.errors import CrpaError, InputError, SolverError
from crpa_model.study.design.cases import Case
from crpa_model.study.folder.record import Record
from crpa_model.study.workers import worker
from crpa_model.study.workers.parcel import Parcel
from crpa_model.study.workers.runner import Task, Workers
from crpa_model.study.workers.tasks import warm_up

try:
    from distributed import Client, KilledWorker
    from distributed.comm import get_address_host
except ImportError:
    raise InputError('a cluster needs Dask: pip install "crpa_model[dask]"') from None

CASES_PER_THREAD = 3  # enough to hide the round trip to the scheduler
RECOUNT_SECONDS = 2.0
LOST = "the Dask scheduler is gone or cancelled the work; run the study again to go on"


class DaskWorkers(Workers):
    """The workers of the user's client, which stays open, or of the scheduler at an address."""

    def __init__(self, parcel: Parcel, client: Any) -> None:
        super().__init__(parcel.study)
        if not isinstance(client, Client | str):
            raise InputError(f"client must be a Dask Client or its address, not {client!r}")
        payload = parcel.payload
        self._client: Any = _connect(client) if isinstance(client, str) else client
        self._owned = self._client is not client
        self._threads, self._counted = 0, -RECOUNT_SECONDS
        with self._talking():
            # Not scattered: the scheduler can run a task again when its worker dies.
            self._payload = self._client.submit(bytes, payload, pure=False)

    def prepare(self) -> list[dict[str, str]]:
        with self._talking():
            if not self._client.nthreads():
                logging.getLogger(__name__).warning("waiting for a Dask worker to join")
                self._client.wait_for_workers(1)
            hosts = {get_address_host(address): address for address in self._client.nthreads()}
            futures = [
                self._client.submit(warm_up, pure=False, workers=[one], allow_other_workers=True)
                for one in hosts.values()
            ]
            return list(self._client.gather(futures))

    def width(self) -> int:
        if time.monotonic() > self._counted + RECOUNT_SECONDS:
            with self._talking():
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return CASES_PER_THREAD * max(self._threads, 1)

    def submit(self, task: Task, case: Case) -> Any:
        with self._talking():
            return self._client.submit(worker.perform, self._payload, task, case, pure=False)

    def collect(self, future: Any) -> Record | None:
        with self._talking():
            try:
                return future.result()
            except KilledWorker:
                return None

    def close(self) -> None:
        for future in (*self.under_way, self._payload):
            future.release()
        if self._owned:
            self._client.close()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Report the cluster's failures as our own errors."""
        if self._client.status != "running":
            raise SolverError(LOST)
        try:
            yield
        except CrpaError:
            raise
        except (CancelledError, OSError) as error:
            raise SolverError(LOST) from error
        except Exception as error:
            raise SolverError(
                f"the Dask cluster failed ({type(error).__name__}: {error}). Its scheduler and "
                "workers need the same versions of Python and crpa_model as this process"
            ) from error


def _connect(address: str) -> Any:
    if not address.strip():
        raise InputError("the Dask scheduler's address is empty; it looks like tcp://host:8786")
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
