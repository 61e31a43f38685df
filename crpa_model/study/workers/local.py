"""Worker processes on this machine.

They are loky's, which neither fork nor import the user's script again, so that a script needs no
`__main__` guard.
"""

import os
from concurrent.futures import Future, ThreadPoolExecutor

from loky import BrokenProcessPool, ProcessPoolExecutor

from crpa_model.model.errors import SolverError
from crpa_model.study.design.cases import Case
from crpa_model.study.folder.record import Record
from crpa_model.study.workers import worker
from crpa_model.study.workers.parcel import Parcel
from crpa_model.study.workers.runner import Task, Workers

_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}


class LocalWorkers(Workers):
    """Each process has an executor of its own, since one death ends an executor's other work."""

    def __init__(self, parcel: Parcel, count: int) -> None:
        super().__init__(parcel.study)
        self._payload = parcel.payload
        self._idle = [self._executor() for _ in range(count)]
        self._busy: dict[Future[Record], ProcessPoolExecutor] = {}

    def prepare(self) -> list[dict[str, str]]:
        loading = [executor.submit(worker.perform_held, id) for executor in self._idle]
        versions = super().prepare()
        try:
            for future in loading:
                future.result()
        except BrokenProcessPool as error:
            raise SolverError("a worker process died as it started; try fewer workers") from error
        return versions

    def width(self) -> int:
        return len(self._idle) + len(self._busy)

    def submit(self, task: Task, case: Case) -> Future[Record]:
        try:
            future = self._idle[-1].submit(worker.perform_held, task, case)
        except BrokenProcessPool:
            self._idle[-1] = self._executor()
            future = self._idle[-1].submit(worker.perform_held, task, case)
        self._busy[future] = self._idle.pop()
        return future

    def collect(self, future: Future[Record]) -> Record | None:
        self._idle.append(self._busy.pop(future))
        try:
            return future.result()
        except BrokenProcessPool:
            return None

    def close(self) -> None:
        for executor in self._busy.values():
            executor.shutdown(kill_workers=True)
        with ThreadPoolExecutor() as threads:  # an interpreter takes a while to exit
            threads.map(ProcessPoolExecutor.shutdown, self._idle)

    def _executor(self) -> ProcessPoolExecutor:
        arguments = self._payload, os.getpid()
        return ProcessPoolExecutor(1, initializer=worker.start, initargs=arguments, env=ONE_THREAD)
