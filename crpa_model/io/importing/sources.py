"""Tell a file's format from its content, and read it into records."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from crpa_model.io import limits
from crpa_model.io.decoding import decode, evident_encoding
from crpa_model.io.documents import parse_json
from crpa_model.io.files import ZIP_MAGIC, read_bytes
from crpa_model.io.importing import columns
from crpa_model.io.importing.geojson import is_geojson, read_geojson
from crpa_model.io.importing.gml import is_gml, read_gml
from crpa_model.io.importing.graphml import read_graphml
from crpa_model.io.importing.grids import Grid, grids_of
from crpa_model.io.importing.json_maps import BARE, read_json_map
from crpa_model.io.importing.kml import kml_inside, read_kml
from crpa_model.io.importing.nodes import aliases_of
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Record, Sorter, Survey, have_unique_names
from crpa_model.io.importing.tables import choose_grids, read_records, read_shapes
from crpa_model.io.importing.xml_tree import parse_xml
from crpa_model.model.errors import InputError

NOT_FOR_IMPORT = {
    (".npy", ".npz", ".mat"): "name a file of channels under [channels] in a scenario instead",
    (".xls", ".ods", ".numbers"): "save it as .xlsx or CSV first",
    (".shp", ".gpkg", ".gpx"): "export it as GeoJSON or KML first",
    (".toml",): "a scenario needs no import; give it to `crpa solve`",
}
OTHER_FORMATS = {
    r"\?SNDlib|<network\b[^>]*sndlib": "SNDlib's format; save its nodes and links as CSV or GML",
    r"<(\w+:)?FeatureCollection": "the Geography Markup Language, and not the GML of graphs; "
    "export it as GeoJSON or KML",
}
XML_ENCODING = re.compile(rb"""<\?xml[^>]{0,100}encoding=["']([\w-]+)""")
NOT_LATIN = re.compile(rb"[\x80-\xff]{4}")
ENCODING_REMEDY = "save it as UTF-8, or name its code page with --encoding"


@dataclass(frozen=True)
class Reader:
    """Reads the files of one import. `encoding` is for text that is not Unicode.

    `titles` has the column that the user chose for a role, in the tables of nodes and of links.
    `xy` is what the user says that x and y are.
    """

    notes: Notes
    encoding: str | None
    titles: Mapping[str, str]
    xy: str | None

    def survey(self, path: Path, only_links: bool = False) -> Survey:
        """A map, a table of nodes, a table of links, or a workbook with both."""
        suffix = path.suffix.lower()
        for suffixes, remedy in NOT_FOR_IMPORT.items():
            if suffix in suffixes:
                raise InputError(f"{path}: not a table or a map; {remedy}")
        content = self._content(path)
        kinds = columns.NODES.with_titles(self.titles), columns.LINKS.with_titles(self.titles)
        sort = Sorter(*kinds, self.notes)
        if isinstance(content, str) and (survey := self._map(content, path, sort)):
            return survey
        grids = grids_of(content, path, *kinds)
        if len(grids) == 1 and (survey := read_shapes(grids[0], kinds[0], sort)):
            return survey
        if only_links:
            return Survey([], self._tables(path, grids, kinds[1])[0])
        nodes, links = self._tables(path, grids, *kinds)
        return Survey(nodes, links)

    def with_links(self, survey: Survey, path: Path) -> Survey:
        """The survey with the links of a second file, whose nodes are merged into its own."""
        more, nodes = self.survey(path, only_links=True), list(survey.nodes)
        known = {name: at for at, node in enumerate(nodes) for name in _identifiers(node)}
        for node in more.nodes:
            if same := [known[name] for name in _identifiers(node) if name in known]:
                aliases = [*aliases_of(nodes[same[0]]), *_identifiers(node), *aliases_of(node)]
                nodes[same[0]] = nodes[same[0]].changed(aliases=aliases)
            else:
                nodes.append(node)
        # IDs that only tie two files together give way to names.
        by_name = survey.by_name or (bool(more.nodes) and have_unique_names(nodes))
        return Survey(nodes, survey.links + more.links, by_name)

    def sessions(self, path: Path) -> list[Record]:
        """A table of sessions."""
        kind = columns.SESSIONS
        return self._tables(path, grids_of(self._content(path), path, kind), kind)[0]

    def _tables(self, path: Path, grids: list[Grid], *kinds: columns.Columns) -> list[list[Record]]:
        """The records of each kind of table. At least one must be there."""
        chosen = choose_grids(grids, kinds)
        if not any(chosen):
            raise InputError(
                f"{path}, line 1: found no header; begin the table with the titles "
                f"{kinds[0].example}, or name yours with --column"
            )
        if len(grids) > 1:
            titles = ", ".join(repr(grid.title) for grid in chosen if grid)
            self.notes.add(f"of the {len(grids)} sheets of {path}, read {titles}")
        pairs = zip(chosen, kinds, strict=True)
        return [read_records(grid, kind, self.notes) if grid else [] for grid, kind in pairs]

    def _map(self, text: str, path: Path, sort: Sorter) -> Survey | None:
        """What the text says, if it is in one of the formats of maps."""
        suffix, start = path.suffix.lower(), text.lstrip()[:5000]
        for pattern, remedy in OTHER_FORMATS.items():
            if re.search(pattern, start):
                raise InputError(f"{path}: this is {remedy}")
        if re.match(r'\{|\[\s*[{\["]', start) or suffix in (".json", ".geojson"):
            document = parse_json(text, path, list_as=BARE)
            if is_geojson(document):
                return read_geojson(document, self.xy, sort)
            return read_json_map(document, sort)
        if start.startswith("<") or suffix in (".graphml", ".kml"):
            root = parse_xml(text, path)
            if root.tag not in ("graphml", "kml", "Document", "Folder"):
                raise InputError(f"{path}: not GraphML or KML, as it begins with <{root.tag}>")
            return read_graphml(root, sort) if root.tag == "graphml" else read_kml(root, sort)
        return read_gml(text, path, sort) if suffix == ".gml" or is_gml(text) else None

    def _content(self, path: Path) -> str | bytes:
        """The text, or the bytes of a workbook."""
        data = read_bytes(path, limits.TEXT_BYTES)
        if data.startswith(ZIP_MAGIC):
            if (inside := kml_inside(data, path)) is None:
                return data
            data = inside
        declared = XML_ENCODING.match(data)
        encoding = self.encoding or (declared[1].decode() if declared else None)
        if encoding or evident_encoding(data):
            return decode(data, path, encoding or "utf-8", ENCODING_REMEDY)
        as_utf8 = data.decode(errors="surrogateescape")
        # Stray bytes among proper UTF-8 letters are damage, and runs of them are another script.
        is_western = not re.search("[\x80-\u024f]", as_utf8) and not NOT_LATIN.search(data)
        if not (is_western and re.search("[\udc80-\udcff]", as_utf8)):
            return decode(data, path, "utf-8", ENCODING_REMEDY)
        text = decode(data, path, "cp1252", ENCODING_REMEDY)
        words = dict.fromkeys(word for word in re.split(r'[\s,;|"]', text) if not word.isascii())
        self.notes.add(
            f"assumed that {path} is in the code page Windows-1252; use --encoding if these "
            "words look wrong",
            *words,
        )
        return text


def _identifiers(node: Record) -> list[str]:
    return [name for key in ("id", "other_id", "name") if (name := node.text(key))]
