"""`auto`: the fast master while it makes progress, and then the CVXPY master, which is exact."""

from collections.abc import Iterator

from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.solvers.column_generation import Restricted, generate_columns, grown
from crpa_model.solvers.master import Master
from crpa_model.solvers.methods.auto.augmented import augmented_lagrangian
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pricing import Pricing
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.warm_start import Guess


def auto(search: Search, guess: Guess) -> Iterator[None]:
    """Run the default method, column generation, and yield after each iteration.

    The master is solved by an augmented Lagrangian, and exactly once that stalls. It begins with
    the columns and prices of `guess`, and stores the best feasible point and bound in `search`.
    """
    # A path cannot put more load on a link than its session's rate, which a declaration may ask
    # for. That takes the arc-flow form, as it did if the first point has cycles.
    pool, arcs = guess.pool, not guess.pool.paths.counted.all()
    if not arcs:
        pool = yield from augmented_lagrangian(search, guess)
    layers, pricing = search.layers, Pricing.fastest(search, arcs)
    time, kept = search.recovery.time_allowed, list[Plan]()

    def solve_master(pool: Plan) -> Restricted:
        """Solve the restricted master over `pool` in CVXPY, and keep its point if the best yet."""
        nonlocal arcs, pricing, time, kept
        model = Formulation(search.network, search.scale(), arcs)
        pool = grown(pool, *kept, search.primal.plan, layers.solo_slots())
        problem, before = Master(layers, model, pool), search.primal.utility
        master = problem.best(time)
        primal, claimed = search.offer(master.pool, model.proposal()), problem.utility.value
        if primal is None and model.own:  # recovery has moved the plan away from those variables
            primal = search.offer(master.pool, Fit(model, search.conic))
        reached = primal and claimed * model.slope - primal.utility <= search.tol * primal.slope / 2
        if not reached:
            time = search.recovery.time_with_margin(master.pool, time, search.tol / 20)
            if search.network.quantities.traffic[model.copied].any():  # a copy is above its load
                arcs, pricing = True, Pricing.fastest(search, True)
        # A degenerate master may cycle, by finding again the columns that pruning has dropped. So
        # those come back unless the objective has risen.
        risen = search.primal.utility - before > search.tol * search.primal.slope
        kept = [] if risen else [pool]
        return master

    def price(master: Restricted) -> list[Plan]:
        """Return new paths and slots from both subproblems, at the master's smoothed prices."""
        return [answer.plan for answer in pricing.smoothed(master.prices, master.multipliers)]

    for _ in generate_columns(layers, pool, solve_master, price):
        yield
