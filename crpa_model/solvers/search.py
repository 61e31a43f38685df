"""The state that every method shares: the best feasible point and the best dual bound so far."""

import math
from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.routing.scale import Scale
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.recovery import Primal, Proposal, Recovery


class Dual(NamedTuple):
    """The dual function's value at some prices.

    Attributes:
        bound: That value, which no feasible point can beat.
        prices, multipliers: Those of the links, and of the quantities in the declaration.
        duals: The dual values of the user's constraints.
        earned: The link layer's part of the value.
    """

    bound: float
    prices: Floats
    multipliers: Floats
    duals: tuple[Floats, ...] = ()
    earned: float = 0.0

    def earning(self, earned: float) -> "Dual":
        """Return this dual value with its link-layer part, Θ_link, replaced by `earned`."""
        return self._replace(bound=self.bound + (earned - self.earned), earned=earned)


class Resolution(NamedTuple):
    """The scales that set the subproblems' accuracy and the fast master's penalties.

    `worth` is an amount of utility and `rate` a rate, each of the size that has to be resolved.
    `gap` is the gap that the next iterations aim for.
    """

    worth: float
    rate: float
    gap: float


class Search:
    """The state of one optimisation: the best feasible point and the least dual bound so far.

    A method passes its plans to `offer`, and its values of the dual function to `record`.

    Each plan is made feasible first, so a faulty method is slow but never wrong.

    Args:
        primal: A first feasible point.
        recovery: The means to make plans feasible, which holds the layers.
        guess: (F,) positive rates, which scale the models wherever the best point has none.
        tol: The gap at which the search is done.

    Attributes:
        dual: The least proven value of the dual function.
        estimate: Its least value if the link layer's best columns were truly the best. That is
            lower only where they come from a heuristic, and methods steer by it.
    """

    def __init__(self, primal: Primal, recovery: Recovery, guess: Floats, tol: float) -> None:
        self.primal, self.recovery, self._guess, self.tol = primal, recovery, guess, tol
        self.layers = layers = recovery.layers
        self.link, self.network, self.conic = layers.link, layers.network, layers.conic
        none = np.zeros(self.link.links), np.zeros(len(self.network.quantities))
        self.dual = self.estimate = Dual(math.inf, *none)

    @property
    def gap(self) -> float:
        """The duality gap: (best dual bound − best feasible utility) / Σ s·∂U/∂s."""
        return max(self.dual.bound - self.primal.utility, 0.0) / self.primal.slope

    @property
    def estimated_gap(self) -> float:
        """The relative duality gap if Θ_link's heuristic value were exact; at most `gap`."""
        return min(
            max(self.estimate.bound - self.primal.utility, 0.0) / self.primal.slope, self.gap
        )

    def done(self) -> bool:
        """Return whether the relative duality gap is within `tol`, so that a method may stop."""
        return self.gap <= self.tol

    def resolution(self) -> Resolution:
        """Return the scales that set the subproblems' accuracy and the penalties.

        They are a typical utility, Σ s·∂U/∂s at the best point; a typical rate, the median there;
        and the gap to aim for next, max(`tol`, present gap / 5).
        """
        rate = float(np.sort(self.scale().rates)[self.network.sessions // 2])
        return Resolution(self.primal.slope, rate, max(self.tol, self.estimated_gap / 5))

    def scale(self) -> Scale:
        """Return typical sizes for scaling CVXPY models, from the best feasible point so far."""
        return scale_of(self._guess, self.primal)

    def offer(
        self, plan: Plan, proposal: Proposal = None, prices: Floats | None = None
    ) -> Primal | None:
        """Make a plan of paths and slots feasible, and return that point; None on failure.

        It replaces `primal` if its utility is higher. `proposal` has the master problem's values of
        other variables, such as the user's own, or a function to find them. `prices` is unused.
        """
        primal, senders = self.recovery(plan, proposal), self.link.medium.senders
        if primal is not None and primal.utility > self.primal.utility:
            self.primal = primal
            if not senders.trusted and beats(primal.utility, self.dual.bound, primal.slope):
                senders.caught = True  # a user's scheme has not always given its best slots
                self.dual = self.estimate = self.dual._replace(bound=math.inf)
        return primal

    def record(self, estimate: Dual, most_earned: float) -> None:
        """Keep a dual function value as `estimate`, and its proven form as `dual`, if lower.

        In `estimate`, Θ_link is what the best slots found earn. The proven form has `most_earned`,
        an upper bound on Θ_link, in its place.
        """
        if estimate.bound < self.estimate.bound:
            self.estimate = estimate
        if (proven := estimate.earning(most_earned)).bound < self.dual.bound:
            self.dual = proven


def beats(utility: float, bound: float, slope: float) -> bool:
    """Return whether a utility exceeds a dual bound by over 1e-5 × `slope`, which is Σ s·∂U/∂s."""
    return utility > bound + 1e-5 * slope + 1e-12 * abs(bound)


def scale_of(guess: Floats, best: Primal | None) -> Scale:
    """Return typical sizes for scaling a CVXPY model, from the `best` feasible point so far.

    `guess` has (F,) positive rates, which replace any that are about zero, or all if there is no
    point.
    """
    if best is None:
        return Scale(guess)
    known = best.rates > 1e-6 * np.minimum(guess, best.rates.max() or 1.0)
    return Scale(np.where(known, best.rates, guess), best.point, best.slope)
