"""Whether a link is a radio, from whatever fields its record has."""

import re

from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import NO, NO_VALUE, YES, Record

KINDS, NAMES = ("type", "technology", "status"), ("label", "folder")  # the first that tells decides
RADIO = r"wi-?fi|wireless|radio|wlan|802\.?11[a-z]*|[mg]hz|microwave|mm-?wave|funk|(?<![a-z])rf\b"
NOT_RADIO = (
    r"vpn|tunnel|wire(d|guard)?|ethernet|fib[er]{2}|faser|cable|kabel|copper|dsl|optical|sonet"
    r"|base-?[a-z]+|fastd|vxlan|(?<![a-z])(lan|eth|ether|tun|tap|wg|dtd|xlink|(oc|stm)[- ]?\d+c?"
    r"|g(b|ig)e|ge|[cd]?wdm|sdh|x?g?pon|mpls|l2tp|gre|cat ?[5-8][ae]?)(?![a-z])"
)
CARRIERS = r"|\b(ds|t|e)-?[13]\b"  # which are also what people call towers and edges
FILLER = (
    r"links?|lines?|connections?|backbone|backhaul|network|optics?|existing|planned|new"
    r"|[kmg]b(it/s|ps|/s)?|[\W\d_]"
)
NOT_IN_USE = re.compile(r"down|offline|inactive|disabled|planned|potential|removed|dead")
DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}  # Gephi's types


def is_radio(record: Record, label: str, notes: Notes) -> bool | None:
    """What the first field that tells says; None if the record has no word on its kind."""
    words = {key: record.word(key) for key in (*KINDS, *NAMES, "wired", "wireless")}
    if NOT_IN_USE.search(words["status"]):
        notes.add(f"warning: kept links of status {words['status']!r}", label)
    for key, word in sorted(words.items(), key=lambda each: each[0] != "wired"):
        if (radio := _told(key, word)) is not None:
            title, kind = record.titles.get(key, key), "radio" if radio else "not radio"
            notes.add(f"the field {title!r} says that links are {kind}", label)
            return radio
    for key, word in words.items():
        if key in NAMES and re.search(rf"\b({NOT_RADIO})\b", word):
            remark = "warning: a name may be a place's, so these did not make links wired"
            notes.add(f"{remark} (--column type=TITLE does)", f"{label} ({word!r})")
        elif key in KINDS[:2] and word not in NO_VALUE and word not in DIRECTIONS:
            notes.add(f"warning: assumed that links of type {word!r} are radio", label)
            return True
        elif key == "status" and word not in NO_VALUE and not NOT_IN_USE.search(word):
            notes.add(f"kept links of status {word!r}, which names no kind of link", label)
    return None


def is_one_way(record: Record) -> bool:
    """Whether the link's type, or else its own field, says so."""
    return DIRECTIONS.get(record.word("type"), record.flag("one_way"))


def _told(key: str, word: str) -> bool | None:
    """Whether one field says radio or not. A name counts only if it says nothing else."""
    if key == "wired":
        return False if word in YES else None
    if key == "wireless":
        return word in YES if word in (YES | NO) - NO_VALUE else None
    if key in NAMES and re.sub(f"{RADIO}|{NOT_RADIO}|{FILLER}", "", word):
        return None
    if re.search(RADIO, word):
        return True
    wired = re.search(NOT_RADIO + CARRIERS * (key in KINDS), word)
    return False if wired or (key == "type" and "other" in word) else None
