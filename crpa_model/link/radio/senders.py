"""What a medium asks of a scheme: the subproblems of all its radios at once, with slots as columns.

Here the radios' links are numbered radio by radio, as *rows*, and rates are in bit/s/Hz. A radio's
`cost` is the price of the whole of its power.
"""

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio.scheme import Scheme, checked_region, takes
from crpa_model.link.radio.water_filling import padded
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns, sum_by

EXACT = 1e-9  # a relative accuracy beyond that of the conic solver
FINEST = 1e-11  # the least relative error that a radio is ever asked for


class Responses(NamedTuple):
    """One radio's best slots in Q cases, for its K links. The unit of power is each case's level.

    Attributes:
        rates, powers: (Q, K) the links' rates, and (Q,) the power that is spent.
        bounds: (Q,) a proven bound on the most that the radio can earn.
        slots: Returns the `Slot` objects of one case.
    """

    rates: Floats
    powers: Floats
    bounds: Floats
    slots: Callable[[int], Sequence[Slot]]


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
        linear: Whether, at full power, a radio can only share its time between its `solo` columns.
    """

    trusted, caught = True, False
    modelled_by_matrices, linear = True, False

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        """Store the scheme and the radios, and number the links radio by radio."""
        self.scheme, self.radios, self.threads = scheme, radios, threads
        degrees = np.array([len(radio.channels) for radio in radios], np.int64)
        self.starts = np.concatenate([[0], degrees.cumsum()])
        self.radio_of = self.owners = np.arange(len(radios)).repeat(degrees)

    @abstractmethod
    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""

    @abstractmethod
    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, Floats]:
        """Maximise Σ price·rate − cost·power at each radio; return the best slots and bounds.

        `prices` has one for each radio link, and `costs` each radio's price for its full power. The
        slots are columns of link rates, each within `rtol` of its optimum, plus `atol`. The
        bounds are proven, and there is one on each radio's optimal value.
        """

    @abstractmethod
    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Return for each column of link rates the `Slot` objects, with covariances, behind it.

        A slot's links are numbered within its radio.
        """

    @abstractmethod
    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """Return the mean power spent on each link of some slots, as a share of its radio's limit.

        `rows` has those links' indices among all radio links. `details` has, for each, what the
        scheme stored about its transmission when it made the slot, such as its beams or its power.
        """

    def of(self, radios: Sequence[Radio]) -> "Senders":
        """Return senders under the same scheme for other `radios`, which share the air."""
        senders = type(self)(self.scheme, radios, 1)
        senders.share_air()
        return senders

    def respond_under(
        self, radio: int, levels: Floats, noise: Floats, prices: Floats, costs: Floats, rtol: float
    ) -> Responses:
        """Maximise Σ price·rate − cost·power at one radio of K links, in each of Q cases.

        Case q allows it the share `levels[q]` of its power, at a price of `costs[q]` for all of
        that share. `noise` and `prices` are (Q, K): the factors by which interference raises its
        links' noise, and their prices. This treats each case as a radio of its own, and a scheme
        may know a faster way.
        """
        copies = self.of(list(map(self.radios[radio]._at, levels, noise)))
        columns, bounds = copies.respond(prices.ravel(), costs, rtol, 0.0)
        columns = columns.select(columns.worth(prices.ravel()) > 0)
        spent = copies.powers(columns.links, columns.details)
        return Responses(
            sum_by(columns.links, columns.amounts, prices.size).reshape(prices.shape),
            sum_by(copies.radio_of[columns.links], spent, len(levels)),
            bounds,
            lambda case: copies.slots(columns.select(columns.owners == case))[0],
        )

    def check_power_can_be_priced(self) -> None:
        """Raise an `InputError` if the scheme's subproblem cannot take a price on power."""
        return

    def share_air(self) -> None:
        """Prepare for radios that interfere: from now on, serve no link whose price is zero.

        A price of zero then marks a link that conflicts with another sender. Raises an `InputError`
        if the scheme cannot.
        """
        return

    @staticmethod
    def models(scheme: Scheme, what: str) -> bool:
        """Return whether the scheme's CVXPY rate region can limit `what`: "power" or "time"."""
        return hasattr(scheme, "region") and takes(scheme.region, what)

    def regions(self, modes: Sequence["Mode"]) -> "Regions":
        """Return the CVXPY constraints of the rate regions of some radios.

        Each of the `modes` names one radio, the links that it may serve, and the CVXPY expressions
        for their rates and for its power and time. No radio may come twice.
        """
        return Regions(self, modes)

    def model_size(self, radio: int, rows: Ints) -> int:
        """Estimate the work of solving a radio's rate region in CVXPY, for the links `rows`.

        That is Σ antennas³ over those links and the subcarriers; zero if the model has no matrices.
        """
        own = self.radios[radio]
        heard = sum(own.channels[k].shape[-2] for k in rows - self.starts[radio])
        antennas = max(min(own.covariance_shape[-1], heard), 2)
        return len(rows) * own.subcarriers * antennas**3 * self.modelled_by_matrices

    def slots_at(self, prices: Floats, power_price: float) -> list[Slot]:
        """Return the slots that maximise Σ price·rate − power_price·power, for a single radio."""
        columns, _ = self.respond(prices, np.array([power_price]), EXACT, 0.0)
        return [slot for slots in self.slots(columns) for slot in slots]

    def row_ranges(self) -> list[Ints]:
        """Return for each radio the indices of its links among all radio links."""
        return [np.arange(*ends) for ends in itertools.pairwise(self.starts)]

    def by_shape(self, radios: Sequence[Radio] = ()) -> Iterator[tuple[Ints, Ints, Complexes]]:
        """Yield the radios in batches whose channel matrices pad to one shape.

        A batch is the radios' indices, their links' indices, and those links' channels as one
        stack. Other `radios` with the same links may be given in place of the senders' own.
        """
        groups, radios = defaultdict(list), radios or self.radios
        for index, radio in enumerate(radios):
            height = max(channel.shape[-2] for channel in radio.channels)
            groups[height, radio.covariance_shape].append(index)
        for members in groups.values():
            rows = np.flatnonzero(np.isin(self.radio_of, members))
            channels = [channel for index in members for channel in radios[index].channels]
            yield np.array(members), rows, padded(channels)


