"""The loads and flows that the declared constraints speak of."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.cvxpy_private import atom_name, rebuilt
from crpa_model.model.declared import Declared
from crpa_model.numerics.columns import Columns, sum_by


@dataclass(frozen=True)
class Watched:
    """K entries: first the `loads` (link indices), then the `flows` (link · F + session).

    A *toll* on an entry adds to the price of that link, for every session or for that one.
    """

    shape: tuple[int, int]
    loads: Ints
    flows: Ints

    @classmethod
    def by(cls, declared: Declared) -> Watched:
        """The entries that a constraint picks by index, or all if it takes the whole array."""
        loads, flows = (
            np.unique([entry for c in declared.constraints for entry in _picked(c, variable)])
            for variable in (declared.variables.loads, declared.variables.flows)
        )
        return cls(declared.variables.flows.shape, loads.astype(np.int64), flows.astype(np.int64))

    def __len__(self) -> int:
        return len(self.loads) + len(self.flows)

    @property
    def links(self) -> Ints:
        """Each entry's link."""
        return np.concatenate([self.loads, self.flows // self.shape[1]])

    def matrix(self, paths: Columns) -> sparse.csr_array:
        """What a unit flow on each path adds to each entry."""
        links, sessions = self.shape
        rows = paths.links * sessions + paths.owners.repeat(paths.sizes)
        flows = sparse.csc_array(
            (paths.amounts, rows, paths.starts), (links * sessions, len(paths))
        )
        return sparse.vstack([paths.matrix(links)[self.loads], flows[self.flows]], format="csr")

    def tolled(self, prices: Floats, tolls: Floats) -> Floats:
        """(F, L) link prices for each session, tolls included."""
        links, sessions = self.shape
        own = sum_by(self.flows, tolls[len(self.loads) :], links * sessions).reshape(self.shape)
        return np.ascontiguousarray(
            own.T + prices + sum_by(self.loads, tolls[: len(self.loads)], links)
        )


def _picked(item: Any, variable: Any) -> Iterator[int]:
    if item is variable:
        yield from range(variable.size)
    elif atom_name(item) == "index" and item.args[0] is variable:
        numbers = cp.Constant(np.arange(variable.size).reshape(variable.shape))
        yield from np.ravel(rebuilt(item, [numbers]).value)
    else:
        for argument in item.args:
            yield from _picked(argument, variable)
