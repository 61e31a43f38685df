"""The outcome of one case, and its line of JSON."""

import json
from dataclasses import dataclass, field, fields
from typing import Any

from crpa_model.io.results.json_values import pack_number, unpack_number
from crpa_model.io.section import Check, list_of, one_of, string, table, whole
from crpa_model.study.design.cases import Case

NAN = float("nan")
STATUSES = ("optimal", "limit", "feasible", "infeasible", "error")


@dataclass(frozen=True)
class Record:
    """What is kept of a case. Where there is no solution, its numbers are NaN.

    Attributes:
        case: Its place in the study.
        seed: What `make_problem` was given.
        scheme: The scheme's name; empty if it was to be that of a problem which was never made.
        problem: The problem's fingerprint; empty if it was never made.
        recipe: The digest of the code that made the problem; see `Parcel`.
        error: Why there is no solution.
        share_of_optimum: NaN also where it has no meaning, and in lines of formats 1 and 2.
        build: The digest of the toolkit and the libraries that solved it; empty in those lines.
    """

    case: Case
    seed: int
    scheme: str
    status: str = "error"
    problem: str = ""
    recipe: str = ""
    utility: float = NAN
    upper_bound: float = NAN
    gap: float = NAN
    rates: list[float] = field(default_factory=list)
    unit: str = ""
    iterations: int = 0
    seconds: float = NAN
    notes: str = ""
    error: str = ""
    share_of_optimum: float = NAN
    build: str = ""

    def to_line(self) -> bytes:
        """Strict JSON, with its line break."""
        values = {k: pack_number(v) if isinstance(v, float) else v for k, v in vars(self).items()}
        return json.dumps(values, separators=(",", ":")).encode() + b"\n"

    @classmethod
    def from_line(cls, line: bytes) -> "Record | None":
        """The inverse of `to_line`; None for a line that is torn or damaged."""
        try:
            values = _SINCE_FORMAT_3 | table(json.loads(line), "a record")
            checked = {f.name: _CHECKS.get(f.name, string)(values[f.name], "") for f in fields(cls)}
        except (ValueError, KeyError, TypeError, RecursionError):
            return None
        return cls(**checked)


_SINCE_FORMAT_3 = {"share_of_optimum": "nan", "build": ""}
_CHECKS: dict[str, Check[Any]] = {
    "case": lambda value, what: Case(*list_of(whole())(value, what)),
    "status": one_of(STATUSES),
    "rates": list_of(unpack_number),
    **dict.fromkeys(("seed", "iterations"), whole()),
    **dict.fromkeys(
        ("utility", "upper_bound", "gap", "share_of_optimum", "seconds"), unpack_number
    ),
}
