"""KML and KMZ, as Google Earth and planning tools write them."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from crpa_model.io import limits
from crpa_model.io.files import reading
from crpa_model.io.importing.features import Feature, read_features
from crpa_model.io.importing.records import Sorter, Survey
from crpa_model.io.importing.xml_tree import WHERE

RAISED = ("absolute", "relativeToGround")  # in any other mode, a shape's heights mean nothing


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


def read_kml(root: Element, sort: Sorter) -> Survey:
    """The placemarks that are points as nodes, and those that are lines as links."""
    if root.find(".//NetworkLink") is not None:
        sort.notes.add("warning: files that this one links to are not read; save them into it")
    return read_features(_features(root, ""), "lonlat", sort)


def _features(element: Element, folder: str) -> Iterator[Feature]:
    """Each placemark, with the name of the folder that it stands in."""
    for child in element:
        name = " ".join(child.findtext("name", "").split())
        if child.tag in ("Folder", "Document"):
            yield from _features(child, name if child.tag == "Folder" else folder)
        elif child.tag == "Placemark":
            fields: list[tuple[str, str | None]] = [("name", name or None)]
            fields += [
                (each.get("name", ""), each.findtext("value")) for each in child.iter("Data")
            ]
            fields += [(each.get("name", ""), each.text) for each in child.iter("SimpleData")]
            mode = child.findtext(".//altitudeMode", "").strip()
            shapes = [_places(s, mode) for tag in ("Point", "LineString") for s in child.iter(tag)]
            is_other = not shapes and child.find(".//coordinates") is not None
            where = child.attrib[WHERE] + f" ({name[:40]!r})" * bool(name)
            yield Feature(where, None if is_other else shapes, fields, folder, mode)


def _places(shape: Element, mode: str) -> list[list[str]]:
    text = re.sub(r" ?, ?", ",", " ".join(shape.findtext("coordinates", "").split()))
    return [place.split(",")[: 2 + (mode in RAISED)] for place in text.split()] or [[]]
