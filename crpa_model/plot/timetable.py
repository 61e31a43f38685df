"""Who sends when, under shared air."""

from collections.abc import Hashable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from crpa_model.model.errors import InputError
from crpa_model.model.solution import Solution
from crpa_model.plot.labels import CHANNEL_COLOURS, WHOLE, channel_colours
from crpa_model.plot.style import literal, new_axes

MOST_NAMED = 50  # senders
LETTER = 0.013  # the share of the time that a letter of a label takes


def timetable(solution: Solution, ax: Axes | None = None) -> Axes:
    """A row for each sender, with a bar for each slot, in the colour of the sender's channel."""
    if solution.air is None:
        raise InputError("only a solution under shared air has a timetable")
    ax, (colours, channels) = new_axes(ax), channel_colours(solution.air)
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
            "facecolor": colours.get(node, CHANNEL_COLOURS[1]),
            "edgecolor": "0.35",
            "linewidth": 0.4,
        }
        ax.broken_barh([span[:2] for span in spans], (row - 0.4, 0.8), **look)
        for start, share, links in spans if len(senders) <= MOST_NAMED / 2 else ():
            label = ", ".join(literal(solution.links[link][1], WHOLE) for link in links)
            if LETTER * len(label) < share:
                ax.text(start + share / 2, row, label, size=8, ha="center", va="center")
    if len(senders) <= MOST_NAMED:
        ax.set_yticks(range(len(senders)), [literal(node, WHOLE) for node in senders], size=8)
    else:
        ax.set_yticks([])
    ax.set(xlim=(0, 1), ylim=(len(senders) - 0.4, -0.6), ylabel="sender")
    ax.set_xlabel("share of the time; a bar names its receivers where there is room")
    if legend := channel_legend(channels):
        ax.legend(handles=legend, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def channel_legend(channels: dict[Hashable, str]) -> list[Patch]:
    """A legend's entries for the first channels, given with their colours."""
    return [
        Patch(facecolor=colour, edgecolor="0.35", label=f"channel {literal(name, WHOLE)}")
        for name, colour in list(channels.items())[:14]
    ]
