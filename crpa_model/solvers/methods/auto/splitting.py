"""Any objective for the compiled master, by the alternating direction method of multipliers.

The compiled master never sees the objective. It sees a *target* for each rate and each watched
quantity, a multiplier, and a penalty for missing the target. Between its passes, a small CVXPY
problem moves the targets toward the objective's best.
"""

import math

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point
from crpa_model.numerics.proximal import Proximal
from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.statement import Statement
from crpa_model.routing.subproblem import Choice, Subproblem
from crpa_model.solvers.search import AIM, Search

ENTRIES_PER_SKIP, RAREST = 150, 3  # a large subproblem costs more than a round, so is solved in few
DRIFT = 20  # rates wander more here than a model's usual limit, and building one anew is dear
FLOOR = 0.1  # the least size of a multiplier or of a rate, as a share of the usual one
# Penalties beside those on rates. Loads and capacities have their link's penalty already. A node
# can trade power for rate in many small ways, so the price of power needs a firm push.
ON_LINKS, ON_POWER = 0.4, 10
TIGHTEST, LOOSEST = 1e-10, 1e-6  # a step is solved to the square of the gap, within these


class Splitting:
    """The objective's side. Its vectors hold the F rates, and then the K watched quantities.

    All are signed so that less is easier for the objective to ask: rates and capacities count as
    negative. So a multiplier is a marginal utility or a toll, and is positive as a rule.
    """

    def __init__(
        self, search: Search, statement: Statement, prices: Floats, tolls: Floats, point: Point
    ) -> None:
        self._search, self.statement, network = search, statement, search.network
        self.signs = np.append(
            -np.ones(network.sessions), network.quantities.signs[statement.watched]
        )
        costs = network.graph.cheapest(network.quantities.path_prices(prices, tolls))[1]
        self.multipliers = np.append(costs, tolls[statement.watched])
        self.targets = self.measure(point)
        self._calls = -1
        self._build()

    def measure(self, point: Point) -> Floats:
        """A point as such a vector."""
        watched = self._search.network.quantities.of(point)[self.statement.watched]
        return self.signs * np.append(point.rates, watched)

    @property
    def tolls(self) -> Floats:
        """The tolls on all quantities."""
        tolls = self.statement.fixed.copy()
        tolls[self.statement.watched] = self.multipliers[self._search.network.sessions :].clip(0)
        return tolls

    def respond(self, prices: Floats, tolls: Floats, earned: float) -> Choice:
        """The network-layer subproblem."""
        if not self._model.suits(self._search.scale(), DRIFT):
            self._build()
        self._calls += 1
        if not self._search.link.shared and self._calls % min(
            1 + len(self._sizes) // ENTRIES_PER_SKIP, RAREST
        ):
            network = self._search.network
            paths = network.graph.cheapest(network.quantities.path_prices(prices, tolls))[0]
            return Choice(paths, math.inf)
        return self._subproblem.respond(prices, tolls, earned)

    def stiffen(self, costs: Floats, factor: float) -> None:
        """Set the `penalties`: a typical multiplier over a typical size, so that units cancel."""
        model, sessions = self._model, len(costs)
        rates, slope = -self.targets[:sessions], self._search.grain().worth
        rates = np.maximum(rates, FLOOR * np.minimum(model.typical, rates.mean() or np.inf))
        marginals = np.maximum(
            np.maximum(self.multipliers[:sessions], costs),
            FLOOR * slope / sessions / np.maximum(rates, rates.mean()),
        )
        sizes = np.maximum(np.abs(self.targets[sessions:]), model.sizes)
        tolls = np.maximum(
            self.multipliers[sessions:], FLOOR * slope / self._search.link.owners / sizes
        )
        self.penalties = factor * np.append(marginals / rates, self._stiffness * tolls / sizes)

    def step(self, pressures: Floats) -> None:
        """Move the targets, given each entry's multiplier + penalty × (actual − target)."""
        sizes, penalties = self.signs * self._sizes, self.penalties
        search, worth = self._search, self._model.slope / len(sizes)  # so that each term is near 1
        pull, stiffness = (pressures + penalties * self.targets) * sizes, penalties * sizes**2
        tol = min(max((search.grain().gap / AIM) ** 2, TIGHTEST), LOOSEST)
        scaled = self._proximal(search.conic, pull / worth, stiffness / worth, tol)
        if scaled is not None:
            targets = sizes * scaled
            self.multipliers = pressures + penalties * (self.targets - targets)
            self.targets = targets

    def _build(self) -> None:
        search = self._search
        self._model = model = Formulation(search.network, search.scale(), statement=self.statement)
        self._subproblem = Subproblem(model, search.conic, "budget")
        declared = self.statement.declared
        fitting = declared.own or "rates" in declared.kinds_in(declared.constraints)
        self.wish = (
            Fit(model, search.conic) if fitting else None
        )  # where lower rates can mend a plan
        parts = [model.scaled_rates, *([] if model.standins is None else [model.standins])]
        powers = search.network.quantities.vector(powers=1)[model.watched]
        self._stiffness = np.where(powers, ON_POWER, ON_LINKS)
        self._sizes = np.append(model.typical, model.sizes)
        self._proximal = Proximal(len(self._sizes) * model.utility, model.constraints, parts)
