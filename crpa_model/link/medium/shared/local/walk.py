"""Simulated annealing for the maximum-weight independent set of transmission modes."""

import math
from typing import NamedTuple

from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.compiled import entry, inner


class Lists(NamedTuple):
    """A list of whole numbers for each index i, which is `entries[starts[i]:starts[i + 1]]`."""

    starts: Ints
    entries: Ints


class Modes(NamedTuple):
    """All radios' transmission modes. Radio i has `first[i]:first[i + 1]`, by falling `worth`.

    A mode can be used while none of its `blockers` is on the air. It puts its `signals` on the air,
    which are numbered as blockers are: its radio, and those of its links that can block.
    """

    first: Ints
    worth: Floats
    blockers: Lists
    signals: Lists


class State(NamedTuple):
    """An independent set of modes, and scratch memory. All zeros is the empty set.

    Attributes:
        chosen: Each radio's mode plus 1, or zero if it is silent.
        before: The same, before the present step.
        on_air, feared: For each blocker, how many chosen modes send it, and how many it blocks.
        ousted: Room for a list of radios.
    """

    chosen: Ints
    before: Ints
    on_air: Ints
    feared: Ints
    ousted: Ints


@entry
def walk(
    modes: Modes,
    neighbours: Lists,
    radios: Ints,
    best: Ints,
    draws: Floats,
    heat: float,
    state: State,
) -> None:
    """Search for the modes of these `radios` that earn most at once, and write them to `best`.

    `best` has each radio's mode plus 1, or zero, and is also the start. Each step forces one mode
    in, ousts those that conflict with it, and lets the radios nearby take their best mode that
    fits. It is accepted by the rule of Metropolis at the temperature `heat`, and takes a row of
    three uniform `draws`. `neighbours` lists for each radio those that it can conflict with.
    """
    chosen, ousted, worth = state.chosen, state.ousted, 0.0
    for radio in radios:
        if best[radio] and _fits(modes, state, best[radio] - 1):
            worth += _choose(modes, state, radio, best[radio])
    for radio in radios:
        worth += _improve(modes, state, radio)
    top = -math.inf
    for step in range(len(draws)):
        for radio in radios:
            state.before[radio] = chosen[radio]
            best[radio] = chosen[radio] if worth > top else best[radio]
        top, forced = max(top, worth), radios[int(draws[step, 0] * len(radios))]
        choices = modes.first[forced + 1] - modes.first[forced]
        if not choices:
            continue
        mode = modes.first[forced] + int(draws[step, 1] ** 2 * choices)  # better ones more often
        gain, count = _choose(modes, state, forced, mode + 1), 0
        for at in range(neighbours.starts[forced], neighbours.starts[forced + 1]):
            other = neighbours.entries[at]
            if other != forced and chosen[other] and not _fits(modes, state, chosen[other] - 1):
                gain += _choose(modes, state, other, 0)
                ousted[count], count = other, count + 1
        for other in ousted[:count]:
            gain += _improve(modes, state, other)
        ousted[count] = forced
        for other in ousted[: count + (state.before[forced] > 0)]:
            near = neighbours.entries[neighbours.starts[other] : neighbours.starts[other + 1]]
            for at in range(len(near)):
                gain += _improve(modes, state, near[(at + step) % len(near)])
        if gain >= heat * math.log(draws[step, 2]):
            worth += gain
        else:
            for radio in radios:
                if chosen[radio] != state.before[radio]:
                    _choose(modes, state, radio, state.before[radio])


@inner
def _improve(modes: Modes, state: State, radio: int) -> float:
    """Give a radio its best mode that fits beside the others' modes, and return the gain."""
    if not state.feared[radio]:
        present = state.chosen[radio]
        for mode in range(modes.first[radio], present - 1 if present else modes.first[radio + 1]):
            if _fits(modes, state, mode):
                return _choose(modes, state, radio, mode + 1)
    return 0.0


@inner
def _fits(modes: Modes, state: State, mode: int) -> bool:
    """Return whether none of a mode's blockers is on the air, and it blocks no chosen mode."""
    for at in range(modes.blockers.starts[mode], modes.blockers.starts[mode + 1]):
        if state.on_air[modes.blockers.entries[at]]:
            return False
    at = modes.signals.starts[mode]
    while at < modes.signals.starts[mode + 1] and not state.feared[modes.signals.entries[at]]:
        at += 1
    return at == modes.signals.starts[mode + 1]


@inner
def _choose(modes: Modes, state: State, radio: int, choice: int) -> float:
    """Set a radio's entry in `state.chosen` to `choice`, and return the change in total worth."""
    gain = 0.0
    for mode, sign in ((state.chosen[radio] - 1, -1), (choice - 1, 1)):
        if mode >= 0:
            gain += sign * modes.worth[mode]
            for at in range(modes.blockers.starts[mode], modes.blockers.starts[mode + 1]):
                state.feared[modes.blockers.entries[at]] += sign
            for at in range(modes.signals.starts[mode], modes.signals.starts[mode + 1]):
                state.on_air[modes.signals.entries[at]] += sign
    state.chosen[radio] = choice
    return gain
