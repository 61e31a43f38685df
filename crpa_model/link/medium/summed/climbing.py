"""The heuristic for good power vectors: hill climbing, one radio's level at a time.

It takes a radio to earn what its best link earns alone, which is quick to look up under any scheme.
"""

import numpy as np

from crpa_model.link.medium.summed.coupling import Coupling
from crpa_model.link.radio.schemes.tdm import filled, modes_of
from crpa_model.link.radio.senders import Senders
from crpa_model.model.checks import Floats
from crpa_model.numerics import clock

CLIMBS, THOROUGH = 24, 4  # side by side; and so many times over before an exact search
NOISE = 2 ** np.arange(0, 48, 0.5)  # the factors on the noise at which a link's value is tabulated
MODES = 8  # a link with more eigenmodes is represented by so many
WORK = 300_000  # power vectors × links in one step; on a large mesh, a step tries only some moves


class Climbing:
    """Finds good power vectors from given ones. Its random numbers are always the same."""

    def __init__(self, senders: Senders, coupling: Coupling) -> None:
        self._coupling, self._random = coupling, np.random.default_rng(0)
        table, self._counts = np.zeros((senders.starts[-1], MODES)), np.zeros(senders.starts[-1])
        for radio, rows in zip(senders.radios, senders.row_ranges(), strict=True):
            gains = np.sort(modes_of(radio).gains)
            step = -(-gains.shape[1] // MODES)
            gains = gains[:, step // 2 :: step] / step
            table[rows, : gains.shape[1]], self._counts[rows] = gains, radio.subcarriers / step
        self._gains = table[:, table.any(axis=0) | (np.arange(MODES) == 0)]
        self._rates = self._tabulated(np.ones(len(self._gains)), np.zeros(len(self._gains)))

    def vectors(self, starts: Floats, prices: Floats, costs: Floats, thorough: bool) -> Floats:
        """Find good power levels for all radios by hill climbing; return them, the best first.

        A row has one level for each radio, and no change of a single level raises its Σ price·rate
        − cost·power. The climbs begin at the rows of `starts`, and at random changes to them.
        `prices` has one for each radio link, and `costs` each radio's price for its full power.
        """
        table: Floats = prices[:, None, None] * self._rates
        if costs.any():
            table = self._tabulated(prices, costs[self._coupling.blocking.radio_of])
        choices = self._coupling.choices
        best: Floats = starts[: CLIMBS // 3]
        for _ in range(THOROUGH if thorough else 1):
            changed = best[self._random.integers(len(best), size=CLIMBS - len(best))]
            # Each gets a sender forced on, and loses about two, so that it can reach another peak.
            senders = np.count_nonzero(changed, axis=1)[:, None]
            changed[self._random.random(changed.shape) * senders < 2] = 0.0
            forced = self._random.integers(changed.shape[1], size=len(changed))
            changed[np.arange(len(changed)), forced] = self._random.choice(choices[1:], len(forced))
            found = self._climbed(np.vstack([best, changed]), table)
            best = found[: CLIMBS // 3]
        return found

    def _climbed(self, vectors: Floats, table: Floats) -> Floats:
        """Return the vectors, best first, after changing one level at a time while that gains."""
        choices, count = self._coupling.choices, vectors.shape[1]
        useful = np.unique(self._coupling.blocking.radio_of[table[:, -1, 0] > 0])
        values, rising = self._values(vectors, table), np.arange(len(vectors))
        while len(rising) and len(useful) and clock.left():
            most = max(WORK // (len(rising) * len(table) * (len(choices) - 1)), 8)
            radios = self._random.permutation(count)[:most].repeat(len(choices) - 1)
            steps = np.resize(np.arange(1, len(choices)), len(radios))
            tried = np.repeat(vectors[rising, None], len(radios), axis=1)
            present = np.searchsorted(choices, vectors[rising][:, radios])
            tried[:, np.arange(len(radios)), radios] = choices[(present + steps) % len(choices)]
            gained = self._values(tried.reshape(-1, count), table).reshape(len(rising), -1)
            better = gained.max(axis=1) > values[rising] * (1 + 1e-9)
            rising, moves = rising[better], gained.argmax(axis=1)[better]
            vectors[rising], values[rising] = tried[better, moves], gained[better, moves]
        order = np.argsort(-values, kind="stable")
        return np.array(list({vector.tobytes(): vector for vector in vectors[order]}.values()))

    def _values(self, vectors: Floats, table: Floats) -> Floats:
        """Estimate Σ price·rate − cost·power for each row of all radios' power levels.

        Each radio is taken to serve just its best link, whose value is looked up in `table`.
        """
        blocking, interference = self._coupling.blocking, self._coupling.interference
        clear = (vectors > 0)[:, blocking.radio_of] & (vectors @ self._coupling.blocks == 0)
        which, rows = np.nonzero(clear & (table[:, -1, 0] > 0))
        radios = blocking.radio_of[rows]
        place = np.minimum(2 * np.log2(interference.noise(vectors)[which, rows]), len(NOISE) - 2)
        levels, below = np.searchsorted(interference.levels, vectors[which, radios]), place // 1
        low, high = (table[rows, levels, below.astype(int) + side] for side in (0, 1))
        earned, places = np.zeros(vectors.size), which * vectors.shape[1] + radios
        np.maximum.at(earned, places, low + (place - below) * (high - low))
        return earned.reshape(vectors.shape).sum(axis=1)

    def _tabulated(self, prices: Floats, costs: Floats) -> Floats:
        """Return (links, levels, noise factors) each link's most price·rate − cost·power alone."""
        levels = self._coupling.interference.levels[:, None]
        gains = self._gains[:, None, None] * (levels / NOISE)[..., None]
        weights, costs = (prices / self._counts)[:, None, None], costs[:, None, None] * levels
        rates, powers = filled(gains, weights, costs)
        return weights * rates - costs * powers.sum(axis=-1)
