"""The steps of an import: read, clean, link, choose sessions, write."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from crpa_model.io import limits
from crpa_model.io.files import FileName, as_path, blaming, reading, write_atomically
from crpa_model.io.importing import columns, traffic
from crpa_model.io.importing.links import LinkRules
from crpa_model.io.importing.mesh import Mesh
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.sources import Reader
from crpa_model.io.importing.summary import Imported
from crpa_model.io.importing.writer import holds_own_work, scenario_text
from crpa_model.io.scenario import problem as scenario
from crpa_model.io.scenario.settings import CHECKS, Propagation, RadioSettings
from crpa_model.io.section import Section, string, whole
from crpa_model.model.errors import InputError


def import_scenario(
    file: FileName,
    out: FileName,
    *,
    links: FileName | None = None,
    sessions: FileName | None = None,
    random_sessions: int | None = None,
    to_gateways: bool = False,
    gateways: Sequence[str] = (),
    range_m: float | None = None,
    largest_component: bool = False,
    seed: int = 0,
    link_snr_db: float | None = None,
    wired_mbps: float | None = None,
    encoding: str | None = None,
    force: bool = False,
) -> Imported:
    """Write a scenario file for a site list or a map, as `crpa import` does. Print the result.

    Args:
        file: A table of nodes or links (CSV, TSV, space-separated, xlsx), a NetJSON
            NetworkGraph, a meshviewer.json or GraphML.
        out: The scenario file to write.
        links: A table of links, to add to any in `file`.
        sessions: A table of sessions.
        random_sessions: Or so many between random nodes; 3 if no sessions are asked for.
        to_gateways: Or one from each node to any gateway.
        gateways: Nodes that are gateways, beside those that the file marks.
        range_m: Without links, link all nodes this near; with links, drop the longer ones.
        largest_component: Keep only the largest set of nodes that all reach each other.
        seed: For the fading and the random sessions.
        link_snr_db: The SNR of links whose length is unknown.
        wired_mbps: The capacity of links that are not radio; without it they are dropped.
        encoding: The code page of files that are not Unicode.
        force: Overwrite `out` even if it is not an earlier, unedited import.
    """
    if (sessions is not None) + (random_sessions is not None) + bool(to_gateways) > 1:
        raise InputError("give only one of sessions, random_sessions and to_gateways")
    if random_sessions is not None:
        random_sessions = whole(1, limits.SESSIONS.most)(random_sessions, "the number of sessions")
    seed = CHECKS["seed"](seed, "the seed")
    rules = LinkRules(
        _optional(range_m, "range_m", "the range"),
        _optional(link_snr_db, "snr_db", "the link SNR"),
        _optional(wired_mbps, "capacity_mbps", "the wired capacity"),
    )
    source, target, notes = as_path(file), as_path(out), Notes()
    _check_target(target, [as_path(f) for f in (file, links, sessions) if f is not None], force)

    reader = Reader(notes, None if encoding is None else string(encoding, "encoding"))
    survey = reader.survey(source)
    if links is not None and (as_path(links) != source or not survey.links):
        survey.links.extend(reader.table(as_path(links), columns.LINKS))
    mesh = Mesh(survey, rules, source, notes)
    mesh.mark_gateways([gateways] if isinstance(gateways, str) else gateways)
    if largest_component:
        mesh.keep_largest_component(with_gateway=to_gateways)
    mesh.note_the_rest()

    if sessions is not None:
        records = reader.table(as_path(sessions), columns.SESSIONS)
        streams = traffic.listed_sessions(mesh, records, notes)
    else:
        with blaming(source):
            if to_gateways:
                streams = traffic.gateway_sessions(mesh, notes)
            else:
                streams = traffic.random_sessions(mesh, random_sessions, seed, notes)

    model = Propagation(seed, link_snr_db=mesh.link_snr_db)
    values = {
        "version": scenario.VERSION,
        "scheme": "dpc",
        "utility": "proportional-fair",
        "radio": _given(RadioSettings()),
        "propagation": _given(model),
        "sessions": streams,
        "nodes": list(mesh.nodes.values()),
        "links": mesh.links,
    }
    text = scenario_text(values, notes.lines(in_full=True))
    limits.TEXT_BYTES.check(len(text.encode()), target)
    problem = scenario.build_problem(Section(values, source))
    write_atomically(target, text)
    return Imported(problem, target, tuple(notes.lines()))


def _optional(value: Any, key: str, what: str) -> float | None:
    return None if value is None else CHECKS[key](value, what)


def _check_target(target: Path, inputs: list[Path], force: bool) -> None:
    with reading(target, "file"):
        if target.exists() and any(path.exists() and path.samefile(target) for path in inputs):
            raise InputError(f"{target} is one of the files to read; write to another")
        if not force and holds_own_work(target):
            raise InputError(
                f"{target} exists and was written or edited by hand; choose another name, or "
                "overwrite it with --force"
            )


def _given(settings: RadioSettings | Propagation) -> dict[str, object]:
    return {key: value for key, value in asdict(settings).items() if value is not None}
