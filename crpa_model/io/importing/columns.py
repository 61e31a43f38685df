"""What the columns of a table, or the fields of a map, may be called."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from crpa_model.io import limits
from crpa_model.model.errors import InputError

THING = "(node|site|station|router|mote|sensor|device|ap|host|knoten|standort)"
PLACE = "(pos|position|coord|coordinate|loc|location|gps|geo)?"
METRES = "(in)?(m|meters?|metres?)"
DEGREES = "(in)?(decimal)?(deg|degrees|dd|wgs84)?"
LENGTH = "(link)?(length|distance|dist|len|länge|entfernung)(in)?"
# For each quantity, its units: their words, and their size in the unit of a scenario.
UNITS = {
    "length": {
        "m": ("m|met(?:er|re)s?", 1.0),
        "km": ("km|kilomet(?:er|re)s?", 1000.0),
        "ft": ("ft|feet|foot", 0.3048),
        "mi": ("mi|miles?", 1609.344),
    },
    "frequency": {"ghz": ("ghz", 1.0), "mhz": ("mhz", 1e-3), "hz": ("hz", 1e-9)},
}
SIDES = {
    "from": ("(from|source|src|tx|sender|origin|von)", "(a|1|start)"),
    "to": ("(to|target|destination|dest|dst|rx|receiver|sink|nach)", "(b|2|end)"),
}
ENDS = {
    side: f"{word}{THING}?(id|name)?|{THING}{tag}(id|name)?|{tag}{THING}|name{tag}|{letters}"
    for (side, (word, tag)), letters in zip(SIDES.items(), ("[au]", "[bv]"), strict=True)
}
EITHER = {side: f"({word}|{tag})" for side, (word, tag) in SIDES.items()}
AXES = {
    "x": f"{PLACE}(x|east|easting){PLACE}({METRES})?",
    "y": f"{PLACE}(y|north|northing){PLACE}({METRES})?",
    "z": f"{PLACE}(z|height|alt|altitude|elevation){PLACE}({METRES})?",
    "latitude": f"{PLACE}(lat|latitude|breite|breitengrad){DEGREES}n?",
    "longitude": f"{PLACE}(lon|lng|long|longitude|länge|längengrad){DEGREES}e?",
    "pair": "pos|position|coords?|coordinates?|location|xy|wkt(geom)?|(the)?geom|geometry",
    "latlon": "lat(itude)?(lon|lng|long|longitude)",
    "lonlat": "(lon|lng|long|longitude)lat(itude)?",
}
PLACE_KEYS = [key for key in AXES if key != "z"]


def _with_units(key: str, title: str) -> dict[str, str]:
    """A quantity's roles: one for each unit that a title may name, and one for none."""
    return {f"{key}_{unit}": f"{title}({words})" for unit, (words, _) in UNITS[key].items()} | {
        key: title
    }


BAND = {
    "channel": "(wifi|radio|rf)?(channel|chan|kanal)(no|number)?",
    **_with_units("frequency", "(cent(er|re)|radio|rf)?(frequency|freq|frequenz)(in)?"),
}


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of one kind of table.

    Attributes:
        kind: A pattern for the title of a worksheet that holds such a table.
        limit: The most rows.
        example: A header to show in messages.
        patterns: For each key, the titles that mean it, in lower case and without punctuation.
        enough: A row is a header if it has all the keys of one of these sets.
        misleading: Titles that must not be ignored in place of a key, such as "x (ft)".
        chosen: The title that the user gave for a key, or "" for none. No other then means it.
    """

    kind: str
    limit: limits.Limit
    example: str
    patterns: Mapping[str, str]
    enough: tuple[set[str], ...]
    misleading: Mapping[str, str] = field(default_factory=dict)
    chosen: Mapping[str, str] = field(default_factory=dict)

    def with_titles(self, titles: Mapping[str, str]) -> "Columns":
        """The columns with the user's titles for those of the keys that they have."""
        return replace(
            self, chosen={k: _squeeze(t) for k, t in titles.items() if k in self.patterns}
        )

    def key(self, title: object) -> str | None:
        """What a title means, if anything."""
        if squeezed := _squeeze(title):
            for key, own in self.chosen.items():
                if own == squeezed:
                    return key
        match = self._any_title.fullmatch(squeezed)
        return match.lastgroup if match and match.lastgroup not in self.chosen else None

    @cached_property
    def _any_title(self) -> re.Pattern[str]:
        return re.compile("|".join(f"(?P<{key}>{text})" for key, text in self.patterns.items()))

    def score(self, titles: Iterable[object]) -> int:
        """How many keys a row names; 0 if it is no header."""
        keys = {self.key(title) for title in titles if title} - {None}
        return len(keys) if any(needed <= keys for needed in self.enough) else 0

    def refuse_misleading(self, title: str, keys: Iterable[str | None]) -> None:
        """Refuse to ignore a column that was surely meant as one of the missing keys."""
        for key, pattern in self.misleading.items():
            if key not in keys and re.match(pattern, title, re.IGNORECASE):
                raise InputError(
                    f"the unit or meaning of the column {title!r} is not clear; the columns are "
                    f"{self.example}. Convert it; or if it is in that unit, name its role with "
                    "--column"
                )


