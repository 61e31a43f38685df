"""GraphML. NetworkX reads it too, but merges repeats and invents unknown ends without a word."""

import io
from pathlib import Path
from typing import Any
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import InputSource

from defusedxml import sax

from crpa_model.io import limits
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Record, Sorters, Survey
from crpa_model.io.importing.xml_text import parsing
from crpa_model.model.errors import InputError


def read_graphml(text: str, path: Path, sorters: Sorters, notes: Notes) -> Survey:
    """The nodes and edges, with the attributes that mean something as columns of a table."""
    parser, source = sax.make_parser(), InputSource()
    handler = _Handler(path, parser, sorters, notes)
    parser.setContentHandler(handler)
    source.setCharacterStream(io.StringIO(text))
    with parsing(path):
        parser.parse(source)
    return Survey(handler.records["node"], handler.records["edge"])


class _Handler(ContentHandler):
    def __init__(self, path: Path, parser: Any, sorters: Sorters, notes: Notes) -> None:
        super().__init__()
        self.records: dict[str, list[Record]] = {"node": [], "edge": []}
        self._path, self._parser, self._notes = path, parser, notes
        self._sorters = {"node": sorters.nodes, "edge": sorters.links}
        self._titles: dict[str, str] = {}
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        # Each open element: its tag, its place, its attributes and the data found in it so far.
        self._open: list[tuple[str, str, dict[str, str], dict[str, str]]] = []
        self._text: list[str] = []

    def startElement(self, name: str, attrs: Any) -> None:
        tag, where = name.rpartition(":")[2], f"{self._path}, line {self._parser.getLineNumber()}"
        if not self._open and tag != "graphml":
            raise InputError(f"{where}: not GraphML or KML, as it begins with <{name}>")
        self._open.append((tag, where, dict(attrs), {}))
        limits.DEPTH.check(len(self._open), where)
        self._text.clear()
        if tag == "key":
            self._titles[attrs.get("id", "")] = attrs.get("attr.name", attrs.get("id", ""))
        elif tag == "hyperedge":
            self._notes.add("dropped hyperedges", where)

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        tag, where, attributes, data = self._open.pop()
        if tag == "data":
            key = attributes.get("key", "")
            self._open[-1][3][self._titles.get(key, key)] = "".join(self._text)
        elif tag == "default" and self._open[-1][0] == "key":
            declared = self._open[-1][2]
            for kind, sorter in self._sorters.items():
                if declared.get("for", "all") in (kind, "all"):
                    default = (self._titles.get(declared.get("id", ""), ""), "".join(self._text))
                    self._defaults[kind] |= sorter([default])
        elif tag in self.records:
            usual = dict(self._defaults[tag])
            if tag == "edge":  # its direction is by default that of the graph which it stands in
                attributes.pop("id", None)
                graph = next(
                    (given for kind, _, given, _ in self._open[::-1] if kind == "graph"), {}
                )
                usual.setdefault("one_way", graph.get("edgedefault") == "directed")
            fields = self._sorters[tag]([*attributes.items(), *data.items()])
            self.records[tag].append(self._sorters[tag].record(where, usual | fields))
            limit = limits.NODES if tag == "node" else limits.LINKS
            limit.check(len(self.records[tag]), where)
        self._text.clear()
