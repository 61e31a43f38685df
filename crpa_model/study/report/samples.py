"""The draws at one point of the grid, as arrays."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from crpa_model.analysis.comparison import geometric_mean
from crpa_model.model.checks import Floats
from crpa_model.solving.arguments import method_name
from crpa_model.study.folder.journal import Journal
from crpa_model.study.folder.record import NAN, Record

RATE_MEASURES: dict[str, Callable[[Floats], float]] = {
    "geomean_rate": geometric_mean,
    "total_rate": np.sum,
    "min_rate": np.min,
}
SHARE = "share_of_optimum"
MEASURES = ("utility", *RATE_MEASURES, "iterations", "seconds")


def measures(record: Record) -> dict[str, float]:
    """A case's figures; NaN where it has no solution."""
    if not record.rates:
        return dict.fromkeys(MEASURES, NAN)
    rates = np.array(record.rates)
    return {
        name: float(RATE_MEASURES[name](rates)) if name in RATE_MEASURES else getattr(record, name)
        for name in MEASURES
    }


@dataclass
class Sample:
    """One variant's draws at one point.

    Attributes:
        values: (draws,) for each of `MEASURES`, the gap and the share; NaN without a solution.
        statuses: How many draws ended in each way.
        schemes: The schemes met; `make_problem` may choose a different one for each draw.
        units: The units of rate met.
    """

    method: str
    values: dict[str, Floats]
    statuses: Counter[str] = field(default_factory=Counter)
    schemes: set[str] = field(default_factory=set)
    units: set[str] = field(default_factory=set)

    @property
    def scheme(self) -> str:
        """What tables call the scheme."""
        return _joined(self.schemes)

    @property
    def unit(self) -> str:
        """What tables call the unit of rate."""
        return _joined(self.units)

    def gain_over(self, other: "Sample") -> Floats:
        """(draws,) the ratio of geometric-mean rates; NaN unless both are positive."""
        top, bottom = self.values["geomean_rate"], other.values["geomean_rate"]
        return np.divide(top, bottom, out=np.full_like(top, NAN), where=(top > 0) & (bottom > 0))


def samples_at(journal: Journal, point: int, baseline: str | None) -> list[Sample]:
    """Each variant's sample. Its "gain" is over the `baseline` scheme by the same method."""
    samples = [
        Sample(
            method_name(variant.method),
            {name: np.full(journal.draws, NAN) for name in (*MEASURES, "gap", SHARE)},
        )
        for variant in journal.study.variants
    ]
    for record in journal.records(point):
        sample = samples[record.case.variant]
        sample.statuses[record.status] += 1
        sample.schemes.add(record.scheme)
        sample.units.add(record.unit)
        judged = {"gap": record.gap, SHARE: record.share_of_optimum}
        for name, value in (measures(record) | judged).items():
            sample.values[name][record.case.draw] = value
    bases = {sample.method: sample for sample in samples if sample.scheme == baseline}
    for sample in samples:
        base = bases.get(sample.method, sample)
        sample.values["gain"] = np.empty(0) if base is sample else sample.gain_over(base)
        # Cases stored by an earlier release have no share, and a mean of the rest would mislead.
        if (np.isnan(sample.values[SHARE]) != np.isnan(sample.values["utility"])).any():
            sample.values[SHARE][:] = NAN
    return samples


def _joined(names: set[str]) -> str:
    return " | ".join(sorted(names - {""}))
