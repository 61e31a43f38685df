"""What an import tells its user."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crpa_model.io.scenario.settings import Propagation, RadioSettings
from crpa_model.model.network import Network
from crpa_model.model.problem import Problem
from crpa_model.model.text import printable


@dataclass(frozen=True, eq=False)
class Imported:
    """The outcome of `import_scenario`. It prints as a report.

    Attributes:
        problem: What `load_scenario(path)` gives.
        path: The scenario file, which ends with the notes in full.
        notes: Everything dropped, merged or assumed, each with its count and a few examples.
    """

    problem: Problem
    path: Path
    notes: tuple[str, ...]

    def __str__(self) -> str:
        network, radio, model = self.problem.network, RadioSettings(), Propagation()
        lines = [
            f"wrote {self.path}: {len(network.nodes)} nodes, {len(network.links)} one-way links, "
            f"{len(self.problem.sessions)} sessions",
            *(note for note in self.notes if note.startswith("warning")),
            f"radio defaults: {radio.power_dbm:g} dBm, {radio.bandwidth_mhz:g} MHz at "
            f"{radio.frequency_ghz:g} GHz, {radio.antennas} antennas of "
            f"{radio.antenna_gain_dbi:g} dBi, noise figure {radio.noise_figure_db:g} dB, "
            f"path loss exponent {model.path_loss_exponent:g}, Rayleigh fading",
            *_snr_spread(network),
            *(f"- {note}" for note in self.notes if not note.startswith("warning")),
        ]
        return printable("\n".join(lines))


def _snr_spread(network: Network) -> list[str]:
    snrs = [network._snr_db(link) for link in network.links if link.channel is not None]
    words = "link SNR: least {:.1f} dB, median {:.1f} dB, greatest {:.1f} dB"
    weak = f"; {count} below 0 dB" if (count := sum(snr < 0 for snr in snrs)) else ""
    return [words.format(*np.percentile(snrs, [0, 50, 100])) + weak] if snrs else []
