"""The scenario file: a whole problem in TOML, in the field's units."""

from collections import defaultdict
from functools import partial
from typing import Any

from crpa_model.io import limits
from crpa_model.io.documents import read_toml
from crpa_model.io.files import FileName, as_path
from crpa_model.io.plausibility import Remark, check_plausibility, warn
from crpa_model.io.scenario.air import read_air
from crpa_model.io.scenario.exact import exact_problem
from crpa_model.io.scenario.hearing import heard_above
from crpa_model.io.scenario.network import Hop, build_network
from crpa_model.io.scenario.nodes import Sites
from crpa_model.io.scenario.provenance import read_provenance
from crpa_model.io.scenario.settings import setting
from crpa_model.io.section import Section, between, boolean, list_of, one_of, string
from crpa_model.model.air import SUMMED, SharedAir, check_air
from crpa_model.model.errors import InputError
from crpa_model.model.problem import ALL_SCHEMES, Problem
from crpa_model.model.session import Session
from crpa_model.model.utilities import BUILT_IN, OBJECTIVES, Utility

VERSION = 2  # in version 1, a radio preset has no floor
KEYS = ("version", "scheme", "utility", "objective", "radio", "propagation", "channels", "air")
LISTS = ("nodes", "links", "sessions")
SESSION_NUMBERS = ("min_rate_mbps", "max_rate_mbps", "demand_mbps", "weight")
FOR_IMPORT = (".csv", ".xlsx", ".json", ".geojson", ".kml", ".kmz", ".graphml", ".gml")


def load_scenario(path: FileName, *, seed: int | None = None) -> Problem:
    """Read a scenario file. The same file always gives the same problem.

    Whatever looks like a mistake, such as a wrong unit or a misplaced node, gets a warning.

    Args:
        path: The file.
        seed: In place of the file's own, for another draw of the fading.
    """
    try:
        document = read_toml(path)
    except InputError as error:
        if as_path(path).suffix.lower() in FOR_IMPORT and as_path(path).is_file():
            raise InputError(f"{path}: not a scenario; `crpa import` makes one of it") from error
        raise
    return build_problem(document if seed is None else with_seed(document, seed))


def with_seed(document: Section, seed: int) -> Section:
    """The scenario with another draw of its fading."""
    if "channels" in document:
        raise document.error("the channels come from a file, so there is no fading to draw again")
    return document.with_values({"propagation.seed": seed})


def build_problem(document: Section, remark: Remark = warn) -> Problem:
    """The problem in a parsed scenario. A channel file is looked for beside `document.file`.

    `remark` is told of the links that are left out, and of all that is implausible.
    """
    if "exact" in document:
        return exact_problem(document, VERSION)
    if "version" in document:  # a newer format may have other keys
        document.check_version(VERSION)
    document.allow([*KEYS, "map", *LISTS])
    document.check_version(VERSION)
    scheme = document.get("scheme", one_of(ALL_SCHEMES), "dpc")
    entries = document.sections("sessions", limit=limits.SESSIONS)
    network, sites, hops = build_network(document, remark)
    network._provenance = read_provenance(document, sites, hops)
    check_plausibility(network, remark, from_array="channels" in document)
    limits.FLOWS.check(len(network.links) * len(entries), document.file)
    sessions = _sessions(document, entries, sites)
    objective = _objective(document, entries)
    utility = None if objective else _utility(document, entries)
    channels = {site.name: site.channel for site in sites if site.channel is not None}
    dropped = {hop.ends for hop in hops} - {(link.tx, link.rx) for link in network.links}
    if air := read_air(document, network, channels, partial(heard_above, document, hops), dropped):
        _check_bands(air, hops, remark)
        with document.blame("air"):
            check_air(air, network)
    try:
        return Problem(network, sessions, utility, scheme=scheme, objective=objective, air=air)
    except InputError as error:
        blamed = (e for i, e in enumerate(entries) if str(error).startswith(f"session {i} "))
        floor = f". {len(hops) - len(network.links)} links are below the radios' floor"
        cause = str(error) + floor * (len(hops) > len(network.links) and "path" in str(error))
        raise next(blamed, document).error(cause) from None


