"""The interface between the solvers and whatever supplies capacity.

The radios' links are numbered radio by radio, as *rows*, and rates are in bit/s/Hz. An *owner* is
what has one unit of time to share among its columns: a radio, or a group of radios on shared air.
"""

import enum
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio.senders import Regions, Senders
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.slot import Slot
from crpa_model.numerics.columns import Columns


class Effort(enum.Enum):
    """How hard to work for a bound, where the link-layer subproblem is NP-hard.

    A medium whose subproblem is easy gives a tight bound at every effort.
    """

    HEURISTIC = "find good columns, and perhaps no bound"
    RELAXATION = "also bound the subproblem by its LP relaxation"
    EXACT = "also branch and bound"


class Accuracy(NamedTuple):
    """The bound may exceed the best columns' worth by `rtol` of it plus `atol`."""

    rtol: float
    atol: float = 0.0
    effort: Effort = Effort.HEURISTIC


class Offer(NamedTuple):
    """The answer to the link-layer subproblem at some prices.

    Attributes:
        columns: Good columns. Each owner's best has a weight of 1, and any others have 0.
        estimate: The subproblem's optimal value, as far as the search can tell.
        bound: A proven upper bound on that value. It is infinite if the effort gave none.
    """

    columns: Columns
    estimate: float
    bound: float


class Medium(ABC):
    """Radios under one scheme, and the rules by which they may send at the same time.

    Attributes:
        senders: The radios, each on its own.
        owners: Each row's owner.
        levels: The shares of its power at which a radio may be on, lowest first.
    """

    senders: Senders
    owners: Ints
    levels: Floats = np.ones(1)

    @abstractmethod
    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""

    @abstractmethod
    def answer(self, prices: Floats, power_prices: Floats, accuracy: Accuracy) -> Offer:
        """Solve the radios' link-layer subproblem; return the best slots, its value and a bound.

        It maximises Σ price·rate − Σ power_price·power. `prices` has one for each radio link, per
        bit/s/Hz, and `power_prices` each radio's price for its full power.
        """

    @abstractmethod
    def regions(self, rates: list[cp.Expression], powers: list[Any]) -> Regions:
        """Return the CVXPY constraints that keep each radio's link `rates` in its rate region.

        `powers` has each radio's mean power as a share of its limit, or None if that is not
        limited.
        """

    @abstractmethod
    def model_size(self) -> int:
        """Estimate the work of the CVXPY rate regions, as Σ antennas³ over their covariances."""

    @abstractmethod
    def schedule(self, columns: Columns) -> list[list[Slot]]:
        """Return each radio's `Slot` objects, with covariances, for time-weighted `columns`.

        A slot's links are numbered within its radio.
        """

    def without_idle(self, columns: Columns, needed: NDArray[Any]) -> Columns:
        """Return the slots `columns`, less each radio's transmission that serves no needed link.

        `needed` is a mask over the radio links.
        """
        return columns.select(columns.worth(1.0 * needed) > 0)

    @abstractmethod
    def most_airtime(self, columns: Columns) -> Floats:
        """Return the highest mean power that each radio could spend, as a share of its limit.

        A radio can spend power only while it sends, in the time-weighted slots `columns`.
        """
