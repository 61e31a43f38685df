"""Built-in utilities: small objects that compile to a concave CVXPY function of the rates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.model import checks
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError

# Nearer to α = 1 than this, s^(1−α)/(1−α) is a huge constant plus a logarithm, and conic solvers
# lose the logarithm in the rounding of the constant.
LOGARITHMIC_BAND = 5e-3


class Utility:
    """Base of the built-in utilities, which add to each other and scale by numbers."""

    __array_ufunc__ = None  # so that a NumPy scalar times a utility reaches __rmul__

    def __call__(self, rates: cp.Expression) -> cp.Expression:
        raise NotImplementedError

    def _power_terms(self, sessions: int) -> dict[float, Floats] | None:
        """Weights by α, if this is a weighted sum of α-fair terms; such sums need no CVXPY."""
        return None

    def __add__(self, other: Callable[[cp.Expression], cp.Expression] | int) -> Utility:
        if isinstance(other, int) and other == 0:  # the start of sum()
            return self
        return _Sum(((1.0, self), (1.0, other))) if callable(other) else NotImplemented

    __radd__ = __add__

    def __mul__(self, factor: float) -> Utility:
        return _Sum(((checks.nonnegative(factor, f"the factor on {self!r}"), self),))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Utility:
        return self * (1 / checks.positive(divisor, f"the divisor of {self!r}"))


@dataclass(frozen=True, repr=False)
class _Sum(Utility):
    terms: tuple[tuple[float, Callable[[cp.Expression], cp.Expression]], ...]

    def __post_init__(self) -> None:
        if any(isinstance(term, Leximin) for _, term in self.terms):
            raise InputError("Leximin cannot be added to or scaled; use MaxMin for that")

    def __call__(self, rates: cp.Expression) -> cp.Expression:
        return sum((factor * term(rates) for factor, term in self.terms if factor), cp.Constant(0))

    def _power_terms(self, sessions: int) -> dict[float, Floats] | None:
        total: dict[float, Floats] = {}
        for factor, term in self.terms:
            if (part := power_terms(term, sessions)) is None:
                return None
            for alpha, weights in part.items():
                total[alpha] = total.get(alpha, 0.0) + factor * weights
        return total

    def __repr__(self) -> str:
        return " + ".join(repr(t) if c == 1 else f"{c:g} * ({t!r})" for c, t in self.terms)


class _Weighted(Utility):
    weights: Sequence[float] | None

    def __post_init__(self) -> None:
        if self.weights is not None:
            weights = checks.nonnegative_vector(self.weights, "weights")
            if not weights.any():
                raise InputError(f"{type(self).__name__} needs at least one positive weight")
            object.__setattr__(self, "weights", tuple(weights.tolist()))

    def _each(self, values: Any, what: str, sessions: int) -> Floats:
        if np.ndim(values) == 1 and len(values) != sessions:
            raise InputError(
                f"{type(self).__name__} has {len(values)} {what} for {sessions} sessions"
            )
        return np.full(sessions, 1.0 if values is None else values, dtype=float)

    def _counted(self, rates: cp.Expression) -> tuple[Floats, cp.Expression]:
        """The positive weights and their rates: 0 · log 0 must count as 0, not as NaN."""
        weights = self._each(self.weights, "weights", rates.size)
        keep = np.flatnonzero(weights)
        return weights[keep], rates if len(keep) == rates.size else rates[keep]


@dataclass(frozen=True)
class AlphaFair(_Weighted):
    """Σ w·s^(1−α)/(1−α), and Σ w·ln s for α within 0.005 of 1.

    α = 0 is throughput, 1 is proportional fairness, and large α approaches max-min.
    """

    alpha: float
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "alpha", checks.nonnegative(self.alpha, "alpha"))

    @property
    def _exponent(self) -> float:
        return 0.0 if abs(1 - self.alpha) < LOGARITHMIC_BAND else 1 - self.alpha

    def __call__(self, rates: cp.Expression) -> cp.Expression:
        weights, counted = self._counted(rates)
        if self._exponent == 1:
            return weights @ counted
        if self._exponent == 0:
            return weights @ cp.log(counted)
        return (weights / self._exponent) @ cp.power(counted, self._exponent, approx=False)

    def _power_terms(self, sessions: int) -> dict[float, Floats]:
        return {1 - self._exponent: self._each(self.weights, "weights", sessions)}


@dataclass(frozen=True)
class ProportionalFair(AlphaFair):
    """Σ w·ln s, the default utility."""

    alpha: float = field(default=1.0, init=False, repr=False)


@dataclass(frozen=True)
class Throughput(AlphaFair):
    """Σ w·s. It may give a session nothing."""

    alpha: float = field(default=0.0, init=False, repr=False)


@dataclass(frozen=True)
class MaxMin(_Weighted):
    """min s/w over the sessions of positive weight. It leaves the other rates open."""

    weights: Sequence[float] | None = None

    def __call__(self, rates: cp.Expression) -> cp.Expression:
        weights, counted = self._counted(rates)
        return cp.min(cp.multiply(1 / weights, counted))


@dataclass(frozen=True)
class Leximin(MaxMin):
    """Raise the least s/w, then the next, and so on: max-min with every rate settled.

    The utility and the bound of a solution are those of the least. It is solved in stages, so
    it cannot be added to another utility.
    """


@dataclass(frozen=True)
class DemandCapped(_Weighted):
    """Σ w·min(s, demand), for one demand (bit/s) or one for each session."""

    demands: float | Sequence[float]
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        demands: Any = self.demands
        if np.ndim(demands) == 0:
            demands = checks.nonnegative(demands, "demands")
        else:
            demands = tuple(checks.nonnegative_vector(demands, "demands").tolist())
        object.__setattr__(self, "demands", demands)

    def __call__(self, rates: cp.Expression) -> cp.Expression:
        demands = self._each(self.demands, "demands", rates.size)
        return self._each(self.weights, "weights", rates.size) @ cp.minimum(rates, demands)


BUILT_IN: dict[str, type[Utility]] = {
    "proportional-fair": ProportionalFair,
    "alpha-fair": AlphaFair,
    "max-min": MaxMin,
    "leximin": Leximin,
    "throughput": Throughput,
    "demand-capped": DemandCapped,
}


def least_power(v: Any) -> cp.Expression:
    """Minus the nodes' total mean power. The sessions' `min_rate` say what must be carried."""
    return -cp.sum(v.powers)


OBJECTIVES = {"least-power": least_power}


def power_terms(utility: object, sessions: int) -> dict[float, Floats] | None:
    """Weights by α if `utility` is a sum of built-in α-fair terms, else None."""
    # A user's subclass may have changed the formula, so only this module's classes count.
    if isinstance(utility, Utility) and type(utility).__module__ == __name__:
        return utility._power_terms(sessions)
    return None


def for_sessions(utility: Any, kept: Sequence[int]) -> Utility | None:
    """A single built-in utility for just these sessions; None for any other, or if none counts."""
    if type(utility) not in BUILT_IN.values():
        return None
    each = {key: getattr(utility, key, None) for key in ("weights", "demands")}
    own: dict[str, Any] = {
        key: [v[f] for f in kept] for key, v in each.items() if isinstance(v, tuple)
    }
    return replace(utility, **own) if any(own.get("weights", [1])) else None
