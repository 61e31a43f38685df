"""A solution's sessions, links and slots as tables, for spreadsheets and for pandas."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from crpa_model.model.checks import choice
from crpa_model.model.frames import NAN, frame
from crpa_model.model.slot import powers_of

if TYPE_CHECKING:
    import pandas as pd

    from crpa_model.model.solution import Solution

Cell: TypeAlias = str | int | float | None
Show: TypeAlias = Callable[[Hashable], Any]  # what stands in a cell for a node's label


class Table(NamedTuple):
    """Column titles with their units, and rows of text, numbers and None for an empty cell."""

    header: list[str]
    rows: list[list[Cell]]

    def lines(self) -> list[list[Cell]]:
        """The header, then the rows."""
        return [list(self.header), *self.rows]


def table_frame(solution: Solution, name: str) -> pd.DataFrame:
    """One of the `TABLES`, with the nodes' own labels, and titles such as min_rate."""
    header, rows = TABLES[choice(name, TABLES, "table")](solution, lambda label: label)
    titles = [title.partition(" (")[0].replace(" ", "_") for title in header]
    return frame(([NAN if cell is None else cell for cell in row] for row in rows), titles)


def _sessions(solution: Solution, show: Show) -> Table:
    rates = [f"{title} ({solution.unit})" for title in ("rate", "min rate", "max rate")]
    table = Table(["session", "name", "from", "to", *rates], [])
    for index, session in enumerate(solution.sessions):
        ends = [
            show(end[0]) if len(end) == 1 else " | ".join(map(str, end))
            for end in (session.sources, session.destinations)
        ]
        rate = float(solution.rates[index])
        table.rows.append([index, session.label, *ends, rate, session.min_rate, session.max_rate])
    return table


def _links(solution: Solution, show: Show) -> Table:
    scheduled: dict[int, float] = {}
    for slots in solution.schedule.values():
        for slot in slots:
            for link, rate in zip(slot.links, slot.rates.tolist(), strict=True):
                scheduled[link] = scheduled.get(link, 0.0) + slot.share * rate
    unit, loads, prices = solution.unit, solution.loads.tolist(), solution.prices.tolist()
    return Table(
        ["link", "from", "to", f"load ({unit})", f"scheduled ({unit})", f"price (per {unit})"],
        [
            [link, show(tx), show(rx), loads[link], scheduled.get(link), prices[link]]
            for link, (tx, rx) in enumerate(solution.links)
        ],
    )


def _slots(solution: Solution, show: Show) -> Table:
    header = ["node", "slot", "time share", "order", "link", "to", "power (W)"]
    table = Table([*header, f"rate ({solution.unit})", "band share"], [])
    timed, given = solution.air is not None, solution.air.channels if solution.air else None
    channels = given if isinstance(given, dict) else {}
    table.header.extend(["start"] * timed + ["channel"] * bool(channels))
    for node, slots in solution.schedule.items():
        for index, slot in enumerate(slots):
            when: list[Cell] = [slot.start, channels.get(node)]
            del when[timed + bool(channels) :]
            for order, link in enumerate(slot.links):
                receiver, rate = show(solution.links[link][1]), float(slot.rates[order])
                power = float(powers_of(slot.covariances[order]).sum())
                band = None if slot.bands is None else float(slot.bands[order].mean())
                table.rows.append(
                    [show(node), index, slot.share, order, link, receiver, power, rate, band, *when]
                )
    return table


TABLES = {"sessions": _sessions, "links": _links, "slots": _slots}
