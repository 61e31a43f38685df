"""Decibels, thermal noise and fading."""

from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Complexes

THERMAL_NOISE_DBM_PER_HZ = -173.975  # kT at 290 K
ECHOES = 64  # enough that a band of some delay spreads looks like a Gaussian process


class Band(NamedTuple):
    """The number of `subcarriers`, and the delay `spread` times the bandwidth."""

    subcarriers: int
    spread: float


def from_db(decibels: float) -> float:
    """A power ratio."""
    return float(10 ** (decibels / 10))


def watts(dbm: float) -> float:
    """A power in W."""
    return from_db(dbm - 30)


def noise_power(bandwidth: float, noise_figure_db: float) -> float:
    """A receiver's noise in W over `bandwidth` Hz."""
    return watts(THERMAL_NOISE_DBM_PER_HZ + noise_figure_db) * bandwidth


def fading(
    random: np.random.Generator, rows: int, columns: int, rician_k: float, band: Band | None = None
) -> Complexes:
    """A channel whose entries have unit mean power: Rayleigh if `rician_k` is 0, else Rician.

    `rician_k` is the power of the line of sight over that of the scatter. The line of sight
    joins two half-wavelength linear arrays at random angles. With a `band` of several subcarriers
    there is a matrix for each, and the channel at the band's centre is the one drawn without it.
    """
    scatter = random.standard_normal((rows, columns, 2)) @ [1, 1j] / np.sqrt(2)
    arrival, departure = np.pi * np.sin(random.uniform(0, 2 * np.pi, 2))
    sight = np.exp(1j * np.add.outer(arrival * np.arange(rows), departure * np.arange(columns)))
    if band is not None and band.subcarriers > 1:
        scatter = _echoed(random.spawn(1)[0], scatter, band)
    return (np.sqrt(rician_k) * sight + scatter) / np.sqrt(rician_k + 1)


def _echoed(random: np.random.Generator, scatter: Complexes, band: Band) -> Complexes:
    """Independent echoes that add up to the `scatter`, at exponentially distributed delays."""
    frequencies = (np.arange(band.subcarriers) + 0.5) / band.subcarriers - 0.5
    turns = np.exp(-2j * np.pi * np.outer(frequencies, random.exponential(band.spread, ECHOES)))
    echoes = random.standard_normal((ECHOES, *scatter.shape, 2)) @ [1, 1j] / np.sqrt(2 * ECHOES)
    return np.tensordot(turns, echoes - echoes.mean(axis=0) + scatter / ECHOES, 1)
