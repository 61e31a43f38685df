"""The loads, capacities, powers and flows that a declaration may speak of, as one vector.

A *toll* is a price on an entry of that vector. It is paid for a load, a flow or a power, and earned
by a capacity, so it is never negative.
"""

from typing import Any

import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import TRAFFIC, Point
from crpa_model.numerics.columns import Columns


class Quantities:
    """The layout of the vector, which holds only the `kinds` in use.

    Attributes:
        at: Each kind's slice. Flows are listed link by link.
        signs: −1 for a capacity, and 1 for the rest.
        most: The most that each entry can be.
        settled: Whether it is always at its most, as a wire's capacity is.
        traffic: Whether it is a load or a flow.
    """

    def __init__(
        self,
        kinds: frozenset[str],
        sessions: int,
        capacities: Floats,
        wired: Floats,
        limits: Floats,
    ) -> None:
        self.links, self._sessions = len(capacities), sessions
        most = {"loads": capacities, "capacities": capacities, "powers": limits}
        if "flows" in kinds:
            most["flows"] = capacities.repeat(sessions)
        kinds |= {"loads"} if "capacities" in kinds else set()  # a capacity is at least its load
        most = {kind: values for kind, values in most.items() if kind in kinds}
        ends = np.cumsum([0, *map(len, most.values())]).tolist()
        self.at = {kind: slice(ends[i], ends[i + 1]) for i, kind in enumerate(most)}
        self.most = np.concatenate([np.zeros(0), *most.values()])
        self.signs = 1 - 2 * self.vector(capacities=1)
        self.traffic = self.vector(loads=1, flows=1) > 0
        self.settled = (self.vector(capacities=wired) > 0) | (self.most == 0)

    def __len__(self) -> int:
        return len(self.most)

    def vector(self, **parts: Floats | float) -> Floats:
        """The vector with these parts, and zeros elsewhere."""
        vector = np.zeros(len(self))
        for kind, place in self.at.items():
            vector[place] = np.ravel(parts.get(kind, 0.0))
        return vector

    def of(self, point: Point) -> Floats:
        """A point's vector."""
        return self.vector(**{kind: getattr(point, kind) for kind in self.at})

    def parts(self, vector: Floats) -> dict[str, Any]:
        """The vector by kind, each in its own shape."""
        return {
            kind: vector[place].reshape((self.links, -1) if kind == "flows" else -1)
            for kind, place in self.at.items()
        }

    def matrix(self, **parts: sparse.sparray) -> sparse.csr_array:
        """What some columns add to each entry, from their matrices by kind."""
        width = next(iter(parts.values())).shape[1]
        blocks = [
            parts.get(kind, sparse.csr_array((place.stop - place.start, width)))
            for kind, place in self.at.items()
        ]
        return sparse.vstack(blocks, format="csr")

    def of_paths(self, paths: Columns) -> sparse.csr_array:
        """What a unit flow on each path adds to each entry."""
        parts = {"loads": paths.matrix(self.links)}
        if "flows" in self.at:
            rows = paths.links * self._sessions + paths.owners.repeat(paths.sizes) % self._sessions
            shape = self.links * self._sessions, len(paths)
            parts["flows"] = sparse.csc_array((paths.amounts, rows, paths.starts), shape)
        return self.matrix(**parts)

    def path_prices(self, prices: Floats, tolls: Floats) -> Floats:
        """What a path pays for each link: (L,), or (F, L) if that differs by session."""
        if not TRAFFIC & self.at.keys():
            return prices
        parts = self.parts(tolls)
        prices = prices + parts.get("loads", 0.0)
        if "flows" in parts and parts["flows"].any():
            return np.ascontiguousarray(parts["flows"].T + prices)
        return prices

    def slot_prices(self, prices: Floats, tolls: Floats) -> tuple[Floats, Floats | None]:
        """What a slot earns on each link, and pays for a W at each node."""
        parts = self.parts(tolls)
        return prices + parts["capacities"] if "capacities" in parts else prices, parts.get(
            "powers"
        )
