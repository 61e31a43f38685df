"""Compiled loops over sparse columns. NumPy would make several temporary arrays for each."""

from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.compiled import entry


@entry
def add_columns(sizes: Ints, links: Ints, amounts: Floats, weights: Floats, out: Floats) -> None:
    """out += the weighted sum of the columns."""
    end = 0
    for column in range(len(sizes)):
        start, end = end, end + sizes[column]
        if weights[column] != 0:
            for at in range(start, end):
                out[links[at]] += amounts[at] * weights[column]


@entry
def price_columns(sizes: Ints, links: Ints, amounts: Floats, prices: Floats, out: Floats) -> None:
    """out = each column's amounts times their links' prices."""
    end = 0
    for column in range(len(sizes)):
        start, end, total = end, end + sizes[column], 0.0
        for at in range(start, end):
            total += amounts[at] * prices[links[at]]
        out[column] = total


@entry
def list_entries(starts: Ints, columns: Ints, out: Ints) -> None:
    """out = the places of these columns' entries."""
    used = 0
    for column in columns:
        for at in range(starts[column], starts[column + 1]):
            out[used], used = at, used + 1
