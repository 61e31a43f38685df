"""The compiled inner loop of the fast master: coordinate ascent on the augmented Lagrangian.

With prices λ and penalties ρ, a link's *trial price* is z = λ + ρ·(load − capacity). Each move of
weight below is a Newton step on U(s) − Σ max(z, 0)²/2ρ, and then λ becomes max(z, 0).
"""

from typing import NamedTuple

from crpa_model.model.checks import Floats
from crpa_model.numerics.compiled import Indices, entry, inner


class Packed(NamedTuple):
    """Paths or slots as plain arrays for compiled code, laid out as in `Columns`.

    Owner i has the columns from `groups[i]` to `groups[i + 1]`. The same part of `order` lists
    them, with those in use before `ends[i]`. A row of `owners` has a, b and c of the marginal
    utility a·s^−α + b − c·s of the owner's total weight s, and then the least and the greatest s.
    """

    owners: Floats
    groups: Indices
    starts: Indices
    links: Indices
    amounts: Floats  # positive for a path's load, negative for a slot's capacity
    charges: Floats  # what a unit of each column pays to the objective's linear charges
    weights: Floats
    order: Indices
    ends: Indices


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
    alpha: float,
    count: int,
    share: float,
    means: tuple[Floats, Floats, Floats],
) -> None:
    """Run `count` passes of coordinate ascent on the augmented Lagrangian, in place.

    They change the paths' and slots' weights, and the link prices in `rows`; `share` times each is
    added to `means` after every pass. A pass is four sweeps, each followed by new prices.
    """
    for _ in range(count):
        for turn in range(4):
            for packed in (paths, slots):
                _sweep(packed, rows, alpha, turn == 0)  # most idle columns stay so
            for link in range(len(rows.prices)):
                price = max(rows.trial[link], 0.0)
                rows.trial[link] += price - rows.prices[link]
                rows.prices[link] = price
        state = paths.weights, slots.weights, rows.prices
        for part in range(3):
            for at in range(len(state[part])):
                means[part][at] += share * state[part][at]


@inner
def _sweep(packed: Packed, rows: Rows, alpha: float, idle_too: bool) -> None:
    """Take Newton steps, in place, on the weights of each session's paths or each sender's slots.

    Weight moves between an owner's heaviest column, the pivot, and each other one; those of zero
    weight only with `idle_too`. Then the pivot's weight moves alone. The trial prices follow.
    """
    order, weights, ends = packed.order, packed.weights, packed.ends
    for owner in range(len(ends)):
        first, last = packed.groups[owner], packed.groups[owner + 1] if idle_too else ends[owner]
        if first == last:
            continue
        pivot, total, ends[owner] = order[first], 0.0, first
        for column in order[first:last]:
            total += weights[column]
            if weights[column] > weights[pivot] or (
                total == 0 and _cost(packed, column, rows) < _cost(packed, pivot, rows)
            ):  # with no weight to exchange, any new weight must go to the cheapest
                pivot = column
        cost, pivot_curvature = packed.charges[pivot], 0.0
        for at in range(packed.starts[pivot], packed.starts[pivot + 1]):
            link, amount = packed.links[at], packed.amounts[at]
            rows.marks[link] = amount
            cost += amount * max(rows.trial[link], 0.0)
            pivot_curvature += rows.penalties[link] * amount**2
        for place in range(first, last):
            column = order[place]
            if column != pivot and (weights[column] > 0 or _cost(packed, column, rows) < cost):
                # The curvature is Σ ρ·(difference of the two columns)².
                other, curvature = packed.charges[column], pivot_curvature * (1 + 1e-12)
                for at in range(packed.starts[column], packed.starts[column + 1]):
                    link, amount = packed.links[at], packed.amounts[at]
                    other += amount * max(rows.trial[link], 0.0)
                    curvature += rows.penalties[link] * amount * (amount - 2 * rows.marks[link])
                if other != cost:
                    step = min(max((cost - other) / curvature, -weights[column]), weights[pivot])
                    _shift(packed, column, step, rows)
                    cost = _shift(packed, pivot, -step, rows)
            if column == pivot or weights[column] > 0:
                order[place], order[ends[owner]] = order[ends[owner]], column
                ends[owner] += 1

        terms = packed.owners[owner]
        marginal, curvature, least = terms[1] - terms[2] * total, terms[2], terms[3]
        if terms[0] > 0:
            curved = terms[0] / (total if alpha == 1 else total**alpha)
            marginal, curvature = marginal + curved, curvature + alpha * curved / total
            least = max(least, total / 2)  # Newton's step overshoots downward
        step = max((marginal - cost) / (pivot_curvature + curvature), least - total)
        step = max(min(step, terms[4] - total), -weights[pivot])
        weights[pivot] += step
        for at in range(packed.starts[pivot], packed.starts[pivot + 1]):
            link = packed.links[at]
            rows.trial[link] += rows.penalties[link] * packed.amounts[at] * step
            rows.marks[link] = 0.0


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
