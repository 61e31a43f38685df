"""A declaration restated for the solvers, so that their speed does not hang on its spelling.

All linear constraints become rows of one matrix, any of which may be left out until it matters.
What the objective charges linearly for loads, flows and powers becomes fixed tolls.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.cvxpy_private import difference, is_comparison
from crpa_model.model.declared.evaluation import Declared, limit
from crpa_model.model.declared.variables import Point
from crpa_model.numerics.linear import as_matrix, curved_and_linear, entries_used
from crpa_model.routing.quantities import Quantities

NEAR = 0.1  # a rule this close to its limit, as a share of it, will soon matter too


@dataclass(frozen=True, eq=False)
class Statement:
    """An objective and some constraints. The true objective is less the `fixed` tolls paid.

    Attributes:
        watched: The quantities that `declared` speaks of.
        offset: The constant that goes with `declared.power_terms`.
        included: Which of the rules it holds.
    """

    declared: Declared
    watched: Ints
    fixed: Floats
    offset: float
    included: NDArray[np.bool_]

    def admitted(self, tolls: Floats | None) -> Floats:
        """The tolls as far as they prove a bound: the fixed ones, and more only where watched."""
        if tolls is None or not len(self.watched):
            return self.fixed
        admitted = self.fixed.copy()
        admitted[self.watched] = np.maximum(tolls[self.watched], 0.0)
        return admitted


class Rules:
    """A declaration's constraints: each row of the linear ones, and then each of the others.

    Attributes:
        given: The declaration as the user wrote it.
        declared: The whole declaration restated, for evaluating.
    """

    def __init__(self, given: Declared, quantities: Quantities) -> None:
        self.given, self._quantities = given, quantities
        kinds = [getattr(given.variables, kind) for kind in quantities.at]
        self._variables = [*kinds, given.variables.rates, *given.own]
        self._ends = np.cumsum([0, *(each.size for each in self._variables)])
        # CVXPY stores only a half of a symmetric matrix, so its columns could not be told.
        awkward = {each.id for each in given.own if each.ndim > 1}

        def is_plain(expression: cp.Expression) -> bool:
            ids = {each.id for each in expression.variables()}
            return expression.is_affine() and expression.is_real() and not ids & awkward

        self._linear = [is_comparison(c) and is_plain(difference(c)) for c in given.constraints]
        pairs = list(zip(given.constraints, self._linear, strict=True))
        rows, self._others = (
            [c for c, linear in pairs if linear == kept] for kept in (True, False)
        )
        self._curved, linear = given.objective, cp.Constant(0.0)
        if given.power_terms is None and (len(quantities) or given.objective.is_affine()):
            parts = curved_and_linear(given.objective)
            self._curved, linear = parts if is_plain(parts[1]) else (self._curved, linear)

        self._gains, self._matrix = np.zeros(self._ends[-1]), sparse.csr_array((0, self._ends[-1]))
        self._offsets: Floats = np.zeros(0)
        self._limits, self._equal = np.zeros(0), np.zeros(0, bool)
        if rows or linear.variables():
            matrix, offsets = as_matrix([linear, *map(difference, rows)], self._variables)
            self._gains, self._matrix, self._offsets = (
                matrix[[0]].toarray()[0],
                matrix[1:],
                offsets[1:],
            )
        if rows:
            limits = np.concatenate([np.broadcast_to(limit(c), c.shape).ravel() for c in rows])
            self._limits = np.where(limits < np.inf, limits, 0.0)
            equal = [isinstance(c, cp.constraints.Equality) for c in rows]
            self._equal = np.repeat(equal, [c.size for c in rows])
        self._all = np.ones(len(self._offsets) + len(self._others), bool)
        self.declared = given
        if rows or linear.variables():
            self.declared = self._restated(self._gains, self._all, given.power_terms)

    @functools.cached_property
    def whole(self) -> Statement:
        """The statement with every rule."""
        return self.statement(self._all)

    def statement(self, included: NDArray[np.bool_]) -> Statement:
        """The statement with only these rules."""
        quantities, count = self._quantities, len(self._quantities)
        if self.declared is self.given and not count and included.all():
            return Statement(self.given, np.zeros(0, np.int64), np.zeros(0), 0.0, included)
        rows, others = np.split(included, [len(self._offsets)])
        used = np.zeros(self._ends[-1], bool)
        used[self._matrix[rows].indices] = True
        for item in [self._curved, *(self._others[i] for i in np.flatnonzero(others))]:
            used |= self._used_by(item)
        # A reward for a load, or a charge on a capacity, is no toll.
        tolls = -quantities.signs * self._gains[:count]
        watched = (used[:count] | (tolls < 0)) & ~quantities.settled
        if "capacities" in quantities.at:
            watched[quantities.at["loads"]] |= watched[quantities.at["capacities"]]
        fixed = np.where(watched | quantities.settled, 0.0, np.abs(tolls))
        gains = self._gains.copy()
        gains[:count] *= watched
        offset = self._gains[:count] @ (
            quantities.most * (quantities.settled & ~quantities.traffic)
        )
        terms, on_rates = self.given.power_terms, gains[count : self._ends[len(quantities.at) + 1]]
        if terms is None and not self._curved.variables() and np.all(on_rates >= 0):
            terms = None if watched.any() or self.given.own else {0.0: on_rates}
        declared = self._restated(gains, included, terms, offset)
        if self.given.power_terms is None and terms is not None:
            offset += float(self._curved.value)
        return Statement(declared, np.flatnonzero(watched), fixed, offset, included)

    def essential(self) -> NDArray[np.bool_]:
        """The rules that are not worth leaving out: those that tie the user's own variables, and
        those on rates alone, if a CVXPY model of the rates is needed anyway.
        """
        if not len(self._all):
            return self._all
        count, first_own = len(self._quantities), self._ends[len(self._quantities.at) + 1]
        used = [self._used_by(item) for item in self._others]
        uses = sparse.vstack(
            [abs(self._matrix), sparse.csr_array(np.reshape(used, (-1, self._ends[-1])))], "csc"
        )
        on_links, on_own = (
            np.ravel(part.sum(axis=1)) > 0 for part in (uses[:, :count], uses[:, first_own:])
        )
        return on_own | (~on_links & (self.given.power_terms is None))

    def pressing(self, point: Point) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The rules that a point breaks, and those that it nearly does."""
        vector = np.concatenate(
            [self._quantities.of(point), point.rates, *map(np.ravel, point.own)]
        )
        excess = self._matrix @ vector + self._offsets
        excess = np.where(self._equal, np.abs(excess), excess)
        broken = self._of_others.violations(point) > 0
        return np.append(excess > 0, broken), np.append(excess > -NEAR * self._limits, broken)

    def links_of(self, point: Point, senders: Ints) -> NDArray[np.bool_]:
        """The links on which a rule bears that may be near its limit at this point."""
        near = self.pressing(point)[1][: len(self._offsets)]
        rows = near | (self._limits == 0)  # how near a rule without a limit is cannot be told
        used = np.zeros(self._ends[-1], bool)
        used[self._matrix[rows].indices] = True
        for item in self._others:
            used |= self._used_by(item)
        links = np.zeros(len(senders), bool)
        for kind, part in self._quantities.parts(used).items():
            links |= part[senders] if kind == "powers" else part.reshape(len(links), -1).any(axis=1)
        return links

    def duals(self, statement: Statement, duals: tuple[Floats, ...]) -> tuple[Floats, ...]:
        """A dual for each of the user's constraints, from those of a statement's."""
        if not self.given.constraints:
            return ()
        rows, others = np.split(statement.included, [len(self._offsets)])
        by_row, found = np.zeros(len(rows)), iter(duals)
        for group in self._groups(rows):
            by_row[group] = next(found)
        result: list[Floats] = []
        included, at = iter(others), 0
        for constraint, linear in zip(self.given.constraints, self._linear, strict=True):
            if linear:
                result.append(by_row[at : at + constraint.size].reshape(constraint.shape))
                at += constraint.size
            elif next(included):
                result.append(next(found))
            else:
                cone = sum(argument.size for argument in constraint.args)
                result.append(np.zeros(constraint.shape if is_comparison(constraint) else cone))
        return tuple(result)

    @functools.cached_property
    def _of_others(self) -> Declared:
        return Declared(self.given.variables, self.given.own, cp.Constant(0.0), self._others)

    def _groups(self, rows: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
        return [group for group in (rows & ~self._equal, rows & self._equal) if group.any()]

    def _used_by(self, item: cp.Expression | cp.Constraint) -> NDArray[np.bool_]:
        used, ids = np.zeros(self._ends[-1], bool), {each.id for each in item.variables()}
        for start, variable in zip(self._ends, self._variables, strict=False):
            if variable.id in ids:
                used[start + entries_used(item, variable)] = True
        return used

    def _times(self, matrix: sparse.csr_array) -> list[cp.Expression]:
        """The terms of the matrix times all the variables."""
        blocks = (matrix[:, a:b] for a, b in zip(self._ends, self._ends[1:], strict=False))
        return [
            block @ (variable if variable.ndim == 1 else cp.vec(variable, order="C"))
            for block, variable in zip(blocks, self._variables, strict=True)
            if block.nnz
        ]

    def _restated(
        self,
        gains: Floats,
        included: NDArray[np.bool_],
        terms: dict[float, Floats] | None,
        offset: float = 0.0,
    ) -> Declared:
        rows, others = np.split(included, [len(self._offsets)])
        objective = sum(map(cp.sum, self._times(sparse.csr_array(gains[None]))), self._curved)
        constraints = []
        for group in self._groups(rows):
            limits = self._limits[group]  # on the right, where they still set the rows' sizes
            left = sum(self._times(self._matrix[group]), cp.Constant(self._offsets[group] + limits))
            constraints.append(left == limits if self._equal[group][0] else left <= limits)
        constraints += [self._others[index] for index in np.flatnonzero(others)]
        objective = objective + offset if offset else objective
        given = self.given
        return Declared(given.variables, given.own, objective, constraints, terms, given.limits)
