"""A whole solution in one versioned JSON file."""

import json
import math
from collections.abc import Hashable
from functools import partial
from typing import Any

from crpa_model.io import limits
from crpa_model.io.decoding import decode
from crpa_model.io.documents import check_json_size, parse_json
from crpa_model.io.files import FileName, as_path, read_bytes, write_atomically
from crpa_model.io.results.json_values import (
    ArrayUnpacker,
    pack_array,
    pack_label,
    pack_number,
    pack_sparse,
    unpack_indices,
    unpack_label,
    unpack_number,
)
from crpa_model.io.results.saved_air import pack_air, unpack_air
from crpa_model.io.section import REQUIRED, Section, list_of, of_type, string, whole
from crpa_model.model.errors import InputError
from crpa_model.model.session import Session
from crpa_model.model.slot import Slot
from crpa_model.model.solution import Progress, Solution
from crpa_model.numerics.garbage import collector_paused

FORMAT, VERSION = "crpa-solution", 3
TEXTS = ("status", "method", "scheme", "unit")
NAMED_ARRAYS = ("variables", "tolls", "parameters")  # since versions 2, 2 and 3
SHARE = "share_of_optimum"  # since version 3, and only where there is one
NUMBERS = ("utility", "upper_bound", "gap", "tol", "seconds")

check_solution = of_type(Solution, "a Solution")


def save_solution(solution: Solution, path: FileName) -> None:
    """Write the whole solution to `path`, atomically. It is JSON whatever its name."""
    check_solution(solution, "the first argument")
    file = as_path(path)
    fields = (
        f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'), allow_nan=False)}"
        for key, value in _pack(solution).items()
    )
    text = "{\n" + ",\n".join(fields) + "\n}\n"
    # Better to hear now than on the day when the file is needed.
    limits.RESULT_BYTES.check(len(text), file)
    limits.FLOWS.check(math.prod(solution._flows.shape), file)
    check_json_size(text, file)
    write_atomically(file, text)


@collector_paused()
def load_solution(path: FileName) -> Solution:
    """Read what `save_solution` wrote. Only the form is checked; `verify` checks the content."""
    file = as_path(path)
    text = decode(read_bytes(file, limits.RESULT_BYTES), file, remedy="it is no saved solution")
    document = parse_json(text, file) if text.lstrip().startswith("{") else None
    if document is None or document.values.get("format") != FORMAT:
        raise InputError(f"{file}: not a saved solution; `crpa solve --out FILE` writes one")
    document.check_version(VERSION)
    return _unpack(document)


def _pack(solution: Solution) -> dict[str, Any]:
    share = solution.share_of_optimum
    return {
        "format": FORMAT,
        "version": VERSION,
        **{key: getattr(solution, key) for key in TEXTS},
        **{key: pack_number(getattr(solution, key)) for key in NUMBERS},
        **({} if share is None else {SHARE: pack_number(share)}),
        "iterations": int(solution.iterations),
        "notes": solution.notes,
        "sessions": [pack_session(session) for session in solution.sessions],
        "rates": pack_array(solution.rates),
        "links": [pack_label(tuple(ends)) for ends in solution.links],
        "flows": pack_sparse(solution._flows),
        "prices": pack_array(solution.prices),
        "duals": [pack_array(dual) for dual in solution.duals],
        **{
            key: {k: pack_array(v) for k, v in getattr(solution, key).items()}
            for key in NAMED_ARRAYS
        },
        **({} if solution.air is None else {"air": pack_air(solution.air)}),
        "schedule": [
            {"node": pack_label(node), "slots": [_pack_slot(slot) for slot in slots]}
            for node, slots in solution.schedule.items()
        ],
        "history": [[int(row[0]), *map(pack_number, row[1:])] for row in solution.history],
    }


