"""Random meshes as in the experiment of Liu and Hou."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from crpa_model.model import checks
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.problem import Problem
from crpa_model.model.propagation import Band, fading, from_db, watts
from crpa_model.model.provenance import MeanGains, Provenance

PLACEMENTS = 1000
MOST_ENTRIES = 20_000_000  # in all channels with subcarriers


def random_problem(
    nodes: int = 15,
    sessions: int = 3,
    *,
    seed: int = 0,
    antennas: int = 2,
    power_dbm: float = 10.0,
    snr_db: float = 10.0,
    range_m: float = 250.0,
    side_m: float | None = None,
    path_loss_exponent: float = 3.0,
    rician_k: float = 0.0,
    bandwidth: float = 1.0,
    subcarriers: int = 1,
    delay_spread: float | None = None,
) -> Problem:
    """Uniform nodes in a square, linked both ways within range, with random sessions.

    Nodes are placed again until the mesh is connected. Each direction of a link fades on its
    own. Use `dataclasses.replace` for another utility, constraints or scheme.

    Args:
        nodes: The number of nodes, labelled from 0.
        sessions: The number of sessions, between different pairs of nodes.
        seed: The same seed and arguments give the same problem.
        antennas: At every node, for sending and for receiving.
        power_dbm: Every node's transmit power.
        snr_db: The mean SNR between two antennas `range_m` apart, at a power of 10 dBm.
        range_m: Nodes this near or nearer are linked.
        side_m: The square's side; by default a node has about 1.5·ln(nodes) neighbours.
        path_loss_exponent: The gain falls as distance to this power, from 1 m outward.
        rician_k: Line-of-sight power over scattered power; 0 is Rayleigh fading.
        bandwidth: Every node's bandwidth in Hz. It scales the rates and leaves the SNR alone.
        subcarriers: With more than one, each link has a matrix for each, evenly across the band.
        delay_spread: The root mean square delay of the scatter in seconds. By default it is
            1 / bandwidth, which is 50 ns at 20 MHz.
    """
    nodes, sessions = checks.whole(nodes, "nodes", 2), checks.whole(sessions, "sessions", 1)
    if sessions > nodes * (nodes - 1):
        raise InputError(f"{nodes} nodes have too few pairs for {sessions} sessions")
    if checks.whole(antennas, "antennas", 1) > checks.MAX_ANTENNAS:
        raise InputError(f"antennas is {antennas}; the limit is {checks.MAX_ANTENNAS}")
    for name, decibels in (("power_dbm", power_dbm), ("snr_db", snr_db)):
        if abs(checks.finite(decibels, name)) > 300:
            raise InputError(f"{name} must lie between -300 and 300, not {decibels:g}")
    reach = checks.positive(range_m, "range_m")
    side = reach / _usual_reach(nodes) if side_m is None else checks.positive(side_m, "side_m")
    exponent = checks.nonnegative(path_loss_exponent, "path_loss_exponent")
    rician_k = checks.nonnegative(rician_k, "rician_k")
    band = Band(checks.whole(subcarriers, "subcarriers", 1), 1.0)
    checks.channel_size((band.subcarriers, antennas, antennas), "each channel")
    if delay_spread is not None:
        spread = checks.nonnegative(delay_spread, "delay_spread")
        band = band._replace(spread=min(spread * checks.positive(bandwidth, "bandwidth"), 1e12))
    # Separate streams keep the map and the sessions the same when only the antennas change.
    placing, pairing, fades = np.random.default_rng(checks.whole(seed, "seed")).spawn(3)

    positions, pairs = _connected_placement(placing, nodes, side, reach)
    if subcarriers > 1 and 2 * len(pairs) * subcarriers * antennas**2 > MOST_ENTRIES:
        raise InputError(
            f"links × subcarriers × antennas² is above the limit of {MOST_ENTRIES:,}; "
            "take fewer subcarriers"
        )
    network = Network()
    for label, position in enumerate(positions):
        network.add_node(label, watts(power_dbm), bandwidth, position.tolist())
    noise = watts(10.0) / from_db(snr_db)
    for tx, rx in sorted(pairs.tolist() + pairs[:, ::-1].tolist()):
        distance = max(float(np.linalg.norm(positions[tx] - positions[rx])), 1.0)
        amplitude = (reach / distance) ** (exponent / 2)
        network.add_link(
            tx, rx, amplitude * fading(fades, antennas, antennas, rician_k, band), noise
        )
    gains = partial(_mean_gains, positions, reach, exponent)
    network._provenance = Provenance(gains=MeanGains(tuple(network.nodes), gains))
    drawn = pairing.choice(nodes * (nodes - 1), sessions, replace=False)
    ends = [divmod(pair, nodes - 1) for pair in drawn.tolist()]
    return Problem(network, [(source, (source + 1 + hop) % nodes) for source, hop in ends])


def _mean_gains(positions: Floats, reach: float, exponent: float) -> Floats:
    """Return the power gain between each two different nodes, which is 1 at the `reach`."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    return (reach / distances.clip(1.0)) ** exponent * (1 - np.eye(len(positions)))


def _usual_reach(nodes: int) -> float:
    """The range, in sides of the square, at which a node has 1.5·ln(nodes) neighbours."""
    reach = np.linspace(0, 1, 4001)
    chance_in_range = np.pi * reach**2 - 8 / 3 * reach**3 + reach**4 / 2
    return float(np.interp(1.5 * np.log(nodes) / (nodes - 1), chance_in_range, reach))


def _connected_placement(
    random: np.random.Generator, nodes: int, side: float, reach: float
) -> tuple[Floats, Ints]:
    for _ in range(PLACEMENTS):
        positions = random.uniform(0, side, (nodes, 2))
        pairs = KDTree(positions).query_pairs(reach, output_type="ndarray")
        graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(nodes, nodes))
        if connected_components(graph, directed=False)[0] == 1:
            return positions, pairs
    raise InputError(
        f"{PLACEMENTS} placements of {nodes} nodes gave no connected mesh; "
        f"raise range_m ({reach:g}) or lower side_m ({side:g})"
    )
