"""One stretch of a node's time, and the radio that fills it."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse

from crpa_model.model.checks import Complexes, Floats, frozen


class PlainData:
    """Base of the immutable records that hold arrays: equal by value, frozen after pickling."""

    def _values(self: Any) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return _same(self._values(), other._values())

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), self._values()


def _same(a: Any, b: Any) -> bool:
    if sparse.issparse(a):
        return a.shape == b.shape and not (a != b).nnz
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(a == b)


@dataclass(frozen=True, eq=False)
class Slot(PlainData):
    """What a node sends during a share of its time.

    Attributes:
        share: The slot's share of the node's time.
        links: The links served, first encoded first.
        covariances: Each link's broadcast covariance (Γ), in W; with subcarriers, one for each.
        rates: Each link's rate while the slot lasts.
        bands: Each link's share of the band, or of each subcarrier, where it is split; else None.
        start: Under shared air, the slot lasts from here to `start + share`; else None.

    For `assess`, the rates may be left out, and so may the covariance of a link served alone.
    """

    share: float
    links: Sequence[int]
    covariances: Sequence[Complexes] = ()
    rates: Floats = None  # type: ignore[assignment]
    bands: Floats | None = None
    start: float | None = None

    def __post_init__(self) -> None:
        links, given = tuple(map(int, self.links)), self.covariances
        if isinstance(given, np.ndarray) and given.ndim > 2:  # one copy serves them all
            covariances = tuple(frozen(given, np.complex128))
        else:
            covariances = tuple(frozen(matrix, np.complex128) for matrix in given)
        vars(self).update(
            share=float(self.share),
            links=links,
            covariances=covariances,
            rates=frozen(np.full(len(links), np.nan) if self.rates is None else self.rates),
            bands=None if self.bands is None else frozen(self.bands),
            start=None if self.start is None else float(self.start),
        )

    def _timed(self, share: float, start: float | None) -> "Slot":
        """Return this slot with another share and start. The arrays are shared, not copied."""
        twin = object.__new__(Slot)
        vars(twin).update(
            vars(self), share=float(share), start=None if start is None else float(start)
        )
        return twin


def powers_of(covariance: Complexes) -> Floats:
    """The power on each subcarrier, or the one power of a flat covariance."""
    return np.atleast_2d(covariance).trace(axis1=-2, axis2=-1).real


def mean_power(slots: Sequence[Slot]) -> float:
    """The power of a node's slots, averaged by their shares."""
    return float(sum(s.share * powers_of(matrix).sum() for s in slots for matrix in s.covariances))


def mean_rates(slots: Iterable[Slot], links: int) -> Floats:
    """Each link's rate, averaged over the slots by their shares."""
    rates = np.zeros(links)
    for slot in slots:
        rates[list(slot.links)] += slot.share * slot.rates
    return rates


@dataclass(frozen=True, eq=False)
class Radio:
    """One sending node as a scheme sees it: power, noise and bandwidth are all 1.

    Attributes:
        node: The node's label.
        channels: H·√(power/noise) for each of its radio links. Within a scheme, a link's index
            is its place in this tuple, and rates are in bit/s/Hz. With subcarriers each is a
            stack, and the noise is 1 on every subcarrier. A rate is then the mean over them, and
            the power their sum.
    """

    node: Hashable
    channels: tuple[Complexes, ...]

    @property
    def subcarriers(self) -> int:
        """Their number; 1 for flat channels."""
        return len(self.channels[0]) if self.channels[0].ndim == 3 else 1

    def _at(self, level: float, noise: Floats) -> "Radio":
        """Return this radio with a share `level` of its power, and factors on its links' `noise`.

        As in every `Radio`, the result's power and noise are scaled to 1.
        """
        pairs = zip(np.sqrt(level / noise), self.channels, strict=True)
        return Radio(self.node, tuple(factor * channel for factor, channel in pairs))

    @property
    def covariance_shape(self) -> tuple[int, ...]:
        """The shape of a link's covariance."""
        *band, _, antennas = self.channels[0].shape
        return (*band, antennas, antennas)
