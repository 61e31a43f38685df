"""The benchmark's two pictures."""

from pathlib import Path

from matplotlib.figure import Figure

import crpa_model as crpa
from crpa_model.plot.style import COLOURS, new_axes

METHODS = ("auto", "cutting-plane", "subgradient", "reference")
STYLES = {m: {"color": c, "marker": k} for m, c, k in zip(METHODS, COLOURS, "os^D", strict=False)}


def time_against_size(times: dict[float, dict[str, dict[int, float]]], path: Path) -> None:
    """A panel for each gap, with a line for each method."""
    figure = Figure((9, 3.8), layout="constrained")
    for ax, (gap, methods) in zip(figure.subplots(1, 2, sharey=True), times.items(), strict=True):
        for method, seconds in methods.items():
            ax.loglog(list(seconds), list(seconds.values()), **STYLES[method], label=method)
        new_axes(ax).set(xlabel="nodes", ylabel="seconds", title=f"to a gap of {gap:g}")
        ax.set_xticks(list(methods["auto"]), map(str, methods["auto"]))
        ax.set_xticks([], minor=True)
        ax.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right", frameon=False)
    figure.savefig(path, dpi=110)


def gap_against_iteration(solutions: dict[str, crpa.Solution], path: Path) -> None:
    """A line for each method, on one mesh."""
    ax = new_axes(Figure((6.5, 3.8), layout="constrained").add_subplot())
    for name, solution in solutions.items():
        style = STYLES.get(name, {"color": "black", "linestyle": "--"})
        steps = [entry.iteration for entry in solution.history]
        gaps = [entry.gap for entry in solution.history]
        ax.loglog(steps, gaps, **style, markevery=0.1, markersize=4, label=name)
    ax.set(xlabel="iteration", ylabel="gap", title="15 nodes, 3 sessions")
    ax.grid(alpha=0.3)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.figure.savefig(path, dpi=110)