def _check_bands(air: SharedAir, hops: list[Hop], remark: Remark) -> None:
    """Remark on senders whose interference is summed, though their frequencies differ."""
    channels = air.channels if isinstance(air.channels, dict) else {}
    bands = defaultdict(set)
    for hop in hops if air.interference == SUMMED else ():
        if hop.channel is not None:
            bands[channels.get(hop.tx.name)].add(hop.tx.radio.frequency_ghz)
    for own in bands.values():
        if len(own) > 1:
            remark(
                "warning: senders of different frequency_ghz share a channel, and so disturb each "
                "other; give each node its channel",
                *(f"{each:g} GHz" for each in sorted(own)),
            )


def _sessions(document: Section, entries: list[Section], sites: Sites) -> list[Session]:
    if not entries:
        raise document.error("the scenario has no [[sessions]]")
    gateways = frozenset(site.name for site in sites if site.gateway)
    sessions, destinations = [], 0
    for entry in entries:
        entry.allow(["from", "to", "from_gateway", "to_gateway", "name", *SESSION_NUMBERS])
        source, destination = (_end(entry, key, sites, gateways) for key in ("from", "to"))
        destinations += max(
            len(end) if isinstance(end, frozenset) else 1 for end in (source, destination)
        )
        limits.DESTINATIONS.check(destinations, document.file)
        name = entry.get("name", string, None)
        least = setting(entry, "min_rate_mbps", 0.0) * 1e6
        most = setting(entry, "max_rate_mbps", float("inf")) * 1e6
        with entry.blame():
            sessions.append(Session(source, destination, name=name, min_rate=least, max_rate=most))
    return sessions


def _end(entry: Section, key: str, sites: Sites, gateways: frozenset[Any]) -> Any:
    if entry.get(flag := f"{key}_gateway", boolean, False):
        if key in entry:
            raise entry.error(f"a session takes {key} or {flag}, not both", flag)
        if not gateways:
            raise entry.error("no node has gateway = true", flag)
        return gateways
    if isinstance(entry.values.get(key), list):
        return frozenset(site.name for site in entry.get(key, list_of(sites.find)))
    return entry.get(key, sites.find).name


def _objective(document: Section, entries: list[Section]) -> str | None:
    objective = document.get("objective", one_of(OBJECTIVES), None)
    if objective and "utility" in document:
        raise document.error("give a utility or an objective, not both", "objective")
    for entry in entries if objective else ():
        for key in {"weight", "demand_mbps"} & entry.values.keys():
            raise entry.error(f"{key} is for a utility; {objective} heeds min_rate_mbps", key)
    return objective


def _utility(document: Section, entries: list[Section]) -> Utility | None:
    """From `utility = "name"` or a [utility] table; weights and demands are the sessions' keys."""
    if isinstance(document.values.get("utility"), str):
        document = document.with_values({"utility": {"name": document.values["utility"]}})
    section = document.section("utility")
    if section.values.get("name") in list(OBJECTIVES):
        raise section.error(f'that is no utility; write objective = "{section.values["name"]}"')
    name = section.get("name", one_of(BUILT_IN), "proportional-fair")
    section.allow(["name", "alpha"])
    parameters: dict[str, Any] = {}
    if name == "alpha-fair":
        parameters["alpha"] = section.get("alpha", between(0, 1000))
    elif "alpha" in section:
        raise section.error('alpha goes with name = "alpha-fair"', "alpha")
    demands = [setting(entry, "demand_mbps") for entry in entries]
    if name == "demand-capped":
        if None in demands:
            raise entries[demands.index(None)].error(f"{name} needs demand_mbps in each session")
        parameters["demands"] = [demand * 1e6 for demand in demands]
    if any("weight" in entry for entry in entries):
        parameters["weights"] = [setting(entry, "weight", 1.0) for entry in entries]
    if "utility" not in document and not parameters:
        return None
    with section.blame():
        return BUILT_IN[name](**parameters)
