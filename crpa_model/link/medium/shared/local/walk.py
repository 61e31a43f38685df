"""An iterated local search over who sends. Each sender uses its best mode that is not blocked.

A radio gives each of its blockers a bit, and blockers of the same links share one. A mode's mask
has the bits that it needs silent, and the radio's state has those that are on the air.
"""

import math
from typing import NamedTuple

from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.compiled import entry, inner

BITS = 63  # further blockers share bits, so that a mode may seem blocked when it is clear
LAPS = 100  # of a climb round all radios. It needs a few, unless rounding leads it in a circle
# The columns of a radio's state: whether it sends, and its mode; both as last accepted; the bits on
# the air; and whether to try it again. From the last on, there is a count for each bit.
SENDING, MODE, WAS_SENDING, HAD_MODE, HEARD, STALE, COUNTS = range(7)


class Lists(NamedTuple):
    """A list for each radio i, which is `rows[starts[i]:starts[i + 1]]`.

    A row has another radio and the place of a bit in the mask of the one that is blocked. Where
    the blocker is a single link, it also has that link's place among its radio's links; else −1.
    """

    starts: Ints
    rows: Ints


class Graph(NamedTuple):
    """For each radio: its `blockers`; the `victims` of its sending; the `rivals` of its links."""

    blockers: Lists
    victims: Lists
    rivals: Lists


class Modes(NamedTuple):
    """All radios' transmission modes. Radio i has `first[i]:first[i + 1]`, by falling `worth`.

    `masks` has the bits that must be silent, and `links` a bit for each link that is served. Mode 0
    is silence, and belongs to no radio.
    """

    first: Ints
    masks: Ints
    links: Ints
    worth: Floats


@entry
def walk(
    graph: Graph, modes: Modes, radios: Ints, best: Ints, draws: Floats, heat: float, state: Ints
) -> None:
    """Choose a mode for each of these `radios`, free of conflicts, for a high total value.

    A mode is a set of links that one radio serves at once. The local search starts from the modes
    in `best`, which must not conflict in `graph`, and writes its result there. Each step forces one
    mode in, climbs from there, and is accepted by the rule of Metropolis at the temperature `heat`.
    It takes a row of three uniform `draws`. `state` is scratch memory, and begins as zeros.
    """
    top = last = -math.inf
    for radio in radios:
        state[radio, WAS_SENDING], state[radio, HAD_MODE] = best[radio] > 0, best[radio]
        state[radio, STALE] = 1
    for step in range(len(draws)):
        for radio in radios:
            if state[radio, SENDING] != state[radio, WAS_SENDING]:
                _switch(graph, modes, state, radio)
        for radio in radios:
            if state[radio, MODE] != state[radio, HAD_MODE]:
                _adopt(graph.rivals, modes.links, state, radio, state[radio, HAD_MODE])
        forced = radios[int(draws[step, 0] * len(radios))] if step else -1
        if step:
            count = modes.first[forced + 1] - modes.first[forced]
            if not count:
                continue
            for radio in radios:
                state[radio, STALE] = 0
            _force(graph, modes, state, forced, modes.first[forced] + int(draws[step, 1] * count))

        calm, at = 0, int(draws[step, 2] * 1e9) % len(radios)
        for _ in range(LAPS * len(radios)):  # switch single radios while that gains
            if calm == len(radios):
                break
            radio, calm, at = radios[at], calm + 1, at + 1 if at + 1 < len(radios) else 0
            if state[radio, STALE] and radio != forced:
                if state[radio, SENDING]:
                    _choose(graph, modes, state, radio)
                if _gains(graph.victims, modes, state, radio):
                    _switch(graph, modes, state, radio)
                    _unsettle(graph, state, radio)
                    calm = 0
                state[radio, STALE] = 0

        worth = 0.0
        for radio in radios:
            worth += modes.worth[state[radio, MODE]]
        if worth >= last + heat * math.log(draws[step, 2]):
            for radio in radios:
                state[radio, WAS_SENDING] = state[radio, SENDING]
                state[radio, HAD_MODE] = state[radio, MODE]
                best[radio] = state[radio, MODE] if worth > top else best[radio]
            last, top = worth, max(top, worth)


@inner
def _force(graph: Graph, modes: Modes, state: Ints, radio: int, mode: int) -> None:
    """Switch a radio on in the search's `state`, so that it can serve the links of `mode`.

    All radios that conflict with those links are switched off.
    """
    for at in range(graph.blockers.starts[radio], graph.blockers.starts[radio + 1]):
        other, link = graph.blockers.rows[at, 0], graph.blockers.rows[at, 2]
        on_air = state[other, SENDING] if link < 0 else modes.links[state[other, MODE]] >> link & 1
        if on_air and modes.masks[mode] >> graph.blockers.rows[at, 1] & 1:
            _switch(graph, modes, state, other)
            _unsettle(graph, state, other)
    if not state[radio, SENDING]:
        _switch(graph, modes, state, radio)
        _unsettle(graph, state, radio)
    _choose(graph, modes, state, radio)


