"""What the XML readers share. Nothing outside a file is ever fetched or opened."""

import re
from pathlib import Path

from crpa_model.io import limits

PLAIN_DOCTYPE = re.compile(r"<!DOCTYPE[^<>\[]{0,1000}>")
ROOT = re.compile(r"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)")
COMMENT = re.compile(r"<!--.*?(-->|$)", re.DOTALL)


def checked_xml(text: str, path: Path) -> tuple[str, str]:
    """The text without a DOCTYPE that declares nothing, on the same lines; and its root's tag."""
    limits.VALUES.check(text.count("<"), path)
    root = ROOT.search(COMMENT.sub("", text[:100_000]))
    plain = PLAIN_DOCTYPE.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)
    return plain, root[1] if root else ""