def _unpack(document: Section) -> Solution:
    array = ArrayUnpacker()
    sessions = tuple(map(unpack_session, document.sections("sessions", REQUIRED)))
    links = tuple(document.get("links", list_of(_unpack_link)))
    plain: dict[str, Any] = {key: document.get(key, string) for key in TEXTS}
    plain |= {key: document.get(key, unpack_number) for key in NUMBERS}
    for key in NAMED_ARRAYS:
        named = document.section(key)
        plain[key] = {name: named.get(name, array) for name in named.values}
    return Solution(
        **plain,
        iterations=document.get("iterations", whole()),
        notes=tuple(document.get("notes", list_of(string))),
        sessions=sessions,
        rates=document.get("rates", partial(array, shape=(len(sessions),))),
        links=links,
        flows=document.get("flows", partial(array.matrix, shape=(len(links), len(sessions)))),
        prices=document.get("prices", partial(array, shape=(len(links),))),
        duals=tuple(document.get("duals", list_of(array))),
        schedule={
            entry.get("node", unpack_label): [
                _unpack_slot(slot, array, len(links)) for slot in entry.sections("slots", REQUIRED)
            ]
            for entry in document.sections("schedule", REQUIRED)
        },
        history=tuple(document.get("history", list_of(_unpack_progress))),
        air=unpack_air(document.section("air")) if "air" in document else None,
        share_of_optimum=document.get(SHARE, unpack_number, None),
    )


def pack_session(session: Session) -> dict[str, Any]:
    """A session's ends, and whichever of its name and its limits it has."""
    packed = {}
    for key, end in (("source", session.source), ("destination", session.destination)):
        several = isinstance(end, frozenset)
        packed[key + "s" * several] = pack_label(getattr(session, f"{key}s") if several else end)
    optional = {"name": session.name, "min_rate": session.min_rate, "max_rate": session.max_rate}
    return packed | {key: value for key, value in optional.items() if value is not None}


def unpack_session(entry: Section) -> Session:
    """The inverse of `pack_session`."""
    source, destination = (
        entry.get(f"{key}s", list_of(unpack_label))
        if f"{key}s" in entry
        else entry.get(key, unpack_label)
        for key in ("source", "destination")
    )
    optional = {key: entry.values[key] for key in ("name", "min_rate", "max_rate") if key in entry}
    with entry.blame():
        return Session(source, destination, **optional)


def _pack_slot(slot: Slot) -> dict[str, Any]:
    return {
        "share": pack_number(slot.share),
        "links": slot.links,
        "rates": pack_array(slot.rates),
        "covariances": [pack_array(covariance) for covariance in slot.covariances],
        **({} if slot.bands is None else {"bands": pack_array(slot.bands)}),
        **({} if slot.start is None else {"start": pack_number(slot.start)}),
    }


def _unpack_slot(entry: Section, array: ArrayUnpacker, all_links: int) -> Slot:
    links = entry.get("links", partial(unpack_indices, most=all_links - 1))
    covariances = entry.get("covariances", partial(array.several, dtype=complex))
    square = all(each.ndim in (2, 3) and each.shape[-2] == each.shape[-1] for each in covariances)
    if len(covariances) != len(links) or not square:
        raise entry.error(f"{entry.name()} must have one square covariance for each link")
    bands = entry.get("bands", array, None)
    if bands is not None and (bands.shape[:1] != (len(links),) or bands.ndim > 2 or not bands.size):
        raise entry.error(
            f"{entry.name('bands')} must have a share, or a row of them, for each link"
        )
    return Slot(
        entry.get("share", unpack_number),
        links,
        covariances,
        entry.get("rates", partial(array, shape=(len(links),))),
        bands,
        entry.get("start", unpack_number, None),
    )


def _unpack_link(value: Any, what: str) -> tuple[Hashable, Hashable]:
    ends = list_of(unpack_label)(value, what)
    if len(ends) != 2:
        raise InputError(f"{what} must be a sender and a receiver")
    return ends[0], ends[1]


def _unpack_progress(value: Any, what: str) -> Progress:
    numbers = list_of(unpack_number)(value, what)
    if len(numbers) != len(Progress._fields):
        raise InputError(f"{what} must be [{', '.join(Progress._fields)}]")
    return Progress(whole()(value[0], what), *numbers[1:])
