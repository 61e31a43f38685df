"""The outcome of one check."""

from typing import NamedTuple


class Finding(NamedTuple):
    """A check of some `kind` found a relative violation of this `size`; zero or less is none."""

    kind: str
    size: float
    text: str
