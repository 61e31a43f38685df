"""The nodes and links that an import keeps."""

from collections.abc import Hashable
from pathlib import Path

import networkx as nx

from crpa_model.io.files import blaming
from crpa_model.io.importing import columns
from crpa_model.io.importing.ends import ASTRAY, ends_of, joined, sites_at
from crpa_model.io.importing.links import LinkRules, clean_links, links_in_range
from crpa_model.io.importing.nodes import clean_nodes, settle_channels, unplace_strays
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.positions import locate
from crpa_model.io.importing.records import Survey, tidy_name
from crpa_model.io.scenario.nodes import unknown_node
from crpa_model.model.errors import InputError

USUAL_SNR_DB = 20.0


class Mesh:
    """A survey, cleaned. Whatever it leaves out or makes up goes into the notes.

    Attributes:
        nodes: The scenario's nodes, by name.
        links: The scenario's links.
        names: The node meant by each name in the file, whether it was kept or not.
        frame: Where on Earth the positions are, if that is known.
        link_snr_db: The SNR of links of unknown length.
        too_weak: Each (sender, receiver) of the `links` that is below the radios' floor.
    """

    def __init__(
        self, survey: Survey, rules: LinkRules, source: Path, xy: str | None, notes: Notes
    ) -> None:
        self._source, self._notes, self.too_weak = source, notes, set[tuple[Hashable, Hashable]]()
        sites, ends = survey.nodes, list(ends_of(survey.links))
        places, self.frame = locate([*sites, *ends], len(sites), xy, notes)
        at_sites, at_ends = places[: len(sites)], places[len(sites) :]
        if not sites:
            sites, at_sites = sites_at(ends, at_ends, notes)
        if not sites:
            raise InputError(f"{source}: there is no node")
        self.nodes, self.names = clean_nodes(sites, at_sites, survey.by_name, notes)
        self._marked, has_positions = self.gateways(), any(at_sites)
        listed = list(joined(survey.links, at_ends, self.nodes, self.names, notes))
        if listed and all(reason == ASTRAY for *_, reason in listed):
            notes.add("warning: no line joins two sites, so the links are those within range")
            listed = []
        unplace_strays(self.nodes, not listed and rules.range_m is None, notes)
        if not has_positions and rules.snr_db is None:
            rules = rules._replace(snr_db=USUAL_SNR_DB)
        self.link_snr_db = rules.snr_db
        self.links, self._dropped = clean_links(listed, self.nodes, rules, notes)
        if not listed and not has_positions:
            raise InputError(
                f"{source}: there are neither positions nor links; use the columns "
                f"{columns.NODES.example}, or give --links"
            )
        if not listed:
            with blaming(source):
                self.links = links_in_range(self.nodes, rules.range_m, notes)
        if not self.links:
            raise self._no_link_left()
        if has_positions:
            linked = {link[end] for link in self.links for end in ("from", "to")}
            placed = {name for name, node in self.nodes.items() if "position" in node}
            self._keep(linked | placed, "with no position")
        elif rules.range_m is not None:
            notes.add("the range holds only for links that state a length: there are no positions")
        settle_channels(self.nodes, self.links, notes)

    def graph(self) -> nx.DiGraph:
        """An edge for each direction in which a link carries."""
        graph = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        for link in self.links:
            ends = link["from"], link["to"]
            for edge in [ends] if "one_way" in link else [ends, ends[::-1]]:
                if "capacity_mbps" in link or edge not in self.too_weak:
                    graph.add_edge(*edge)
        return graph

    def components(self) -> list[list[str]]:
        """The sets of nodes that all reach each other, largest first."""
        # Sorted, so that the order of a file's rows does not change the sessions drawn.
        parts = map(sorted, nx.strongly_connected_components(self.graph()))
        return sorted(parts, key=lambda part: (-len(part), part[0]))

    def gateways(self) -> list[str]:
        """The names of the gateways."""
        return [name for name, node in self.nodes.items() if "gateway" in node]

    def why_cut_off(self) -> str:
        """Which gateways were dropped or lost links, and why; empty if none."""
        marked = {*self.gateways(), *self._marked}
        for reason, pairs in self._dropped.items():
            if hit := sorted(marked & {end for pair in pairs for end in pair}):
                fate = "lost its" if hit[0] in self.nodes else "was dropped with its"
                others = f", like {len(hit) - 1} more" * (len(hit) > 1)
                return f"the gateway {hit[0]} {fate} links {reason}{others}"
        if gone := sorted(marked - set(self.nodes)):
            return (
                f"the gateways {', '.join(gone[:5])} were dropped, for want of a position or link"
            )
        return ""

    def find(self, name: str, what: str) -> str:
        """The node that a user means by a name, as `what`. It must not have been dropped."""
        if (name := tidy_name(name)) not in self.names:
            raise InputError(f"{what} is the {unknown_node(name, list(self.names))}")
        if self.names[name] not in self.nodes:
            why = "it has no position and no usable link, or lies outside the largest component"
            raise InputError(
                f"{what}, node {name!r}, was dropped: {why} (--link-snr, --wired-mbps)"
            )
        return self.names[name]

    def keep_largest_component(self, with_gateway: bool) -> None:
        """Drop all else. `with_gateway` passes over components that have none."""
        parts = [part for part in self.components() if len(part) > 1]
        if not parts:
            raise InputError(f"{self._source}: no path leads back; --two-way would make one")
        gateways = set(self.gateways() if with_gateway else ())
        kept = next((part for part in parts if not gateways.isdisjoint(part)), parts[0])
        which = "largest component" + ("" if kept is parts[0] else " that has a gateway")
        self._keep(set(kept), f"outside the {which}")

    def _keep(self, kept: set[str], reason: str) -> None:
        """Drop all other nodes, and their links."""
        for name in sorted(self.nodes.keys() - kept):
            role = " (a gateway)" * ("gateway" in self.nodes.pop(name))
            self._notes.add(f"dropped nodes {reason}", name + role)
        self.links = [link for link in self.links if {link["from"], link["to"]} <= kept]

    def _no_link_left(self) -> InputError:
        counts = sorted(self._dropped.items(), key=lambda each: -len(each[1]))
        causes = [f"{len(ends)} links are {why.removeprefix('that are ')}" for why, ends in counts]
        cause = "all " * (len(counts) == 1) + ". ".join(causes) or "no two nodes are within range"
        hints = [n for n in self._notes.lines() if n.startswith(("warning", "dropped links to u"))]
        return InputError("; ".join([f"{cause}. So no link is left of {self._source}", *hints]))
