"""Fixed problems with certified optima, on which methods can be compared across papers.

No problem here may ever change, by so much as a bit. So the meshes are stored and not drawn, and
every number is written out and not computed. `benchmarks/suites.py` proves the intervals again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import resources

import numpy as np

from crpa_model.examples import example
from crpa_model.model import checks
from crpa_model.model.air import SharedAir
from crpa_model.model.network import Network
from crpa_model.model.problem import Problem
from crpa_model.model.session import Session
from crpa_model.model.utilities import MaxMin, Throughput, Utility

POWER = 0.01
NOISE = {-10: 0.1, 10: 1e-3, 30: 1e-5}  # in W, by the mean SNR in dB of the longest links
MUNICH_NOISE = 4e-13
HALF_DUPLEX = SharedAir()
ONE_CHANNEL = SharedAir(interference="neighbours")


@dataclass(frozen=True)
class SuiteCase:
    """One problem of a suite.

    Attributes:
        problem: The problem, under dirty paper coding.
        optimum: (low, high), a proven interval that holds its best utility.
    """

    problem: Problem
    optimum: tuple[float, float]


def suite(name: str) -> dict[str, SuiteCase]:
    """A suite's problems by name, each with the interval that holds its optimum.

    They are the same in every release and on every machine.

    Args:
        name: "small", with 12 to 50 nodes, or "large", with up to 400.
    """
    cases = SUITES[checks.choice(name, SUITES, "suite")]
    return {label: SuiteCase(make(), (low, high)) for label, (make, low, high) in cases.items()}


def _mesh(
    name: str, snr_db: int = 10, utility: Utility | None = None, air: SharedAir | None = None
) -> Problem:
    """A stored random mesh with its sessions."""
    file = resources.files(__package__).joinpath("suite_meshes.npz")
    with file.open("rb") as stream, np.load(stream) as data:
        positions, links, (real, imaginary), sessions = (
            data[f"{name}.{part}"] for part in ("positions", "links", "channels", "sessions")
        )
    network = Network()
    for label, position in enumerate(positions.tolist()):
        network.add_node(label, POWER, position=position)
    for (tx, rx), channel in zip(links.tolist(), real + 1j * imaginary.astype(float), strict=True):
        network.add_link(tx, rx, channel, NOISE[snr_db])
    return Problem(network, sessions.tolist(), utility, air=air)


def _gateways(name: str, count: int) -> Problem:
    """The first `count` nodes are gateways, and every other node sends to any of them."""
    network = _mesh(name).network
    gateways = list(range(count))
    return Problem(network, [Session(node, gateways) for node in range(count, len(network.nodes))])


def _munich(name: str) -> Problem:
    """An example, with a noise that no machine rounds differently."""
    problem = example(name)
    links = dict(enumerate(replace(k, noise=MUNICH_NOISE) for k in problem.network.links))
    return replace(problem, network=problem.network._changed({}, links))


def _three_channels(name: str) -> Problem:
    problem = _mesh(name)
    channels = {node: node % 3 for node in range(len(problem.network.nodes))}
    return replace(problem, air=replace(ONE_CHANNEL, channels=channels))


SUITES: dict[str, dict[str, tuple[Callable[[], Problem], float, float]]] = {
    "small": {
        "paper-a": (partial(_mesh, "15a"), 5.4142136, 5.4142914),
        "paper-b": (partial(_mesh, "15b"), 4.5806549, 4.5807305),
        "paper-c": (partial(_mesh, "15c"), 9.5422445, 9.5423912),
        "low-snr-15": (partial(_mesh, "15c", -10), -3.3073362, -3.3071983),
        "high-snr-15": (partial(_mesh, "15c", 30), 13.7948218, 13.7949631),
        "max-min-25": (partial(_mesh, "25", utility=MaxMin()), 3.9255462, 3.9256403),
        "throughput-25": (partial(_mesh, "25", utility=Throughput()), 21.4258587, 21.4263798),
        "gateways-25": (partial(_gateways, "25", 2), 29.2092124, 29.2097372),
        "mesh-50": (partial(_mesh, "50"), 15.4081747, 15.4084323),
        "munich": (partial(_munich, "munich"), 95.4828156, 95.4829613),
        "half-duplex-15": (partial(_mesh, "15a", air=HALF_DUPLEX), 4.6927678, 4.6928527),
        "one-channel-15": (partial(_mesh, "15b", air=ONE_CHANNEL), 2.8898725, 2.8899638),
    },
    "large": {
        "mesh-100": (partial(_mesh, "100"), 21.4468699, 21.4474617),
        "mesh-200": (partial(_mesh, "200"), 30.6966702, 30.6974350),
        "mesh-400": (partial(_mesh, "400"), 67.6522472, 67.6534823),
        "low-snr-100": (partial(_mesh, "100", -10), -25.2570464, -25.2565458),
        "high-snr-100": (partial(_mesh, "100", 30), 37.8184793, 37.8190456),
        "max-min-100": (partial(_mesh, "100", utility=MaxMin()), 1.5166675, 1.5167142),
        "throughput-100": (partial(_mesh, "100", utility=Throughput()), 103.3360631, 103.3386850),
        "gateways-100": (partial(_gateways, "100", 5), 93.6906594, 93.6933337),
        "four-antennas-50": (partial(_mesh, "50x4"), 22.2050429, 22.2053347),
        "munich-wideband": (partial(_munich, "munich-wideband"), 98.1391552, 98.1393010),
        "half-duplex-25": (partial(_mesh, "25", air=HALF_DUPLEX), 3.7948161, 3.7949500),
        "one-channel-20": (partial(_mesh, "20", air=ONE_CHANNEL), 4.6509886, 4.6511392),
        "three-channels-25": (partial(_three_channels, "25"), 3.0882882, 3.0884412),
    },
}
