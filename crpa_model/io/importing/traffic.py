"""The sessions of an imported mesh: drawn, to its gateways, or from a table."""

import networkx as nx
import numpy as np

from crpa_model.io import limits
from crpa_model.io.files import blaming
from crpa_model.io.importing.mesh import Mesh
from crpa_model.io.importing.nodes import Entry
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Record
from crpa_model.io.scenario.problem import SESSION_NUMBERS
from crpa_model.model.errors import InputError

USUAL_SESSIONS = 3


def random_sessions(mesh: Mesh, count: int | None, seed: int, notes: Notes) -> list[Entry]:
    """Sessions between different pairs, drawn evenly from those within a component."""
    parts = mesh.components()
    starts = np.cumsum([0, *(len(part) * (len(part) - 1) for part in parts)])
    if count is None:
        count = int(np.clip(starts[-1], 1, USUAL_SESSIONS))
        notes.add(f"assumed {count} random sessions (--sessions, --random-sessions, --to-gateways)")
    if count > starts[-1]:
        one_way = "; the file makes links one-way (--two-way)" * any(
            "one_way" in k for k in mesh.links
        )
        raise InputError(
            f"{starts[-1]} pairs of nodes reach each other, too few for {count} random sessions"
            + one_way
        )
    sessions = []
    for pair in np.random.default_rng(seed).choice(starts[-1], count, replace=False):
        index = np.searchsorted(starts, pair, side="right") - 1
        part = parts[index]
        source, hop = divmod(pair - starts[index], len(part) - 1)
        sessions.append({"from": part[source], "to": part[(source + 1 + hop) % len(part)]})
    return sessions


def gateway_sessions(mesh: Mesh, way: str, notes: Notes) -> list[Entry]:
    """A session for every other node that has a path "to" or "from" some gateway."""
    graph, gateways = mesh.graph(), mesh.gateways()
    if not gateways:
        raise InputError(
            mesh.why_cut_off()
            or "no node is a gateway; mark some in a column named gateway, or with --gateway NAME"
        )
    _, *layers = nx.bfs_layers(graph.reverse(copy=False) if way == "to" else graph, gateways)
    served = {name for layer in layers for name in layer}
    if not served:
        cause = mesh.why_cut_off()
        raise InputError(f"{cause}. So " * bool(cause) + f"no node has a path {way} a gateway")
    if stranded := sorted(set(graph) - served - set(gateways)):
        notes.add(f"gave no session to nodes with no path {way} a gateway", *stranded)
    own = "from" if way == "to" else "to"
    return [{own: name, f"{way}_gateway": True} for name in graph if name in served]


def listed_sessions(mesh: Mesh, records: list[Record], notes: Notes) -> list[Entry]:
    """The sessions of a table. "a | b" as an end means either."""
    graph, names = mesh.graph(), mesh.names
    limits.FLOWS.check(len(records) * graph.number_of_edges(), records[-1].where)

    sessions = []
    for record in records:
        start, end = record.ends()
        with blaming(record.where):
            sources, targets = (
                [mesh.find(n, "an end") for n in ([each] if each in names else each.split("|"))]
                for each in (start, end)
            )
        if set(sources) & set(targets):
            raise record.error(f"the session goes from {start!r} to itself")
        if not any(nx.has_path(graph, source, target) for source in sources for target in targets):
            raise record.error(
                f"no path leads from {start!r} to {end!r}; add links, or raise --range"
            )
        numbers = record.numbers(*SESSION_NUMBERS)
        if numbers.get("min_rate_mbps", 0) > numbers.get("max_rate_mbps", np.inf):
            raise record.error("the session's least rate is above its greatest")
        if "demand_mbps" in numbers:
            notes.add('demands count only once the utility is "demand-capped"', f"{start} → {end}")
        name = {"name": record.text("name")} if record.text("name") else {}
        source, to = (each if len(each) > 1 else each[0] for each in (sources, targets))
        sessions.append({**name, "from": source, "to": to, **numbers})
    return sessions
