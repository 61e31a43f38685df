"""A digest of all the data and code that a user's method or scheme can be seen to use.

It follows closures, the globals that the code names, default arguments, containers, arrays and
the attributes of objects. It cannot see a file that the code reads. It may also change when no
result does, as with a cache, so `resume` takes a new digest as a reason to look, and not as proof.
"""

import functools
import hashlib
import inspect
import logging
import numbers
import os
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from crpa_model.study.design.fingerprint import source_of

MOST_VALUES = 1_000_000  # an array counts as one
PLAIN = (str, bytes, bytearray, numbers.Number, range, type(None))
# These differ from run to run by design.
IGNORED = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger)
LIBRARIES = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[2]) + os.sep,
)


def state_digest(*roots: Any) -> str:
    """64 bits, in hexadecimal, that change when anything within reach of the `roots` does."""
    hasher, waiting = hashlib.sha256(), deque(roots)
    met: dict[int, tuple[int, Any]] = {}  # it holds each value, so that no id is used twice
    for _ in range(MOST_VALUES):
        if not waiting:
            break
        value = waiting.popleft()
        if isinstance(value, PLAIN):
            hasher.update(hex(value).encode() if type(value) is int else ascii(value).encode())
        elif id(value) in met:
            hasher.update(b"again %d" % met[id(value)][0])
        else:
            met[id(value)], before = (len(met), value), len(waiting)
            if isinstance(value, np.ndarray) and not value.dtype.hasobject:
                hasher.update(f"{value.dtype} {value.shape}".encode() + value.tobytes())
            else:
                with suppress(Exception):  # looking inside a user's object runs the user's code
                    waiting.extend(_parts(value))
                hasher.update(f"{type(value).__name__} {len(waiting) - before}".encode())
        hasher.update(b"\0")
    return hasher.hexdigest()[:16]


def _parts(value: Any) -> Iterator[Any]:
    """The values that this one holds or refers to."""
    if isinstance(value, (*IGNORED, ModuleType)):
        return
    if isinstance(value, FunctionType):
        yield from _used_by(value)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, type):
        yield value.__qualname__
        if _is_users(value.__module__):
            own = {k: v for k, v in vars(value).items() if k == "__call__" or k[:2] != "__"}
            yield from (own, value.__bases__)
    elif isinstance(value, os.PathLike):
        yield os.fspath(value)
    elif isinstance(value, set | frozenset):
        yield from sorted(value, key=repr)
    elif isinstance(value, list | tuple | deque):
        yield from value
    elif hasattr(value, "__wrapped__"):  # a cached or compiled function, or a static method
        yield value.__wrapped__
    elif hasattr(value, "tolist"):  # the tensors of other libraries
        yield value.tolist()
    else:
        if isinstance(value, Mapping):
            yield from (part for item in value.items() for part in item)
        if type(value) is not dict:
            yield from (type(value), object.__getstate__(value))  # its __dict__ and its slots


def _used_by(function: FunctionType) -> Iterator[Any]:
    """A function's source and the values that it names; of a library's, only what it wraps."""
    code = function.__code__
    if code.co_filename.startswith(LIBRARIES):
        yield from (function.__qualname__, getattr(function, "__wrapped__", None))
        return
    yield source_of(function) or [each.co_code for each in _nested(code)]
    yield [c for each in _nested(code) for c in each.co_consts if isinstance(c, numbers.Number)]
    yield from (function.__defaults__, function.__kwdefaults__, vars(function))
    names = sorted({name for each in _nested(code) for name in each.co_names})
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            used.append(cell.cell_contents)
    for value in used:
        if isinstance(value, ModuleType) and _is_users(value.__name__):  # as in policy.weights
            yield {name: vars(value)[name] for name in names if name in vars(value)}
        else:
            yield value


def _nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from _nested(constant)


def _is_users(module: str) -> bool:
    """Whether a module is neither Python's, nor ours, nor an installed library's."""
    if module.partition(".")[0] in sys.stdlib_module_names:
        return False
    return not (getattr(sys.modules.get(module), "__file__", None) or "").startswith(LIBRARIES)
