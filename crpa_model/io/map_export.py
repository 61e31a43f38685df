"""A plan as a map, for QGIS or Google Earth: GeoJSON or KML, which `crpa import` reads again."""

import io
import json
import math
import re
import zipfile
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from crpa_model.analysis.bottlenecks import find_bottlenecks
from crpa_model.io import coordinates
from crpa_model.io.files import FileName, as_path, write_atomically
from crpa_model.io.results.saved import check_solution
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.problem import Problem, check_problem
from crpa_model.model.provenance import WGS84
from crpa_model.model.solution import Solution

GEOJSON, KML = (".geojson", ".json"), (".kml", ".kmz")
# KML's colours are opacity, blue, green and red.
LINE_STYLES = {"bottleneck": ("ff1f12c1", 5), "loaded": ("ff00d7ff", 3), "idle": ("80ffffff", 1)}
GATEWAY_COLOUR = "ff00ff00"
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Feature(NamedTuple):
    """A node, which has one of the `nodes`, or a link, which has two; and its properties."""

    nodes: tuple[Hashable, ...]
    properties: dict[str, Any]


def export_map(problem: Problem, solution: Solution, path: FileName) -> None:
    """Write the plan as GeoJSON, KML or KMZ, as the file's suffix says.

    Each node is a point. Each one-way link is a line, with its load, its SNR and its channel.
    GeoJSON is in the coordinates that were imported, and KML in longitude and latitude.
    """
    check_problem(problem)
    check_solution(solution, "the second argument")
    if solution.links != tuple((link.tx, link.rx) for link in problem.network.links):
        raise InputError("the solution is of another network: its links differ")
    file, network = check_map(problem.network, path), problem.network
    sites, links = _sites(network, solution), _links(problem, solution)
    if file.suffix.lower() in GEOJSON:
        write_atomically(file, _geojson(network, sites + links))
    else:
        text = _kml(network, {"Sites": sites, "Links": links}, file.stem)
        write_atomically(file, _zipped(text) if file.suffix.lower() == ".kmz" else text)


def check_map(network: Network, path: FileName) -> Path:
    """Refuse a map that cannot be written for this network."""
    file = as_path(path)
    if file.suffix.lower() not in GEOJSON + KML:
        raise InputError(f"{file}: a map's name must end in .geojson, .kml or .kmz")
    if not any(node.position for node in network.nodes.values()):
        raise InputError(f"{file}: no node has a position, so there is no map")
    if file.suffix.lower() in KML and network._provenance.frame is None:
        raise InputError(
            f"{file}: KML needs to know where on Earth the nodes are; write .geojson, or give the "
            "scenario a [map] with the latitude and longitude of the position [0, 0]"
        )
    return file


def _channel(solution: Solution, node: Hashable) -> Any:
    channels = solution.air.channels if solution.air else None
    return channels.get(node) if isinstance(channels, dict) else None


def _sites(network: Network, solution: Solution) -> list[Feature]:
    # A height is a property and no coordinate, as it is not known what it is measured from.
    return [
        Feature(
            (label,),
            {
                "name": str(label),
                "gateway": label in network._provenance.gateways,
                "channel": _channel(solution, label),
                "z": node.position[2] if node.position and len(node.position) == 3 else None,
            },
        )
        for label, node in network.nodes.items()
    ]


def _links(problem: Problem, solution: Solution) -> list[Feature]:
    network, features = problem.network, []
    limiting = {k for each in find_bottlenecks(problem, solution, 1) for k in each.links}
    per, load = (1e6, "load_mbps") if solution.unit == "bit/s" else (1.0, "load_bps_per_hz")
    for index, (link, carried) in enumerate(zip(network.links, solution.loads, strict=True)):
        snr, radio = network._snr_db(link), link.channel is not None
        properties = {
            "name": f"{link.tx} → {link.rx}",
            "from": str(link.tx),
            "to": str(link.rx),
            "one_way": True,
            "type": "radio" if radio else "wire",
            load: round(float(carried) / per, 6),
            # Not "snr_db", which an import would keep even after a site has been moved.
            "planned_snr_db": round(snr, 1) if math.isfinite(snr) else None,
            "channel": _channel(solution, link.tx) if radio else None,
            "capacity_mbps": None if link.capacity is None else link.capacity / 1e6,
            "bottleneck": index in limiting,
        }
        features.append(Feature((link.tx, link.rx), properties))
    return features


def _places(network: Network, system: str) -> dict[Hashable, list[float]]:
    """The nodes' coordinates in a system, to about a centimetre. Without a frame, they stay."""
    at = {label: list(node.position[:2]) for label, node in network.nodes.items() if node.position}
    if (frame := network._provenance.frame) is None:
        return at
    points = coordinates.transformed(list(at.values()), coordinates.plane(frame), system)
    digits = 7 if coordinates.in_degrees(system) else 2
    return dict(zip(at, (points.round(digits) + 0.0).tolist(), strict=True))


def _geojson(network: Network, features: list[Feature]) -> str:
    frame = network._provenance.frame
    at, head = _places(network, frame.crs if frame else ""), '"type": "FeatureCollection"'
    if frame is None or frame.crs != WGS84:
        name = f"urn:ogc:def:crs:{frame.crs.replace(':', '::')}" if frame else coordinates.LOCAL
        head += ', "crs": ' + json.dumps({"type": "name", "properties": {"name": name}})
    lines = []
    for nodes, properties in features:
        places, geometry = [at[node] for node in nodes if node in at], None
        if len(places) == len(nodes):
            kind, given = ("Point", places[0]) if len(nodes) == 1 else ("LineString", places)
            geometry = {"type": kind, "coordinates": given}
        known = {key: value for key, value in properties.items() if value is not None}
        feature = {"type": "Feature", "properties": known, "geometry": geometry}
        lines.append(json.dumps(feature, ensure_ascii=False))
    return f'{{{head}, "features": [\n' + ",\n".join(lines) + "\n]}\n"


def _kml(network: Network, folders: dict[str, list[Feature]], title: str) -> str:
    root, at = Element("kml", xmlns="http://www.opengis.net/kml/2.2"), _places(network, WGS84)
    document = _element(root, "Document", name=title)
    for style, (colour, width) in LINE_STYLES.items():
        _element(SubElement(document, "Style", id=style), "LineStyle", color=colour, width=width)
    _element(SubElement(document, "Style", id="gateway"), "IconStyle", color=GATEWAY_COLOUR)
    for name, features in folders.items():
        folder = _element(document, "Folder", name=name)
        for nodes, properties in features:
            mark = _element(
                folder, "Placemark", name=properties["name"], styleUrl=_style(properties)
            )
            data = SubElement(mark, "ExtendedData")
            for key, value in properties.items():
                if key != "name" and value is not None:
                    _element(data, "Data", value=value).set("name", key)
            if all(node in at for node in nodes):
                text = " ".join(f"{at[node][0]:.7f},{at[node][1]:.7f}" for node in nodes)
                if len(nodes) == 1:
                    _element(mark, "Point", coordinates=text)
                else:
                    _element(mark, "LineString", tessellate=1, coordinates=text)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _style(properties: dict[str, Any]) -> str | None:
    if "from" not in properties:
        return "#gateway" if properties["gateway"] else None
    loaded = any(value for key, value in properties.items() if key.startswith("load"))
    return "#bottleneck" if properties["bottleneck"] else "#loaded" if loaded else "#idle"


def _element(parent: Element, tag: str, **children: Any) -> Element:
    """A new element, with a child for each value that is not None."""
    element = SubElement(parent, tag)
    for key, value in children.items():
        if value is not None:
            text = json.dumps(value) if isinstance(value, bool) else str(value)
            SubElement(element, key).text = NOT_XML.sub("\ufffd", text)
    return element


def _zipped(text: str) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", text)
    return content.getvalue()
