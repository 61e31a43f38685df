"""Where cases run, and the loop that keeps workers busy."""

import itertools
import queue
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from crpa_model.study.design.cases import Case, Study
from crpa_model.study.folder.record import Record
from crpa_model.study.workers.tasks import blank_record, warm_up

Task: TypeAlias = Callable[[Study, Case], Record]

DIED = (
    "the worker process died, also when the case ran alone: a crash, too little memory, or a "
    "benchmark's method that could not be stopped at its time limit"
)


class Runner:
    """Runs cases one by one in this process."""

    def __init__(self, study: Study) -> None:
        self.study = study

    def prepare(self) -> list[dict[str, str]]:
        """Compile the kernels once on each machine, and return the versions that each has."""
        return [warm_up()]

    def run(self, task: Task, cases: Iterable[Case]) -> Iterator[Record]:
        """Each case's record, as it comes."""
        return (task(self.study, case) for case in cases)

    def close(self) -> None:
        """Drop whatever is still under way."""


class Workers(Runner, ABC):
    """Runs cases in other processes, which may die."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.under_way: dict[Any, Case] = {}

    @abstractmethod
    def width(self) -> int:
        """How many cases to have under way at once."""

    @abstractmethod
    def submit(self, task: Task, case: Case) -> Any:
        """Start a task, and return its future."""

    @abstractmethod
    def collect(self, future: Any) -> Record | None:
        """The result of a future that is done; None if its worker died."""

    def run(self, task: Task, cases: Iterable[Case]) -> Iterator[Record]:
        suspects = []
        for case, record in self._attempt(task, iter(cases), self.width):
            if record is None:
                suspects.append(case)
            else:
                yield record
        # A death may have had another cause, so a case is blamed only if it dies alone too.
        for case, record in self._attempt(task, iter(suspects), lambda: min(self.width(), 1)):
            yield record or blank_record(self.study, case, error=DIED)

    def _attempt(
        self, task: Task, cases: Iterator[Case], width: Callable[[], int]
    ) -> Iterator[tuple[Case, Record | None]]:
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def top_up() -> None:
            for case in itertools.islice(cases, max(width() - len(self.under_way), 0)):
                future = self.submit(task, case)
                self.under_way[future] = case
                future.add_done_callback(done.put)

        top_up()
        while self.under_way:
            try:
                future = done.get(timeout=1)
            except queue.Empty:  # meanwhile workers may have joined, or the scheduler gone
                top_up()
                continue
            outcome = self.under_way.pop(future), self.collect(future)
            top_up()  # first, so that no worker waits for the disk
            yield outcome
