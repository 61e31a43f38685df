"""How far a real radio falls short of Shannon's formula, as a change to its channels."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from crpa_model.model import checks
from crpa_model.model.checks import Complexes
from crpa_model.model.errors import InputError
from crpa_model.model.propagation import from_db

HALVINGS = 60  # of the logarithm of a water level


@dataclass(frozen=True)
class RealRadio:
    """A stream's rate is efficiency × bandwidth × log₂(1 + min(SNR, ceiling) / gap).

    `Network.with_radios` applies it. The defaults change nothing.

    Attributes:
        gap_db: How much more SNR a rate needs than Shannon's formula says.
        max_snr_db: The SNR of a stream above which its rate stops rising; None for no ceiling.
        efficiency: The share of the band and of the time that carries data.
        min_snr_db: The floor. A link whose mean SNR between two antennas is below it carries
            nothing, and is left out. None for no floor.
    """

    gap_db: float = 0.0
    max_snr_db: float | None = None
    efficiency: float = 1.0
    min_snr_db: float | None = None

    def __post_init__(self) -> None:
        if checks.nonnegative(self.gap_db, "gap_db") > 200:
            raise InputError(f"gap_db must be at most 200, not {self.gap_db:g}")
        for name, value in (("max_snr_db", self.max_snr_db), ("min_snr_db", self.min_snr_db)):
            if value is not None and abs(checks.finite(value, name)) > 200:
                raise InputError(f"{name} must lie between -200 and 200, not {value:g}")
        if checks.positive(self.efficiency, "efficiency") > 1:
            raise InputError(f"efficiency is a share, and at most 1, not {self.efficiency:g}")

    @classmethod
    def preset(cls, name: str) -> RealRadio:
        """A known radio: "wifi6". It has no floor; a real one's `min_snr_db` is about −1."""
        return PRESETS[checks.choice(name, PRESETS, "radio preset")]

    @property
    def _preset(self) -> str | None:
        """The name of the preset whose modulations these are, whatever the overhead and floor."""
        own = self.gap_db, self.max_snr_db
        return next((name for name, p in PRESETS.items() if (p.gap_db, p.max_snr_db) == own), None)

    @property
    def _floor_db(self) -> float:
        """The SNR below which a real link carries nothing, whether or not it is left out."""
        if self.min_snr_db is not None:
            return self.min_snr_db
        return FLOORS_DB.get(self._preset or "", -math.inf)

    def clipped(self, channel: Complexes, power_over_noise: float) -> Complexes:
        """The channel with its gains cut down, so that no stream of the link passes the ceiling.

        That is for the link alone, water-filled at full power. The noise includes the gap.
        """
        if self.max_snr_db is None or not power_over_noise:
            return channel
        ceiling = from_db(self.max_snr_db - self.gap_db)
        scale = power_over_noise * math.prod(channel.shape[:-2])
        left, amplitudes, right = np.linalg.svd(channel, full_matrices=False)
        gains = (scale * amplitudes**2).clip(1e-200, 1e200)
        # With the greatest gain cut to c, the water stands at (1 + ceiling) / c.
        low, high = math.log(min(ceiling, gains.max())), math.log(gains.max())
        for _ in range(HALVINGS):
            cut = math.exp(middle := (low + high) / 2)
            power = ((1 + ceiling) / cut - 1 / np.minimum(gains, cut)).clip(0).sum()
            low, high = (middle, high) if power > 1 else (low, middle)
        if high == math.log(gains.max()):
            return channel
        kept = np.minimum(amplitudes, math.sqrt(math.exp(high) / scale))
        return (left * kept[..., None, :]) @ right


# Fitted to the error-rate tables of ns-3 for MCS 0 to 11, with LDPC codes and a loss of 10 %.
PRESETS = {"wifi6": RealRadio(gap_db=3.3, max_snr_db=29.0, efficiency=0.86)}
# Just below the −0.5 dB that MCS 0 needs in those tables. It is not a part of the preset, since
# leaving links out would renumber those of stored results.
FLOORS_DB = {"wifi6": -1.0}
