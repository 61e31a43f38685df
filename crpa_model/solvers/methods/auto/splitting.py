"""Any objective for the fast master, by the alternating direction method of multipliers (ADMM).

The compiled passes never see the objective. For each rate, and each quantity that the declaration
speaks of, they see a *target*, a dual, and a penalty for missing the target. Between passes, a
proximal step in CVXPY moves the targets toward the objective's best.
"""

import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point
from crpa_model.numerics.proximal import Proximal
from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.side_constraints import Relaxation
from crpa_model.routing.subproblem import Choice, Subproblem
from crpa_model.solvers.search import Search

FLOOR = 0.1  # the least size of a dual or of a rate in a penalty, as a share of the usual one
# Factors on the penalties. A load has its link's penalty already, and with a second of full size
# least delay takes twice as long. A node can trade power for rate in many small ways.
ON_LINKS, ON_POWER = 0.4, 10
LARGE = 150  # targets, above which only every third round seeks a bound; that saves a fifth


class Splitting:
    """The objective's side of ADMM, begun at a master's `prices`, `multipliers` and `point`.

    Its vectors hold the F rates and then the copied quantities. Rates and capacities count as
    negative, so that each dual is a marginal utility or a multiplier, and is positive as a rule.

    Attributes:
        targets, duals, penalties: Such vectors.
        rows: The matrix that gives the rest of such a vector from the vector of all quantities.
        fit: Chooses lower rates and the user's own variables for a plan; None if neither can help.
    """

    def __init__(
        self,
        search: Search,
        relaxation: Relaxation,
        prices: Floats,
        multipliers: Floats | None,
        point: Point,
    ) -> None:
        self._search, self.relaxation, network = search, relaxation, search.network
        multipliers, copied = relaxation.admissible(multipliers), relaxation.copied
        self._signs = np.append(-np.ones(network.sessions), network.quantities.signs[copied])
        entries = network.quantities.signs[copied], (np.arange(len(copied)), copied)
        self.rows = sparse.csc_array(entries, (len(copied), len(multipliers)))
        costs = network.graph.cheapest(network.quantities.path_prices(prices, multipliers))[1]
        self.duals, self.targets = np.append(costs, multipliers[copied]), self.as_vector(point)
        self._calls = 0
        self._build()

    @property
    def multipliers(self) -> Floats:
        """The present Lagrange multipliers of the loads, capacities, powers and flows."""
        multipliers = self.relaxation.fixed.copy()
        multipliers[self.relaxation.copied] = self.duals[self._search.network.sessions :].clip(0)
        return multipliers

    def as_vector(self, point: Point) -> Floats:
        """Return a point's values of ADMM's variables, as one vector.

        That is its F rates, and then those of its loads, capacities, powers and flows that the
        objective or constraints use. Rates and capacities are negated.
        """
        copied = self._search.network.quantities.of(point)[self.relaxation.copied]
        return self._signs * np.append(point.rates, copied)

    def respond(self, prices: Floats, multipliers: Floats, earned: float) -> Choice:
        """Solve the network-layer subproblem; return its paths, and the bound Θ_net + `earned`.

        `earned` is Θ_link. Where the subproblem is large, it is solved only in every third call.
        The other calls find just the cheapest paths, and give an infinite bound.
        """
        network, self._calls = self._search.network, self._calls + 1
        if not self._model.suits(self._search.scale()):
            self._build()
        if len(self._sizes) > LARGE and self._calls % 3 != 1:
            path_prices = network.quantities.path_prices(prices, multipliers)
            return Choice(network.graph.cheapest(path_prices)[0], np.inf)
        return self._subproblem.respond(prices, multipliers, earned)

    def set_penalties(self, costs: Floats, factor: float) -> None:
        """Set ADMM's `penalties`, each to `factor` × a variable's typical dual over its size.

        `costs` is the price of each session's cheapest path.
        """
        model, count, search = self._model, len(costs), self._search
        rates, worth = -self.targets[:count], FLOOR * search.resolution().worth
        rates = np.maximum(rates, FLOOR * np.minimum(model.typical, rates.mean() or np.inf))
        marginals = np.maximum(self.duals[:count], costs)
        marginals = np.maximum(marginals, worth / count / np.maximum(rates, rates.mean()))
        sizes = np.maximum(np.abs(self.targets[count:]), model.sizes)
        duals = np.maximum(self.duals[count:], worth / search.link.owners / sizes)
        duals *= np.where(
            search.network.quantities.vector(powers=1)[model.copied], ON_POWER, ON_LINKS
        )
        self.penalties = factor * np.append(marginals / rates, duals / sizes)

    def step(self, trial_duals: Floats) -> None:
        """Take ADMM's proximal step on the objective, which updates its variables and `duals`.

        The variables are in `targets`. `trial_duals` has, for each, its dual + penalty × (the value
        that the present paths and slots give − the variable).
        """
        sizes, penalties = self._signs * self._sizes, self.penalties
        unit = self._model.slope / len(sizes)  # so that each term is near 1
        linear, quadratic = (trial_duals + penalties * self.targets) * sizes, penalties * sizes**2
        tol = np.clip((5 * self._search.resolution().gap) ** 2, 1e-10, 1e-6)
        scaled = self._proximal(self._search.conic, linear / unit, quadratic / unit, tol)
        if scaled is not None:
            self.duals = trial_duals + penalties * (self.targets - sizes * scaled)
            self.targets = sizes * scaled

    def _build(self) -> None:
        """Build and store ADMM's CVXPY models, scaled by the best feasible point so far."""
        search, declared = self._search, self.relaxation.declared
        self._model = model = Formulation(search.network, search.scale(), False, self.relaxation)
        self._subproblem = Subproblem(model, search.conic, "budget")
        fitting = declared.own or "rates" in declared.kinds_in(declared.constraints)
        self.fit = Fit(model, search.conic) if fitting else None
        parts = [model.scaled_rates, *([] if model.copies is None else [model.copies])]
        self._sizes = np.append(model.typical, model.sizes)
        self._proximal = Proximal(len(self._sizes) * model.utility, model.constraints, parts)
