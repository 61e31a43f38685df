"""`auto`: the fast master, and the CVXPY master where that cannot finish."""

from collections.abc import Iterator

from crpa_model.model.checks import Floats
from crpa_model.solvers.methods.auto.augmented import augmented_lagrangian
from crpa_model.solvers.methods.auto.column_generation import column_generation
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.search import Search


def auto(search: Search, pool: Plan, prices: Floats, tolls: Floats | None) -> Iterator[None]:
    """The augmented Lagrangian while it makes progress; then column generation."""
    arcs = bool((pool.paths.owners >= search.network.sessions).any())  # the first point has cycles
    if not arcs:
        pool, arcs = yield from augmented_lagrangian(search, pool, prices, tolls)
    yield from column_generation(search, pool, arcs)
