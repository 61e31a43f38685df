"""An iterated local search over who sends. Each sender earns its best mode that is clear.

A radio gives each of its blockers a bit. A mode's *mask* has the bits that it needs silent, and the
radio's *noise* has those of the blockers that send.
"""

import math
from typing import NamedTuple

from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.compiled import entry, inner

BITS = 63  # further blockers share bits, so that a mode may seem blocked when it is clear
LAPS = 100  # of a climb round all radios. It needs a few, unless rounding leads it in a circle
# The columns of a radio's state. From the last on, there is a count for each bit.
SENDING, KEPT, NOISE, STALE, COUNTS = range(5)


class Pairs(NamedTuple):
    """Who blocks whom, as a list for each radio.

    Radio i's pairs of (another radio, a bit's place) are `rows[starts[i]:starts[i + 1]]`.
    """

    starts: Ints
    rows: Ints


class Modes(NamedTuple):
    """All radios' transmission modes, each with what it earns and the blockers that must be silent.

    Radio i has those from `first[i]` to `first[i + 1]`, by falling `worth`.
    """

    first: Ints
    masks: Ints
    worth: Floats


@entry
def walk(
    blockers: Pairs,
    victims: Pairs,
    modes: Modes,
    radios: Ints,
    best: Ints,
    draws: Floats,
    heat: float,
    state: Ints,
    earned: Floats,
) -> None:
    """Search for the subset of `radios` that earns most by sending at once; write it to `best`.

    `best` is a 0/1 vector, and also the start. `blockers` and `victims` list who blocks each radio
    and whom it blocks, and `modes` each radio's ways to send. Each step forces one of those in,
    climbs from there, and is accepted by the rule of Metropolis at the temperature `heat`. It takes
    a row of three uniform `draws`. `state` and `earned` are scratch memory, and begin as zeros.
    """
    top = last = -math.inf
    for radio in radios:
        state[radio, KEPT], state[radio, STALE] = best[radio], 1
    for step in range(len(draws)):
        for radio in radios:
            if state[radio, SENDING] != state[radio, KEPT]:
                _switch(victims, modes, state, earned, radio)
        forced = radios[int(draws[step, 0] * len(radios))] if step else -1
        if step:
            count = modes.first[forced + 1] - modes.first[forced]
            if not count:
                continue
            mask = modes.masks[modes.first[forced] + int(draws[step, 1] * count)]
            for radio in radios:
                state[radio, STALE] = 0
            for at in range(blockers.starts[forced], blockers.starts[forced + 1]):
                if state[blockers.rows[at, 0], SENDING] and mask >> blockers.rows[at, 1] & 1:
                    _switch(victims, modes, state, earned, blockers.rows[at, 0])
                    _unsettle(blockers, victims, state, blockers.rows[at, 0])
            if not state[forced, SENDING]:
                _switch(victims, modes, state, earned, forced)
                _unsettle(blockers, victims, state, forced)

        calm, at = 0, int(draws[step, 2] * 1e9) % len(radios)
        for _ in range(LAPS * len(radios)):  # switch single radios while that gains
            if calm == len(radios):
                break
            radio, calm, at = radios[at], calm + 1, at + 1 if at + 1 < len(radios) else 0
            if state[radio, STALE] and radio != forced:
                if _gains(victims, modes, state, earned, radio):
                    _switch(victims, modes, state, earned, radio)
                    _unsettle(blockers, victims, state, radio)
                    calm = 0
                state[radio, STALE] = 0

        worth = 0.0
        for radio in radios:
            worth += earned[radio]
        if worth >= last + heat * math.log(draws[step, 2]):
            for radio in radios:
                state[radio, KEPT] = state[radio, SENDING]
                best[radio] = state[radio, SENDING] if worth > top else best[radio]
            last, top = worth, max(top, worth)


@inner
def _gains(victims: Pairs, modes: Modes, state: Ints, earned: Floats, radio: int) -> bool:
    """Return whether switching the radio on or off would raise all radios' total earnings.

    `earned` has each radio's present earnings, and `victims` the radios that each blocks. A tie
    counts in favour of switching it off.
    """
    on = not state[radio, SENDING]
    gain = _earning(modes, radio, state[radio, NOISE]) if on else -earned[radio]
    for at in range(victims.starts[radio], victims.starts[radio + 1]):
        if gain <= 1e-12 if on else gain >= 0:  # the others only lose by its sending
            break
        victim, place = victims.rows[at, 0], victims.rows[at, 1]
        if state[victim, SENDING] and state[victim, COUNTS + place] == (not on):
            gain += _earning(modes, victim, state[victim, NOISE] ^ 1 << place) - earned[victim]
    return gain > 1e-12 if on else gain >= 0


@inner
def _switch(victims: Pairs, modes: Modes, state: Ints, earned: Floats, radio: int) -> None:
    """Toggle whether a radio sends, in `state`; update `earned` for it and those it blocks."""
    on = state[radio, SENDING] = 1 - state[radio, SENDING]
    earned[radio] = _earning(modes, radio, state[radio, NOISE]) if on else 0.0
    for at in range(victims.starts[radio], victims.starts[radio + 1]):
        victim, place = victims.rows[at, 0], victims.rows[at, 1]
        state[victim, COUNTS + place] += 2 * on - 1
        if state[victim, COUNTS + place] == on:
            state[victim, NOISE] ^= 1 << place
            if state[victim, SENDING]:
                earned[victim] = _earning(modes, victim, state[victim, NOISE])


@inner
def _unsettle(blockers: Pairs, victims: Pairs, state: Ints, radio: int) -> None:
    """Flag in `state` the radios that block this one or that it blocks, to be tried again."""
    for pairs in (blockers, victims):
        for at in range(pairs.starts[radio], pairs.starts[radio + 1]):
            state[pairs.rows[at, 0], STALE] = 1


@inner
def _earning(modes: Modes, radio: int, noise: int) -> float:
    """Return the most that a radio can earn while the blockers in the bit mask `noise` send.

    `modes` lists its ways to send, each with its value and the blockers that must be silent.
    """
    for mode in range(modes.first[radio], modes.first[radio + 1]):
        if not modes.masks[mode] & noise:
            return modes.worth[mode]
    return 0.0


@entry
def undominated(modes: Modes, kept: Ints) -> None:
    """Set `kept` to 1 for each of the radios' ways to send that is not dominated, and else to 0.

    One is dominated if another of the same radio earns as much, and needs only a subset of the same
    radios to be silent.
    """
    for radio in range(len(modes.first) - 1):
        for mode in range(modes.first[radio], modes.first[radio + 1]):
            better = modes.first[radio]
            while better < mode and not (
                kept[better] and modes.masks[better] & ~modes.masks[mode] == 0
            ):
                better += 1
            kept[mode] = better == mode
