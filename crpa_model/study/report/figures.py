"""A study's pictures: means along a parameter, or the distribution where nothing varies."""

import io
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from crpa_model.io.files import write_atomically
from crpa_model.model.checks import Floats
from crpa_model.plot.style import literal, new_axes, scheme_style, style_at
from crpa_model.study.design.cases import Study
from crpa_model.study.design.grid import Axis
from crpa_model.study.folder.journal import Journal
from crpa_model.study.report.intervals import CONFIDENCE
from crpa_model.study.report.samples import Sample, samples_at
from crpa_model.study.report.summary import Group, common_rate_unit

MOST_PANELS = 12
MOST_STEPS = 1000  # of a distribution; more cannot be seen


def draw_study(journal: Journal, groups: list[Group], baseline: str | None) -> None:
    """Save rates.png and utility.png; gain.png for a baseline; and gap.png for heuristics."""
    study, (divisor, unit) = journal.study, common_rate_unit(groups)
    varied = [axis for axis in study.grid.axes if len(axis.values) > 1]
    samples = [] if varied else samples_at(journal, 0, baseline)
    pictures = [
        ("rates.png", "geomean_rate", divisor, f"geometric-mean rate ({unit})"),
        ("utility.png", "utility", 1.0, "utility"),
    ]
    if baseline:
        pictures.append(("gain.png", "gain", 1.0, f"ratio of rates to {literal(baseline)}"))
    if study.has_heuristic and "gap" in groups[0].means:
        pictures.append(("gap.png", "gap", 1.0, "gap to the bound"))
    for name, measure, scale, title in pictures:
        if varied:
            figure = _trends(study, groups, varied, measure, scale)
            figure.supylabel(title, fontsize="medium")
        else:
            figure, ax = new_figure()
            for sample in samples:
                draw_distribution(ax, sample.values[measure] / scale, **_look(study, sample))
            ax.set_xlabel(title)
        drawn = [group for group in groups if measure != "gain" or group.scheme != baseline]
        _legend(figure, _absences(study, drawn, measure))
        save(figure, journal.path.with_name(name))


def new_figure() -> tuple[Figure, Axes]:
    """A figure of one panel, of which pyplot knows nothing."""
    figure = Figure((6.4, 4.0), layout="constrained")
    return figure, new_axes(figure.add_subplot())


def save(figure: Figure, path: Path) -> None:
    """Write a PNG atomically."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=120)
    write_atomically(path, content.getvalue())


def draw_distribution(ax: Axes, values: Floats, **look: Any) -> None:
    """For each level, the share of the finite values that are no higher."""
    ordered = np.sort(values[np.isfinite(values)])
    if count := len(ordered):
        ranks = np.linspace(1, count, min(count, MOST_STEPS)).round().astype(int)
        levels, shares = np.r_[ordered[0], ordered[ranks - 1]], np.r_[0, ranks / count]
        ax.step(levels, shares, where="post", **look | {"marker": None})
    ax.set_ylabel("share of draws at or below")
    ax.grid(alpha=0.3)


def _trends(
    study: Study, groups: list[Group], varied: list[Axis], measure: str, scale: float
) -> Figure:
    """Means along the longest numeric axis, with a panel for each setting of the others."""
    along = max(varied, key=lambda axis: (axis.numeric, len(axis.values)))
    panels: dict[str, dict[tuple[str, str], list[Group]]] = defaultdict(lambda: defaultdict(list))
    for group in groups:
        settings = [(a.name, group.parameters[a.name]) for a in varied if a is not along]
        title = "\n".join(f"{literal(name)} = {literal(value)}" for name, value in settings)
        panels[title][group.scheme, group.method].append(group)
    count = min(len(panels), MOST_PANELS)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure((3.2 + 3.2 * columns, 1.2 + 2.8 * rows), layout="constrained")
    for index, (title, lines) in enumerate(list(panels.items())[:count]):
        ax = new_axes(figure.add_subplot(rows, columns, index + 1))
        if index and along.numeric:
            ax.sharey(figure.axes[0])
        _draw_means(ax, study, along, list(lines.values()), measure, scale)
        ax.set_title(title, fontsize="medium")
    left_out = f"; the first {count} of {len(panels)} panels" * (count < len(panels))
    figure.suptitle(f"means with {CONFIDENCE:.0%} confidence intervals{left_out}", size="medium")
    return figure


def _draw_means(
    ax: Axes, study: Study, along: Axis, lines: list[list[Group]], measure: str, scale: float
) -> None:
    for index, line in enumerate(lines):
        labels, look = [group.parameters[along.name] for group in line], _look(study, line[0])
        if along.numeric:
            places = np.array(labels)
        else:  # side by side and unjoined, as names have no order
            aside = 0.4 * ((index + 0.5) / len(lines) - 0.5)
            places = np.array([along.labels.index(label) for label in labels]) + aside
            look["linestyle"] = "none"
        order = np.argsort(places)
        mean, low, high = np.array([group.means[measure] for group in line])[order].T / scale
        if np.isfinite(mean).any():
            ax.errorbar(places[order], mean, [mean - low, high - mean], capsize=3, ms=5, **look)
    if not along.numeric:
        names = [literal(label, 20) for label in along.labels]
        ax.set_xticks(range(len(names)), names, rotation=20, ha="right")
        ax.set_xlim(-0.5, len(names) - 0.5)
    elif len(along.labels) <= 6:
        ax.set_xticks(np.array(along.labels))
    ax.set_xlabel(literal(along.name))
    ax.grid(alpha=0.3)


def _look(study: Study, of: Group | Sample) -> dict[str, Any]:
    """Colour tells the scheme. So do dashes and markers, unless they must tell the method."""
    schemes, methods = list(study.schemes), list(study.methods)
    look = scheme_style(of.scheme, schemes.index(of.scheme) if of.scheme in schemes else 0)
    if len(methods) == 1:
        return look | {"label": literal(of.scheme)}
    by_method = style_at(methods.index(of.method))
    colour = (look if len(schemes) > 1 else by_method)["color"]
    return by_method | {"color": colour, "label": f"{literal(of.scheme)}, {literal(of.method)}"}


def _absences(study: Study, groups: list[Group], measure: str) -> list[str]:
    """A line for each scheme that the picture lacks, in whole or in part."""
    by_label, lines = defaultdict(list), []
    for group in groups:
        by_label[_look(study, group)["label"] or "some problems"].append(group)
    for label, own in by_label.items():
        cases = sum(group.statuses.total() for group in own)
        if unsolved := cases - sum(group.solved for group in own):
            lines.append(f"{label}: no solution\nin {unsolved} of {cases} cases")
        elif blank := sum(math.isnan(group.means[measure].mean) for group in own):
            lines.append(f"{label}: no finite value\nat {blank} of {len(own)} points")
    return lines


def _legend(figure: Figure, remarks: list[str]) -> None:
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    entries |= {remark: Line2D([], [], linestyle="") for remark in remarks}
    if entries:
        figure.legend([*entries.values()], [*entries], loc="outside right center", frameon=False)
