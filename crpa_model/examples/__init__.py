"""The bundled example problems.

The .npz files hold channels computed with Sionna RT 2.2.0 at 5.2 GHz on its scene of Munich, which
is built from map data © OpenStreetMap contributors (ODbL).
"""

from collections.abc import Callable
from functools import partial
from importlib import resources

import numpy as np

from crpa_model.model import checks
from crpa_model.model.generator import random_problem
from crpa_model.model.network import Network
from crpa_model.model.problem import Problem
from crpa_model.model.propagation import from_db, noise_power
from crpa_model.model.provenance import MeanGains, Provenance


def example(name: str) -> Problem:
    """A bundled problem.

    Args:
        name: "paper", a random mesh like that of Liu and Hou: 15 nodes with 2 antennas, and 3
            sessions. Or "munich": 12 sites with 4 antennas and ray-traced channels, 0.1 W and
            20 MHz each, and 5 sessions. "munich-wideband" is the same with 64 subcarriers.
    """
    return EXAMPLES[checks.choice(name, EXAMPLES, "example")]()


def _munich(name: str) -> Problem:
    with resources.files(__name__).joinpath(name).open("rb") as file, np.load(file) as data:
        channels, positions = data["H"], data["positions"]  # H is (rx, tx, …)
    power, bandwidth = 0.1, 20e6
    noise = noise_power(bandwidth, noise_figure_db=7)
    network = Network()
    for site, position in enumerate(positions):
        network.add_node(site, power, bandwidth, position)
    gains = (np.abs(channels) ** 2).mean(axis=tuple(range(2, channels.ndim))).T
    np.fill_diagonal(gains, 0.0)  # the diagonal is a site's own echo
    for tx, rx in np.argwhere(from_db(-10) <= gains * power / noise).tolist():
        network.add_link(tx, rx, channels[rx, tx], noise)
    network._provenance = Provenance(gains=MeanGains(tuple(network.nodes), gains.copy))
    return Problem(network, [(0, 6), (3, 9), (8, 1), (10, 2), (4, 7)])


EXAMPLES: dict[str, Callable[[], Problem]] = {
    "paper": random_problem,
    "munich": partial(_munich, "munich.npz"),
    "munich-wideband": partial(_munich, "munich_wideband.npz"),
}
