"""`auto`: which master serves a problem."""

from collections.abc import Iterator

from crpa_model.model.checks import Floats
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.solvers.methods.auto.augmented import augmented_lagrangian
from crpa_model.solvers.methods.auto.column_generation import column_generation
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.search import Search


def auto(search: Search, pool: Plan, prices: Floats) -> Iterator[None]:
    """The augmented Lagrangian while it fits and makes progress; then the CVXPY master."""
    if sessions := AlphaFairSessions.of(search.network):
        pool = yield from augmented_lagrangian(search, sessions, pool, prices)
        prices = search.dual.prices
    yield from column_generation(search, pool, prices, sessions.respond if sessions else None)
