"""The most that a node can earn at given prices, by formulas that no solver uses.

Power, noise and bandwidth are 1, `cost` is the price of the whole power, and prices are per nat on
one subcarrier. Channels are (K, T, m, n). A formula answers for Q cases at once, in which the
links' power gains are multiplied by the (Q, K) `factors`.

Each formula is a dual function, and so is a bound wherever it is evaluated. Only how tight it is
depends on a search, or on the kernel.
"""

import functools
from collections.abc import Callable

import numpy as np

from crpa_model.link.radio.cgp.batch import batch_for
from crpa_model.link.radio.reduction import Reduced
from crpa_model.model.checks import Complexes, Floats
from crpa_model.numerics import clock

POINTS, ZOOMS = 33, 11  # each zoom narrows a search 16 times, so these reach double precision
NO_DIRECTION = 1e-10  # a singular value this far below the largest, as zero-forcing is defined


def dirty_paper(channels: Complexes, prices: Floats, cost: float, factors: Floats) -> Floats:
    """Return bounds on what a radio earns under dirty paper coding.

    Each is F(Q) + max(λmax(G), cost) − cost − Σ⟨G, Q⟩, which by concavity holds for any Q ⪰ 0.
    """
    order = np.argsort(-prices, kind="stable")[: np.count_nonzero(prices > 1e-40 * prices.max())]
    top, amplitudes = prices.max(), np.sqrt(factors[:, order])[..., None, None, None]
    reduced, prices, cost = Reduced(channels[order]), prices[order] / top, cost / top
    small, channels = amplitudes * reduced.channels, amplitudes * channels[order]
    cases, links, blocks, _, n = channels.shape
    batch = batch_for(small.reshape(-1, *small.shape[2:]), links * np.arange(cases + 1))
    batch.maximise(np.tile(prices, cases), 1e-8, 0.0, cost / blocks)
    beams = batch.beams_of(np.arange(cases * links)).reshape(*small.shape[:4], -1)
    beams = reduced.mac_beams(beams)
    sending = np.flatnonzero(beams.any(axis=(0, 2, 3, 4)))
    levels = np.append(prices[sending], 0.0)
    gradients = (prices - levels[0]).clip(0)[:, None, None, None] * (channels @ _adjoint(channels))
    values, received = np.zeros(cases), (beams[:, sending] @ channels[:, sending]).swapaxes(1, 2)
    for count in 1 + np.flatnonzero(np.diff(levels)):
        heard = received[:, :, :count].reshape(cases, 1, blocks, -1, n)
        _, amplitudes, directions = np.linalg.svd(heard, full_matrices=heard.shape[3] < n)
        noise = np.ones((cases, 1, blocks, 1, n))
        noise[..., 0, : amplitudes.shape[3]] += amplitudes**2
        whitened = channels @ _adjoint(directions) / np.sqrt(noise)
        spans = np.minimum(prices, levels[count - 1]) - np.minimum(prices, levels[count])
        gradients += spans[:, None, None, None] * (whitened @ _adjoint(whitened))
        values += (levels[count - 1] - levels[count]) * np.log1p(amplitudes**2).sum(axis=(1, 2, 3))
    spent = (beams.conj() * (beams @ gradients)).real.sum(axis=(1, 2, 3, 4))
    steepest = np.linalg.eigvalsh(gradients).max(axis=(1, 2, 3))
    return top * (values + (steepest - cost).clip(0) - spent)


def each_alone(channels: Complexes) -> Floats:
    """Return each link's capacity in nats when it is served alone."""
    weights = np.ones((len(channels), 1)) / channels.shape[1]
    return _water_filled(_modes(channels), weights, 0.0) * channels.any(axis=(1, 2, 3))


def time_division(channels: Complexes, prices: Floats, cost: float, factors: Floats) -> Floats:
    """Return bounds on what a radio earns by serving its best link alone."""
    return _water_filled(factors[..., None] * _modes(channels), prices[:, None], cost).max(axis=1)


def equal_slots(channels: Complexes, prices: Floats, cost: float, factors: Floats) -> Floats:
    """Return bounds on what a radio earns by serving each link alone for an equal share of time."""
    return _water_filled(factors[..., None] * _modes(channels), prices[:, None], cost).mean(axis=1)


def _case_by_case(
    formula: Callable[[Complexes, Floats, float], float],
) -> Callable[[Complexes, Floats, float, Floats], Floats]:
    """Decorate a formula for one case, so that it takes `factors` and returns a bound for each."""

    @functools.wraps(formula)
    def for_all(channels: Complexes, prices: Floats, cost: float, factors: Floats) -> Floats:
        bounds = []
        for own in factors:
            clock.check()
            bounds.append(formula(np.sqrt(own)[:, None, None, None] * channels, prices, cost))
        return np.array(bounds)

    return for_all


