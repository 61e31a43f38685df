"""The most that senders on shared air can earn, from a list of every set that could send at once.

This shares nothing with the solvers' search, and serves groups that are small enough to list.
"""

import heapq
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.interference import Interference
from crpa_model.numerics import clock

MOST_SENDERS = 12  # in a group, which then has 4096 sets
MOST_VECTORS, MOST_SUMMED = 3**8, 8  # under summed interference: sets with levels, and senders

# From a sender's place in the group, its power level, and the factors on its links' noise, which
# are infinite for the links that it may not serve.
Question = tuple[int, float, Floats]


def can_list(senders: int, interference: Interference | None) -> bool:
    """Return whether a group of so many senders is small enough."""
    if interference is None:
        return senders <= MOST_SENDERS
    return senders <= MOST_SUMMED and (len(interference.levels) + 1) ** senders <= MOST_VECTORS


def best_of_all_sets(
    sender_of: Ints,
    conflicts: NDArray[np.bool_],
    interference: Interference | None,
    earning: Callable[[Question], float],
    serving: Callable[[Question], NDArray[np.bool_]],
) -> float:
    """Return a bound on what any set of one group's senders earns while they send at once.

    Args:
        sender_of: Each link's sender, in rising order from 0.
        conflicts: The links' conflict graph.
        interference: The summed interference among these senders and links, if there is any.
        earning: A bound on what a sender earns.
        serving: A guess at which of its links it then serves. The bound holds for any guess.

    A sender earns no more under more noise, so each call of `earning` bounds many sets. It is
    called only for the set whose bound is highest, until that set's own terms are all known.
    """
    own = [sender_of == sender for sender in range(sender_of[-1] + 1)]
    choices = [0.0, *(interference.levels if interference else [1.0])]
    sets = np.array(list(itertools.product(choices, repeat=len(own))))
    noise = interference.noise(sets) if interference else np.ones((len(sets), len(sender_of)))
    # A link that conflicts with all links of a sender is blocked while that sender is on.
    blocks = np.array([conflicts[links].all(axis=0) for links in own])
    noise[(sets[:, sender_of] == 0) | (sets @ blocks > 0)] = np.inf
    heard = [noise[:, links] for links in own]
    exact = np.array([np.isinf(each).all(axis=1) for each in heard])
    bounds, settled = np.where(exact, 0.0, np.inf), np.full(len(sets), np.inf)
    while settled[best := np.minimum(bounds.sum(axis=0), settled).argmax()] == np.inf:
        clock.check()
        if exact[:, best].all():
            asked = [
                (sender, sets[best, sender], heard[sender][best]) for sender in range(len(own))
            ]
            settled[best] = _without_conflicts(asked, bounds[:, best], conflicts, earning, serving)
        for sender in np.flatnonzero(~exact[:, best]).tolist():
            level, least = sets[best, sender], heard[sender][best]
            worse = (heard[sender] >= least).all(axis=1) & (sets[:, sender] <= level)
            value = earning((sender, level, least))
            bounds[sender, worse] = np.minimum(bounds[sender, worse], value)
            exact[sender] |= (heard[sender] == least).all(axis=1) & (sets[:, sender] == level)
    return float(min(bounds[:, best].sum(), settled[best]))


def _without_conflicts(
    asked: Sequence[Question],
    values: Floats,
    conflicts: NDArray[np.bool_],
    earning: Callable[[Question], float],
    serving: Callable[[Question], NDArray[np.bool_]],
) -> float:
    """Return a bound on what one set of senders earns, if no two links that they serve conflict.

    `values` bounds each sender's earnings on its own. Of two links that conflict, one or the other
    is not served, so each is left out in turn. The branch with the highest bound goes on.
    """
    starts, order = np.cumsum([0, *(len(noise) for *_, noise in asked)]), itertools.count()
    branches = [(-values.sum(), next(order), list(asked), values)]
    while True:
        clock.check()
        *_, asked, values = heapq.heappop(branches)
        served = np.concatenate([np.isfinite(noise) for *_, noise in asked])
        if conflicts[np.ix_(served, served)].any():
            served &= np.concatenate([serving(question) for question in asked])
        if not len(pairs := np.argwhere(conflicts & served & served[:, None])):
            return float(values.sum())
        for link in pairs[0]:
            sender, level, noise = asked[int(np.searchsorted(starts, link, "right")) - 1]
            fewer, lower, noise = list(asked), values.copy(), noise.copy()
            noise[link - starts[sender]] = np.inf
            fewer[sender] = sender, level, noise
            lower[sender] = min(earning(fewer[sender]), lower[sender])
            heapq.heappush(branches, (-lower.sum(), next(order), fewer, lower))
