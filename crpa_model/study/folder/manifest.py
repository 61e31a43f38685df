"""A study's folder: whose it is, and that one run at a time uses it."""

import json
import os
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from crpa_model.io import limits
from crpa_model.io.decoding import decode
from crpa_model.io.documents import parse_json
from crpa_model.io.files import FileName, as_path, read_bytes, write_atomically
from crpa_model.io.section import list_of, string, table
from crpa_model.model.errors import InputError
from crpa_model.study.design.cases import Study
from crpa_model.study.folder.journal import Journal

FORMAT, VERSION = "crpa study", 3
MANIFEST, JOURNAL, LOCK = "study.json", "cases.jsonl", ".study.lock"


class Folder:
    """The folder of `study`, into which it may write `files`. Making one only reads.

    It may write the `optional` files too, but for those that are somebody else's: its `foreign`.

    Raises:
        InputError: The folder holds another study, or somebody else's file of such a name.
    """

    def __init__(
        self, path: Path, study: Study, files: Sequence[str], optional: Sequence[str]
    ) -> None:
        self.path, self.study = path, study
        self._identity = study.identity()
        self._files: list[str] = []
        self._versions: list[dict[str, Any]] = []
        self._states: list[list[str]] = []  # each is `Study.states` at some time
        if os.path.lexists(path / MANIFEST):
            self._read_manifest()
        new = [name for name in (JOURNAL, *files, *optional) if name not in self._files]
        self.foreign = [name for name in new if os.path.lexists(path / name)]
        for name in self.foreign:
            if name not in optional:
                raise self._not_ours(name)
        self._files += [name for name in new if name not in self.foreign]

    def journal(self, draws: int) -> Journal:
        """The cases that are finished."""
        return Journal(self.path / JOURNAL, self.study, draws)

    def changed_variants(self, states: list[str]) -> set[int]:
        """The variants that were never in these `states`. Formats 1 and 2 cannot tell of any."""
        known = zip(states, zip(*self._states, strict=False), strict=False)
        return {variant for variant, (state, earlier) in enumerate(known) if state not in earlier}

    def forget_states(self, variants: set[int], states: list[str]) -> None:
        """Have these variants known by their present `states` alone."""
        self._states = [
            [states[variant] if variant in variants else old for variant, old in enumerate(each)]
            for each in self._states
        ]

    def claim(self, states: list[str], versions: Sequence[dict[str, str]] = ()) -> None:
        """Mark the folder as the study's; add the `states` and `versions` that worked on it."""
        if states not in self._states:
            self._states.append(states)
        for each in versions:
            if each not in self._versions:
                self._versions.append(each)
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "study": self._identity,
            "states": self._states,
            "files": self._files,
            "versions": self._versions,
        }
        write_atomically(self.path / MANIFEST, json.dumps(manifest, indent=1) + "\n")

    def _read_manifest(self) -> None:
        file = self.path / MANIFEST
        manifest = parse_json(decode(read_bytes(file, limits.TEXT_BYTES), file), file)
        if manifest.values.get("format") != FORMAT:
            raise self._not_ours(MANIFEST)
        manifest.check_version(VERSION)
        stored, brief = manifest.get("study", table), reprlib.Repr()
        stored = {"same_draws": False} | stored  # format 1 had no choice
        brief.maxlist = brief.maxdict = 20
        for key, wanted in self._identity.items():
            if stored.get(key) != wanted:
                there, here = brief.repr(stored.get(key)), brief.repr(wanted)
                raise different_study(self.path, f"it has {key} {there}, not {here}")
        self._files = manifest.get("files", list_of(string))
        self._states = manifest.get("states", list_of(list_of(string)), [])
        self._versions = manifest.get("versions", list_of(table))

    def _not_ours(self, name: str) -> InputError:
        return InputError(
            f"{self.path / name} is not this study's, and would be overwritten; "
            "move it, or use another folder"
        )


def different_study(path: Path, difference: str) -> InputError:
    """The refusal to mix two studies."""
    return InputError(f"{path} holds a different study: {difference}. Use another folder")


@contextmanager
def locked_folder(
    out: FileName, study: Study, files: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[Folder]:
    """The study's folder, for this run alone. The system frees the lock if the run is killed."""
    path = as_path(out).absolute()
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file; a study needs a folder")
    try:
        Folder(path, study, files, optional)  # a refused folder does not even get a lock file
        path.mkdir(parents=True, exist_ok=True)
        with FileLock(path / LOCK, timeout=0):
            yield Folder(path, study, files, optional)
    except Timeout:
        raise InputError(f"{path} is in use by another run; wait for it to end") from None
    except OSError as error:
        raise InputError(
            f"cannot use {error.filename or path}: {error.strerror or error}"
        ) from error
