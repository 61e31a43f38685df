"""The loads, capacities, powers and flows that a declaration may speak of, as one vector.

A declaration on these quantities couples the two layers, as the links' capacities do. So each entry
has a Lagrange *multiplier*, beside the links' prices. A path or a slot pays it for each unit of
load, flow or power, and a slot earns it for each unit of capacity, so it is never negative. A
`Solution` lists the multipliers as its `tolls`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import TRAFFIC, Point
from crpa_model.numerics.columns import Columns


class Quantities:
    """The layout of one vector of the loads, capacities, powers and flows.

    It holds only the `kinds` that the user's objective or constraints use, and may be empty.

    Attributes:
        at: Each kind's slice of the vector. Flows are listed link by link.
        signs: For each entry, −1 if it is a capacity, and else 1.
        most: The largest value that each entry can have.
        constant: Whether an entry always has that value, as a wire's capacity does.
        traffic: Whether an entry is a load or a flow.
    """

    def __init__(
        self,
        kinds: frozenset[str],
        sessions: int,
        capacities: Floats,
        wired: Floats,
        limits: Floats,
    ) -> None:
        """Lay out one vector for these `kinds` of "loads", "capacities", "powers" and "flows".

        `capacities` and the nodes' power `limits` bound its entries, and `wired` marks the wires.
        """
        self.links, self._sessions = len(capacities), sessions
        self._free_power = np.zeros(len(limits))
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
        self.constant = (self.vector(capacities=wired) > 0) | (self.most == 0)

    def __len__(self) -> int:
        """Return the number of loads, capacities, powers and flows in the vector."""
        return len(self.most)

    def vector(self, **parts: Floats | float) -> Floats:
        """Return one flat vector of the loads, capacities, powers and flows given by keyword.

        A scalar fills all entries of its kind, and a kind that is not given is zero. Kinds that the
        user's objective and constraints do not use are left out.
        """
        vector = np.zeros(len(self))
        for kind, place in self.at.items():
            vector[place] = np.ravel(parts.get(kind, 0.0))
        return vector

    def of(self, point: Point) -> Floats:
        """Return the point's loads, capacities, powers and flows as one flat vector.

        Kinds that the user's objective and constraints do not use are left out.
        """
        return self.vector(**{kind: getattr(point, kind) for kind in self.at})

    def parts(self, vector: Floats) -> dict[str, Any]:
        """Split a flat vector into a dict of its "loads", "capacities", "powers" and "flows".

        Flows have the shape (L, F). Only the kinds that the vector holds are keys.
        """
        return {
            kind: vector[place].reshape((self.links, -1) if kind == "flows" else -1)
            for kind, place in self.at.items()
        }

    def of_columns(self, **parts: Columns) -> sparse.csc_array:
        """Return a matrix with a row for each entry of the vector, and a column for each column.

        Each keyword, such as `loads` or `powers`, gives the same paths or slots with their amounts
        of that kind. A kind that is not given gets rows of zeros.
        """
        shape = len(self), len(next(iter(parts.values())))
        blocks = [
            sparse.csc_array((part.amounts.copy(), part.links + place.start, part.starts), shape)
            for kind, part in parts.items()
            if (place := self.at.get(kind))
        ]
        return sum(blocks[1:], blocks[0]) if blocks else sparse.csc_array(shape)

    def of_paths(self, paths: Columns) -> sparse.csc_array:
        """Return the matrix of the link loads and flows that a unit of flow on each path causes.

        It has a column for each path, and a row for each load, capacity, power and flow that the
        user's objective or constraints use. The rows of capacities and powers are zero.
        """
        if "flows" not in self.at:
            return self.of_columns(loads=paths)
        rows = paths.links * self._sessions + paths.owners.repeat(paths.sizes)
        return self.of_columns(loads=paths, flows=replace(paths, links=rows))

    def path_prices(self, prices: Floats, multipliers: Floats) -> Floats:
        """Return what a unit of flow pays on each link: its price, plus Lagrange multipliers.

        `multipliers` has one for each load, capacity, power and flow that the user's objective or
        constraints use; those of the link's load and flows are added. The shape is (L,), or (F, L)
        if the sum differs by session.
        """
        if not TRAFFIC & self.at.keys():
            return prices
        parts = self.parts(multipliers)
        prices = prices + parts.get("loads", 0.0)
        if "flows" in parts and parts["flows"].any():
            return np.ascontiguousarray(parts["flows"].T + prices)
        return prices

    def slot_prices(self, prices: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Return the link-layer subproblem's (L,) prices of capacity and (N,) prices of power.

        `multipliers` has a Lagrange multiplier for each load, capacity, power and flow that the
        user's objective or constraints use. Those of capacities are added to the link `prices`, and
        those of powers are the prices of power, which are otherwise zero.
        """
        parts = self.parts(multipliers)
        return prices + parts.get("capacities", 0.0), parts.get("powers", self._free_power)
