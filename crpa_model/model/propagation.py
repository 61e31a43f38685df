"""Decibels, thermal noise and fading."""

import numpy as np

from crpa_model.model.checks import Complexes

THERMAL_NOISE_DBM_PER_HZ = -173.975  # kT at 290 K


def from_db(decibels: float) -> float:
    """A power ratio."""
    return float(10 ** (decibels / 10))


def watts(dbm: float) -> float:
    """A power in W."""
    return from_db(dbm - 30)


def noise_power(bandwidth: float, noise_figure_db: float) -> float:
    """A receiver's noise in W over `bandwidth` Hz."""
    return watts(THERMAL_NOISE_DBM_PER_HZ + noise_figure_db) * bandwidth


def fading(random: np.random.Generator, rows: int, columns: int, rician_k: float) -> Complexes:
    """A channel whose entries have unit mean power: Rayleigh if `rician_k` is 0, else Rician.

    `rician_k` is the power of the line of sight over that of the scatter. The line of sight
    joins two half-wavelength linear arrays at random angles.
    """
    scatter = random.standard_normal((rows, columns, 2)) @ [1, 1j] / np.sqrt(2)
    arrival, departure = np.pi * np.sin(random.uniform(0, 2 * np.pi, 2))
    sight = np.exp(1j * np.add.outer(arrival * np.arange(rows), departure * np.arange(columns)))
    return (np.sqrt(rician_k) * sight + scatter) / np.sqrt(rician_k + 1)
