"""cases.jsonl: a line for each finished case, only ever added to."""

import os
from array import array
from collections.abc import Iterator
from pathlib import Path

from crpa_model.model.errors import InputError
from crpa_model.study.design.cases import Case, Study
from crpa_model.study.folder.record import Record

LONGEST_LINE = 2**24
ABSENT = -1


class Journal:
    """The finished cases among the first `draws`. Memory holds only where each line begins.

    Of two lines for one case the later counts. A damaged line is passed over, so its case runs
    again.
    """

    def __init__(self, path: Path, study: Study, draws: int) -> None:
        self.path, self.study, self.draws = path, study, draws
        self.most_sessions = 0
        self._offsets = array("q", [ABSENT]) * study.size(draws)
        self._torn = False
        if path.exists():
            self._scan()

    def __len__(self) -> int:
        return len(self._offsets) - self._offsets.count(ABSENT)

    def __contains__(self, case: Case) -> bool:
        return self._offsets[self._slot(case)] != ABSENT

    def add(self, record: Record) -> None:
        """Keep a record. On return it is on the disk."""
        line = record.to_line()
        with self.path.open("ab") as file:
            file.write(b"\n" * self._torn + line)
            file.flush()
            os.fsync(file.fileno())
            self._torn = False
            self._note(record, file.tell() - len(line))

    def forget(self, case: Case) -> None:
        """Count a case as unfinished. Its line stays until a later one replaces it."""
        self._offsets[self._slot(case)] = ABSENT

    def records(self, point: int | None = None) -> Iterator[Record]:
        """The records of one point or of all, by point, draw and variant."""
        each = self.draws * len(self.study.variants)
        slots = range(len(self._offsets))
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            for slot in slots if point is None else slots[point * each : (point + 1) * each]:
                if self._offsets[slot] != ABSENT:
                    file.seek(self._offsets[slot])
                    if (record := Record.from_line(file.readline(LONGEST_LINE))) is None:
                        raise InputError(f"{self.path} was changed while the study was using it")
                    yield record

    def _scan(self) -> None:
        offset = 0
        with self.path.open("rb") as file:
            while line := file.readline(LONGEST_LINE):
                if (record := Record.from_line(line)) is not None:
                    self._check(record)
                    self._note(record, offset)
                offset += len(line)
                self._torn = not line.endswith(b"\n")

    def _check(self, record: Record) -> None:
        case, study = record.case, self.study
        fits = case.point < study.grid.points and case.variant < len(study.variants)
        if not fits or record.seed != study.seed_of(case):
            raise InputError(f"{self.path} holds cases of a different study; use another folder")
        if case.draw >= self.draws:
            raise InputError(
                f"{self.path.parent} holds a study with more than {self.draws} draws; "
                "ask for as many as before or more, or use another folder"
            )

    def _note(self, record: Record, offset: int) -> None:
        self._offsets[self._slot(record.case)] = offset
        self.most_sessions = max(self.most_sessions, len(record.rates))

    def _slot(self, case: Case) -> int:
        return (case.point * self.draws + case.draw) * len(self.study.variants) + case.variant
