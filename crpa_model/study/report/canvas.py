"""Figures for one column of a paper, and the formats that they are saved in."""

import io
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from crpa_model.io.files import write_atomically
from crpa_model.model import checks
from crpa_model.plot.style import COLUMN_INCHES, new_axes

# Without the time of writing, the same results give the same file.
METADATA: dict[str, dict[str, Any]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
LEGEND_ROW_INCHES = 0.16
LONGEST_PAIRED_LABEL = 22  # two labels up to this length fit side by side


def checked_formats(plots: Any) -> tuple[str, ...]:
    """The formats that the argument `plots` asks for: True, False, a format or several."""
    if not isinstance(plots, Iterable):
        return ("png",) * bool(plots)
    return tuple(
        {checks.choice(each, METADATA, "format of plots"): 0 for each in checks.several(plots)}
    )


def file_names(pictures: Iterable[str], formats: Collection[str]) -> tuple[str, ...]:
    """The files of these pictures."""
    return tuple(f"{picture}.{kind}" for picture in pictures for kind in formats)


@dataclass(frozen=True)
class Album:
    """Saves pictures in a `folder` in each of the `formats`, but never over a `foreign` file."""

    folder: Path
    formats: tuple[str, ...]
    foreign: Collection[str] = ()

    def add(self, picture: str, figure: Figure) -> None:
        """Save a figure under this name."""
        for name in file_names([picture], self.formats):
            if name not in self.foreign:
                save(figure, self.folder / name)


def new_figure() -> tuple[Figure, Axes]:
    """A figure of one panel, of which pyplot knows nothing."""
    figure = Figure((COLUMN_INCHES, 2.3), layout="constrained")
    return figure, new_axes(figure.add_subplot())


def add_legend(figure: Figure, remarks: Iterable[str] = ()) -> None:
    """Put one legend for all panels below them, and make the figure taller by as much."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    entries |= {remark: Line2D([], [], linestyle="") for remark in remarks}
    if entries:
        longest = max(len(line) for label in entries for line in label.split("\n"))
        columns = 2 if longest <= LONGEST_PAIRED_LABEL else 1
        rows = sum(1 + label.count("\n") for label in entries) / columns
        figure.set_figheight(figure.get_figheight() + LEGEND_ROW_INCHES * rows)
        figure.legend([*entries.values()], [*entries], loc="outside lower center", ncols=columns)


def save(figure: Figure, path: Path) -> None:
    """Write atomically, in the format of the name's suffix."""
    content, kind = io.BytesIO(), path.suffix[1:]
    figure.savefig(content, format=kind, dpi=200, metadata=METADATA[kind])
    write_atomically(path, content.getvalue())
