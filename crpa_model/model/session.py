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
        source: A node's label.
        destination: A node's label, or a set or list of labels of which any will do. A tuple is
            one label.
        name: Shown in reports and errors.
        min_rate: A demand that must be met, in bit/s.
        max_rate: A ceiling on the rate, in bit/s; None for no ceiling.
    """

    source: Hashable
    destination: Any
    _: KW_ONLY
    name: str | None = None
    min_rate: float = 0.0
    max_rate: float | None = None

    def __post_init__(self) -> None:
        try:
            if isinstance(self.destination, set | list):
                object.__setattr__(self, "destination", frozenset(self.destination))
            hash((self.source, self.destination))
        except TypeError:
            raise InputError(
                f"a session's ends must be node labels, not {self.source!r} and "
                f"{self.destination!r}"
            ) from None
        if self.name is not None and not isinstance(self.name, str):
            raise InputError(f"a session's name must be a string, not {self.name!r}")
        what = f"session {self.label!r}"
        if not self.destinations:
            raise InputError(f"{what} has no destination")
        if self.source in set(self.destinations):
            raise InputError(f"{what} goes from node {self.source!r} to itself")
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
    def destinations(self) -> tuple[Hashable, ...]:
        """Every node that may receive the traffic, in a fixed order."""
        if isinstance(self.destination, frozenset):
            return tuple(sorted(self.destination, key=repr))
        return (self.destination,)

    @property
    def label(self) -> str:
        """The name, or else the two ends."""
        if self.name:
            return self.name
        ends = self.destinations
        target = " | ".join(map(str, ends)) if len(ends) <= 3 else f"any of {len(ends)}"
        return f"{self.source} → {target}"
