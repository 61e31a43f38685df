"""Greedy cliques of modes."""

from numpy.typing import NDArray

from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.compiled import entry, inner


@entry
def violated_cliques(
    signals: Ints,
    blocked: NDArray,
    shares: Floats,
    order: Ints,
    covered: Ints,
    out: Ints,
    ends: Ints,
) -> int:
    """Find cliques of the conflict graph whose LP values `shares` sum to over 1; return how many.

    A vertex m is a set of links that one radio serves. `signals[m]` lists that radio and those
    links, and `blocked[m, j]` says that radio or link j cannot be on the air beside m. Cliques grow
    greedily in this `order`, in which positive shares come first. They go to `out`, one after
    another and up to their `ends`. `covered` counts each vertex's cliques.
    """
    count = used = 0
    for seed in order:
        if shares[seed] <= 0 or count == len(ends) or used + len(order) > len(out):
            break
        if covered[seed] > 1:  # a third clique through it would be much like the others
            continue
        out[used], size, total = seed, 1, shares[seed]
        for mode in order:
            if shares[mode] <= 0 and total < 1.001:
                break
            if mode != seed and _excludes_all(signals, blocked, mode, out[used : used + size]):
                out[used + size], size, total = mode, size + 1, total + shares[mode]
        if total >= 1.001:
            for mode in out[used : used + size]:
                covered[mode] += 1
            used += size
            ends[count], count = used, count + 1
    return count


@inner
def _excludes_all(signals: Ints, blocked: NDArray, mode: int, clique: Ints) -> bool:
    """Return whether the vertex `mode` of the conflict graph is adjacent to all in `clique`.

    `signals[m]` lists vertex m's radio and links. `blocked[m, j]` says that radio or link j cannot
    be on the air beside m.
    """
    for other in clique:
        at = 0
        while at < signals.shape[1] and not (
            blocked[mode, signals[other, at]] or blocked[other, signals[mode, at]]
        ):
            at += 1
        if at == signals.shape[1]:
            return False
    return True
