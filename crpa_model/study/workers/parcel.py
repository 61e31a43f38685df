"""A study packed for other processes. It goes to workers only, and never into a file."""

import functools
import inspect
import pickle
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle

from crpa_model.model.errors import InputError
from crpa_model.study.design.cases import Study
from crpa_model.study.design.fingerprint import digest


class Parcel:
    """The `study` pickled with its lambdas, their closures and the globals that they use."""

    def __init__(self, study: Study) -> None:
        self.study = study

    @functools.cached_property
    def payload(self) -> bytes:
        """What a worker is sent."""
        try:
            return cloudpickle.dumps(self.study, pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            raise InputError(
                f"the study cannot be sent to other processes ({error}). Open files and locks "
                "inside make_problem, or run it here with workers=1"
            ) from error

    @functools.cached_property
    def recipe(self) -> str:
        """A digest of the study's code. If it changes, the problems may have changed."""
        try:
            return digest(self.payload, _source(self.study.make_problem))
        except InputError:
            return secrets.token_hex(8)


def _source(function: Callable[..., Any]) -> bytes:
    """The file of an importable function, since a pickle holds only its name."""
    module = inspect.getmodule(getattr(function, "func", function))
    if module is not None and module.__name__ != "__main__":
        with suppress(OSError, TypeError):
            return Path(inspect.getfile(module)).read_bytes()
    return b""
