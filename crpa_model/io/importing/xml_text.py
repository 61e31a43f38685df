"""What the XML readers share. Nothing outside a file is ever fetched or opened."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError
from xml.sax import SAXParseException

from defusedxml import DefusedXmlException

from crpa_model.io import limits
from crpa_model.model.errors import InputError

PLAIN_DOCTYPE = re.compile(r"<!DOCTYPE[^<>\[]{0,1000}>")
ROOT = re.compile(r"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)")
COMMENT = re.compile(r"<!--.*?(-->|$)", re.DOTALL)


def checked_xml(text: str, path: Path) -> tuple[str, str]:
    """The text without a DOCTYPE that declares nothing, on the same lines; and its root's tag."""
    limits.VALUES.check(text.count("<"), path)
    root = ROOT.search(COMMENT.sub("", text[:100_000]))
    plain = PLAIN_DOCTYPE.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)
    return plain, root[1] if root else ""


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Turn a parser's errors into ours."""
    try:
        yield
    except (SAXParseException, ParseError) as error:
        if isinstance(error, ParseError):
            line, cause = error.position[0], str(error).partition(":")[0]
        else:
            line, cause = error.getLineNumber() or 1, error.getMessage()
        raise InputError(f"{path}, line {line}: not valid XML ({cause})") from None
    except DefusedXmlException:
        raise InputError(f"{path}: XML entities and external files are not read") from None
