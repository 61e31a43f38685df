"""The one result type."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from crpa_model.model.air import SharedAir
from crpa_model.model.checks import Floats, choice, frozen
from crpa_model.model.errors import InputError
from crpa_model.model.routes import Route, flow_of, split_into_routes
from crpa_model.model.session import Session
from crpa_model.model.slot import PlainData, Slot, mean_power
from crpa_model.model.tables import table_frame
from crpa_model.model.text import Shown, Table, format_path, format_rate, format_share

if TYPE_CHECKING:
    import pandas as pd


class Progress(NamedTuple):
    """The best feasible `utility` and the best `upper_bound` after an iteration."""

    iteration: int
    utility: float
    upper_bound: float
    gap: float
    seconds: float


class _Schedule(Mapping[Hashable, list[Slot]]):
    """A read-only mapping that pickles, and hands out copies of its lists."""

    def __init__(self, slots: Mapping[Hashable, Sequence[Slot]]) -> None:
        self._slots = {node: tuple(own) for node, own in slots.items()}

    def __getitem__(self, node: Hashable) -> list[Slot]:
        return list(self._slots[node])

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._slots)

    def __len__(self) -> int:
        return len(self._slots)

    def __repr__(self) -> str:
        return repr(dict(self))


class _Arrays(Mapping[str, Floats]):
    """Read-only arrays by name. A CVXPY variable stands for its name."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self._arrays = {name: frozen(array) for name, array in arrays.items()}

    def __getitem__(self, key: Any) -> Floats:
        return self._arrays[key.name() if hasattr(key, "name") else key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return list(self) == list(other) and all(np.array_equal(self[k], other[k]) for k in self)

    def __repr__(self) -> str:
        return repr(self._arrays)


def _sparse(flows: Any) -> sparse.csc_array:
    if not sparse.issparse(flows) and (flows := np.asarray(flows, float)).ndim != 2:
        flows = flows.reshape(-1, 1)[:0]  # which `verify` finds to fit no problem
    return flows if isinstance(flows, sparse.csc_array) else sparse.csc_array(flows)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(PlainData, Shown):
    """A feasible point with a bound on how much better any other can be.

    Attributes:
        status: "optimal" if `gap <= tol` and each session's rate is settled; "limit" if the solve
            stopped sooner; "feasible" for a heuristic's plan, whose bound is borrowed.
        rates: (F,) each session's rate (s).
        flows: (L, F) each session's flow on each link (T). It is kept sparse until it is read.
        utility: The value of the utility, or of the objective.
        upper_bound: A proven bound on the best utility.
        gap: `upper_bound − utility` over the utility's slope along `rates`: the share by which
            all rates could still rise.
        prices: (L,) the marginal utility of each link's capacity (u).
        schedule: Each node's list of slots, empty if it is silent.
        duals: For each declared constraint, the utility gained per unit by which it is relaxed;
            for `a == b`, per unit added to `b` (Python reads `2 == x` as `x == 2`).
        history: Both bounds at each iteration.
        iterations: The number of iterations.
        seconds: The wall-clock time of the solve.
        method: The method's name.
        scheme: The scheme's name.
        tol: The gap that was asked for.
        sessions: The problem's sessions.
        links: Each link's (sender, receiver).
        unit: "bit/s", or "bit/s/Hz" if every radio has a bandwidth of 1.
        notes: What else happened: why it stopped early, or that a conic solver was replaced.
        variables: The value of each CVXPY variable of your own, by the variable or by its name.
        tolls: What the bound charges for each unit of "loads", "flows" and "powers", and pays for
            "capacities", on top of `prices`; only for those that a declaration speaks of.
        air: The shared air that the schedule keeps to, with each sender's channel; or None.
        share_of_optimum: The factor by which the optimum's rates must shrink to be only as good,
            measured against `upper_bound`. Under the default utility it is the ratio of the
            geometric means. None where it has no meaning, as for an objective on power.
        parameters: The value that each `cp.Parameter` in the declaration had, by the parameter or
            by its name.
    """

    status: str
    rates: Floats
    flows: Floats
    utility: float
    upper_bound: float
    gap: float
    prices: Floats
    schedule: Mapping[Hashable, Sequence[Slot]]
    duals: tuple[Floats, ...]
    history: tuple[Progress, ...]
    iterations: int
    seconds: float
    method: str
    scheme: str
    tol: float
    sessions: tuple[Session, ...]
    links: tuple[tuple[Hashable, Hashable], ...]
    unit: str
    notes: tuple[str, ...] = ()
    variables: Mapping[str, Floats] = field(default_factory=dict)
    tolls: Mapping[str, Floats] = field(default_factory=dict)
    air: SharedAir | None = None
    share_of_optimum: float | None = None
    parameters: Mapping[str, Floats] = field(default_factory=dict)

    if TYPE_CHECKING:

        @property
        def _flows(self) -> sparse.csc_array: ...

    def __post_init__(self) -> None:
        vars(self).update(
            rates=frozen(self.rates),
            _flows=_sparse(vars(self).pop("flows")),
            prices=frozen(self.prices),
            schedule=_Schedule(self.schedule),
            duals=tuple(map(frozen, self.duals)),
            variables=_Arrays(self.variables),
            tolls=_Arrays(self.tolls),
            parameters=_Arrays(self.parameters),
        )

    if not TYPE_CHECKING:  # which would then take any attribute for granted

        def __getattr__(self, name: str) -> Floats:
            if name != "flows":
                raise AttributeError(f"'Solution' object has no attribute {name!r}")
            vars(self)["flows"] = flows = self._flows.toarray(order="C")
            flows.flags.writeable = False
            return flows

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, "_flows" if f.name == "flows" else f.name) for f in fields(self))

    def _replace(self, **changes: Any) -> Solution:
        """`dataclasses.replace`, which would read the flows."""
        values = dict(zip((each.name for each in fields(self)), self._values(), strict=True))
        return type(self)(**values | changes)

    @property
    def loads(self) -> Floats:
        """(L,) the total flow on each link."""
        return np.bincount(self._flows.indices, self._flows.data, self._flows.shape[0]) * 1.0

    @property
    def powers(self) -> Floats:
        """(N,) each node's mean transmit power in W, in the order added."""
        return np.array([mean_power(slots) for slots in self.schedule.values()])

    def routes(self, session: int | str) -> list[Route]:
        """The paths of the session with this index or name, largest first."""
        if isinstance(session, str):
            labels = [each.label for each in self.sessions]
            if labels.count(choice(session, labels, "session")) > 1:
                raise InputError(f"several sessions are called {session!r}; give an index")
            session = labels.index(session)
        own, session = self.sessions[session], session % len(self.sessions)
        dust = 1e-12 * self.rates[session]
        return split_into_routes(
            flow_of(self._flows, session), self.links, own.sources, own.destinations, dust
        )

    def bottlenecks(self, count: int = 5) -> list[int]:
        """The `count` loaded links of highest price, the highest first."""
        loads = self.loads
        used = np.flatnonzero(loads > 1e-4 * np.median(self.rates))
        highest = used[np.argsort(-self.prices[used], kind="stable")[:count]]
        # A price whose worth is within the gap cannot be told from zero.
        floor = 1e-4 * self.prices[used].max(initial=0.0)
        return [int(link) for link in highest if self.prices[link] > floor]

    def to_frame(self, table: str = "sessions") -> pd.DataFrame:
        """The "sessions", the "links" or the "slots" as a pandas DataFrame.

        The rows are those of `io.export_tables`. Rates are in the solution's `unit`, powers in W.
        """
        return table_frame(self, table)

    def __repr__(self) -> str:
        return f"<Solution: {self.status}, utility {self.utility:.7g}, gap {self.gap:.1e}>"

    _between = "\n\n"

    def _parts(self) -> list[str | Table]:
        short = self.status != "optimal" and self.share_of_optimum is not None
        share = f", {format_share(self.share_of_optimum)} of the optimum" if short else ""
        return [
            f"{self.status}: utility {self.utility:.7g}, upper bound {self.upper_bound:.7g}, "
            f"gap {self.gap:.1e}{share}\n{self.scheme} by {self.method}, "
            f"{self.iterations} iterations, {self.seconds:.3g} s"
            + (f"\nshared air: {self.air}" if self.air else ""),
            self._session_table(),
            self._bottleneck_table(),
            self._power_and_variables(),
            "\n".join(f"note: {note}" for note in self.notes),
        ]

    def _power_and_variables(self) -> str:
        """The power, where a declaration speaks of it, and the user's own variables."""
        lines = [
            f"{name} = {np.array2string(value, precision=5, threshold=8)}"
            for name, value in self.variables.items()
        ]
        if "powers" in self.tolls:
            powers = self.powers
            busiest = list(self.schedule)[int(powers.argmax())]
            lines.insert(
                0,
                f"mean power {powers.sum():.4g} W in all, most at {busiest}: {powers.max():.4g} W",
            )
        return "\n".join(lines)

    def _session_table(self, most_sessions: int = 50, most_routes: int = 3) -> Table:
        rows = []
        for index, session in enumerate(self.sessions[:most_sessions]):
            rate, routes = self.rates[index], self.routes(index)
            shown = [route for route in routes[:most_routes] if route.rate >= 0.005 * rate]
            lines = [f"{r.rate / rate:4.0%} {format_path(r.nodes)}" for r in shown]
            rest = sum(route.rate for route in routes[len(shown) :])
            if rest > 0.005 * rate:
                lines.append(f"{rest / rate:4.0%} over {len(routes) - len(shown)} more")
            rows.append([session.label, format_rate(rate, self.unit), lines[0] if lines else ""])
            rows.extend(["", "", line] for line in lines[1:])
        if len(self.sessions) > most_sessions:
            rows.append([f"and {len(self.sessions) - most_sessions} more", "", ""])
        return Table(["session", "rate", "routes"], rows)

    def _bottleneck_table(self) -> Table | str:
        loads = self.loads
        per, unit = (1e6, "Mbit/s") if self.unit == "bit/s" else (1.0, self.unit)
        rows = [
            [
                f"link {link}: {self.links[link][0]} → {self.links[link][1]}",
                format_rate(loads[link], self.unit),
                f"{self.prices[link] * per:.3g}",
            ]
            for link in self.bottlenecks()
        ]
        header = ["bottleneck", "load", f"price per {unit}"]
        return Table(header, rows) if rows else ""
