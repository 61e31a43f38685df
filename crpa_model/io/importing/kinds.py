"""Whether a link is a radio, and how long it is, from whatever fields its record has."""

import re
from dataclasses import replace

from crpa_model.io.importing.columns import UNITS
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import NO_VALUE, Record
from crpa_model.io.scenario.settings import CHECKS
from crpa_model.model.errors import InputError

FIELDS = ("type", "technology", "status", "label", "folder")  # the first that tells decides
RADIO = re.compile(r"wi-?fi|wireless|radio|wlan|802\.?11|[mg]hz|microwave|mm-?wave|funk")
NOT_RADIO = re.compile(
    r"vpn|tunnel|wire|ether|fib[er]{2}|faser|cable|copper|dsl|optical|sonet|base-?[a-z]|fastd"
    r"|(?<![a-z])(lan|(oc|stm)[- ]?\d+c?|\d*\s?g(b|ig)e|\d+\s?ge|[cd]?wdm|sdh|x?g?pon|mpls|l2tp|gre"
    r"|(ds|t|e)-?[13])(?![a-z0-9])"
)
NOT_IN_USE = re.compile(r"down|offline|inactive|disabled|planned|potential|removed|dead")
METRES_IN = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
WITH_UNIT = re.compile(
    r"([\d.,' ]+?) ?(?:(?P<m>m|met(?:er|re)s?)|"
    + "|".join(f"(?P<{u}>{w})" for u, w in UNITS.items())
    + ")"
)


def is_radio(record: Record, label: str, notes: Notes) -> bool | None:
    """What the first field that tells says; None if the record has no word on its kind."""
    words = {
        key: record.text(key).lower()[:200]
        if key == "type"
        else str(record.fields.get(key, "")).lower()[:200]
        for key in FIELDS
    }
    if NOT_IN_USE.search(words["status"]):
        notes.add(f"warning: kept links of status {words['status']!r}", label)
    for key, word in words.items():
        radio = bool(RADIO.search(word))
        if radio or NOT_RADIO.search(word) or (key == "type" and "other" in word):
            kind = "radio" if radio else "not radio"
            notes.add(
                f"the field {record.titles.get(key, key)!r} says that links are {kind}", label
            )
            return radio
    for key in ("type", "technology"):
        if words[key]:
            notes.add(f"assumed that links of type {words[key]!r} are radio", label)
            return True
    if words["status"] not in NO_VALUE and not NOT_IN_USE.search(words["status"]):
        notes.add(f"kept links of status {words['status']!r}, which names no kind of link", label)
    return None


def length_m(record: Record, label: str, notes: Notes) -> float | None:
    """The length that a record states, in any unit that it names."""
    for unit, factor in METRES_IN.items():
        text = record.fields.get(key := f"length_{unit}")
        if isinstance(text, str) and WITH_UNIT.fullmatch(text.strip().lower()[:100]):
            return length_m(replace(record, fields={"length": text}), label, notes)
        if number := record.numbers(key):
            try:
                return CHECKS["length_m"](factor * number[key], "the length in metres")
            except InputError as error:
                raise record.error(str(error)) from None
    text = str(record.fields.get("length")).strip().lower()
    if match := WITH_UNIT.fullmatch(text[:100]):
        return length_m(
            replace(record, fields={f"length_{match.lastgroup}": match[1]}), label, notes
        )
    if text not in NO_VALUE:
        title = record.titles.get("length", "length")
        notes.add(
            f"ignored {title!r}, which names no unit (--column length_m, length_km, …)", label
        )
    return None
