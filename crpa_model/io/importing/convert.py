"""The steps of an import: read, clean, link, choose sessions, write."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from crpa_model.io import limits
from crpa_model.io.coordinates import coordinate_system
from crpa_model.io.files import FileName, as_path, blaming, write_atomically
from crpa_model.io.importing import traffic
from crpa_model.io.importing.columns import ROLES
from crpa_model.io.importing.links import LinkRules
from crpa_model.io.importing.mesh import Mesh
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.positions import XY
from crpa_model.io.importing.records import Survey
from crpa_model.io.importing.sources import Reader
from crpa_model.io.importing.summary import Imported
from crpa_model.io.importing.writer import check_target, scenario_text
from crpa_model.io.scenario import problem as scenario
from crpa_model.io.scenario.network import FLOOR_REMEDY, listed_below_floor
from crpa_model.io.scenario.settings import CHECKS, Propagation, RadioSettings
from crpa_model.io.section import Section, string, table, whole
from crpa_model.model import checks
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
    from_gateways: bool = False,
    columns: Mapping[str, str] | None = None,
    xy: str | None = None,
    radio: str | None = None,
    two_way: bool = False,
) -> Imported:
    """Write a scenario file for a site list or a map, as `crpa import` does. Print the result.

    Args:
        file: A table of nodes or links (CSV, TSV, space-separated, xlsx), or a map in KML, KMZ,
            GeoJSON, NetJSON, meshviewer.json, GraphML or GML.
        out: The scenario file to write.
        links: A table or a map of links, to add to any in `file`.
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
        from_gateways: A session to each node from any gateway, also beside `to_gateways`.
        columns: For a role, such as "name" or "length_km", the title of its column; "" for none.
        xy: What x and y are: "metres", "feet", "km", "latlon" (x is the latitude), "lonlat", a
            coordinate system such as "EPSG:25832", or "layout" for no positions at all.
        radio: A preset of real radios for the scenario: "wifi6".
        two_way: Every link runs both ways, even if the file calls it directed.
    """
    ways = ["to"] * bool(to_gateways) + ["from"] * bool(from_gateways)
    if (sessions is not None) + (random_sessions is not None) + bool(ways) > 1:
        raise InputError("give only one of sessions, random_sessions and to_/from_gateways")
    if random_sessions is not None:
        random_sessions = whole(1, limits.SESSIONS.most)(random_sessions, "the number of sessions")
    seed = CHECKS["seed"](seed, "the seed")
    rules = LinkRules(
        _optional(range_m, "range_m", "the range"),
        _optional(link_snr_db, "snr_db", "the link SNR"),
        _optional(wired_mbps, "capacity_mbps", "the wired capacity"),
        bool(two_way),
    )
    source, target, notes = as_path(file), as_path(out), Notes()
    check_target(target, [as_path(f) for f in (file, links, sessions) if f is not None], force)

    titles = {
        checks.choice(k, ROLES, "role"): string(v, k)
        for k, v in table(columns or {}, "columns").items()
    }
    if xy is not None:
        is_code = ":" in str(xy)
        xy = coordinate_system(xy, "xy") if is_code else checks.choice(xy, XY, "meaning of x and y")
    settings = RadioSettings(
        preset=None if radio is None else CHECKS["preset"](radio, "radio preset")
    )
    reader = Reader(notes, None if encoding is None else string(encoding, "encoding"), titles, xy)
    survey = reader.survey(source)
    if links is not None and (as_path(links) != source or not survey.links):
        survey = reader.with_links(survey, as_path(links))
    _check_titles(titles, survey, source)
    survey = survey._replace(by_name=survey.by_name or bool(titles.get("name")))
    mesh = Mesh(survey, rules, source, xy, notes)
    values: dict[str, Any] = {
        "version": scenario.VERSION,
        "scheme": "dpc",
        "utility": "proportional-fair",
        "radio": _given(settings),
        "propagation": _given(Propagation(seed, link_snr_db=mesh.link_snr_db)),
        **({"map": mesh.frame._asdict()} if mesh.frame else {}),
    }
    if any("channel" in node for node in mesh.nodes.values()):
        values["air"] = {"half_duplex": True, "one_sender": True, "interference": "neighbours"}
        notes.add(
            "assumed half duplex, one sender at a time, and that neighbours interfere ([air])"
        )
    if radio is not None:
        mesh.too_weak = listed_below_floor(Section(values | _lists(mesh), source))
        if not mesh.graph().number_of_edges():
            raise InputError(
                f"{source}: all links are too weak for {radio}; import without --radio, and then "
                f"set the preset in the scenario and {FLOOR_REMEDY}"
            )
    for name in [gateways] if isinstance(gateways, str) else gateways:
        mesh.nodes[mesh.find(str(name), "the gateway")]["gateway"] = True
    if largest_component:
        mesh.keep_largest_component(with_gateway=bool(ways))

    if sessions is not None:
        streams = traffic.listed_sessions(mesh, reader.sessions(as_path(sessions)), notes)
    else:
        with blaming(source):
            if ways:
                streams = [s for way in ways for s in traffic.gateway_sessions(mesh, way, notes)]
            else:
                streams = traffic.random_sessions(mesh, random_sessions, seed, notes)

    values |= {"sessions": streams, **_lists(mesh)}
    problem = scenario.build_problem(Section(values, source), notes.add)
    text = scenario_text(values, notes.lines(in_full=True))
    limits.TEXT_BYTES.check(len(text.encode()), target)
    write_atomically(target, text)
    return Imported(problem, target, tuple(notes.lines()))


def _lists(mesh: Mesh) -> dict[str, Any]:
    return {"nodes": list(mesh.nodes.values()), "links": mesh.links}


def _check_titles(titles: Mapping[str, str], survey: Survey, source: Path) -> None:
    found = {key for record in survey.nodes + survey.links for key in record.fields}
    for role, title in titles.items():
        if title and role not in found:
            raise InputError(f"{source}: there is no column or field {title!r}, to take as {role}")


def _optional(value: Any, key: str, what: str) -> float | None:
    return None if value is None else CHECKS[key](value, what)


def _given(settings: RadioSettings | Propagation) -> dict[str, object]:
    return {key: value for key, value in asdict(settings).items() if value is not None}
