"""A study's pictures: means along a parameter, or the distribution where nothing varies."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crpa_model.model.checks import Floats
from crpa_model.plot.profile import MOST_STEPS, share_profile
from crpa_model.plot.style import (
    COLUMN_INCHES,
    for_print,
    literal,
    new_axes,
    scheme_style,
    style_at,
)
from crpa_model.study.design.cases import Study
from crpa_model.study.design.grid import Axis
from crpa_model.study.folder.journal import Journal
from crpa_model.study.report.canvas import Album, add_legend, new_figure
from crpa_model.study.report.intervals import CONFIDENCE
from crpa_model.study.report.samples import SHARE, Sample, samples_at
from crpa_model.study.report.summary import Group, common_rate_unit, has_shares

MOST_PANELS = 12


@for_print()
def draw_study(journal: Journal, groups: list[Group], baseline: str | None, album: Album) -> None:
    """Save rates and utility; gain for a baseline; and gap, share and profile for heuristics."""
    study, (divisor, unit) = journal.study, common_rate_unit(groups)
    varied = [axis for axis in study.grid.axes if len(axis.values) > 1]
    samples = [] if varied else samples_at(journal, 0, baseline)
    pictures = [
        ("rates", "geomean_rate", divisor, f"geometric-mean rate ({unit})"),
        ("utility", "utility", 1.0, "utility"),
    ]
    if baseline:
        pictures.append(("gain", "gain", 1.0, f"ratio of rates to {literal(baseline)}"))
    if study.has_heuristic and "gap" in groups[0].means:
        pictures.append(("gap", "gap", 1.0, "gap to the bound"))
    if has_shares(groups, study):
        pictures.append(("share", SHARE, 0.01, "share of the optimum (%)"))
        _draw_profile(journal, album)
    for name, measure, scale, title in pictures:
        if varied:
            figure = _trends(study, groups, varied, measure, scale)
            label = figure.supylabel if len(figure.axes) > 1 else figure.axes[0].set_ylabel
            label(title)
        else:
            figure, ax = new_figure()
            for sample in samples:
                draw_distribution(ax, sample.values[measure] / scale, **_look(study, sample))
            ax.set_xlabel(title)
        drawn = [group for group in groups if measure != "gain" or group.scheme != baseline]
        add_legend(figure, _absences(study, drawn, measure))
        album.add(name, figure)


def _draw_profile(journal: Journal, album: Album) -> None:
    """The performance profile over all draws at all points, unless a solved one lacks its share."""
    study = journal.study
    shares: list[list[Floats]] = [[] for _ in study.variants]
    looks: dict[int, dict[str, Any]] = {}
    for point in range(study.grid.points):
        for variant, sample in enumerate(samples_at(journal, point, None)):
            if (np.isnan(sample.values[SHARE]) != np.isnan(sample.values["utility"])).any():
                return
            shares[variant].append(sample.values[SHARE])
            if sample.scheme or variant not in looks:
                looks[variant] = _look(study, sample)
    figure, ax = new_figure()
    share_profile(ax, list(map(np.concatenate, shares)), list(looks.values()))
    add_legend(figure)
    album.add("profile", figure)


def draw_distribution(ax: Axes, values: Floats, **look: Any) -> None:
    """For each level, the share of the finite values that are no higher."""
    ordered = np.sort(values[np.isfinite(values)])
    if count := len(ordered):
        ranks = np.linspace(1, count, min(count, MOST_STEPS)).round().astype(int)
        levels, shares = np.r_[ordered[0], ordered[ranks - 1]], np.r_[0, ranks / count]
        ax.step(levels, shares, where="post", markevery=0.25, **look)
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
        title = "\n".join(f"{literal(name, 14)} = {literal(value, 14)}" for name, value in settings)
        panels[title][group.scheme, group.method].append(group)
    count = min(len(panels), MOST_PANELS)
    columns = 1 if count < 4 else 2
    rows = math.ceil(count / columns)
    figure = Figure((COLUMN_INCHES, 0.9 + 1.5 * rows), layout="constrained")
    for index, (title, lines) in enumerate(list(panels.items())[:count]):
        ax = new_axes(figure.add_subplot(rows, columns, index + 1))
        if index and along.numeric:
            ax.sharey(figure.axes[0])
        _draw_means(ax, study, along, list(lines.values()), measure, scale)
        ax.set_title(title)
    left_out = f";\nthe first {count} of {len(panels)} panels" * (count < len(panels))
    figure.suptitle(f"means with {CONFIDENCE:.0%} confidence intervals{left_out}")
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
            ax.errorbar(places[order], mean, [mean - low, high - mean], capsize=2, **look)
    if not along.numeric:
        names = [literal(label, 20) for label in along.labels]
        ax.set_xticks(range(len(names)), names, rotation=20, ha="right")
        ax.set_xlim(-0.5, len(names) - 0.5)
    elif len(along.labels) <= 6:
        ax.set_xticks(np.array(along.labels))
    ax.set_xlabel(literal(along.name))
    ax.grid(alpha=0.3)


def _look(study: Study, of: Group | Sample) -> dict[str, Any]:
    """A line's label and style. No two differ in colour alone, so that they can be printed in grey.

    Of several schemes and methods, colour and marker tell the scheme, and dashes the method.
    """
    schemes, methods = list(study.schemes), list(study.methods)
    look = scheme_style(of.scheme, schemes.index(of.scheme) if of.scheme in schemes else 0)
    if len(methods) == 1:
        return look | {"label": literal(of.scheme)}
    by_method = style_at(methods.index(of.method))
    if len(schemes) < 2:
        return by_method | {"label": literal(of.method)}
    label = f"{literal(of.scheme, 20)}, {literal(of.method, 20)}"
    hollow = {"markerfacecolor": "white"} if methods.index(of.method) % 2 else {}
    return look | hollow | {"linestyle": by_method["linestyle"], "label": label}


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
