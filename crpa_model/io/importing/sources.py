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
from crpa_model.io.importing.grids import Grid, find_header, text_grid, workbook_grids
from crpa_model.io.importing.json_maps import BARE, read_json_map
from crpa_model.io.importing.kml import kml_inside, read_kml
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import FieldSorter, Record, Sorters, Survey
from crpa_model.io.importing.tables import best_grid, is_titled, read_records
from crpa_model.io.importing.xml_text import checked_xml
from crpa_model.model.errors import InputError

NOT_FOR_IMPORT = {
    (".npy", ".npz", ".mat"): "name a file of channels under [channels] in a scenario instead",
    (".xls", ".ods", ".numbers"): "save it as .xlsx or CSV first",
    (".shp", ".gpkg", ".gpx"): "export it as GeoJSON or KML first",
    (".toml",): "a scenario needs no import; give it to `crpa solve`",
}
MAPS = (".geojson", ".json", ".kml", ".kmz", ".graphml", ".gml")
XML_ENCODING = re.compile(rb"""<\?xml[^>]{0,100}encoding=["']([\w-]+)""")
NOT_LATIN = re.compile(rb"[\x80-\xff]{4}")
ENCODING_REMEDY = "save it as UTF-8, or name its code page with --encoding"


@dataclass(frozen=True)
class Reader:
    """Reads the files of one import. `encoding` is for text that is not Unicode.

    `titles` has the column that the user chose for a role, in the tables of nodes and of links.
    """

    notes: Notes
    encoding: str | None
    titles: Mapping[str, str]

    def survey(self, path: Path) -> Survey:
        """A map, a table of nodes, a table of links, or a workbook with both."""
        suffix = path.suffix.lower()
        for suffixes, remedy in NOT_FOR_IMPORT.items():
            if suffix in suffixes:
                raise InputError(f"{path}: not a table or a map; {remedy}")
        content = self._content(path)
        if isinstance(content, str) and (survey := self._map(content, path)) is not None:
            return survey
        for_nodes, for_links = self.kinds
        grids = _grids(content, path, for_nodes, for_links)
        # A table of links may have an id too, which alone would pass for a table of nodes.
        scores = [
            (find_header(g.rows, for_nodes)[0], find_header(g.rows, for_links)[0]) for g in grids
        ]
        nodes = best_grid(
            [g for g, (own, other) in zip(grids, scores, strict=True) if own > other], for_nodes
        )
        # Beside nodes, only its title tells a sheet of links from a sheet of sessions.
        others = [g for g in grids if nodes is None or is_titled(g, for_links)]
        links = best_grid(others, for_links)
        if nodes is None and links is None:
            raise _no_header(path, for_nodes)
        self._note_unread(path, grids, nodes, links)
        return Survey(
            read_records(nodes, for_nodes, self.notes) if nodes else None,
            read_records(links, for_links, self.notes) if links else [],
        )

    @property
    def kinds(self) -> tuple[columns.Columns, columns.Columns]:
        """The columns of nodes and of links."""
        return columns.NODES.with_titles(self.titles), columns.LINKS.with_titles(self.titles)

    def table(self, path: Path, kind: columns.Columns) -> list[Record]:
        """A table of links or of sessions."""
        if path.suffix.lower() in MAPS:
            raise InputError(
                f"{path}: a map is not read as a table of {kind.example}; "
                "export the sites and the lines into one file, and import that"
            )
        grids = _grids(self._content(path), path, kind)
        grid = best_grid(grids, kind)
        if grid is None:
            raise _no_header(path, kind)
        self._note_unread(path, grids, grid)
        return read_records(grid, kind, self.notes)

    def _map(self, text: str, path: Path) -> Survey | None:
        """What the text says, if it is in one of the formats of maps."""
        suffix, start, notes = path.suffix.lower(), text.lstrip()[:200], self.notes

        def sorters(fields: str, links: str) -> Sorters:
            remarks = f"ignored {fields} of nodes", f"ignored {fields} of {links}"
            return Sorters(
                *(FieldSorter(k, r, notes) for k, r in zip(self.kinds, remarks, strict=True))
            )

        if re.match(r'\{|\[\s*[{\["]', start) or suffix in (".json", ".geojson"):
            document = parse_json(text, path, list_as=BARE)
            if is_geojson(document):
                return read_geojson(document, sorters("fields", "links"), notes)
            return read_json_map(document, sorters("fields", "links"))
        if start.startswith("<") or suffix in (".graphml", ".kml"):
            text, root = checked_xml(text, path)
            if root in ("kml", "Document", "Folder"):
                return read_kml(text, path, sorters("fields", "links"), notes)
            if root == "FeatureCollection":
                raise InputError(
                    f"{path}: this is the Geography Markup Language, and not the GML of graphs; "
                    "export it as GeoJSON or KML"
                )
            return read_graphml(text, path, sorters("attributes", "edges"), notes)
        if suffix == ".gml" or is_gml(text):
            return read_gml(text, path, sorters("attributes", "edges"))
        return None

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

    def _note_unread(self, path: Path, grids: list[Grid], *read: Grid | None) -> None:
        if len(grids) > 1:
            titles = ", ".join(repr(grid.title) for grid in read if grid)
            self.notes.add(f"of the {len(grids)} sheets of {path}, read {titles}")


def _grids(content: str | bytes, path: Path, *kinds: columns.Columns) -> list[Grid]:
    if isinstance(content, bytes):
        return workbook_grids(content, path)
    return [text_grid(content, path, *kinds)]


def _no_header(path: Path, kind: columns.Columns) -> InputError:
    return InputError(
        f"{path}, line 1: found no header; begin the table with the titles {kind.example}, "
        "or name yours with --column"
    )
