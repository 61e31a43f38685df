"""Radios at given power levels and under given noise, whose columns can be mixed in one pool."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio.senders import Mode, Regions, Senders
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.slot import Slot
from crpa_model.numerics.columns import Columns

# An entry's details: a function that returns its radio's slots, and its share of the radio's power.
DETAILS = np.dtype([("slots", object), ("power", float)])


class NoisySenders(Senders):
    """The senders `quiet`, each at one of its `levels`, and with factors on its links' `noise`."""

    def __init__(self, quiet: Senders, levels: Floats, noise: Floats) -> None:
        super().__init__(quiet.scheme, quiet.radios, quiet.threads)
        self.quiet, self._levels, self._inner = quiet, levels, quiet
        self.trusted, self.linear = quiet.trusted, quiet.linear
        if (levels != 1).any() or (noise != 1).any():
            each = zip(quiet.radios, levels, np.split(noise, self.starts[1:-1]), strict=True)
            self._inner = quiet.of([radio._at(level, own) for radio, level, own in each])

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""
        columns, rates = self._inner.solo()
        return self._wrapped(columns), rates

    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, Floats]:
        """Maximise Σ price·rate − cost·power at each radio; return the best slots and bounds."""
        columns, bounds = self._inner.respond(prices, costs * self._levels, rtol, atol)
        return self._wrapped(columns), bounds

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Return for each column of one radio's link rates the `Slot` objects behind it."""
        return [make() for make in columns.details["slots"][columns.starts[:-1]]]

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """Return the power spent on each of the links `rows` of some slots, stored in `details`."""
        return details["power"]

    def check_power_can_be_priced(self) -> None:
        """Raise an `InputError` if the scheme's subproblem cannot take a price on power."""
        self.quiet.check_power_can_be_priced()

    def models(self, scheme: Any, what: str) -> bool:  # type: ignore[override]
        """Return whether the scheme's CVXPY rate region can limit `what`: "power" or "time"."""
        return self.quiet.models(scheme, what)

    def model_size(self, radio: int, rows: Ints) -> int:
        """Estimate the work of solving a radio's rate region in CVXPY, for the links `rows`.

        That is Σ antennas³ over the model's covariances.
        """
        return self.quiet.model_size(radio, rows)

    def regions(self, modes: Sequence[Mode]) -> Regions:
        """Return the CVXPY constraints of some radios' rate regions, at their levels and noise."""
        scaled = [
            m if m.power is None else m._replace(power=m.power / self._levels[m.radio])
            for m in modes
        ]
        return _NoisyRegions(self._inner.regions(scaled), self._levels, self._wrapped)

    def _wrapped(self, columns: Columns) -> Columns:
        """Return these columns of link rates, with powers in shares of each radio's full power.

        The scheme gave them in shares of the radio's reduced power level. Each column also gets a
        function that makes its `Slot` objects.
        """
        inner, details = self._inner, np.zeros(len(columns.links), DETAILS)

        def slots_of(index: int) -> Sequence[Slot]:
            """Return the slots of one of the columns, in shares of its radio's full power."""
            slots = inner.slots(columns.take(np.array([index])))[0]
            return at_level(slots, self._levels[columns.owners[index]])

        makers = np.array([partial(slots_of, index) for index in range(len(columns))], object)
        details["slots"] = makers.repeat(columns.sizes)
        powers = inner.powers(columns.links, columns.details)
        details["power"] = powers * self._levels[self.radio_of[columns.links]]
        return replace(columns, details=details)


class _NoisyRegions(Regions):
    """Rate regions in which each radio's unit of power is its level, seen in units of its limit."""

    def __init__(self, inner: Regions, levels: Floats, wrap: Callable[[Columns], Columns]) -> None:
        self._inner, self._levels, self._wrap = inner, levels, wrap

    @property
    def constraints(self) -> list[Any]:
        """The CVXPY constraints of the rate regions so far."""
        return self._inner.constraints

    def bound(self, prices: Floats, costs: Floats, slope: float) -> tuple[Floats, Floats]:
        """Return link prices near `prices`, and a bound on each radio's price·rate − cost·power."""
        return self._inner.bound(prices, costs * self._levels, slope)

    def best_slots(self, prices: Floats, costs: Floats) -> Columns:
        """Return each radio's slot of most price·rate − cost·power, as a column of link rates."""
        return self._wrap(self._inner.best_slots(prices, costs * self._levels))

    def tighten(self, rates: Floats, orders: list[Floats]) -> bool:
        """Add rate-region constraints that the link `rates` violate; return whether any was.

        Each of the `orders` is a vector of link prices that suggests which constraints to check.
        """
        return self._inner.tighten(rates, orders)

    def missing(self) -> int:
        """Count the rate-region inequalities that the first CVXPY model omits.

        There is one for each subset of a node's links. They are added when violated, or all at once
        by `complete`.
        """
        return self._inner.missing()

    def complete(self) -> None:
        """Add all of the rate regions' constraints that were left out."""
        self._inner.complete()


def at_level(slots: Sequence[Slot], level: float) -> list[Slot]:
    """Return the slots with their covariances multiplied by `level`.

    That converts them from shares of a reduced power, `level`, to shares of the full power.
    """
    return [
        replace(slot, covariances=[level * each for each in slot.covariances]) for slot in slots
    ]
