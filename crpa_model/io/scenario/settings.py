"""The radio and propagation settings of a scenario: their defaults, bounds and meaning."""

import hashlib
import math
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from crpa_model.io.plausibility import NEAREST_M
from crpa_model.io.scenario.power_limits import antenna_power_dbm, read_limits
from crpa_model.io.section import Check, Section, between, list_of, one_of, whole
from crpa_model.model import checks
from crpa_model.model.checks import Complexes
from crpa_model.model.errors import InputError
from crpa_model.model.power_limits import AntennaPower, Limit
from crpa_model.model.propagation import Band, fading, noise_power, watts
from crpa_model.model.real_radio import PRESETS, RealRadio

LIGHT_SPEED = 299_792_458.0

coordinate = between(-1e9, 1e9)
decibels = between(-200, 200)
megabits = between(0, 1e12)

# The bounds are far outside real use; they keep every product of settings finite.
CHECKS: dict[str, Check[Any]] = {
    "power_dbm": decibels,
    "antenna_power_dbm": antenna_power_dbm,
    "limits": read_limits,
    "bandwidth_mhz": between(1e-6, 1e6),
    "frequency_ghz": between(1e-6, 1e4),
    "noise_figure_db": between(0, 200),
    "antenna_gain_dbi": decibels,
    "antennas": whole(1, checks.MAX_ANTENNAS),
    "preset": one_of(PRESETS),
    "gap_db": between(0, 200),
    "max_snr_db": decibels,
    "min_snr_db": decibels,
    "efficiency": between(1e-6, 1),
    "subcarriers": whole(1, checks.MAX_SUBCARRIERS),
    "delay_spread_ns": between(0, 1e9),
    "seed": whole(),
    "path_loss_exponent": between(0, 10),
    "rician_k": between(0, 1e12),
    "range_m": between(1e-3, 1e10),
    "link_snr_db": decibels,
    "snr_db": decibels,
    "threshold_db": decibels,
    "length_m": between(0, 1e10),
    "capacity_mbps": megabits,
    "min_rate_mbps": megabits,
    "max_rate_mbps": megabits,
    "demand_mbps": megabits,
    "weight": between(0, 1e12),
}


@dataclass(frozen=True)
class RadioSettings:
    """The keys of [radio], which each node may set for itself too."""

    power_dbm: float = 20.0
    bandwidth_mhz: float = 20.0
    frequency_ghz: float = 5.2
    noise_figure_db: float = 7.0
    antenna_gain_dbi: float = 0.0
    antennas: int = 2
    preset: str | None = None
    gap_db: float | None = None
    max_snr_db: float | None = None
    efficiency: float | None = None
    min_snr_db: float | None = None
    antenna_power_dbm: AntennaPower = None
    limits: tuple[Limit, ...] | None = None

    @property
    def real(self) -> RealRadio | None:
        """The preset with any figures that are given beside it; None for Shannon's rates."""
        own = {f.name: v for f in fields(RealRadio) if (v := getattr(self, f.name)) is not None}
        if self.preset is None:
            return RealRadio(**own) if own else None
        return replace(PRESETS[self.preset], **own)

    @property
    def power(self) -> float:
        """In W."""
        return watts(self.power_dbm)

    @property
    def bandwidth(self) -> float:
        """In Hz."""
        return self.bandwidth_mhz * 1e6

    def noise(self, sender: "RadioSettings") -> float:
        """The noise in W at each of this radio's antennas, over the sender's band."""
        return noise_power(sender.bandwidth, self.noise_figure_db)


@dataclass(frozen=True)
class Propagation:
    """The keys of [propagation]."""

    seed: int = 0
    path_loss_exponent: float = 2.5
    rician_k: float = 0.0
    range_m: float | None = None
    link_snr_db: float | None = None
    subcarriers: int = 1
    delay_spread_ns: float = 50.0

    def path_loss_db(self, length_m: float, frequency_ghz: float) -> float:
        """Free space for the first metre, and the path loss exponent from there on."""
        first = 20 * math.log10(4 * math.pi * NEAREST_M * frequency_ghz * 1e9 / LIGHT_SPEED)
        return first + 10 * self.path_loss_exponent * math.log10(max(length_m / NEAREST_M, 1))

    def fade(self, link: tuple[str, str, int], tx: RadioSettings, rx: RadioSettings) -> Complexes:
        """The fading of a `link`: its sender, its receiver and its number among parallel links.

        Each has a stream of its own, so that editing other links leaves it alone.
        """
        identity = hashlib.sha256(ascii(link).encode()).digest()
        random = np.random.default_rng([self.seed, int.from_bytes(identity[:16])])
        band = Band(self.subcarriers, 1e-9 * self.delay_spread_ns * tx.bandwidth)
        return fading(random, rx.antennas, tx.antennas, self.rician_k, band)


Settings = TypeVar("Settings", RadioSettings, Propagation)


def read_settings(section: Section, defaults: Settings, *other_keys: str) -> Settings:
    """The `defaults`, changed where the section says so. It may also hold the `other_keys`."""
    keys: list[str] = [field.name for field in fields(defaults)]
    section.allow([*other_keys, *keys])
    return replace(defaults, **{key: setting(section, key) for key in keys if key in section})


def setting(section: Section, key: str, default: float | None = None) -> Any:
    """A number within the bounds for its key."""
    return section.get(key, CHECKS[key], default)


def position(value: Any, what: str) -> list[float]:
    """The check for a place in metres."""
    coordinates = list_of(coordinate)(value, what)
    if len(coordinates) not in (2, 3):
        raise InputError(f"{what} must be [x, y] or [x, y, z], in metres")
    return coordinates