def _squeeze(title: object) -> str:
    text = unicodedata.normalize("NFKC", str(title)[:100]).casefold()
    return re.sub(r"[\W_]", "", text).replace("mbits", "mbps")


NODES = Columns(
    "node|site",
    limits.NODES,
    "name, x, y (in metres) or name, latitude, longitude",
    {
        "id": f"{THING}?id",
        "name": f"{THING}?(name|label)|{THING}",
        **AXES,
        **BAND,
        "aliases": "localaddresses|alias(es)?",
        "gateway": "(is)?(gateway|gw)",
        "power_dbm": "(tx|transmit)?powerdbm",
        "bandwidth_mhz": "bandwidthmhz",
        "noise_figure_db": "noisefigure(db)?",
        "antenna_gain_dbi": "(antenna)?gaindbi?",
        "antennas": "(num|n)?antennas",
    },
    ({"id"}, {"name"}, {"x", "y"}, {"latitude", "longitude"}, {"pair"}),
    {"x": r"(x|easting)[\W_]*(km|ft|feet|mi|cm|mm|deg)", "latitude": r"lat(itude)?[\W_]"},
)
LINKS = Columns(
    "link|edge",
    limits.LINKS,
    "from, to",
    {
        **ENDS,
        "type": "(link)?(type|medium)",
        "technology": "(link|connection|edge)?(technology|tech|media|kind|category)"
        "|(connection|edge)type",
        "status": "(link)?(status|state)",
        "label": "(link)?(label|name)",
        "wired": "(is)?(vpn|tunnel|wired|cable|fib(er|re))",
        "wireless": "(is)?(wireless|radio|wifi)",
        "one_way": "oneway|directed",
        "snr_db": "snr(db)?",
        **_with_units("length", LENGTH),
        **BAND,
        **{
            f"{side}_{key}": f"{THING}?{end}{THING}?({axis})|({axis}){THING}?{end}"
            for side, end in EITHER.items()
            for key, axis in AXES.items()
        },
        "capacity_mbps": "capacitymbps",
    },
    ({"from", "to"}, *({f"from_{key}", f"to_{key}"} for key in PLACE_KEYS)),
)
SESSIONS = Columns(
    "session|flow|traffic|demand",
    limits.SESSIONS,
    "from, to, and optionally name, min_rate_mbps, max_rate_mbps, demand_mbps, weight",
    {
        **ENDS,
        "name": "(session|flow)?name|session|flow",
        "min_rate_mbps": "min(imum)?(rate)?mbps",
        "max_rate_mbps": "max(imum)?(rate)?mbps",
        "demand_mbps": "demandmbps",
        "weight": "weight",
    },
    ({"from", "to"},),
    {"min_rate_mbps": "min", "max_rate_mbps": "max"},
)
ROLES = list(dict.fromkeys([*NODES.patterns, *LINKS.patterns]))
