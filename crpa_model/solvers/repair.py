"""From any plan to a feasible point."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from crpa_model.model.checks import Floats
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.plan import Plan, cover, mixture, trim

TRACES = (1e-7, 1e-6, 1e-5)  # shares of the interior plan: a solver's rounding, and a little more


class Primal(NamedTuple):
    """A feasible plan, with its rates, their utility and its slope."""

    plan: Plan
    rates: Floats
    utility: float
    slope: float


class Anchor(NamedTuple):
    """A `plan` that meets all demands, and the `time` that its busiest owner needs."""

    plan: Plan
    time: float


@dataclass(frozen=True)
class Repair:
    """Makes plans feasible.

    Attributes:
        anchor: Mixing it in repairs a plan for which slowing down would break a demand.
        interior: A plan well inside the constraints. A trace of it repairs a solver's rounding.
    """

    layers: Layers
    anchor: Anchor | None = None
    interior: Plan | None = None

    @property
    def time_allowed(self) -> float:
        """1, or a rounding more where the demands leave no time to spare."""
        return 1.0 if self.anchor is None else max(self.anchor.time, 1.0)

    def __call__(self, plan: Plan) -> Primal | None:
        """The first of the plan's repairs that is feasible and has a finite utility."""
        network = self.layers.network
        for candidate in self._candidates(plan):
            rates = network.rates(candidate.paths)
            if (
                network.allows(candidate.paths)
                and (utility := network.declared.value(rates)) > -math.inf
            ):
                return Primal(candidate, rates, utility, network.declared.slope(rates))
        return None

    def _candidates(self, plan: Plan) -> Iterator[Plan]:
        """Plans that fit the capacities, ever further from the given one."""
        link, anchor = self.layers.link, self.anchor
        plan, times = cover(plan, link)
        yield trim(plan, times, link)
        if anchor is not None and anchor.time < 1 < times.max():
            plan = mixture([plan, anchor.plan], [1 - anchor.time, times.max() - 1])
            yield trim(*cover(plan, link), link)
        if self.interior is not None:
            for share in TRACES:
                yield trim(*cover(mixture([plan, self.interior], [1, share]), link), link)


def better(best: Primal | None, other: Primal | None) -> Primal | None:
    """The point of higher utility; of equal ones, the first."""
    return other if best is None or (other is not None and other.utility > best.utility) else best
