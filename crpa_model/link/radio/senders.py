"""What a medium asks of a scheme: the subproblems of all its radios at once, with slots as columns.

Here the radios' links are numbered radio by radio, as *rows*, and rates are in bit/s/Hz. A radio's
`cost` is the price of the whole of its power.
"""

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio.scheme import Scheme, checked_region
from crpa_model.link.radio.water_filling import padded
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns

EXACT = 1e-9  # a relative accuracy beyond that of the conic solver
FINEST = 1e-11  # the least relative error that a radio is ever asked for


class Senders(ABC):
    """All the radios under one scheme, each as if it had a band of its own.

    Attributes:
        starts: Each radio's first row, and then the number of rows.
        radio_of: Each row's radio.
        owners: What has one unit of time for each row. That is its radio, unless the scheme fixes
            each link's share of the time.
        trusted: Whether the answers are known to be the best. A user's scheme only claims that.
        caught: Whether an answer has been seen not to be the best.
        modelled_by_matrices: Whether the CVXPY model of a region grows with the number of antennas.
    """

    trusted, caught = True, False
    modelled_by_matrices, one_at_a_time = True, False

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        self.scheme, self.radios, self.threads = scheme, radios, threads
        degrees = np.array([len(radio.channels) for radio in radios], np.int64)
        self.starts = np.concatenate([[0], degrees.cumsum()])
        self.radio_of = self.owners = np.arange(len(radios)).repeat(degrees)

    @abstractmethod
    def solo(self) -> tuple[Columns, Floats]:
        """Return for each row the column in which it is served alone, and its rate there."""

    @abstractmethod
    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, float]:
        """Maximise Σ price·rate − cost·power at each radio, for `prices` by row and `costs` by
        radio.

        Returns each owner's best column, and a proven bound on the sum of their optimal values. An
        owner's column may fall short of its optimum by `rtol` of it, plus `atol`.
        """

    @abstractmethod
    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Return each column as slots, with covariances, and with links counted within its radio."""

    @abstractmethod
    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """Return the mean power that each entry of some columns spends, from their rows and
        details.
        """

    def check_power_can_be_priced(self) -> None:
        """Raise an `InputError` if the scheme cannot answer a price on power."""
        return

    def share_air(self) -> None:
        """Promise from now on to serve no link whose price is zero, since that link may be blocked.
        Raise an `InputError` if the scheme cannot.
        """
        return

    def each_alone(self, prices: Floats, costs: Floats) -> tuple[Columns, Floats]:
        """Each row's best column and its worth, if the scheme serves `one_at_a_time`."""
        raise NotImplementedError

    def within_shares(
        self, rates: list[cp.Expression], shares: cp.Expression, powers: list[Any]
    ) -> list[cp.Constraint]:
        """Such a scheme's model, if each row has this share of the time."""
        raise NotImplementedError

    def regions(self, rates: list[cp.Expression], powers: list[Any]) -> "Regions":
        """Return the CVXPY model of the `rates` that each radio can reach at a mean power. An entry
        of `powers` is a share of the radio's limit, or None if power does not matter.
        """
        return Regions(self, rates, powers)

    def slots_at(self, prices: Floats, power_price: float) -> list[Slot]:
        """Return the best slots at these prices, as `Scheme.best_slots` does, if there is just one
        radio.
        """
        columns, _ = self.respond(prices, np.array([power_price]), EXACT, 0.0)
        return [slot for slots in self.slots(columns) for slot in slots]

    def row_ranges(self) -> list[Ints]:
        """Return each radio's rows."""
        return [np.arange(*ends) for ends in itertools.pairwise(self.starts)]

    def by_shape(self, radios: Sequence[Radio] = ()) -> Iterator[tuple[Ints, Ints, Complexes]]:
        """Yield the radios in batches whose channels pad to one shape: their indices, their rows,
        and their channels as one stack.

        Other `radios` with the same links may be given in place of the senders' own.
        """
        groups, radios = defaultdict(list), radios or self.radios
        for index, radio in enumerate(radios):
            height = max(channel.shape[-2] for channel in radio.channels)
            groups[height, radio.covariance_shape].append(index)
        for members in groups.values():
            rows = np.flatnonzero(np.isin(self.radio_of, members))
            channels = [channel for index in members for channel in radios[index].channels]
            yield np.array(members), rows, padded(channels)


class Regions:
    """The radios' rate regions as CVXPY constraints, which their scheme's `region` states."""

    def __init__(self, senders: Senders, rates: list[cp.Expression], powers: list[Any]) -> None:
        self._senders = senders
        self._stated = [
            constraint
            for radio, own, power in zip(senders.radios, rates, powers, strict=True)
            if any(channel.any() for channel in radio.channels)
            for constraint in checked_region(senders.scheme, radio, own, power)
        ]

    @property
    def constraints(self) -> list[cp.Constraint]:
        """The constraints so far. They may allow too much until `tighten` has added more."""
        return self._stated

    def bound(self, prices: Floats, costs: Floats, slope: float) -> tuple[Floats, float]:
        """Return link prices near the given ones, and a proven bound on what the radios earn at
        those.

        It is called after a solve whose objective was divided by `slope`, and may read that solve's
        duals.
        """
        return prices, self._senders.respond(prices, costs, EXACT, 0.0)[1]

    def best_slots(self, prices: Floats, costs: Floats) -> Columns:
        """Return each owner's best column at these prices, among those that the last solve allows."""
        return self._senders.respond(prices, costs, EXACT, 0.0)[0]

    def tighten(self, rates: Floats, orders: list[Floats]) -> bool:
        """Add constraints that the last solve's `rates` violate, and return whether there were any.
        Each of the `orders` is a vector of prices that suggests where to look.
        """
        return False
