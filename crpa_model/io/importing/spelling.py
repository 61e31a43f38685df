"""Numbers and coordinates as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

from crpa_model.model.errors import InputError

OTHER_MARK = {".": ",", ",": "."}
# 1,234 is a little over one in Berlin and over a thousand in Boston.
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
SPELLINGS = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?"  # with thousands
        rf"|[+-]?(\d++([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?"
    )
    for mark, other in OTHER_MARK.items()
}
DEGREES = re.compile(r"([nsew]?) ?([+-]?[\d.,]+(?:e[+-]?\d+)?) ?[°o]? ?([nsew]?)")
WKT = re.compile(r"(?:srid=(\d+);)?(multi)?(point|linestring) ?(z?m?) ?\(([-+.,\d\s()e]*)\)")
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
PAIR = re.compile(rf"[(\[]? ?({NUMBER})[,; ]+({NUMBER})(?:[,; ]+({NUMBER}))? ?[)\]]?")


def parse_shapes(text: str) -> list[list[list[str]]]:
    """The points and lines of well-known text (WKT), or a bare pair of numbers, as their places."""
    if match := WKT.fullmatch(tidy := _tidy(text)):
        size = 2 if match[4] == "m" else 3  # a measure is no height
        parts = re.split(r"\)\s*,\s*\(" if match[3] == "linestring" else ",", match[5])
        return [[p.strip("() \n").split()[:size] for p in part.split(",")] for part in parts]
    pair = PAIR.fullmatch(tidy[:200])
    return [[list(filter(None, pair.groups()))]] if pair else []


def decimal_mark(texts: Iterable[str], usual: str | None) -> str | None:
    """The mark in a table's unambiguous numbers; `usual` if none tells, None if they differ."""
    readings = (_marks(_tidy(text)) for text in texts)
    shown = {marks[0] for marks in readings if len(marks) == 1}
    return None if len(shown) > 1 else next(iter(shown), usual)


def parse_number(text: str, mark: str | None, what: str) -> float:
    """A number. One like 1,234 is taken only if it agrees with the table's decimal `mark`."""
    tidy = _tidy(text)
    marks = _marks(tidy)
    if not marks:
        raise InputError(f"{what} must be a number, not {text[:50]!r}")
    if AMBIGUOUS.fullmatch(tidy):
        if mark is None or mark not in tidy:
            whole = re.sub("[.,]", "", tidy)
            raise InputError(
                f"{what} is {text!r}, which is ambiguous: write {whole} if the mark separates "
                f"thousands, or {tidy}0 if it begins the decimals"
            )
        marks = [mark]
    return float(re.sub(f"[{OTHER_MARK[marks[0]]} ']", "", tidy).replace(",", "."))


def parse_degrees(text: str, hemispheres: str, what: str) -> float:
    """Decimal degrees, perhaps with a letter of `hemispheres`, which is "ns" or "ew"."""
    match = DEGREES.fullmatch(_tidy(text))
    letter = match[1] + match[3] if match else ""
    if not match or letter not in ("", *hemispheres) or (letter and match[2][0] == "-"):
        raise InputError(f"{what} must be in decimal degrees, such as 51.34, not {text[:50]!r}")
    degrees = parse_number(match[2], "," if "," in text else ".", what)
    return -degrees if letter == hemispheres[1] else degrees


def _tidy(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).lower().strip()
    return plain.translate(str.maketrans("−–’", "--'")).removeprefix("'")


def _marks(tidy: str) -> list[str]:
    """The decimal marks under which this is a number."""
    return [mark for mark, spelling in SPELLINGS.items() if spelling.fullmatch(tidy)]
