"""The compiled inner loop of the augmented Lagrangian master.

With multipliers λ and penalties ρ, a link's *pressure* is z = λ + ρ·(load − capacity), and its
price is max(z, 0). Each move below is a Newton step on U(s) − Σ max(z, 0)²/2ρ.
"""

from typing import NamedTuple

from crpa_model.model.checks import Floats
from crpa_model.numerics.compiled import Indices, entry, inner


class Packed(NamedTuple):
    """Columns as in `Columns`; owner i has those from `groups[i]` to `groups[i + 1]`."""

    groups: Indices
    starts: Indices
    links: Indices
    amounts: Floats  # positive for a path's load, negative for a slot's capacity
    charges: Floats  # what a unit of each column pays in fixed tolls
    weights: Floats


class Market(NamedTuple):
    """A row for each link, and then any for watched quantities, which have no multiplier here."""

    multipliers: Floats
    penalties: Floats
    pressures: Floats
    marks: Floats  # zero, but for the amounts of one column while it is the pivot


@entry
def average_passes(
    paths: Packed,
    slots: Packed,
    market: Market,
    sessions: Floats,
    alpha: float,
    count: int,
    share: float,
    means: tuple[Floats, Floats, Floats],
) -> None:
    """Make `count` passes, each adding a `share` of its weights and multipliers to `means`."""
    for _ in range(count):
        _one_pass(paths, slots, market, sessions, alpha)
        state = paths.weights, slots.weights, market.multipliers
        for part in range(3):
            for at in range(len(state[part])):
                means[part][at] += share * state[part][at]


@inner
def _one_pass(paths: Packed, slots: Packed, market: Market, sessions: Floats, alpha: float) -> None:
    """Improve the weights of paths and slots, and then the multipliers, four times over.

    A row of `sessions` holds the weight of s^−α in the marginal utility, its constant part, how
    fast it falls with s, and the least and the greatest rate.
    """
    for turn in range(4):
        idle_too = turn == 0  # most columns are idle, and stay so
        for session in range(len(sessions)):
            pivot, rate, cost, stiffness = _exchange(paths, session, market, idle_too)
            weight, bend = sessions[session, 0], sessions[session, 2]
            lower, upper = sessions[session, 3], sessions[session, 4]
            marginal = sessions[session, 1] - bend * rate
            if weight > 0:
                curved = weight * rate**-alpha
                marginal, bend = marginal + curved, bend + alpha * curved / rate
                lower = max(lower, rate / 2)  # Newton's step overshoots downward
            step = min(max((marginal - cost) / (stiffness + bend), lower - rate), upper - rate)
            _shift(paths, pivot, max(step, -paths.weights[pivot]), market)
        for owner in range(len(slots.groups) - 1):
            if slots.groups[owner] < slots.groups[owner + 1]:
                pivot, time, _, _ = _exchange(slots, owner, market, idle_too)
                if time < 1 - 1e-12:  # time is free, so none is left idle
                    _shift(slots, pivot, 1 - time, market)
        for link in range(len(market.multipliers)):
            price = max(market.pressures[link], 0.0)
            market.pressures[link] += price - market.multipliers[link]
            market.multipliers[link] = price


@inner
def _exchange(
    packed: Packed, owner: int, market: Market, idle_too: bool
) -> tuple[int, float, float, float]:
    """Move weight between the owner's heaviest column, the pivot, and each of its others.

    Returns the pivot, the owner's total weight, and the pivot's cost and second derivative.
    """
    columns = range(int(packed.groups[owner]), packed.groups[owner + 1])
    pivot, total = columns.start, 0.0
    for column in columns:
        total += packed.weights[column]
        if packed.weights[column] > packed.weights[pivot]:
            pivot = column
    if total == 0:  # there is no weight to exchange, so any new weight should go to the cheapest
        for column in columns:
            if _cost(packed, column, market) < _cost(packed, pivot, market):
                pivot = column
    stiffness = 0.0
    for at in range(packed.starts[pivot], packed.starts[pivot + 1]):
        market.marks[packed.links[at]] = packed.amounts[at]
        stiffness += market.penalties[packed.links[at]] * packed.amounts[at] ** 2
    cost = _cost(packed, pivot, market)
    for column in columns:
        if column == pivot or not (idle_too or packed.weights[column] > 0):
            continue
        if packed.weights[column] == 0 and _cost(packed, column, market) >= cost:
            continue
        # The bend is Σ ρ·(difference of the two columns)².
        other, bend = packed.charges[column], stiffness * (1 + 1e-12)
        for at in range(packed.starts[column], packed.starts[column + 1]):
            link, amount = packed.links[at], packed.amounts[at]
            other += amount * max(market.pressures[link], 0.0)
            bend += market.penalties[link] * amount * (amount - 2 * market.marks[link])
        if other == cost:
            continue
        step = min(max((cost - other) / bend, -packed.weights[column]), packed.weights[pivot])
        _shift(packed, column, step, market)
        cost = _shift(packed, pivot, -step, market)
    for at in range(packed.starts[pivot], packed.starts[pivot + 1]):
        market.marks[packed.links[at]] = 0.0
    return pivot, total, cost, stiffness


@inner
def _cost(packed: Packed, column: int, market: Market) -> float:
    cost = packed.charges[column]
    for at in range(packed.starts[column], packed.starts[column + 1]):
        cost += packed.amounts[at] * max(market.pressures[packed.links[at]], 0.0)
    return cost


@inner
def _shift(packed: Packed, column: int, step: float, market: Market) -> float:
    """Add `step` to a column's weight, and return its new cost."""
    packed.weights[column] += step
    cost = packed.charges[column]
    for at in range(packed.starts[column], packed.starts[column + 1]):
        link, amount = packed.links[at], packed.amounts[at]
        market.pressures[link] += market.penalties[link] * amount * step
        cost += amount * max(market.pressures[link], 0.0)
    return cost