@inner
def _gains(victims: Lists, modes: Modes, state: Ints, radio: int) -> bool:
    """Return whether switching the radio on or off would raise all radios' Σ price·rate.

    A tie counts in favour of switching it off.
    """
    on = not state[radio, SENDING]
    own = _best_mode(modes, radio, state[radio, HEARD]) if on else state[radio, MODE]
    gain = modes.worth[own] if on else -modes.worth[own]
    for at in range(victims.starts[radio], victims.starts[radio + 1]):
        if gain <= 1e-12 if on else gain >= 0:  # the others only lose by its sending
            break
        victim, place = victims.rows[at, 0], victims.rows[at, 1]
        if state[victim, SENDING] and state[victim, COUNTS + place] == (not on):
            mode = _best_mode(modes, victim, state[victim, HEARD] ^ 1 << place)
            gain += modes.worth[mode] - modes.worth[state[victim, MODE]]
    return gain > 1e-12 if on else gain >= 0


@inner
def _switch(graph: Graph, modes: Modes, state: Ints, radio: int) -> None:
    """Toggle whether a radio sends, in the search's `state`.

    It then takes its best set of links that is free of conflicts, and so do the radios whose links
    conflict with it.
    """
    on = state[radio, SENDING] = 1 - state[radio, SENDING]
    _choose(graph, modes, state, radio)
    for at in range(graph.victims.starts[radio], graph.victims.starts[radio + 1]):
        victim = graph.victims.rows[at, 0]
        if _count(state, victim, graph.victims.rows[at, 1], on) and state[victim, SENDING]:
            _choose(graph, modes, state, victim)


@inner
def _choose(graph: Graph, modes: Modes, state: Ints, radio: int) -> None:
    """Set the links that a radio serves in `state`: none if it is off, else its best usable set.

    That is the one of highest Σ price·rate in `modes` which conflicts with nothing on the air.
    """
    mode = _best_mode(modes, radio, state[radio, HEARD]) if state[radio, SENDING] else 0
    if mode != state[radio, MODE]:
        _adopt(graph.rivals, modes.links, state, radio, mode)


@inner
def _adopt(rivals: Lists, links: Ints, state: Ints, radio: int, mode: int) -> None:
    """Record in `state` that a radio now serves the links of `mode`.

    The `rivals`, which are radios with a link that conflicts with one of those, get their counts of
    conflicts updated. Conflicts are mutual, so a mode that was free of them displaces no rival.
    """
    changed, state[radio, MODE] = links[mode] ^ links[state[radio, MODE]], mode
    for at in range(rivals.starts[radio], rivals.starts[radio + 1]):
        rival, link = rivals.rows[at, 0], rivals.rows[at, 2]
        if changed >> link & 1:
            _count(state, rival, rivals.rows[at, 1], links[mode] >> link & 1)
            state[rival, STALE] = 1


@inner
def _count(state: Ints, radio: int, place: int, on: int) -> bool:
    """Update a radio's count of conflicting senders, as one of them switches `on`, or off.

    `place` says which of its links they conflict with. Returns whether the count left or reached
    zero, which changes the links that the radio may use.
    """
    state[radio, COUNTS + place] += 2 * on - 1
    changed = state[radio, COUNTS + place] == on
    if changed:
        state[radio, HEARD] ^= 1 << place
    return changed


@inner
def _unsettle(graph: Graph, state: Ints, radio: int) -> None:
    """Flag in `state` all radios that conflict with this one, for the search to try again."""
    for lists in (graph.blockers, graph.victims):
        for at in range(lists.starts[radio], lists.starts[radio + 1]):
            state[lists.rows[at, 0], STALE] = 1


@inner
def _best_mode(modes: Modes, radio: int, heard: int) -> int:
    """Return the index of a radio's most valuable set of links free of conflicts; 0 if none.

    The bits of `heard` say which of the radios that conflict with its links are sending.
    """
    for mode in range(modes.first[radio], modes.first[radio + 1]):
        if not modes.masks[mode] & heard:
            return mode
    return 0


@entry
def undominated(modes: Modes, kept: Ints) -> None:
    """Set `kept` to 1 for each of the radios' modes that is not dominated, and else to 0.

    A mode is a set of links that one radio serves at once. It is dominated if another mode of that
    radio earns as much, and conflicts with only some of the same senders.
    """
    for radio in range(len(modes.first) - 1):
        for mode in range(modes.first[radio], modes.first[radio + 1]):
            better = modes.first[radio]
            while better < mode and not (
                kept[better] and modes.masks[better] & ~modes.masks[mode] == 0
            ):
                better += 1
            kept[mode] = better == mode
