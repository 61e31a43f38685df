"""The benchmark's meshes: generated, or read from a folder."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

import crpa_model as crpa

# Nodes, sessions, seed and antennas.
# Seeds 1 and 3 have a node with so many links that the baseline's subsets take many minutes.
GENERATED = [(15, 3, seed, 2) for seed in (0, 2, 4, 5)]
GENERATED += [(50, 10, 0, 2), (100, 20, 0, 4), (300, 30, 0, 2), (1000, 50, 0, 2)]


class Mesh(NamedTuple):
    """A problem, the gap to solve it to, and an interval that holds its optimum, if known."""

    name: str
    problem: crpa.Problem
    optimum: list[float] | None = None

    @property
    def nodes(self) -> int:
        return len(self.problem.network.nodes)

    @property
    def tol(self) -> float:
        return 1e-3 if len(self.problem.network.links) > 1500 else 1e-4


def generated() -> list[Mesh]:
    """Random meshes of the paper's kind."""
    return [
        Mesh(f"random{n}_{seed}", crpa.random_problem(n, sessions, seed=seed, antennas=antennas))
        for n, sessions, seed, antennas in GENERATED
    ]


def from_folder(folder: Path) -> list[Mesh]:
    """Each .npz in the folder, with the arrays tx, rx, H and sessions; power and noise are 1.

    A file optima.json may give, by name, {"dpc": [low, high]}.
    """
    known = folder / "optima.json"
    optima = json.loads(known.read_text()) if known.exists() else {}
    meshes = []
    for path in sorted(folder.glob("*.npz")):
        network, data = crpa.Network(), dict(np.load(path))
        for node in np.union1d(data["tx"], data["rx"]).tolist():
            network.add_node(node)
        for tx, rx, channel in zip(
            data["tx"].tolist(), data["rx"].tolist(), data["H"], strict=True
        ):
            network.add_link(tx, rx, channel)
        problem = crpa.Problem(network, data["sessions"].tolist())
        meshes.append(Mesh(path.stem, problem, optima.get(path.stem, {}).get("dpc")))
    return sorted(meshes, key=lambda mesh: mesh.nodes)


def varied(seed: int) -> crpa.Problem:
    """A mesh of 5 to 60 nodes with 1 to 8 antennas, at −20 to 70 dB."""
    random = np.random.default_rng(seed)
    nodes = int(random.integers(5, 61))
    sessions, antennas = int(random.integers(1, 3 + nodes // 4)), int(random.integers(1, 9))
    snr_db = random.uniform(-20, 70)
    return crpa.random_problem(nodes, sessions, seed=seed, antennas=antennas, snr_db=snr_db)
