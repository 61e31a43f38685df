"""XML as a tree without namespaces. Nothing outside a file is ever fetched or opened."""

from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from crpa_model.io import limits
from crpa_model.model.errors import InputError

WHERE = " where"  # the attribute that holds an element's file and line; no XML name has a space


def parse_xml(text: str, path: Path) -> Element:
    """The root element. Expat reads no DTD, and a file that declares an entity is refused."""
    limits.VALUES.check(text.count("<"), path)
    limits.NODES.check(text.count("<node"), path)
    parser, tree, opened = expat.ParserCreate(), TreeBuilder(), list[Element]()

    def start(name: str, attributes: dict[str, str]) -> None:
        where = f"{path}, line {parser.CurrentLineNumber}"
        opened.append(tree.start(name.rpartition(":")[2], {**attributes, WHERE: where}))
        limits.DEPTH.check(len(opened), where)

    def refuse(*_: object) -> None:
        raise InputError(f"{path}: XML entities and external files are not read")

    parser.StartElementHandler, parser.CharacterDataHandler = start, tree.data
    parser.EndElementHandler = lambda _: tree.end(opened.pop().tag)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{path}, line {error.lineno}: not valid XML ({cause})") from None
    return tree.close()
