"""KML and KMZ, as Google Earth and planning tools write them."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import ElementTree

from crpa_model.io import limits
from crpa_model.io.files import reading
from crpa_model.io.importing.features import Feature, read_features
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Sorters, Survey
from crpa_model.io.importing.xml_text import parsing


def kml_inside(data: bytes, path: Path) -> bytes | None:
    """The main document of a KMZ archive; None if the archive has none."""
    with (
        reading(path, ".xlsx workbook or .kmz archive"),
        zipfile.ZipFile(io.BytesIO(data)) as archive,
    ):
        found = [each for each in archive.infolist() if each.filename.lower().endswith(".kml")]
        if not found:
            return None
        main = min(found, key=lambda each: (each.filename.count("/"), each.filename != "doc.kml"))
        limits.TEXT_BYTES.check(main.file_size, path)  # zipfile never unpacks more than that
        return archive.read(main)


def read_kml(text: str, path: Path, sorters: Sorters, notes: Notes) -> Survey:
    """The placemarks that are points as nodes, and those that are lines as links."""
    depth, events = 0, ElementTree.iterparse(io.StringIO(text.lstrip()), ("start", "end"))
    with parsing(path):
        for event, _ in events:
            depth += 1 if event == "start" else -1
            limits.DEPTH.check(depth, path)
    features = []
    for number, (mark, folder) in enumerate(_placemarks(events.root, ""), 1):
        name = mark.findtext("{*}name", "").strip()
        where = f"{path}, placemark {number}" + (f" ({name[:40]!r})" if name else "")
        fields: list[tuple[str, str | None]] = [("name", " ".join(name.split()))] * bool(name)
        fields += [
            (each.get("name", ""), each.findtext("{*}value"))
            for each in mark.iterfind(".//{*}Data")
        ]
        fields += [(each.get("name", ""), each.text) for each in mark.iterfind(".//{*}SimpleData")]
        lines = [own for own in map(_places, mark.iterfind(".//{*}LineString")) if len(own) > 1]
        # A point beside a line is only where its label stands.
        shapes = lines or [_places(point)[:1] or [None] for point in mark.iterfind(".//{*}Point")]
        if not shapes:
            notes.add("dropped placemarks that are neither points nor lines", name or str(number))
        features += [Feature(where, places, fields, folder) for places in shapes]
    if events.root.find(".//{*}NetworkLink") is not None:
        notes.add(
            "warning: the files that this one links to are not read; save their contents into it"
        )
    return read_features(features, True, sorters, notes)


def _placemarks(element: Element, folder: str) -> Iterator[tuple[Element, str]]:
    """Each placemark, with the name of the folder that it stands in."""
    for child in element:
        if (tag := child.tag.rpartition("}")[2]) == "Placemark":
            yield child, folder
        elif tag in ("Folder", "Document"):
            yield from _placemarks(
                child, child.findtext("{*}name", "") if tag == "Folder" else folder
            )


def _places(shape: Element) -> list:
    """A height counts only if the shape says that it does not lie on the ground."""
    raised = shape.findtext("{*}altitudeMode", "").strip() in ("absolute", "relativeToGround")
    text = re.sub(r" ?, ?", ",", " ".join(shape.findtext("{*}coordinates", "").split()))
    return [place.split(",")[: 2 + raised] for place in text.split()]
