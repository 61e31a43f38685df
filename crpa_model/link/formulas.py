"""Rates from broadcast covariances, for `verify` alone. No solver calls or copies these."""

import numpy as np

from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.slot import Radio, Slot


def dirty_paper_rates(radio: Radio, slot: Slot) -> Floats:
    """Each link hears the links encoded after it as noise."""
    return _rates(radio, slot, 1 - np.tri(len(slot.links)), np.array(slot.covariances))


def linear_rates(radio: Radio, slot: Slot) -> Floats:
    """Each link hears all the others as noise."""
    return _rates(radio, slot, 1 - np.eye(len(slot.links)), np.array(slot.covariances))


def split_band_rates(radio: Radio, slot: Slot) -> Floats:
    """Each link is alone in its share of the band, with that share of the noise."""
    count = len(slot.links)
    bands = np.ones(count) if slot.bands is None else slot.bands
    if bands.shape != (count,) or not (bands.min() >= 0 and bands.sum() <= 1 + 1e-9):
        raise ValueError(
            f"the shares of the band, {bands}, must be one a link and sum to at most 1"
        )
    densities = np.array(slot.covariances) / np.where(bands > 0, bands, 1.0)[:, None, None]
    return bands * _rates(radio, slot, np.zeros((count, count)), densities)


def _rates(radio: Radio, slot: Slot, hears: Floats, covariances: Complexes) -> Floats:
    """log₂ det(I + H(Γ + N)Hᴴ) − log₂ det(I + HNHᴴ), where link i's N is Σⱼ hears[i, j]·Γⱼ.

    It works on square roots, which keeps the digits of both faint and very strong signals.
    """
    count, rows = len(slot.links), max(len(radio.channels[link]) for link in slot.links)
    roots = _square_roots(covariances)
    arriving = np.zeros((count, count, rows, roots.shape[-1]), complex)  # at receiver i, of link j
    for place, link in enumerate(slot.links):
        arriving[place, :, : len(radio.channels[link])] = radio.channels[link] @ roots
    signals = arriving[np.arange(count), np.arange(count)]
    if hears.any():
        noise = (arriving * hears[:, :, None, None]).swapaxes(1, 2).reshape(count, rows, -1)
        directions, amplitudes, _ = np.linalg.svd(noise, full_matrices=rows > noise.shape[-1])
        levels = np.ones((count, rows))
        levels[:, : amplitudes.shape[1]] += amplitudes**2
        signals = directions.conj().swapaxes(1, 2) @ signals / np.sqrt(levels)[:, :, None]
    return np.log1p(np.linalg.svd(signals, compute_uv=False) ** 2).sum(axis=1) / np.log(2)


def _square_roots(covariances: Complexes) -> Complexes:
    """A with AAᴴ = Γ. Eigenvalues at the level of Γ's own rounding are zeros, not signals."""
    powers, directions = np.linalg.eigh(covariances)
    rounding = 4 * powers.shape[1] * np.finfo(float).eps * np.abs(powers[:, -1:])
    return directions * np.sqrt(np.where(powers > rounding, powers, 0.0))[:, None, :]
