"""What all pictures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes

from crpa_model.model.problem import ALL_SCHEMES

# The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000"]
_DASHES = ["-", "--", ":", "-.", (0, (6, 2, 1, 2, 1, 2)), (0, (8, 2))]
_MARKERS = "os^DvPX"

COLUMN_INCHES = 3.5  # of a paper in two columns
_FOR_PRINT: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "figure.labelsize": 8,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 3.2,  # long enough to show the dashes on both sides of a marker
    "legend.columnspacing": 1.0,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse the default, Type 3
    "svg.hashsalt": "crpa",  # the same ids in every run
}


@contextmanager
def for_print() -> Iterator[None]:
    """Settings for figures of one column's width. Draw and save such a figure inside it."""
    with matplotlib.rc_context(_FOR_PRINT):
        yield


def scheme_style(name: str, index: int) -> dict[str, Any]:
    """A scheme's colour, dashes and marker; a built-in one has the same in every picture."""
    return style_at(ALL_SCHEMES.index(name) if name in ALL_SCHEMES else len(ALL_SCHEMES) + index)


def style_at(place: int) -> dict[str, Any]:
    """A colour, dashes and a marker; the first ones are the clearest."""
    return {
        "color": COLOURS[place % len(COLOURS)],
        "linestyle": _DASHES[place % len(_DASHES)],
        "marker": _MARKERS[place % len(_MARKERS)],
    }


def new_axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object, most: int = 28) -> str:
    """A user's name as a short label in which matplotlib finds no mathematics or markup."""
    label = "".join(c if c.isprintable() else " " for c in str(text))
    label = (
        label if len(label) <= most else label[: most // 3] + "…" + label[most // 3 + 1 - most :]
    )
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")
