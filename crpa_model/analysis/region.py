"""The boundary of one node's rate region."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crpa_model.link.radio.limits.senders import best_slots_of, check_scheme_keeps_limits
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.schemes import resolve
from crpa_model.link.radio.weighted_sum import checked_radio
from crpa_model.model import checks
from crpa_model.model.checks import Floats
from crpa_model.model.problem import SCHEME_NAMES, named_schemes
from crpa_model.model.slot import Radio, mean_rates


def capacity_region(
    channels: Iterable[ArrayLike],
    power: float = 1.0,
    schemes: Iterable[Any] = SCHEME_NAMES,
    *,
    points: int = 100,
    antenna_power: ArrayLike | None = None,
    limits: Iterable[tuple[ArrayLike, float]] | None = None,
) -> dict[str, Floats]:
    """Points on the boundary of the rates that one node can give its links, under each scheme.

    Args:
        channels: Each link's H, receive × transmit antennas, with unit noise.
        power: The node's total power.
        schemes: Names or `Scheme` objects.
        points: About the most points to find for a scheme; a flat boundary needs fewer.
        antenna_power, limits: As for `weighted_sum_rate`.

    Returns:
        By scheme, an array with a row of rates (bit/s/Hz) for each point. For two links the rows
        run along the boundary from the second link's axis to the first's, and time sharing
        reaches the lines between them. For more links they are the best points for an even grid
        of weights.
    """
    radio = checked_radio("of the region", channels, power, antenna_power, limits)[0]
    return region_of(radio, schemes, checks.whole(points, "points", 2))


def region_of(radio: Radio, schemes: Iterable[Any], points: int) -> dict[str, Floats]:
    """Return what `capacity_region` does, for a radio whose power and noise are 1."""
    named, links, regions = named_schemes(schemes), len(radio.channels), {}
    for scheme in named.values():
        check_scheme_keeps_limits(resolve(scheme), [radio])
    for name, scheme in named.items():
        best = functools.partial(_best_rates, resolve(scheme), radio)
        regions[name] = _curve(best, points) if links == 2 else _cloud(best, links, points)
    return regions


def _best_rates(scheme: Scheme, radio: Radio, weights: Floats) -> Floats:
    audible = any(channel.any() for channel in radio.channels)
    slots = best_slots_of(scheme, radio, weights / weights.max()) if audible else ()
    return mean_rates(slots, len(weights))


def _curve(best: Callable[[Floats], Floats], points: int) -> Floats:
    """Refine the chords, pushing each out along its normal, until none moves."""
    top, right = best(np.array([0.0, 1.0]))[1], best(np.array([1.0, 0.0]))[0]
    found = [np.array([0.0, top]), np.array([right, 0.0])]
    chords = [(found[0], found[1])] if top > 0 and right > 0 else []
    while chords and len(found) < points:
        left, down = chords.pop(0)
        normal = np.maximum([left[1] - down[1], down[0] - left[0]], 0.0)
        point = best(normal)
        if normal @ (point - left) > 1e-5 * normal @ left:
            found.append(point)
            chords += [(left, point), (point, down)]
    return np.array(sorted(found, key=lambda point: (point[0], -point[1])))


def _cloud(best: Callable[[Floats], Floats], links: int, points: int) -> Floats:
    steps = 1
    while links > 1 and math.comb(steps + links, steps + 1) <= points:
        steps += 1
    grid = itertools.combinations_with_replacement(range(links), steps)
    return np.unique([best(np.bincount(each, minlength=links) * 1.0) for each in grid], axis=0)
