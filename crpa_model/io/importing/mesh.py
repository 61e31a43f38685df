"""The nodes and links that an import keeps."""

import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import networkx as nx

from crpa_model.io.files import blaming
from crpa_model.io.importing import columns
from crpa_model.io.importing.links import (
    LinkRules,
    clean_links,
    is_modelled,
    label_of,
    length_of,
    links_in_range,
)
from crpa_model.io.importing.nodes import clean_nodes
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Record, Survey, tidy_name
from crpa_model.io.scenario.nodes import unknown_node
from crpa_model.io.scenario.settings import NEAREST_M
from crpa_model.model.errors import InputError

USUAL_SNR_DB = 20.0
LONGEST_M = 100e3  # few radio links are longer


class Mesh:
    """A survey, cleaned. Whatever it leaves out or makes up goes into the notes.

    Attributes:
        nodes: The scenario's nodes, by name.
        links: The scenario's links.
        names: The node meant by each name in the file, whether it was kept or not.
        link_snr_db: The SNR of links of unknown length.
    """

    def __init__(
        self, survey: Survey, rules: LinkRules, source: Path, xy: str | None, notes: Notes
    ) -> None:
        self._source, self._notes = source, notes
        records = _ends_as_nodes(survey.links, notes) if survey.nodes is None else survey.nodes
        if not records:
            raise InputError(f"{source}: there is no node")
        self.nodes, self.names = clean_nodes(records, xy, survey.by_name, notes)
        self._marked, self._dropped = self.gateways(), dict[str, list[tuple[str, str]]]()
        has_positions = any("position" in node for node in self.nodes.values())
        if not has_positions and rules.snr_db is None:
            rules = replace(rules, snr_db=USUAL_SNR_DB)
        self.link_snr_db = rules.snr_db
        if survey.links:
            self.links, self._dropped = clean_links(
                survey.links, self.nodes, self.names, rules, notes
            )
        elif has_positions:
            with blaming(source):
                self.links = links_in_range(self.nodes, rules.range_m, notes)
        else:
            raise InputError(
                f"{source}: there are neither positions nor links; use the columns "
                f"{columns.NODES.example}, or give --links"
            )
        if not self.links and not survey.links:
            raise InputError(f"{source}: no link is left: no two nodes are within range")
        if not self.links:
            counts = sorted(self._dropped.items(), key=lambda each: -len(each[1]))
            causes = [
                f"{'all ' * (len(counts) == 1)}{len(ends)} links {_are(reason)}"
                for reason, ends in counts
            ]
            warnings = [
                line
                for line in notes.lines()
                if line.startswith(("warning", "dropped links to unk"))
            ]
            cause = f"{'. '.join(causes)}. So no link is left of {source}"
            raise InputError("; ".join([cause, *warnings]))
        if has_positions:
            self._drop_unplaced()
        elif rules.range_m is not None:
            notes.add("the range holds only for links that state a length: there are no positions")

    def graph(self) -> nx.DiGraph:
        """An edge for each direction in which a link carries."""
        graph = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        for link in self.links:
            graph.add_edge(link["from"], link["to"])
            if "one_way" not in link:
                graph.add_edge(link["to"], link["from"])
        return graph

    def components(self) -> list[list[str]]:
        """The sets of nodes that all reach each other, largest first."""
        # Sorted, so that the order of a file's rows does not change the sessions drawn.
        parts = map(sorted, nx.strongly_connected_components(self.graph()))
        return sorted(parts, key=lambda part: (-len(part), part[0]))

    def gateways(self) -> list[str]:
        """The names of the gateways."""
        return [name for name, node in self.nodes.items() if "gateway" in node]

    def why_cut_off(self, gateways: list[str]) -> str:
        """Which of the file's own gateways were dropped or lost links, and why; empty if none."""
        marked = {*gateways, *self._marked}
        for reason, pairs in self._dropped.items():
            if hit := sorted(marked & {end for pair in pairs for end in pair}):
                names, gone = ", ".join(hit[:5]) + ", …" * (len(hit) > 5), hit[0] not in self.nodes
                fate = "was dropped with its" if gone else "lost its"
                if len(hit) > 1:
                    fate = "were dropped with their" if gone else "lost their"
                return f"the gateway{'s' * (len(hit) > 1)} {names} {fate} links {reason}"
        if gone_alone := sorted(marked - set(self.nodes)):
            names = ", ".join(gone_alone[:5])
            return f"the gateways {names} were dropped, for want of a position or a link"
        return ""

    def mark_gateways(self, given: Iterable[str]) -> None:
        """Make more nodes gateways."""
        for name in map(tidy_name, map(str, given)):
            if name not in self.names:
                raise InputError(f"the gateway is the {unknown_node(name, list(self.names))}")
            if self.names[name] not in self.nodes:
                why = self.why_cut_off([self.names[name]])
                raise InputError(f"the gateway {name!r} has no position and no usable link: {why}")
            self.nodes[self.names[name]]["gateway"] = True

    def keep_largest_component(self, with_gateway: bool) -> None:
        """Drop all else. `with_gateway` passes over components that have none."""
        parts = [part for part in self.components() if len(part) > 1]
        if not parts:
            raise InputError(f"{self._source}: the links are one-way, and no path leads back")
        gateways = set(self.gateways() if with_gateway else ())
        kept = next((part for part in parts if not gateways.isdisjoint(part)), parts[0])
        which = "largest component" + ("" if kept is parts[0] else " that has a gateway")
        for name in sorted(set(self.nodes) - set(kept)):
            del self.nodes[name]
            self._notes.add(f"dropped nodes outside the {which}", name)
        links, self.links = self.links, []
        for link in links:
            if link["from"] in self.nodes and link["to"] in self.nodes:
                self.links.append(link)
            else:
                self._notes.add(f"dropped links outside the {which}", label_of(link))

    def note_the_rest(self) -> None:
        """Tell what is assumed about the part that was kept."""
        if len(parts := self.components()) > 1:
            self._notes.add(
                f"kept all {len(parts)} components; the largest has {len(parts[0])} nodes, and "
                f"{sum(len(part) == 1 for part in parts)} have only one (--largest-component)"
            )
        for link in filter(is_modelled, self.links):
            length = length_of(link, self.nodes)
            if length is None:
                remark = f"assumed an SNR of {self.link_snr_db:g} dB (--link-snr) for links"
                self._notes.add(f"{remark} to nodes with no position", label_of(link))
            elif length > LONGEST_M:
                remark = f"warning: radio links of over {LONGEST_M / 1e3:g} km"
                remark += "; is a node misplaced, or are they fibre?"
                self._notes.add(remark, f"{label_of(link)} ({length / 1e3:,.0f} km)")
            elif length < NEAREST_M:
                remark = f"assumed {NEAREST_M:g} m for links of zero length or nearly so"
                self._notes.add(remark, label_of(link))

    def _drop_unplaced(self) -> None:
        linked = {link[end] for link in self.links for end in ("from", "to")}
        for name, node in list(self.nodes.items()):
            if "position" not in node and name not in linked:
                del self.nodes[name]
                role = " (a gateway)" if "gateway" in node else ""
                self._notes.add("dropped nodes with no position", name + role)


def _are(reason: str) -> str:
    """A reason for dropping links, as the rest of a sentence about them."""
    verb = "lead" if reason.startswith(("to ", "from ")) else "are"
    return reason.removeprefix("that ") if reason.startswith("that ") else f"{verb} {reason}"


def _ends_as_nodes(links: list[Record], notes: Notes) -> list[Record]:
    places = {name: link.where for link in links for name in link.ends()}
    firsts: dict[str, str] = {}
    for name in places:  # with no list of nodes, a slip of the pen makes another node
        first = firsts.setdefault(unicodedata.normalize("NFKC", name).casefold().strip("."), name)
        if first != name:
            notes.add("warning: took nearly equal names as different nodes", f"{first} and {name}")
    return [Record(where, {"id": name}) for name, where in places.items()]
