"""Linear precoding by weighted minimum mean square error (WMMSE), a heuristic.

The iteration is that of Christensen, Agarwal, de Carvalho and Cioffi (2008). It ends at a local
maximum of the weighted sum rate, so it is started from several sets of links, and the best is kept.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from crpa_model.link import formulas
from crpa_model.link.one_by_one import Doubted, Question
from crpa_model.link.scheme import Scheme
from crpa_model.link.schemes.tdm import modes_of
from crpa_model.link.water_filling import LN2, bits, covariance, padded, priced_fill
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.slot import Radio, Slot

ITERATIONS = 30  # from these starts, further ones gain less than a part in a thousand
MOST_LINKS = 8  # in one slot; the best start has rarely more than the sender has antennas
FAINT = 1e-6  # a link with less than this share of a slot's power is left out of it


class WmmseSenders(Doubted):
    """All radios of one shape iterate together."""

    def _fresh(self, questions: list[Question]) -> list[Sequence[Slot]]:
        return _best_slots(
            [(self.radios[index], prices, cost) for index, prices, cost in questions]
        )


class Wmmse(Scheme):
    """Each receiver hears the other links of its slot as noise."""

    name, exact = "wmmse", False
    _senders = WmmseSenders

    def best_slots(self, radio: Radio, prices: Floats, power_price: float = 0.0) -> Sequence[Slot]:
        return _best_slots([(radio, prices, power_price)])[0]

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        return formulas.linear_rates(*formulas.arrays_of(radio, slot))


def _best_slots(questions: list[tuple[Radio, Floats, float]]) -> list[Sequence[Slot]]:
    """For each radio, its best link alone, or the best of its dearest 2, 3, … links together."""
    best: list[tuple[float, Sequence[Slot]]] = []
    starts = defaultdict(list)
    for place, (radio, prices, cost) in enumerate(questions):
        modes = modes_of(radio)
        powers = priced_fill(modes.gains, prices[:, None], cost)
        rates = bits(modes.gains, powers)
        worth = prices * rates - cost * powers.sum(axis=1)
        order = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth > 0)]
        alone = [
            Slot(1, [k], [covariance(modes.directions[k], powers[k])], rates[[k]])
            for k in order[:1]
        ]
        best.append((worth.max(), alone))
        channels = padded(radio.channels)
        for count in range(2, min(len(order), channels.shape[2] + 1, MOST_LINKS) + 1):
            links, top = order[:count], prices.max()
            power = powers[order[0]].sum()
            starts[channels[links].shape].append(
                (place, links, channels[links], prices[links] / top, cost / top, power)
            )
    for alike in starts.values():
        places, sets, *arrays = zip(*alike, strict=True)
        channels, weights, costs, powers = map(np.array, arrays)
        precoders = _precoders(channels, weights, costs * LN2, powers)
        spent = (np.abs(precoders) ** 2).sum(axis=(2, 3))
        precoders *= (spent > FAINT * spent.sum(axis=1, keepdims=True))[:, :, None, None]
        sent = precoders @ _adjoint(precoders)
        for place, links, own, rates in zip(
            places, sets, sent, _rates(channels, precoders), strict=True
        ):
            _, prices, cost = questions[place]
            worth = prices[links] @ rates - cost * np.einsum("kii->", own).real
            if worth > best[place][0]:
                served = rates > 0
                best[place] = worth, [Slot(1, links[served], list(own[served]), rates[served])]
    return [slots for _, slots in best]


def _precoders(channels: Complexes, weights: Floats, costs: Floats, powers: Floats) -> Complexes:
    """(B, K, n, d) precoders for a batch of (K, m, n) channels, at these costs of power in nats."""
    batch, count, m, n = channels.shape
    # Regularised zero-forcing of each link's strongest modes is the start, as at high SNR the
    # iteration hardly moves power between streams.
    _, amplitudes, directions = np.linalg.svd(channels, full_matrices=False)
    streams = np.arange(min(m, n)) * count + np.arange(count)[:, None] < max(n, count)
    heard = directions * (amplitudes * np.where(streams, 1.0, 1e-3))[..., None]
    rows = heard.reshape(batch, -1, n)
    noise = (streams.sum() / powers)[:, None, None] * np.eye(n)
    precoders: Complexes = np.linalg.solve(
        (_adjoint(rows) @ rows + noise)[:, None], _adjoint(heard)
    )
    precoders /= np.linalg.norm(precoders, axis=2, keepdims=True).clip(1e-300)
    precoders = _with_power(precoders * np.where(streams, 1.0, 1e-2)[:, None, :], powers)
    for _ in range(ITERATIONS):
        signals, whitened = _signals(channels, precoders)
        gains = np.eye(signals.shape[-1]) + _adjoint(signals) @ whitened  # the inverse of the MSE
        weighted = weights[:, :, None, None] * whitened  # u·U·W, for the MMSE receiver U
        shaped = weighted @ np.linalg.solve(gains, _adjoint(whitened))  # u·U·W·Uᴴ
        curvature = (_adjoint(channels) @ shaped @ channels).sum(axis=1)
        level = np.einsum("bkii->b", shaped).real.clip(1e-300)

        def solved(multiplier: Floats) -> Complexes:
            matrix = curvature + multiplier[:, None, None] * np.eye(n)  # noqa: B023
            return np.linalg.solve(matrix[:, None], _adjoint(channels) @ weighted)  # noqa: B023

        precoders = _with_power(solved(level), np.ones(batch))
        if costs.any():
            priced = solved(np.where(costs > 0, costs, level))
            within = (costs > 0) & ((np.abs(priced) ** 2).sum(axis=(1, 2, 3)) < 1)
            precoders[within] = priced[within]
    return precoders


def _signals(channels: Complexes, precoders: Complexes) -> tuple[Complexes, Complexes]:
    """What each receiver hears of its own streams, and that over its noise and interference."""
    count, m = channels.shape[1:3]
    arriving = channels[:, :, None] @ precoders[:, None]  # at receiver i, of link j
    others = arriving * (1 - np.eye(count))[:, :, None, None]
    signals = channels @ precoders
    return signals, np.linalg.solve(np.eye(m) + (others @ _adjoint(others)).sum(axis=2), signals)


def _rates(channels: Complexes, precoders: Complexes) -> Floats:
    signals, whitened = _signals(channels, precoders)
    return np.log1p(np.linalg.eigvalsh(_adjoint(signals) @ whitened).clip(0)).sum(axis=-1) / LN2


def _with_power(precoders: Complexes, powers: Floats) -> Complexes:
    spent = (np.abs(precoders) ** 2).sum(axis=(1, 2, 3))
    return precoders * np.sqrt(powers / spent.clip(1e-300))[:, None, None, None]


def _adjoint(stack: Complexes) -> Complexes:
    return stack.conj().swapaxes(-1, -2)
