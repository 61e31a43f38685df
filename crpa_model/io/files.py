"""Bytes to and from the disk: bounded reads, atomic writes, and errors that name the file."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from crpa_model.io.limits import Limit
from crpa_model.model.errors import InputError

FileName: TypeAlias = str | os.PathLike[str]

ZIP_MAGIC = b"PK\x03\x04"


def as_path(name: Any) -> Path:
    """A file's name as a `Path`."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"expected a file name, not {type(name).__name__}")
    if not str(name) or "\0" in str(name):
        raise InputError(f"{name!r} is not a file name")
    return Path(name)


def read_bytes(path: Path, limit: Limit) -> bytes:
    """The whole of a file that is neither empty nor past the limit."""
    data = bytearray()
    with reading(path, "file"), path.open("rb") as file:
        limit.check(os.fstat(file.fileno()).st_size, path)
        while block := file.read(2**20):  # a pipe does not tell its size
            data += block
            limit.check(len(data), path)
    if not data:
        raise InputError(f"{path}: the file is empty")
    return bytes(data)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Blame `path` for whatever the system or another library's parser raises."""
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # on damaged input, parsers raise errors of every type
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"{path}: not a readable {kind}; is it cut short? ({cause})") from error


@contextmanager
def blaming(where: object) -> Iterator[None]:
    """Put `where` in front of an `InputError`'s message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def write_atomically(path: FileName, content: str | bytes) -> None:
    """Leave either the old file or the whole new one, whatever happens. Text goes as UTF-8.

    Missing folders are made.
    """
    target = as_path(path)
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
            target.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(target)), data)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from None


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    # Not tempfile: its files ignore the umask, and only their owner could read the result.
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
