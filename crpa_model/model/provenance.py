"""What a scenario says about a network beyond its channels. No solver reads any of it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

WGS84 = "EPSG:4326"


class Frame(NamedTuple):
    """Positions are metres east and north of this point. `crs` is the map's coordinate system."""

    latitude: float
    longitude: float
    crs: str = WGS84


@dataclass(frozen=True)
class Provenance:
    """The facts that reports and maps show. A network that was built in Python has none.

    Attributes:
        gateways: The nodes that are marked as gateways.
        frame: Where on Earth the positions are, if that is known.
        lengths: The length in metres of each (sender, receiver) that states one.
        measured: Each (sender, receiver) whose strength does not follow from its length.
        assumptions: Sentences on how the channels came about, by their headings.
        seed: The seed of the fading; None unless the scenario draws it.
    """

    gateways: frozenset[Hashable] = frozenset()
    frame: Frame | None = None
    lengths: Mapping[tuple[Hashable, Hashable], float] = field(default_factory=dict)
    measured: frozenset[tuple[Hashable, Hashable]] = frozenset()
    assumptions: Mapping[str, str] = field(default_factory=dict)
    seed: int | None = None
