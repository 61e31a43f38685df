"""Linear precoding by weighted minimum mean square error (WMMSE), a heuristic.

The iteration is that of Christensen, Agarwal, de Carvalho and Cioffi (2008). It ends at a local
maximum of the weighted sum rate, so it is started from several sets of links, and the best is kept.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from crpa_model.link.radio import formulas
from crpa_model.link.radio.one_by_one import Doubted, Question
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.schemes.tdm import modes_of
from crpa_model.link.radio.water_filling import LN2, adjoint, bits, padded, priced_fill
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics import clock

ITERATIONS = 30  # from these starts, further ones gain less than a part in a thousand
MOST_LINKS = 8  # in one slot; the best start has rarely more than the sender has antennas
FAINT = 1e-6  # a link with less than this share of a slot's power is left out of it


class WmmseSenders(Doubted):
    """All radios of one shape iterate together."""

    def _fresh(self, questions: list[Question]) -> list[Sequence[Slot]]:
        """Return the slots that WMMSE finds for each (radio's index, link prices, power price)."""
        return _best_slots(
            [(self.radios[index], prices, cost) for index, prices, cost in questions]
        )


class Wmmse(Scheme):
    """Each receiver hears the other links of its slot as noise."""

    name, exact, wideband = "wmmse", False, True
    _senders = WmmseSenders

    def best_slots(self, radio: Radio, prices: Floats, power_price: float = 0.0) -> Sequence[Slot]:
        """Return a linearly precoded slot that locally maximises Σ price·rate − cost of power."""
        return _best_slots([(radio, prices, power_price)])[0]

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        """Return each link's rate in bit/s/Hz, with the slot's other links heard as noise."""
        return formulas.linear_rates(*formulas.arrays_of(radio, slot))


def _best_slots(questions: list[tuple[Radio, Floats, float]]) -> list[Sequence[Slot]]:
    """Find linear precoders of high Σ price·rate − cost·power, for each of several nodes.

    Each of the `questions` is (a node's channels, its link prices, its price of power), and gets a
    list of one `Slot`. That is the best of serving one link alone, and of the weighted minimum mean
    square error method (WMMSE) on the 2, 3, … links that would earn most alone.
    """
    best: list[tuple[float, Sequence[Slot]]] = []
    starts = defaultdict(list)
    for place, (radio, prices, cost) in enumerate(questions):
        clock.check()
        modes = modes_of(radio)
        powers = priced_fill(modes.gains, prices[:, None] / radio.subcarriers, cost)
        rates = bits(modes.gains, powers) / radio.subcarriers
        worth = prices * rates - cost * powers.sum(axis=1)
        order = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth > 0)]
        alone = [Slot(1, [k], [modes.sent(k, powers[k])], rates[[k]]) for k in order[:1]]
        best.append((worth.max(), alone))
        channels = padded(radio.channels)
        for count in range(2, min(len(order), channels.shape[3] + 1, MOST_LINKS) + 1):
            links, top = order[:count], prices.max()
            power = powers[order[0]].sum()
            starts[channels[links].shape].append(
                (
                    place,
                    links,
                    channels[links].swapaxes(0, 1),
                    prices[links] / top,
                    cost / top,
                    power,
                )
            )
    for alike in starts.values():
        places, sets, *arrays = zip(*alike, strict=True)
        channels, weights, costs, powers = map(np.array, arrays)
        precoders = _precoders(channels, weights, costs * LN2 * channels.shape[1], powers)
        spent = (np.abs(precoders) ** 2).sum(axis=(1, 3, 4))
        precoders *= (spent > FAINT * spent.sum(axis=1, keepdims=True))[:, None, :, None, None]
        sent = (precoders @ adjoint(precoders)).swapaxes(1, 2)
        for place, links, own, rates in zip(
            places, sets, sent, _rates(channels, precoders), strict=True
        ):
            radio, prices, cost = questions[place]
            worth = prices[links] @ rates - cost * np.einsum("ktii->", own).real
            if worth > best[place][0]:
                served, own = rates > 0, own.reshape(-1, *radio.covariance_shape)
                best[place] = worth, [Slot(1, links[served], list(own[served]), rates[served])]
    return [slots for _, slots in best]


