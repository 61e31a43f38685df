"""Performance profiles, after Dolan and Moré: how often a method comes how near to the best.

Each function takes one value for each problem and method, which is NaN where the method failed. A
curve that lies higher is better, and one that ends below 100 % has failures.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from crpa_model.model.checks import Floats

MOST_STEPS = 1000  # of a curve; more cannot be seen
MARKERS = 5  # on a curve

Looks = Sequence[Mapping[str, Any]]  # for each method, its label and the style of its line


def share_profile(ax: Axes, shares: Sequence[Floats], looks: Looks) -> None:
    """For each level, the problems on which a method reaches that share of the optimum."""
    losses = [100 * (1 - each) for each in shares]
    widest = 1.05 * float(np.nanmax(losses, initial=1.0))
    levels = np.linspace(0, min(widest, 100), MOST_STEPS)
    _curves(ax, losses, levels, 100 - levels, looks)
    ax.set(xlim=(100 + 0.02 * levels[-1], 100 - levels[-1]))
    ax.set(xlabel="share of the optimum (%)", ylabel="problems that reach it (%)")


def time_profile(ax: Axes, seconds: Sequence[Floats], looks: Looks) -> None:
    """For each factor, the problems on which a method is within that factor of the fastest."""
    times = np.maximum(seconds, 1e-9)
    ratios = times / np.fmin.reduce(times)
    levels = np.geomspace(1, 1.5 * np.nanmax(ratios, initial=2.0), MOST_STEPS)
    _curves(ax, list(ratios), levels, levels, looks)
    ax.set(xscale="log", xlim=(levels[-1] ** -0.02, levels[-1]))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if levels[-1] < 200 else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(xlabel="time over that of the fastest method", ylabel="problems within it (%)")


def _curves(
    ax: Axes, costs: Sequence[Floats], levels: Floats, places: Floats, looks: Looks
) -> None:
    """Draw, at each of the `places`, the per cent of each method's costs within that level."""
    for index, (own, look) in enumerate(zip(costs, looks, strict=True)):
        within = np.searchsorted(np.sort(own), levels, side="right")  # NaN sorts last
        # Each curve has its markers elsewhere, so that curves which coincide can all be seen.
        spacing = len(levels) // MARKERS
        marked = int((index + 0.5) / len(looks) * spacing), spacing
        ax.step(places, 100 * within / len(own), where="post", markevery=marked, **look)
    ax.set_ylim(-3, 103)
    ax.grid(alpha=0.3)
