"""GraphML. NetworkX reads it too, but merges repeats and invents unknown ends without a word."""

from typing import Any
from xml.etree.ElementTree import Element

from crpa_model.io.importing.records import Sorter, Survey, have_unique_names
from crpa_model.io.importing.xml_tree import WHERE


def read_graphml(root: Element, sort: Sorter) -> Survey:
    """The nodes and edges, with the attributes that mean something as columns of a table."""
    keys = root.findall("key")
    titles = {key.get("id"): key.get("attr.name", key.get("id", "")) for key in keys}
    defaults = [(key, text) for key in keys if (text := key.findtext("default")) is not None]

    def fields(element: Element, *own: str) -> list[tuple[str, Any]]:
        given = [(name, element.get(name)) for name in element.attrib if name not in (WHERE, *own)]
        for data in element.findall("data"):
            if not len(data):
                given.append((titles.get(key := data.get("key", ""), key), data.text or ""))
            elif (label := data.findtext(".//NodeLabel")) is not None:  # as yEd writes it
                given.append(("label", " ".join(label.split())))
        usual = (each for each in defaults if each[0].get("for", "all") in (element.tag, "all"))
        return given + [(titles[key.get("id")], text) for key, text in usual]

    nodes, links = [sort.node(node.attrib[WHERE], fields(node)) for node in root.iter("node")], []
    for graph in root.iter("graph"):
        for edge in graph.findall("edge"):
            one_way = graph.get("edgedefault") == "directed"
            # yEd calls every graph directed, and shows what was meant by the arrowheads.
            if (arrows := edge.find(".//Arrows")) is not None:
                back, forth = (arrows.get(end, "none") != "none" for end in ("source", "target"))
                one_way = back != forth
                if back and one_way:
                    edge.attrib.update(source=edge.get("target", ""), target=edge.get("source", ""))
            given = [*fields(edge, "id"), ("directed", one_way)]
            links.append(sort.link(edge.attrib[WHERE], given))
    for hyperedge in root.iter("hyperedge"):
        sort.notes.add("dropped hyperedges", hyperedge.attrib[WHERE])
    return Survey(nodes, links, root.find(".//NodeLabel") is not None and have_unique_names(nodes))
