"""The text of an imported scenario, laid out for a person to edit."""

import hashlib
import json
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crpa_model.io import limits
from crpa_model.io.files import reading
from crpa_model.model.errors import InputError

HEAD = "# Made by `crpa import`, which will not overwrite it once edited. Checksum: "


def scenario_text(values: Mapping[str, Any], remarks: list[str]) -> str:
    """TOML for plain keys, then tables, then arrays of tables, with the remarks at the end."""
    blocks = [_keys({k: v for k, v in values.items() if not isinstance(v, dict | list)})]
    for key, value in values.items():
        if isinstance(value, dict):
            blocks.append(f"[{key}]\n{_keys(value)}")
        elif isinstance(value, list):
            blocks += [f"[[{key}]]\n{_keys(entry)}" for entry in value]
    wrapper = textwrap.TextWrapper(
        100, "# ", "#   ", break_long_words=False, break_on_hyphens=False
    )
    blocks.append("".join(wrapper.fill(remark) + "\n" for remark in remarks))
    body = "\n".join(blocks)
    return f"{HEAD}{_checksum(body.encode())}\n{body}"


def check_target(path: Path, inputs: list[Path], force: bool) -> None:
    """Refuse to overwrite an input; or, without `force`, anything but an unedited import."""
    with reading(path, "file"):
        if not path.is_file() or not (size := path.stat().st_size):
            return
        if any(each.exists() and each.samefile(path) for each in inputs):
            raise InputError(f"{path} is one of the files to read; write to another")
        text = path.read_bytes() if size <= limits.TEXT_BYTES.most else b""
    head, _, body = text.partition(b"\n")
    if not force and head != f"{HEAD}{_checksum(body)}".encode():
        raise InputError(
            f"{path} exists and was written or edited by hand; choose another name, or "
            "overwrite it with --force"
        )


def _keys(values: Mapping[str, Any]) -> str:
    # JSON spells numbers, booleans, lists and printable text just as TOML does.
    return "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in values.items())


def _checksum(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()[:12]
