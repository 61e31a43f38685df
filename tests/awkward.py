"""Seeded problems with everything that a tidy example lacks."""

import numpy as np

import crpa_model as crpa

KINDS = (
    "one antenna",
    "sixteen antennas",
    "mixed antennas",
    "identical channels",
    "gains 120 dB apart",
    "nodes without power",
    "parallel links",
    "repeated sessions",
    "weights of zero",
    "rank one and zero",
    "wires and bandwidths",
    "any gateway",
)


def awkward(kind, seed, scheme="dpc", utility=None):
    random = np.random.default_rng([seed, KINDS.index(kind)])
    count = int(random.integers(3, 5 if kind == "sixteen antennas" else 8))
    antennas = {
        "one antenna": [1] * count,
        "sixteen antennas": [16] * count,
        "mixed antennas": random.integers(1, 5, count),
    }.get(kind, [2] * count)

    def gaussian(*shape):
        return random.normal(size=shape) + 1j * random.normal(size=shape)

    network, same = crpa.Network(), 3 * gaussian(2, 2)
    for node in range(count):
        power = 0.0 if kind == "nodes without power" and node % 3 == 2 else 1.0
        bandwidth = 10 ** random.uniform(5, 9) if kind == "wires and bandwidths" else 1.0
        network.add_node(node, power, bandwidth)
    ring = [(node, (node + 1) % count) for node in range(count)]
    chords = [
        (a, b) for a in range(count) for b in range(count) if a != b and random.random() < 0.4
    ]
    chords += [(node, (node + 2) % count) for node in range(1, count, 3)]  # past the powerless
    for place, (tx, rx) in enumerate(ring + chords * (2 if kind == "parallel links" else 1)):
        channel = gaussian(antennas[rx], antennas[tx]) * 10 ** random.uniform(0, 1)
        if kind == "identical channels":
            channel = same
        elif kind == "gains 120 dB apart":
            channel = channel * 10 ** (random.choice([-3, 3, random.uniform(-3, 3)]))
        elif kind == "rank one and zero":
            channel = np.outer(channel[0], channel[1]) * (place < count or random.random() < 0.6)
        if kind == "wires and bandwidths" and random.random() < 0.3:
            network.add_wired_link(tx, rx, 10 ** random.uniform(4, 11))
        else:
            network.add_link(tx, rx, channel)

    sources = [node for node in range(count) if network.nodes[node].power]
    sessions = []
    for source in random.choice(sources, 3).tolist():
        others = random.permutation([node for node in range(count) if node != source]).tolist()
        sessions.append((source, set(others[:2]) if kind == "any gateway" else others[0]))
    if kind == "repeated sessions":
        sessions = [sessions[0]] * 3
    if kind == "weights of zero":
        utility = crpa.ProportionalFair([1, 0, 2]) if seed % 2 else crpa.MaxMin([0, 1, 2])
    return crpa.Problem(network, sessions, utility, scheme=scheme)