def _precoders(channels: Complexes, weights: Floats, costs: Floats, powers: Floats) -> Complexes:
    """Run WMMSE on a batch of B (T, K, m, n) channels, and return (B, T, K, n, d) precoders.

    `weights` are the links' weights in the sum rate, `costs` the price of power in nats, and
    `powers` the power to start from. The shapes count B problems, T subcarriers, K links, m receive
    and n transmit antennas, and d streams.
    """
    batch, blocks, count, m, n = channels.shape
    # Regularised zero-forcing of each link's strongest modes is the start, as at high SNR the
    # iteration hardly moves power between streams.
    _, amplitudes, directions = np.linalg.svd(channels, full_matrices=False)
    streams = np.arange(min(m, n)) * count + np.arange(count)[:, None] < max(n, count)
    heard = directions * (amplitudes * np.where(streams, 1.0, 1e-3))[..., None]
    rows = heard.reshape(batch, blocks, 1, -1, n)
    precoders = _regularised(adjoint(rows) @ rows, blocks * streams.sum() / powers, adjoint(heard))
    precoders /= np.linalg.norm(precoders, axis=3, keepdims=True).clip(1e-300)
    precoders = _with_power(precoders * np.where(streams, 1.0, 1e-2)[:, None, :], powers)
    for _ in range(ITERATIONS):
        clock.check()
        signals, whitened = _signals(channels, precoders)
        gains = np.eye(signals.shape[-1]) + adjoint(signals) @ whitened  # the inverse of the MSE
        weighted = weights[:, None, :, None, None] * whitened  # u·U·W, for the MMSE receiver U
        shaped = weighted @ np.linalg.solve(gains, adjoint(whitened))  # u·U·W·Uᴴ
        curvature = (adjoint(channels) @ shaped @ channels).sum(axis=2, keepdims=True)
        level, pull = np.einsum("btkii->b", shaped).real.clip(1e-300), adjoint(channels) @ weighted
        precoders = _with_power(_regularised(curvature, level, pull), np.ones(batch))
        if costs.any():
            priced = _regularised(curvature, np.where(costs > 0, costs, level), pull)
            within = (costs > 0) & (_power(priced) < 1)
            precoders[within] = priced[within]
    return precoders


def _regularised(matrix: Complexes, ridge: Floats, right: Complexes) -> Complexes:
    """Return (matrix + ridge·I)⁻¹·right, with one `ridge` for each member of the batch."""
    return np.linalg.solve(matrix + ridge.reshape(-1, 1, 1, 1, 1) * np.eye(matrix.shape[-1]), right)


def _signals(channels: Complexes, precoders: Complexes) -> tuple[Complexes, Complexes]:
    """Return each receiver's own signal H·V, and that times C⁻¹, under the `precoders` V.

    C is the covariance of its noise and of the other links' interference.
    """
    count, m = channels.shape[2:4]
    arriving = channels[:, :, :, None] @ precoders[:, :, None]  # at receiver i, of link j
    others = arriving * (1 - np.eye(count))[:, :, None, None]
    signals = channels @ precoders
    return signals, np.linalg.solve(np.eye(m) + (others @ adjoint(others)).sum(axis=3), signals)


def _rates(channels: Complexes, precoders: Complexes) -> Floats:
    """Return each link's rate in bit/s/Hz under these precoders, averaged over the subcarriers."""
    signals, whitened = _signals(channels, precoders)
    gains = np.linalg.eigvalsh(adjoint(signals) @ whitened).clip(0)
    return np.log1p(gains).sum(axis=-1).mean(axis=1) / LN2


def _power(precoders: Complexes) -> Floats:
    """Return the total power of each member of a batch of precoders."""
    return (np.abs(precoders) ** 2).sum(axis=(1, 2, 3, 4))


def _with_power(precoders: Complexes, powers: Floats) -> Complexes:
    """Return a batch of precoders, each scaled to its entry in `powers`."""
    return precoders * np.sqrt(powers / _power(precoders).clip(1e-300)).reshape(-1, 1, 1, 1, 1)
