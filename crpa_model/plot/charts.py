"""Charts of bounds, regions and schemes."""

from collections.abc import Hashable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from crpa_model.analysis.comparison import Comparison
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError
from crpa_model.model.slot import powers_of
from crpa_model.model.solution import Solution
from crpa_model.model.text import rate_unit
from crpa_model.plot.style import COLOURS, literal, new_axes, scheme_style

MOST_BARS = 8  # sessions; more are drawn as a distribution


def convergence(solution: Solution, ax: Axes | None = None) -> Axes:
    """The upper bound and the feasible utility at each iteration."""
    ax = new_axes(ax)
    iterations, utilities, bounds = np.reshape([h[:3] for h in solution.history], (-1, 3)).T
    marker = "o" if len(iterations) <= 40 else None
    ax.plot(iterations, bounds, "--", color=COLOURS[5], marker=marker, ms=3, label="upper bound")
    ax.plot(iterations, utilities, color=COLOURS[0], marker=marker, ms=3, label="feasible utility")
    climb = bounds[-1] - utilities[0] if len(iterations) else 0.0
    if climb > 0 and bounds[0] > bounds[-1] + 2 * climb:  # the first bounds would flatten the rest
        ax.set_ylim(utilities[0] - 0.1 * climb, bounds[-1] + 2 * climb)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(
        xlabel="iteration",
        ylabel="objective" if solution.tolls else f"utility of rates in {solution.unit}",
    )
    ax.set_title(
        f"{literal(solution.scheme)} by {literal(solution.method)}: gap {solution.gap:.1e}"
    )
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def spectrum(solution: Solution, node: Hashable, ax: Axes | None = None) -> Axes:
    """A node's mean power on each subcarrier, stacked by link."""
    if not isinstance(node, Hashable) or node not in solution.schedule:
        raise InputError(f"the solution has no node {node!r}")
    by_link: dict[int, Floats] = {}
    for slot in solution.schedule[node]:
        for link, covariance in zip(slot.links, slot.covariances, strict=True):
            by_link[link] = by_link.get(link, 0.0) + 1e3 * slot.share * np.ravel(
                powers_of(covariance)
            )
    ax, ranked = new_axes(ax), sorted(by_link, key=lambda link: -by_link[link].sum())
    layers = [(f"link {k} to {literal(solution.links[k][1])}", by_link[k]) for k in ranked]
    if len(layers) > len(COLOURS):
        rest = [powers for _, powers in layers[len(COLOURS) - 1 :]]
        layers[len(COLOURS) - 1 :] = [(f"{len(rest)} more links", np.sum(rest, axis=0))]
    below: Floats | float = 0.0
    for (label, powers), colour in zip(layers, COLOURS, strict=False):
        edges = np.arange(len(powers) + 1) - 0.5
        ax.stairs(below + powers, edges, baseline=below, fill=True, color=colour, label=label)
        below = below + powers
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="subcarrier", ylabel="mean power (mW)")
    ax.set_title(f"node {literal(node)}" + " is silent" * (not layers))
    if layers:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def region(regions: Mapping[str, Floats], ax: Axes | None = None) -> Axes:
    """The result of `capacity_region` for two links: each scheme's boundary."""
    if any(np.shape(points)[1:] != (2,) for points in regions.values()):
        raise InputError("a region can be drawn only for two links")
    ax = new_axes(ax)
    for index, (name, points) in enumerate(regions.items()):
        style = scheme_style(name, index)
        style.update(
            marker=None, linewidth=max(4 - 0.6 * index, 1)
        )  # ever thinner, as some coincide
        ax.plot(*points.T, **style, label=literal(name))
    ax.set(xlabel="rate of first link (bit/s/Hz)", ylabel="rate of second link (bit/s/Hz)")
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def schemes(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """The result of `compare`: the sessions' rates under each scheme, and its gain."""
    ax, base = new_axes(ax), comparison[comparison.baseline]
    divisor, unit = rate_unit(base.rates.mean(), base.unit)
    places, width = np.arange(len(base.rates)), 0.8 / len(comparison)
    for index, (name, solution) in enumerate(comparison.items()):
        gain, rates, style = (
            comparison.gain(name),
            solution.rates / divisor,
            scheme_style(name, index),
        )
        label = literal(name) + ("" if np.isnan(gain) else f"  ×{gain:.2f}")
        if len(places) <= MOST_BARS:
            ax.bar(
                places - 0.4 + (index + 0.5) * width,
                rates,
                width,
                color=style["color"],
                label=label,
            )
        else:
            ax.plot(places + 1, np.sort(rates), **style, ms=3, label=label)
    for name in comparison.failures:
        ax.plot([], [], linestyle="", label=f"{literal(name)}: no solution")
    if len(places) <= MOST_BARS:
        labels = [literal(session.label, 16) for session in base.sessions]
        slant = 25 if sum(map(len, labels)) > 50 else 0
        ax.set_xticks(places, labels, rotation=slant, ha="right" if slant else "center")
        ax.set_xlabel("session")
    else:
        ax.set_xlabel("sessions, from slowest to fastest")
        ax.set_yscale(
            "log" if all(each.rates.min() > 0 for each in comparison.values()) else "linear"
        )
    ax.set_ylabel(f"rate ({unit})")
    ax.grid(axis="y", alpha=0.3)
    ax.set_axisbelow(True)
    title = f"gain over {literal(comparison.baseline)}"
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax
