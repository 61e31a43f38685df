"""How the rates vary over draws of the fading."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError
from crpa_model.model.solution import Solution
from crpa_model.model.text import rate_unit


class Draws:
    """A plan's own draw and the `others`, in which None is one that cannot meet the demands.

    It prints as a sentence on the spread of the total rate.
    """

    def __init__(self, solution: Solution, others: Any) -> None:
        listed = list(others) if isinstance(others, Iterable) else [others]
        solved = [solution, *(each for each in listed if each is not None and each is not solution)]
        if not all(isinstance(s, Solution) and s.sessions == solution.sessions for s in solved):
            raise InputError("draws must be solutions with the same sessions as the plan")
        self._rates, self._unit = np.array([each.rates for each in solved]), solution.unit
        self._infeasible = sum(each is None for each in listed)
        self._stopped = sum(each.status == "limit" for each in solved)

    def __len__(self) -> int:
        return len(self._rates) + self._infeasible

    def spread(self) -> Floats:
        """(1 + F, 4): for the total and for each session, its own rate, least, median, greatest."""
        rates = np.column_stack([self._rates.sum(axis=1), self._rates])
        return np.vstack([rates[0], np.percentile(rates, [0, 50, 100], axis=0)]).T

    def __str__(self) -> str:
        per, unit = rate_unit((total := self.spread()[0])[2], self._unit)
        _, least, median, most = total / per
        return (
            f"Over {len(self)} draws of the fading, the total is {least:.4g} to {most:.4g} {unit}, "
            f"with a median of {median:.4g}."
            + f" In {self._infeasible} of them the demands cannot be met." * bool(self._infeasible)
            + f" In {self._stopped} of them the search stopped early." * bool(self._stopped)
        )
