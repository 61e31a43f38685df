"""What is known about a network beyond its links: from a scenario, or from where it was drawn."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from crpa_model.model.checks import Floats

WGS84 = "EPSG:4326"


class Frame(NamedTuple):
    """Positions are metres east and north of this point. `crs` is the map's coordinate system."""

    latitude: float
    longitude: float
    crs: str = WGS84


class MeanGains(NamedTuple):
    """The mean power gain between any two of these `nodes`, whether or not a link joins them.

    `matrix()` computes them, with a row for each sender. Only summed interference asks for that.
    """

    nodes: tuple[Hashable, ...]
    matrix: Callable[[], Floats]


@dataclass(frozen=True)
class Provenance:
    """Facts for reports, maps and summed interference. A network built link by link has none.

    Attributes:
        gateways: The nodes that are marked as gateways.
        frame: Where on Earth the positions are, if that is known.
        lengths: The length in metres of each (sender, receiver) that states one.
        measured: Each (sender, receiver) whose strength does not follow from its length.
        assumptions: Sentences on how the channels came about, by their headings.
        seed: The seed of the fading; None unless the scenario draws it.
        gains: The mean gains of the propagation model or the channel array, if there is one.
    """

    gateways: frozenset[Hashable] = frozenset()
    frame: Frame | None = None
    lengths: Mapping[tuple[Hashable, Hashable], float] = field(default_factory=dict)
    measured: frozenset[tuple[Hashable, Hashable]] = frozenset()
    assumptions: Mapping[str, str] = field(default_factory=dict)
    seed: int | None = None
    gains: MeanGains | None = None