class Mode(NamedTuple):
    """A radio that may serve some of its links, as a part of the monolithic model.

    Attributes:
        radio: Its index.
        rows: The links that it may serve.
        rates: Their mean rates over the whole of the time.
        power: Its mean power as a share of its limit; None if power does not matter.
        time: The share of the time that it has; None for all of it.
    """

    radio: int
    rows: Ints
    rates: cp.Expression
    power: cp.Expression | None = None
    time: cp.Expression | None = None


class Regions:
    """The rate regions of some modes as CVXPY constraints, which the scheme's `region` states."""

    def __init__(self, senders: Senders, modes: Sequence[Mode]) -> None:
        """Collect the scheme's CVXPY rate-region constraints for each radio named in `modes`."""
        self._senders, self._served = senders, np.zeros(senders.starts[-1], bool)
        self._stated: list[cp.Constraint] = []
        for mode in modes:
            self._served[mode.rows] = True
            radio = senders.radios[mode.radio]
            if len(mode.rows) < len(radio.channels):
                links = mode.rows - senders.starts[mode.radio]
                radio = Radio(radio.node, tuple(radio.channels[link] for link in links))
            if any(channel.any() for channel in radio.channels):
                self._stated += checked_region(senders.scheme, radio, *mode[2:])

    @property
    def constraints(self) -> list[cp.Constraint]:
        """The rate regions' CVXPY constraints so far; a relaxation until `tighten` adds more."""
        return self._stated

    def bound(self, prices: Floats, costs: Floats, slope: float) -> tuple[Floats, Floats]:
        """Return link prices near `prices`, and each radio's upper bound on its subproblem there.

        The subproblem is max Σ price·rate − cost·power, for a radio that has all of the time. This
        is called after a CVXPY solve whose objective was divided by `slope`, and may read its
        duals.
        """
        return prices, self._senders.respond(prices * self._served, costs, EXACT, 0.0)[1]

    def best_slots(self, prices: Floats, costs: Floats) -> Columns:
        """Return each radio's slot of most Σ price·rate − cost·power, as a column of link rates.

        Only slots that the last CVXPY solve allows count.
        """
        columns = self._senders.respond(prices := prices * self._served, costs, EXACT, 0.0)[0]
        return columns.select(columns.worth(prices) > 0)

    def tighten(self, rates: Floats, orders: list[Floats]) -> bool:
        """Add rate-region constraints that the link `rates` violate; return whether any was.

        Each of the `orders` is a vector of link prices that suggests which to check. This base
        class has all of its constraints from the start, and so returns False.
        """
        return False

    def missing(self) -> int:
        """Count the rate-region inequalities that the first CVXPY model omits; by default none."""
        return 0

    def complete(self) -> None:
        """Add all of the rate regions' constraints that were left out, so that they are exact."""
