"""The most that senders on shared air can earn, from a list of every set that could send at once.

This shares nothing with the solvers' search, and serves groups that are small enough to list.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from crpa_model.numerics import clock

MOST_SENDERS = 12  # in a group, which then has 4096 sets


def best_of_all_sets(
    links: dict[Hashable, list[int]],
    blockers: Sequence[set[Hashable]],
    earning: Callable[[Hashable, list[int]], float],
) -> float:
    """Return a bound on what any set of one group's senders earns while they send at once.

    Args:
        links: Each sender's links that have a price.
        blockers: For each link of the network, the senders that block it.
        earning: A bound on what a sender earns if it may serve just the links that are given.

    A sender earns no more from fewer links, so each call of `earning` bounds many sets. It is
    called only for the set whose bound is highest, until that set's own terms are all known.
    """
    bits = {sender: 1 << place for place, sender in enumerate(links)}
    sets = np.arange(2 ** len(links))
    clear = []  # for each sender, (sets, its links): whether it sends and the link is not blocked
    for sender, own in links.items():
        masks = np.array([sum(bits.get(other, 0) for other in blockers[k]) for k in own], int)
        clear.append((sets[:, None] & masks == 0) & (sets[:, None] & bits[sender] > 0))
    exact = ~np.array([each.any(axis=1) for each in clear])
    bounds = np.where(exact, 0.0, np.inf)
    best = np.argmax([each.sum(axis=1) for each in clear], axis=1)  # at first, all links are clear
    while not exact[np.arange(len(links)), best].all():
        clock.check()
        for place, (sender, own) in enumerate(links.items()):
            if not exact[place, best[place]]:
                allowed = clear[place][best[place]]
                value = earning(sender, [k for k, free in zip(own, allowed, strict=True) if free])
                fewer = ~clear[place][:, ~allowed].any(axis=1)
                bounds[place, fewer] = np.minimum(bounds[place, fewer], value)
                exact[place] |= fewer & clear[place][:, allowed].all(axis=1)
        best[:] = bounds.sum(axis=0).argmax()
    return float(bounds.sum(axis=0).max())
