"""Rows as a pandas DataFrame. pandas is optional, so it is imported only here, on first use."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from crpa_model.model.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from crpa_model.model.solution import Solution

NAN = float("nan")
SOLUTION_COLUMNS = ("scheme", "method", "status", "utility", "upper_bound", "gap")


def frame(rows: Iterable[Any], columns: list[str] | None = None) -> pd.DataFrame:
    """A DataFrame of rows, which are dicts, or else lists in the order of `columns`."""
    try:
        import pandas as pd
    except ImportError:
        raise InputError(
            'to_frame needs pandas: run pip install pandas, or pip install ".[pandas]" in a clone'
        ) from None
    return pd.DataFrame(list(rows), columns=columns)


def solutions_frame(
    solutions: Mapping[str, Solution], failures: Mapping[str, str], **extra: Mapping[str, Any]
) -> pd.DataFrame:
    """A row for each named solution, and one with the `error` of each name that has none.

    Each of `extra` is a further column, as a value for each solution's name.
    """
    rows = [
        {"name": name}
        | {column: getattr(each, column) for column in SOLUTION_COLUMNS}
        | {"share_of_optimum": NAN if each.share_of_optimum is None else each.share_of_optimum}
        | {column: values[name] for column, values in extra.items()}
        | {f"rate_{session}": rate for session, rate in enumerate(each.rates.tolist())}
        | {"iterations": each.iterations, "seconds": each.seconds, "unit": each.unit, "error": ""}
        for name, each in solutions.items()
    ]
    rows += [{"name": name, "status": "error", "error": why} for name, why in failures.items()]
    return frame(rows)
