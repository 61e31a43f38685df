"""Rates from broadcast covariances, for `verify` alone. No solver calls or copies these.

Channels are (…, T, K, m, n) and covariances (…, T, K, n, n), for slots of K links on T subcarriers.
"""

import numpy as np

from crpa_model.link.radio.water_filling import padded
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.slot import Radio, Slot


def arrays_of(radio: Radio, slot: Slot) -> tuple[Complexes, Complexes]:
    """Return the channels and the covariances of a slot's links, each as (T, K, ·, n).

    The shapes count K links, T subcarriers, m receive and n transmit antennas.
    """
    served = [radio.channels[link] for link in slot.links]
    return padded(served).swapaxes(0, 1), padded(slot.covariances).swapaxes(0, 1)


def dirty_paper_rates(channels: Complexes, covariances: Complexes) -> Floats:
    """Return each link's rate in bit/s/Hz if it hears only the links encoded after it as noise."""
    return _rates(channels, covariances, 1 - np.tri(channels.shape[-3])).mean(axis=-2)


def linear_rates(channels: Complexes, covariances: Complexes) -> Floats:
    """Return each link's rate in bit/s/Hz if it hears all the other links as noise."""
    return _rates(channels, covariances, 1 - np.eye(channels.shape[-3])).mean(axis=-2)


def split_band_rates(channels: Complexes, covariances: Complexes, bands: Floats | None) -> Floats:
    """Return each link's rate if it is alone in its share of the band, and of the noise.

    Raises a `ValueError` if the `bands` are no such shares.
    """
    subcarriers, count = channels.shape[:2]
    bands = np.ones(count) if bands is None else bands
    fits = bands.shape in ((count,), (count, subcarriers))
    if not (fits and bands.min() >= 0 and bands.sum(axis=0).max() <= 1 + 1e-9):
        raise ValueError(
            f"the shares of the band, {bands!s:.200}, must be one a link and sum to at most 1"
        )
    densities = covariances / np.where(bands > 0, bands, 1.0).T[..., None, None]
    return (bands.T * _rates(channels, densities, np.zeros((count, count)))).mean(axis=0)


def _rates(channels: Complexes, covariances: Complexes, hears: Floats) -> Floats:
    """Return each link's rate, log₂ det(I + H(Γ + N)Hᴴ) − log₂ det(I + HNHᴴ).

    Γ is its covariance, and link i's interference N is Σⱼ hears[i, j]·Γⱼ. It works on square roots,
    which keeps the digits of both faint and very strong signals.
    """
    roots = _square_roots(covariances)
    signals = channels @ roots
    if hears.any():
        arriving = channels[..., None, :, :] @ roots[..., None, :, :, :]  # at receiver i, of link j
        noise = (arriving * hears[:, :, None, None]).swapaxes(-3, -2)
        noise = noise.reshape(*channels.shape[:-1], -1)
        tall = noise.shape[-2] > noise.shape[-1]
        directions, amplitudes, _ = np.linalg.svd(noise, full_matrices=tall)
        levels = np.ones(channels.shape[:-1])
        levels[..., : amplitudes.shape[-1]] += amplitudes**2
        signals = directions.conj().swapaxes(-1, -2) @ signals / np.sqrt(levels)[..., None]
    return np.log1p(np.linalg.svd(signals, compute_uv=False) ** 2).sum(axis=-1) / np.log(2)


def _square_roots(covariances: Complexes) -> Complexes:
    """Return A with AAᴴ = Γ for each covariance Γ; eigenvalues that are rounding count as zero."""
    powers, directions = np.linalg.eigh(covariances)
    rounding = 4 * powers.shape[-1] * np.finfo(float).eps * np.abs(powers[..., -1:])
    roots = directions * np.sqrt(np.where(powers > rounding, powers, 0.0))[..., None, :]
    return roots[..., -max((powers > rounding).sum(axis=-1).max(), 1) :]
