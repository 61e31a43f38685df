"""The compiled inner loop of the fast master: coordinate ascent on the augmented Lagrangian.

With prices λ and penalties ρ, a link's *trial price* is z = λ + ρ·(load − capacity). Each move of
weight below is a Newton step on U(s) − Σ max(z, 0)²/2ρ, and then λ becomes max(z, 0).
"""

from typing import NamedTuple

from crpa_model.model.checks import Floats
from crpa_model.numerics.compiled import Indices, entry, inner


class Packed(NamedTuple):
    """Paths or slots as plain arrays for compiled code, laid out as in `Columns`.

    Owner i has the columns from `groups[i]` to `groups[i + 1]`.
    """

    groups: Indices
    starts: Indices
    links: Indices
    amounts: Floats  # positive for a path's load, negative for a slot's capacity
    charges: Floats  # what a unit of each column pays to the objective's linear charges
    weights: Floats


class Rows(NamedTuple):
    """The state of the master's constraints: one for each link, and then those that ADMM adds.

    The latter have no entry in `prices`, since `Splitting` keeps their duals.
    """

    prices: Floats  # λ
    penalties: Floats  # ρ
    trial: Floats  # z
    marks: Floats  # zero, but for the amounts of one column while it is the pivot


@entry
def average_passes(
    paths: Packed,
    slots: Packed,
    rows: Rows,
    sessions: Floats,
    alpha: float,
    count: int,
    share: float,
    means: tuple[Floats, Floats, Floats],
) -> None:
    """Run `count` sweeps of coordinate ascent on the augmented Lagrangian, in place.

    They change the paths' and slots' weights, and the link prices in `rows`; `share` times each is
    added to `means` after every sweep. A row of `sessions` has a, b and c of the marginal utility
    a·s^−α + b − c·s, and then the session's least and greatest rate.
    """
    for _ in range(count):
        _one_pass(paths, slots, rows, sessions, alpha)
        state = paths.weights, slots.weights, rows.prices
        for part in range(3):
            for at in range(len(state[part])):
                means[part][at] += share * state[part][at]


@inner
def _one_pass(paths: Packed, slots: Packed, rows: Rows, sessions: Floats, alpha: float) -> None:
    """Take Newton steps on the paths' and slots' weights, then update the link prices in `rows`.

    A row of `sessions` holds a, b and c of the marginal utility a·s^−α + b − c·s, and then the
    session's least and greatest rate.
    """
    for turn in range(4):
        idle_too = turn == 0  # most columns are idle, and stay so
        for session in range(len(sessions)):
            pivot, rate, cost, pivot_curvature = _exchange(paths, session, rows, idle_too)
            weight, curvature = sessions[session, 0], sessions[session, 2]
            lower, upper = sessions[session, 3], sessions[session, 4]
            marginal = sessions[session, 1] - curvature * rate
            if weight > 0:
                curved = weight * rate**-alpha
                marginal, curvature = marginal + curved, curvature + alpha * curved / rate
                lower = max(lower, rate / 2)  # Newton's step overshoots downward
            step = min(
                max((marginal - cost) / (pivot_curvature + curvature), lower - rate), upper - rate
            )
            _shift(paths, pivot, max(step, -paths.weights[pivot]), rows)
        for owner in range(len(slots.groups) - 1):
            if slots.groups[owner] < slots.groups[owner + 1]:
                pivot, time, _, _ = _exchange(slots, owner, rows, idle_too)
                if time < 1 - 1e-12:  # time is free, so none is left idle
                    _shift(slots, pivot, 1 - time, rows)
        for link in range(len(rows.prices)):
            price = max(rows.trial[link], 0.0)
            rows.trial[link] += price - rows.prices[link]
            rows.prices[link] = price


@inner
def _exchange(
    packed: Packed, owner: int, rows: Rows, idle_too: bool
) -> tuple[int, float, float, float]:
    """Shift weight, by Newton steps in place, among one session's paths or one sender's slots.

    `owner` is its index. Weight moves between its heaviest column, the pivot, and each other one;
    those of zero weight only with `idle_too`. The prices in `rows` follow. Returns the pivot, the
    total weight, and the pivot's cost and second derivative in the augmented Lagrangian.
    """
    columns = range(int(packed.groups[owner]), packed.groups[owner + 1])
    pivot, total = columns.start, 0.0
    for column in columns:
        total += packed.weights[column]
        if packed.weights[column] > packed.weights[pivot]:
            pivot = column
    if total == 0:  # there is no weight to exchange, so any new weight should go to the cheapest
        for column in columns:
            if _cost(packed, column, rows) < _cost(packed, pivot, rows):
                pivot = column
    pivot_curvature = 0.0
    for at in range(packed.starts[pivot], packed.starts[pivot + 1]):
        rows.marks[packed.links[at]] = packed.amounts[at]
        pivot_curvature += rows.penalties[packed.links[at]] * packed.amounts[at] ** 2
    cost = _cost(packed, pivot, rows)
    for column in columns:
        if column == pivot or not (idle_too or packed.weights[column] > 0):
            continue
        if packed.weights[column] == 0 and _cost(packed, column, rows) >= cost:
            continue
        # The curvature is Σ ρ·(difference of the two columns)².
        other, curvature = packed.charges[column], pivot_curvature * (1 + 1e-12)
        for at in range(packed.starts[column], packed.starts[column + 1]):
            link, amount = packed.links[at], packed.amounts[at]
            other += amount * max(rows.trial[link], 0.0)
            curvature += rows.penalties[link] * amount * (amount - 2 * rows.marks[link])
        if other == cost:
            continue
        step = min(max((cost - other) / curvature, -packed.weights[column]), packed.weights[pivot])
        _shift(packed, column, step, rows)
        cost = _shift(packed, pivot, -step, rows)
    for at in range(packed.starts[pivot], packed.starts[pivot + 1]):
        rows.marks[packed.links[at]] = 0.0
    return pivot, total, cost, pivot_curvature


@inner
def _cost(packed: Packed, column: int, rows: Rows) -> float:
    """Return a path's or slot's unit cost at the prices [λ + ρ·(load − capacity)]₊ in `rows`."""
    cost = packed.charges[column]
    for at in range(packed.starts[column], packed.starts[column + 1]):
        cost += packed.amounts[at] * max(rows.trial[packed.links[at]], 0.0)
    return cost


@inner
def _shift(packed: Packed, column: int, step: float, rows: Rows) -> float:
    """Add `step` to a path's or slot's weight, and return its new unit cost at the link prices.

    Those prices, λ + ρ·(load − capacity) in `rows.trial`, are updated for the change.
    """
    packed.weights[column] += step
    cost = packed.charges[column]
    for at in range(packed.starts[column], packed.starts[column + 1]):
        link, amount = packed.links[at], packed.amounts[at]
        rows.trial[link] += rows.penalties[link] * amount * step
        cost += amount * max(rows.trial[link], 0.0)
    return cost
