"""Rates from broadcast covariances, for `verify` alone. No solver calls or copies these."""

from collections.abc import Sequence

import numpy as np

from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.slot import Radio, Slot


def dirty_paper_rates(radio: Radio, slot: Slot) -> Floats:
    """Each link hears the links encoded after it as noise."""
    return np.array(
        [
            _rate(radio.channels[link], slot.covariances[place], slot.covariances[place + 1 :])
            for place, link in enumerate(slot.links)
        ]
    )


def linear_rates(radio: Radio, slot: Slot) -> Floats:
    """Each link hears all the others as noise."""
    covariances = list(slot.covariances)
    return np.array(
        [
            _rate(radio.channels[link], covariances[at], covariances[:at] + covariances[at + 1 :])
            for at, link in enumerate(slot.links)
        ]
    )


def split_band_rates(radio: Radio, slot: Slot) -> Floats:
    """Each link is alone in its share of the band, with that share of the noise."""
    bands = np.ones(len(slot.links)) if slot.bands is None else slot.bands
    if len(bands) != len(slot.links) or not (bands.min() >= 0 and bands.sum() <= 1 + 1e-9):
        raise ValueError(f"the shares of the band, {bands}, must be one a link and sum to at most 1")
    return np.array(
        [
            band and band * _rate(radio.channels[link], covariance / band, [])
            for link, covariance, band in zip(slot.links, slot.covariances, bands, strict=True)
        ]
    )


def _rate(channel: Complexes, signal: Complexes, interference: Sequence[Complexes]) -> float:
    """log₂ det(I + H(S + N)Hᴴ) − log₂ det(I + HNHᴴ), in a form that keeps faint signals."""
    heard = channel @ _square_root(signal)
    if len(interference):
        noise = np.hstack([channel @ _square_root(other) for other in interference])
        directions, amplitudes, _ = np.linalg.svd(noise)
        levels = np.ones(len(channel))
        levels[: len(amplitudes)] += amplitudes**2
        heard = directions.conj().T @ heard / np.sqrt(levels)[:, None]
    return float(np.log1p(np.linalg.svd(heard, compute_uv=False) ** 2).sum() / np.log(2))


def _square_root(covariance: Complexes) -> Complexes:
    """A with AAᴴ = Γ. Eigenvalues at the level of Γ's own rounding are zeros, not signals."""
    powers, directions = np.linalg.eigh(covariance)
    rounding = 4 * len(powers) * np.finfo(float).eps * powers[-1]
    return directions * np.sqrt(np.where(powers > max(rounding, 0), powers, 0))
