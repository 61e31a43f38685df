"""What the kernel reads and writes, allocated once before it starts."""

from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Complexes, Floats, Ints


class Workspace(NamedTuple):
    """Scratch space for one thread. The first axis of a stack is the link."""

    gradients: Complexes  # (K, m, m) G
    trial: Complexes  # (K, m, m) the beams of a point under test
    residual: Complexes  # (K, m, m) the projected gradient with respect to the beams
    previous: Complexes  # (K, m, m) the residual before
    direction: Complexes  # (K, m, m) the conjugate direction
    vectors: Complexes  # (K, m, m) eigenvectors
    square: Complexes  # (m, m)
    values: Floats  # (K, m) eigenvalues
    steps: Floats  # (K,) each link's step length
    excess: Floats  # (K,) by how much each gradient's top eigenvalue beats the water level
    ranks: Ints  # (K,) the ranks of a projected point
    links: Ints  # (K,) those that have a weight, in order
    members: Ints  # (K,)

    @classmethod
    def allocate(cls, links: int, m: int) -> "Workspace":
        """Space for nodes with up to `links` links to receivers of `m` antennas."""
        return cls._make(
            [
                *np.zeros((6, links, m, m), complex),
                np.zeros((m, m), complex),
                np.zeros((links, m)),
                *np.zeros((2, links)),
                *np.zeros((3, links), np.int64),
            ]
        )


class Objective(NamedTuple):
    """One node's weighted sum rate, with what its last evaluation left for the gradient."""

    channels: Complexes  # (K, m, n)
    weights: Floats  # (K,)
    rates: Floats  # (K,)
    received: Complexes  # (K + 1, m, n) BH for each link, and a spare at the end
    inverses: Complexes  # (K + 1, n, n) X⁻¹ for each link, and the running sum at the end
    blocks: int  # T
