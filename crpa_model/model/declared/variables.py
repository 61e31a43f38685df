"""What a declaration may speak of: as CVXPY variables, and as numbers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp

from crpa_model.model.checks import Floats

KINDS = ("rates", "loads", "flows", "capacities", "powers")
TRAFFIC = frozenset({"loads", "flows"})
SUPPLY = frozenset({"capacities", "powers"})


@dataclass(frozen=True, eq=False)
class Variables:
    """The argument `v` of an objective and of constraints.

    Attributes:
        rates: (F,) each session's rate, in bit/s.
        loads: (L,) each link's total flow.
        flows: (L, F) each session's flow on each link.
        capacities: (L,) the mean rate that the schedule gives each link; at least its load.
        powers: (N,) each node's mean transmit power in W, in the order added.
    """

    rates: cp.Expression
    loads: cp.Expression
    flows: cp.Expression
    capacities: cp.Expression
    powers: cp.Expression

    @classmethod
    def sized(cls, nodes: int, links: int, sessions: int) -> "Variables":
        """Fresh placeholders."""
        shapes = (sessions,), (links,), (links, sessions), (links,), (nodes,)
        pairs = zip(shapes, KINDS, strict=True)
        return cls(*(cp.Variable(shape, nonneg=True, name=kind) for shape, kind in pairs))


class Point(NamedTuple):
    """Values for the `Variables`, and for the user's `own`. What nobody speaks of may be None."""

    rates: Floats
    loads: Any = None
    flows: Any = None
    capacities: Any = None
    powers: Any = None
    own: tuple[Floats, ...] = ()

    def scaled(self, kinds: frozenset[str], factor: float) -> "Point":
        """The point with these kinds multiplied."""
        values = {kind: getattr(self, kind) for kind in kinds}
        return self._replace(**{k: factor * v for k, v in values.items() if v is not None})


def blend(points: list[Point], shares: Floats) -> Point:
    """The mean of the points, weighted by the shares."""

    def mean(values: tuple[Any, ...]) -> Any:
        if values[0] is None:
            return None
        pairs = zip(shares, values, strict=True)
        return sum(share * value for share, value in pairs if share > 0) / shares.sum()

    *given, own = zip(*points, strict=True)
    return Point._make([*map(mean, given), tuple(map(mean, zip(*own, strict=True)))])
