"""A study in brief: for each point and variant, how the draws ended and their means."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from crpa_model.model.text import format_table, rate_unit
from crpa_model.study.design.cases import Study
from crpa_model.study.design.grid import Plain
from crpa_model.study.folder.journal import Journal
from crpa_model.study.folder.record import STATUSES
from crpa_model.study.report.intervals import CONFIDENCE, Interval, mean_interval, ratio_interval
from crpa_model.study.report.latex import column, escape, tabular
from crpa_model.study.report.samples import SHARE, samples_at

MOST_LINES_SHOWN = 200
SHARE_TITLE = "share of optimum (%)"


@dataclass(frozen=True)
class Group:
    """The draws of one variant at one point: their `statuses`, and the `means` by measure."""

    parameters: dict[str, Plain]
    scheme: str
    method: str
    unit: str
    statuses: Counter[str]
    means: dict[str, Interval]

    @property
    def counts(self) -> dict[str, int]:
        """The statuses in their order; "feasible" only in a study that has a heuristic."""
        return {s: self.statuses[s] for s in STATUSES if s != "feasible" or "gap" in self.means}

    @property
    def solved(self) -> int:
        """How many draws have a solution."""
        return self.statuses.total() - self.statuses["infeasible"] - self.statuses["error"]


def summarise(journal: Journal, baseline: str | None) -> list[Group]:
    """The groups that have a finished case, by point and variant.

    The gap is a measure only where some heuristic is judged by it.
    """
    grid = journal.study.grid
    groups = [
        Group(
            grid.labels(point),
            sample.scheme,
            sample.method,
            sample.unit,
            sample.statuses,
            {
                name: ratio_interval(values) if name == "gain" else mean_interval(values)
                for name, values in sample.values.items()
            },
        )
        for point in range(grid.points)
        for sample in samples_at(journal, point, baseline)
        if sample.statuses
    ]
    if not any(group.statuses["feasible"] for group in groups):
        for group in groups:
            del group.means["gap"]
    return groups


def count_statuses(groups: Iterable[Group]) -> dict[str, int]:
    """How many cases ended in each way."""
    total = sum((group.statuses for group in groups), Counter[str]())
    return {status: total[status] for status in STATUSES if status != "feasible" or total[status]}


def common_rate_unit(groups: list[Group]) -> tuple[float, str]:
    """The divisor and the unit in which the groups' rates read best."""
    units = " | ".join(sorted({group.unit for group in groups} - {""}))
    rates = sorted(group.means["geomean_rate"].mean for group in groups if group.unit)
    return rate_unit(rates[len(rates) // 2], units) if rates else (1.0, "no unit")


def has_shares(groups: list[Group], study: Study) -> bool:
    """Whether there are shares of the optimum that are worth showing."""
    return study.judges_methods and any(math.isfinite(g.means[SHARE].mean) for g in groups)


def _columns(groups: list[Group], study: Study, baseline: str | None) -> dict[str, list[Interval]]:
    """The means that a summary shows, by title, for each group."""
    divisor, unit = common_rate_unit(groups)
    shown = [
        ("utility", "utility", 1.0, True),
        (f"geomean rate ({unit})", "geomean_rate", divisor, True),
        ("gap", "gap", 1.0, groups and "gap" in groups[0].means),
        (SHARE_TITLE, SHARE, 0.01, has_shares(groups, study)),
        (f"gain over {baseline}", "gain", 1.0, baseline),
    ]
    return {
        title: [Interval(*(value / scale for value in group.means[measure])) for group in groups]
        for title, measure, scale, wanted in shown
        if wanted
    }


def _labels(group: Group) -> list[str]:
    """The cells that say which group a row is, and how many of its draws were solved."""
    solved = f"{group.solved}/{group.statuses.total()}"
    return [*map(str, group.parameters.values()), group.scheme, group.method, solved]


def latex_summary(groups: list[Group], study: Study, baseline: str | None) -> str:
    """The groups as a LaTeX table. Where there are shares of the optimum, the gap is left out."""
    means = _columns(groups, study, baseline)
    if SHARE_TITLE in means:
        means.pop("gap", None)
    names = [*(axis.name for axis in study.grid.axes), "scheme", "method", "solved"]
    labels = [list(map(_label, each)) for each in zip(names, *map(_labels, groups), strict=True)]
    header, *rows = zip(*labels, *(column(*each) for each in means.items()), strict=True)
    caption = f"Means over the solved draws, with {CONFIDENCE:.0%} confidence intervals."
    return tabular(caption, len(names) - 1, header, rows)


def _label(text: str) -> str:
    """A cell of text, with a true minus sign if it is a negative number."""
    return f"${text}$" if re.fullmatch(r"-\d+(\.\d+)?", text) else escape(text)


def format_summary(groups: list[Group], journal: Journal, baseline: str | None) -> str:
    """The groups as a table, and the count of each outcome."""
    study, columns = journal.study, _columns(groups, journal.study, baseline)
    header = [*(axis.name for axis in study.grid.axes), "scheme", "method", "solved", *columns]
    rows = [
        [*_labels(group), *map(str, means)]
        for group, *means in zip(groups[:MOST_LINES_SHOWN], *columns.values(), strict=False)
    ]
    counts = ", ".join(f"{n} {status}" for status, n in count_statuses(groups).items() if n)
    lines = [
        format_table(header, rows),
        *[f"and {len(groups) - len(rows)} more in summary.csv"] * (len(groups) > len(rows)),
        f"\nMeans over the solved draws, with {CONFIDENCE:.0%} confidence intervals.",
        f"{len(journal)} of {study.size(journal.draws)} cases finished: {counts}.",
    ]
    return "\n".join(lines)
