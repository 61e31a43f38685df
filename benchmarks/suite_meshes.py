"""How crpa_model/examples/suite_meshes.npz was drawn. Its meshes must never change.

They are draws of `random_problem`, with channels rounded to half precision and positions to whole
metres. The file is the definition; this script only adds the meshes that it lacks.
"""

from pathlib import Path

import numpy as np

import crpa_model as crpa

FILE = Path(crpa.__file__).parent / "examples" / "suite_meshes.npz"
MESHES = {
    "15a": {"nodes": 15, "sessions": 3, "seed": 1},
    "15b": {"nodes": 15, "sessions": 3, "seed": 2},
    "15c": {"nodes": 15, "sessions": 5, "seed": 3},
    "25": {"nodes": 25, "sessions": 5, "seed": 4},
    "50": {"nodes": 50, "sessions": 10, "seed": 5},
    "50x4": {"nodes": 50, "sessions": 10, "seed": 6, "antennas": 4},
    "100": {"nodes": 100, "sessions": 20, "seed": 7},
    "200": {"nodes": 200, "sessions": 30, "seed": 8},
    "400": {"nodes": 400, "sessions": 40, "seed": 9},
    "20": {"nodes": 20, "sessions": 5, "seed": 10},
}


def arrays_of(problem: crpa.Problem) -> dict[str, np.ndarray]:
    """A drawn problem in few bytes."""
    network = problem.network
    channels = np.array([link.channel for link in network.links])
    return {
        "positions": np.rint([node.position for node in network.nodes.values()]).astype("<i2"),
        "links": np.array([(link.tx, link.rx) for link in network.links], "<i2"),
        "channels": np.stack([channels.real, channels.imag]).astype("<f2"),
        "sessions": np.array([(s.source, s.destination) for s in problem.sessions], "<i2"),
    }


if __name__ == "__main__":
    stored = dict(np.load(FILE)) if FILE.exists() else {}
    for name, settings in MESHES.items():
        for part, array in arrays_of(crpa.random_problem(**settings)).items():
            stored.setdefault(f"{name}.{part}", array)
    np.savez_compressed(FILE, **stored)