@_case_by_case
def frequency_division(channels: Complexes, prices: Floats, cost: float) -> float:
    """Return a bound on what a radio earns by splitting its band. At any price of power, each
    subcarrier is worth what its best link makes of it.
    """
    gains, weights = _gains(channels)[None], prices[:, None, None]

    def profit(level: Floats) -> Floats:
        return _profits(gains, weights, level[..., None, None]).max(axis=-2).sum(axis=-1)

    return float(_least(profit, gains * weights, cost)[0])


@_case_by_case
def zero_forcing(channels: Complexes, prices: Floats, cost: float) -> float:
    """Return a bound on what a radio earns from its best set of links, each sending only where the
    others' receivers hear nothing.
    """
    _, amplitudes, rows = np.linalg.svd(channels, full_matrices=False)
    rows = rows * (amplitudes > NO_DIRECTION * amplitudes[..., :1])[..., None]
    useful, (_, blocks, _, n) = np.flatnonzero(prices * amplitudes.any(axis=(1, 2))), channels.shape
    best, sets = _water_filled(_modes(channels), prices[:, None], cost).max(), useful[:, None]
    while len(sets) and sets.shape[1] < n:
        first, added = np.nonzero(sets[:, -1:] < useful)
        sets, gains = np.column_stack([sets[first], useful[added]]), []
        if not len(sets):
            break
        for place, links in enumerate(sets.T):
            others = rows[np.delete(sets, place, axis=1)].swapaxes(1, 2)
            others = others.reshape(len(sets), blocks, -1, n)
            heard = np.linalg.pinv(others, NO_DIRECTION) @ others
            left = _gains(channels[links] - channels[links] @ heard)
            left *= left > (NO_DIRECTION * amplitudes[links, :, :1]) ** 2
            gains.append(left.reshape(len(sets), -1))
        allowed = np.all([each.any(axis=1) for each in gains], axis=0)
        sets, weights = sets[allowed], prices[sets[allowed]].repeat(gains[0].shape[1], axis=1)
        best = max(best, _water_filled(np.hstack(gains)[allowed], weights, cost).max(initial=0.0))
    return best


def _gains(channels: Complexes) -> Floats:
    return np.linalg.svd(channels, compute_uv=False) ** 2


def _modes(channels: Complexes) -> Floats:
    return _gains(channels).reshape(len(channels), -1)


def _water_filled(gains: Floats, weights: Floats, cost: float) -> Floats:
    """For each row of parallel channels, the most that one budget of power earns."""
    weights = np.broadcast_to(weights, gains.shape)
    order = np.argsort(-gains * weights, axis=-1)
    gains, weights = (np.take_along_axis(each, order, -1) for each in (gains, weights))
    # If the k steepest channels get power, this is its price. The true k gives the highest.
    floors = np.divide(1, gains, out=np.full(gains.shape, np.inf), where=gains * weights > 1e-300)
    level = (weights.cumsum(axis=-1) / (1 + floors.cumsum(axis=-1))).max(axis=-1)
    level = np.maximum(level, max(cost, 1e-250))
    return _profits(gains, weights, level) + (level - cost)


def _profits(gains: Floats, weights: Floats, level: Floats) -> Floats:
    """max over p ≥ 0 of Σ w·ln(1 + g·p) − level·p, along the last axis."""
    snr = (weights * gains / level[..., None] - 1).clip(0)
    return (weights * (np.log1p(snr) - snr / (1 + snr))).sum(axis=-1)


def _least(profit: Callable[[Floats], Floats], slopes: Floats, cost: float) -> Floats:
    """For each row, the least of level − cost + profit(level) over level ≥ cost, a convex function.

    No power is bought above the steepest of the `slopes`. The search is over ln(steepest / level).
    """
    steepest = np.maximum(
        slopes.max(axis=tuple(range(1, slopes.ndim)), initial=0.0), max(cost, 1e-250)
    )
    rows = np.arange(len(steepest))
    low, high = np.zeros(len(steepest)), np.log(steepest / np.maximum(cost, 1e-25 * steepest))
    for _ in range(ZOOMS):
        grid = np.linspace(low, high, POINTS)
        levels = steepest * np.exp(-grid)
        values = profit(levels) + (levels - cost).clip(0)
        best = values.argmin(axis=0)
        low, high = (grid[(best + side).clip(0, POINTS - 1), rows] for side in (-1, 1))
    return values.min(axis=0).clip(0)


def _adjoint(stack: Complexes) -> Complexes:
    return stack.conj().swapaxes(-1, -2)
