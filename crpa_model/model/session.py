"""A stream of traffic from one node to another."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from crpa_model.model import checks
from crpa_model.model.errors import InputError


@dataclass(frozen=True)
class Session:
    """Traffic from `source` to `destination`, over as many paths as help.

    Attributes:
        source, destination: Each a node's label, or a set or list of labels of which any will do.
            A tuple is one label.
        name: Shown in reports and errors.
        min_rate: A demand that must be met, in bit/s.
        max_rate: A ceiling on the rate, in bit/s; None for no ceiling.
    """

    source: Any
    destination: Any
    _: KW_ONLY
    name: str | None = None
    min_rate: float = 0.0
    max_rate: float | None = None

    def __post_init__(self) -> None:
        try:
            for end in ("source", "destination"):
                if isinstance(given := getattr(self, end), set | list):
                    object.__setattr__(self, end, frozenset(given))
            hash((self.source, self.destination))
        except TypeError:
            raise InputError(
                f"a session's ends must be node labels, not {self.source!r} and "
                f"{self.destination!r}"
            ) from None
        if self.name is not None and not isinstance(self.name, str):
            raise InputError(f"a session's name must be a string, not {self.name!r}")
        what = f"session {self.label!r}"
        sources, destinations = self.sources, set(self.destinations)
        if not (sources and destinations):
            raise InputError(f"{what} has no {'destination' if sources else 'source'}")
        if both := [node for node in sources if node in destinations]:
            raise InputError(f"{what} goes from node {both[0]!r} to itself")
        least = checks.nonnegative(self.min_rate, f"min_rate of {what}")
        object.__setattr__(self, "min_rate", least)
        if self.max_rate == float("inf"):
            object.__setattr__(self, "max_rate", None)
        if self.max_rate is not None:
            most = checks.nonnegative(self.max_rate, f"max_rate of {what}")
            object.__setattr__(self, "max_rate", most)
            if least > most:
                raise InputError(f"{what} has min_rate {least:g} above its max_rate {most:g}")

    @property
    def sources(self) -> tuple[Hashable, ...]:
        """Every node that may send the traffic, in a fixed order."""
        return listed(self.source)

    @property
    def destinations(self) -> tuple[Hashable, ...]:
        """Every node that may receive the traffic, in a fixed order."""
        return listed(self.destination)

    @property
    def label(self) -> str:
        """The name, or else the two ends."""
        return self.name or " → ".join(
            " | ".join(map(str, end)) if len(end) <= 3 else f"any of {len(end)}"
            for end in (self.sources, self.destinations)
        )


def listed(end: Any) -> tuple[Hashable, ...]:
    """Return the nodes of a session's `source` or `destination`, in a fixed order."""
    return tuple(sorted(end, key=repr)) if isinstance(end, frozenset) else (end,)
