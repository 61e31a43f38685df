"""A scenario whose [exact] table lists every number of the problem, as `save_scenario` writes it.

Its units are W, Hz and bit/s, since dBm and Mbit/s would round. Arrays and labels are packed as
in a saved result. TOML has no None, so the empty table {} stands for it.
"""

import dataclasses
import hashlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from crpa_model.io import limits
from crpa_model.io.files import reading
from crpa_model.io.results.json_values import ArrayUnpacker, unpack_label
from crpa_model.io.results.saved import unpack_session
from crpa_model.io.results.saved_air import unpack_air
from crpa_model.io.scenario.air import read_air
from crpa_model.io.section import REQUIRED, Section, between, list_of, one_of, string, whole
from crpa_model.model import checks
from crpa_model.model.checks import Complexes
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.problem import ALL_SCHEMES, Problem
from crpa_model.model.real_radio import PRESETS, RealRadio
from crpa_model.model.utilities import BUILT_IN, OBJECTIVES, Utility

SESSION_KEYS = ("source", "sources", "destination", "destinations", "name", "min_rate", "max_rate")


def exact_problem(document: Section, version: int) -> Problem:
    """The problem in a parsed scenario of at most this format `version`."""
    document.check_version(version)
    document.allow(["version", "scheme", "utility", "objective", "radio", "air", "exact"])
    exact = document.section("exact")
    exact = dataclasses.replace(exact, values={k: _with_nones(v) for k, v in exact.values.items()})
    exact.allow(["nodes", "links", "sessions", "air", "channel_file", "channel_sha256"])
    network, entries = _network(exact), exact.sections("sessions", REQUIRED, limits.SESSIONS)
    limits.FLOWS.check(len(network.links) * len(entries), document.file)
    for entry in entries:
        entry.allow(SESSION_KEYS)
    sessions = list(map(unpack_session, entries))
    if "air" in exact and "air" in document:
        raise document.error(
            "the scenario lists its air in exact.air, which nothing else can change"
        )
    air = unpack_air(exact.section("air")) if "air" in exact else read_air(document, network)
    utility = read_utility(document) if "utility" in document else None
    scheme = document.get("scheme", one_of(ALL_SCHEMES), "dpc")
    objective = document.get("objective", one_of(OBJECTIVES), None)
    document.section("radio").allow(["preset"])  # which --radio sets
    preset = document.section("radio").get("preset", one_of(PRESETS), None)
    with document.blame():
        network = network.with_radios(preset) if preset else network
        return Problem(network, sessions, utility, scheme=scheme, objective=objective, air=air)


def read_utility(document: Section) -> Utility:
    """From `utility = "name"`, or a table of the name and the utility's arguments."""
    if isinstance(document.values["utility"], str):
        document = document.with_values({"utility": {"name": document.values["utility"]}})
    section = document.section("utility")
    return _made(BUILT_IN[section.get("name", one_of(BUILT_IN))], section, "name")


def checksum(entries: Complexes) -> str:
    """What ties a file of channel entries to its scenario."""
    return hashlib.sha256(entries.tobytes()).hexdigest()


def _made(kind: Any, section: Section, *other_keys: str) -> Any:
    """A dataclass with the section's values as its arguments."""
    known = [field for field in dataclasses.fields(kind) if field.init]
    section.allow([*other_keys, *(field.name for field in known)])
    for field in known:
        if field.name not in section and field.default is dataclasses.MISSING:
            raise section.error(f"{section.name(field.name)} is missing")
    with section.blame():
        return kind(**{f.name: section.values[f.name] for f in known if f.name in section})


def _with_nones(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_nones(each) for key, each in value.items()} or None
    return list(map(_with_nones, value)) if isinstance(value, list) else value


def _network(exact: Section) -> Network:
    network, radios, margins = Network(), {}, {}
    for entry in exact.sections("nodes", REQUIRED, limits.NODES):
        entry.allow(["name", "power_w", "bandwidth_hz", "position", "radio"])
        name, power = entry.get("name", unpack_label), entry.get("power_w", checks.nonnegative)
        bandwidth = entry.get("bandwidth_hz", checks.positive)
        position = entry.get("position", list_of(checks.finite), None)
        with entry.blame():
            network.add_node(name, power, bandwidth, position)
        if "radio" in entry:  # a record: the node's figures and its channels already reflect it
            radio = _made(RealRadio, entry.section("radio"))
            radios[name] = dataclasses.replace(network.nodes[name], radio=radio)
    entries = exact.sections("links", REQUIRED, limits.LINKS)
    channels = _channels(exact, [each.section("channel") for each in entries if "channel" in each])
    for entry in entries:
        entry.allow(
            [
                "from",
                "to",
                *(["channel", "noise_w", "margin"] if "channel" in entry else ["capacity"]),
            ]
        )
        tx, rx = entry.get("from", unpack_label), entry.get("to", unpack_label)
        if "channel" in entry:
            channel, noise = next(channels), entry.get("noise_w", checks.positive)
            with entry.blame():
                index = network.add_link(tx, rx, channel, noise)
            if "margin" in entry:
                margins[index] = entry.get("margin", between(1, 1e300))
        else:
            capacity = entry.get("capacity", checks.nonnegative)
            with entry.blame():
                network.add_wired_link(tx, rx, capacity)
    links = network.links
    cut = {k: dataclasses.replace(links[k], _margin=margin) for k, margin in margins.items()}
    return network._changed(radios, cut)


def _channels(exact: Section, sections: list[Section]) -> Iterator[Complexes]:
    """Each radio link's channel, from its own table or else from the channel file."""
    sizes, array = [], ArrayUnpacker()
    for section in sections:
        section.allow(["shape", *(() if "channel_file" in exact else ("index", "real", "imag"))])
        shape = section.get("shape", list_of(whole(1, limits.CHANNEL_ENTRIES.most)))
        limits.DEPTH.check(len(shape), exact.file)
        sizes.append(math.prod(shape))
    limits.CHANNEL_ENTRIES.check(sum(sizes), exact.file)
    if "channel_file" in exact:
        parts = np.split(_entries(exact, sum(sizes)), np.cumsum(sizes[:-1], dtype=int))
        for part, section in zip(parts, sections, strict=True):
            yield part.reshape(section.values["shape"])
    else:
        for section in sections:
            with section.blame():
                channel = array(section.values, section.name(), dtype=complex)
            yield channel


def _entries(exact: Section, count: int) -> Complexes:
    """The `count` entries of all channels, one link after another."""
    name, expected = exact.get("channel_file", string), exact.get("channel_sha256", string)
    file = exact.file.parent / name
    with exact.blame("channel_file"), reading(file, "array"):
        entries = np.lib.format.open_memmap(file, "r")  # which reads nothing yet
        if (entries.shape, entries.dtype) != ((count,), "<c16") or checksum(entries) != expected:
            raise InputError(
                f"{file} does not hold the channels that were saved with this scenario"
            )
        return np.array(entries)
