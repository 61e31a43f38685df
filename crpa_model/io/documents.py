"""TOML and JSON, parsed within the limits."""

import json
import re
import tomllib
from collections import Counter
from itertools import accumulate
from pathlib import Path
from typing import Any

from crpa_model.io import limits
from crpa_model.io.decoding import decode
from crpa_model.io.files import FileName, as_path, blaming, read_bytes
from crpa_model.io.section import Section, table
from crpa_model.io.toml_lines import key_lines
from crpa_model.model.errors import InputError

JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # as signed bytes, 1 and −1
NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))
# Python refuses to print an integer of thousands of digits, even in an error message.
ENDLESS_NUMBER = re.compile(r"(?<!\w)\d\w{1000}")


def read_toml(path: FileName) -> Section:
    """The top table of a TOML file."""
    file = as_path(path)
    return parse_toml(decode(read_bytes(file, limits.TEXT_BYTES), file), file)


def parse_toml(text: str, file: Path) -> Section:
    """The top table of the TOML `text` of `file`."""
    if ENDLESS_NUMBER.search(text):
        raise InputError(f"{file}: a number is more than 1000 digits long")
    limits.VALUES.check(sum(map(text.count, ",=[.")), file)
    named = set()  # tomllib keeps a sizeable record for each
    for keys, _ in key_lines(text):
        named.add(tuple(key for key in keys if isinstance(key, str)))
        limits.DEPTH.check(len(keys), file)
        limits.KEYS.check(len(named), file)
    try:
        return Section(tomllib.loads(text), file, text)
    except (ValueError, RecursionError) as error:
        cause, *place = re.split(r" \(at line (\d+), column \d+\)$", str(error))
        line = int(place[0]) if place else text.rstrip().count("\n") + 1
        shown = text.split("\n", line)[line - 1].strip()[:80]
        if file.suffix.lower() not in ("", ".toml"):
            shown += "; `crpa import` makes a scenario of a site list or a map"
        raise InputError(f"{file}, line {line}: not valid TOML: {cause}: {shown}") from None


def parse_json(text: str, file: Path, list_as: str | None = None) -> Section:
    """The top object of the JSON `text` of `file`. A list may stand as the key `list_as` of one."""
    check_json_size(text, file)
    try:
        with blaming(file):
            top = json.loads(text, object_pairs_hook=_unique)
            top = {list_as: top} if list_as and isinstance(top, list) else top
            return Section(table(top, "the file"), file)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            "the file is damaged or truncated"
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{file}: a number has too many digits") from None


def check_json_size(text: str, file: Path) -> None:
    """Refuse JSON that would take too much memory or stack to parse."""
    limits.VALUES.check(sum(map(text.count, ",:[")), file)
    bare = JSON_STRING.sub("", text).encode("ascii", "ignore")
    steps = memoryview(bare.translate(DEPTH_STEPS, NOT_BRACKETS)).cast("b")
    limits.DEPTH.check(max(accumulate(steps), default=0), file)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the key {key!r} appears twice in one object")
    return values
