"""Who sends when, under shared air."""

from collections.abc import Hashable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from crpa_model.model.air import SharedAir
from crpa_model.model.errors import InputError
from crpa_model.model.solution import Solution
from crpa_model.plot.style import COLOURS, literal, new_axes

MOST_NAMED = 50  # senders
LETTER = 0.013  # the share of the time that a letter of a label takes


def timetable(solution: Solution, ax: Axes | None = None) -> Axes:
    """A row for each sender, with a bar for each slot, in the colour of the sender's channel."""
    if solution.air is None:
        raise InputError("only a solution under shared air has a timetable")
    ax, (colours, legend) = new_axes(ax), channel_colours(solution.air)
    senders = [node for node, slots in solution.schedule.items() if slots]
    for row, node in enumerate(senders):
        spans: list[
            tuple[float, float, list[int]]
        ] = []  # slots in a row for the same links are one
        for slot in sorted(solution.schedule[node], key=lambda slot: slot.start or 0.0):
            start, share, links = slot.start or 0.0, slot.share, sorted(slot.links)
            if spans and spans[-1][2] == links and spans[-1][0] + spans[-1][1] > start - 1e-9:
                start, before, _ = spans.pop()
                share += before
            spans.append((start, share, links))
        look: dict[str, Any] = {
            "facecolor": colours.get(node, COLOURS[0]),
            "edgecolor": "white",
            "linewidth": 0.4,
        }
        ax.broken_barh([span[:2] for span in spans], (row - 0.4, 0.8), **look)
        for start, share, links in spans if len(senders) <= MOST_NAMED / 2 else ():
            label = ", ".join(literal(solution.links[link][1], 12) for link in links)
            if LETTER * len(label) < share:
                ax.text(
                    start + share / 2, row, label, color="white", size=7, ha="center", va="center"
                )
    if len(senders) <= MOST_NAMED:
        ax.set_yticks(range(len(senders)), [literal(node, 16) for node in senders], size=8)
    else:
        ax.set_yticks([])
    ax.set(xlim=(0, 1), ylim=(len(senders) - 0.4, -0.6), ylabel="sender")
    ax.set_xlabel("share of the time; a bar names its receivers where there is room")
    if legend:
        ax.legend(handles=legend, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def channel_colours(air: SharedAir | None) -> tuple[dict[Hashable, str], list[Patch]]:
    """Each sender's colour, and the legend's entries; none if there are no channels to tell."""
    channels = air.channels if air and isinstance(air.channels, dict) else {}
    names = sorted({*channels.values()}, key=lambda name: (isinstance(name, str), name))
    colours = {name: COLOURS[index % len(COLOURS)] for index, name in enumerate(names)}
    legend = [Patch(color=colours[name], label=f"channel {literal(name)}") for name in names[:14]]
    return {node: colours[channel] for node, channel in channels.items()}, legend
