"""Means with 95 % confidence intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from crpa_model.model.checks import Floats
from crpa_model.study.folder.record import NAN

CONFIDENCE = 0.95


class Interval(NamedTuple):
    """A mean and its bounds. One value gives no bounds, and none gives no mean: these are NaN."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        if np.isnan(self.low):
            return "" if np.isnan(self.mean) else f"{self.mean:.4g}"
        return f"{self.mean:.4g} [{self.low:.4g}, {self.high:.4g}]"


def mean_interval(values: Floats) -> Interval:
    """Student's interval for the mean of the finite values."""
    finite = values[np.isfinite(values)]
    mean = float(finite.mean()) if len(finite) else NAN
    if len(finite) < 2:
        return Interval(mean, NAN, NAN)
    standard_error = finite.std(ddof=1) / np.sqrt(len(finite))
    half = float(stdtrit(len(finite) - 1, (1 + CONFIDENCE) / 2) * standard_error)
    return Interval(mean, mean - half, mean + half)


def ratio_interval(ratios: Floats) -> Interval:
    """The same for the geometric mean, so that the inverse ratios give the inverse answer."""
    return Interval(*np.exp(mean_interval(np.log(ratios))).tolist())
