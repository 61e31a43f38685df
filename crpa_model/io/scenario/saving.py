"""`save_scenario`: a problem as a scenario file, in the form that `exact` reads."""

import dataclasses
import io
import json
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from crpa_model.io import limits
from crpa_model.io.files import FileName, as_path, blaming, write_atomically
from crpa_model.io.results.json_values import pack_label
from crpa_model.io.results.saved import pack_session
from crpa_model.io.results.saved_air import OPTIONAL, pack_air
from crpa_model.io.scenario.air import read_air
from crpa_model.io.scenario.exact import checksum
from crpa_model.io.section import Section
from crpa_model.model.air import SUMMED, SharedAir
from crpa_model.model.errors import InputError
from crpa_model.model.interference import mean_gains
from crpa_model.model.network import Link, Network, Node
from crpa_model.model.problem import Problem, check_problem
from crpa_model.model.utilities import BUILT_IN, OBJECTIVES, ProportionalFair

MOST_INLINE_ENTRIES = 100_000  # about 4 MB of text; more go to a .npy file


def save_scenario(problem: Problem, path: FileName) -> None:
    """Write a scenario from which `load_scenario` gives back every number of the problem exactly.

    It holds the mesh, the channels, the sessions, the air, and a built-in utility, objective and
    scheme. A file holds no code, so functions and schemes of your own are left out, with a warning.
    Channels of over 100,000 entries in all go to a second file, `<path>.npy`.
    """
    check_problem(problem)
    file, network = as_path(path), problem.network
    channels = [link.channel.ravel() for link in network.links if link.channel is not None]
    count = sum(map(len, channels))
    for limit, size in (
        (limits.NODES, len(network.nodes)),
        (limits.LINKS, len(network.links)),
        (limits.SESSIONS, len(problem.sessions)),
        (limits.FLOWS, len(network.links) * len(problem.sessions)),
        (limits.CHANNEL_ENTRIES, count),
    ):
        limit.check(size, file)  # better to hear now than on the day when the file is needed
    (top, left_out), inline = _settings(problem), count <= MOST_INLINE_ENTRIES
    exact: dict[str, Any] = {}
    if (air := problem.air) and air.interference == SUMMED:  # the file has no propagation model
        air = dataclasses.replace(air, gains=mean_gains(air, network))
    if air and (plain := _plain_air(air, network)):
        top["air"] = plain
    elif air:
        exact["air"] = pack_air(air)
    if not inline:
        entries = np.concatenate(channels).astype("<c16")
        exact |= {"channel_file": f"{file.name}.npy", "channel_sha256": checksum(entries)}
    lists = {
        "sessions": list(map(pack_session, problem.sessions)),
        "nodes": [_node(*item) for item in network.nodes.items()],
        "links": [_link(link, inline) for link in network.links],
    }
    with blaming(file):
        content = _document(top, exact, lists, left_out)
    limits.TEXT_BYTES.check(len(content), file)
    if not inline:
        np.save(array := io.BytesIO(), entries)
        write_atomically(file.with_name(exact["channel_file"]), array.getvalue())
    write_atomically(file, content)
    if left_out:
        message = f"{file} holds no code, so it lacks the problem's {' and '.join(left_out)}"
        warnings.warn(message, stacklevel=2)


def _settings(problem: Problem) -> tuple[dict[str, Any], list[str]]:
    """The keys at the top of the file, and the parts of the problem that are code."""
    top: dict[str, Any] = {"version": 1}
    utility: Any = problem.utility
    if isinstance(problem.scheme, str):
        top["scheme"] = problem.scheme
    for name, function in OBJECTIVES.items():
        if problem.objective is function:
            top["objective"] = name
    for name, kind in BUILT_IN.items():
        if type(utility) is kind:
            given = {f.name: getattr(utility, f.name) for f in dataclasses.fields(kind) if f.init}
            top["utility"] = {"name": name} | {k: v for k, v in given.items() if v is not None}
    parts = ("utility", "objective", "constraints", "scheme")
    left_out = [part for part in parts if getattr(problem, part) is not None and part not in top]
    if type(utility) is ProportionalFair and utility.weights is None:
        del top["utility"]  # as the default, it gives way to an objective
    return top, left_out


def _plain_air(air: SharedAir, network: Network) -> dict[str, Any] | None:
    """The air as an ordinary [air] table, which flags and studies can change; else None."""
    kind = "range_m" if isinstance(air.interference, float) else "interference"
    values = {"half_duplex": air.half_duplex, kind: air.interference or "none"}
    values |= {"channels": air.channels} if air.channels else {}
    values |= json.loads(json.dumps({k: v for k, v in pack_air(air).items() if k in OPTIONAL}))
    try:
        return values if read_air(Section({"air": values}, Path()), network) == air else None
    except InputError:
        return None


def _node(label: Hashable, node: Node) -> dict[str, Any]:
    packed = {"name": pack_label(label), "power_w": node.power, "bandwidth_hz": node.bandwidth}
    optional = {"position": node.position, "radio": node.radio and dataclasses.asdict(node.radio)}
    return packed | {key: value for key, value in optional.items() if value is not None}


def _link(link: Link, inline: bool) -> dict[str, Any]:
    ends = {"from": pack_label(link.tx), "to": pack_label(link.rx)}
    if link.channel is None:
        return ends | {"capacity": link.capacity}
    entries = link.channel.ravel()
    parts = {"real": entries.real.tolist(), "imag": entries.imag.tolist()} if inline else {}
    ends |= {"margin": link._margin} if link._margin > 1 else {}
    return ends | {"noise_w": link.noise, "channel": {"shape": link.channel.shape, **parts}}


def _document(
    top: dict[str, Any], exact: dict[str, Any], lists: dict[str, list[Any]], left_out: list[str]
) -> bytes:
    """The file, with a line for each session, node and link."""
    lines = [f"# Left out, as it was code: {', '.join(left_out)}"] * bool(left_out)
    lines += [*_pairs(top), "", "[exact]", *_pairs(exact)]
    for key, entries in lists.items():
        lines += [f"{key} = [", *(f"    {_toml(entry)}," for entry in entries), "]"]
    try:
        return "\n".join([*lines, ""]).encode()
    except UnicodeEncodeError as error:
        raise InputError(
            f"a name holds {error.object[error.start]!r}, which is no character"
        ) from None


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in table.items()]


def _toml(value: Any) -> str:
    """A value on one line. Python's shortest form of a float reads back as the same float."""
    if value is None:
        return "{}"
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # JSON allows DEL
