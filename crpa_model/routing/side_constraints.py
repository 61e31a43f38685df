"""The user's objective and side constraints, rewritten so that speed does not depend on spelling.

All linear constraints become rows of one matrix, any of which a solver may leave out until it is
violated. What the objective charges linearly for loads, flows and powers becomes a fixed part of
their multipliers, which each path and slot then pays.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.cvxpy_private import difference, is_comparison
from crpa_model.model.declared.evaluation import Declared, limit
from crpa_model.model.declared.variables import Point
from crpa_model.numerics.linear import as_matrix, curved_and_linear, entries_used
from crpa_model.routing.caps import NO_CAPS, Caps
from crpa_model.routing.quantities import Quantities

NEAR = 0.1  # a constraint this close to its limit, as a share of it, will soon matter too


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The objective, with some of the side constraints or all of them.

    Attributes:
        declared: The objective without its linear charges on quantities, and those constraints.
        copied: The quantities that `declared` still speaks of, by their places in the vector. A
            CVXPY model has a variable for a copy of each.
        fixed: Those linear charges, as a multiplier for every quantity.
        offset: The constant to add to `declared.power_terms`.
        included: For each side constraint, whether it is included.
    """

    declared: Declared
    copied: Ints
    fixed: Floats
    offset: float
    included: NDArray[np.bool_]

    def admissible(self, multipliers: Floats | None) -> Floats:
        """Return the Lagrange multipliers nearest to these that give a valid dual bound.

        There is one for each load, capacity, power and flow that the user's objective or
        constraints use. If that has a variable in the CVXPY model, its multiplier is clipped at
        zero. Otherwise, or if `multipliers` is None, it is the fixed linear cost in the objective.
        """
        if multipliers is None or not len(self.copied):
            return self.fixed
        admissible = self.fixed.copy()
        admissible[self.copied] = np.maximum(multipliers[self.copied], 0.0)
        return admissible


class SideConstraints:
    """The user's constraints in one list: each row of the linear ones, and then each of the others.

    Attributes:
        given: The declaration as the user wrote it.
        declared: The same declaration with its linear parts as matrices, which is quicker to
            evaluate.
        caps: Those of the linear constraints that only limit sums of loads and powers from above.
    """

    def __init__(self, given: Declared, quantities: Quantities) -> None:
        """Gather the linear parts of the user's objective and constraints, `given`, in a matrix."""
        self.given, self._quantities = given, quantities
        kinds = [getattr(given.variables, kind) for kind in quantities.at]
        self._variables = [*kinds, given.variables.rates, *given.own]
        self._ends = np.cumsum([0, *(each.size for each in self._variables)])
        # CVXPY stores only a half of a symmetric matrix, so its columns could not be told.
        awkward = {each.id for each in given.own if each.ndim > 1}

        def is_plain(expression: cp.Expression) -> bool:
            """Return whether an expression is real, affine, and free of user-made matrices."""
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
        self._limits, self._equal, self.caps = np.zeros(0), np.zeros(0, bool), NO_CAPS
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
            capped = quantities.vector(loads=1, powers=1) > 0
            self.caps = Caps.among(self._matrix, -self._offsets * ~self._equal, capped)
        self._all = np.ones(len(self._offsets) + len(self._others), bool)
        self.declared = given
        if rows or linear.variables():
            self.declared = self._restated(self._gains, self._all, given.power_terms)

    @functools.cached_property
    def full(self) -> Relaxation:
        """The user's objective with all of the side constraints, as a `Relaxation`."""
        return self.relaxation(self._all)

    def with_copies_of(self, kinds: frozenset[str]) -> Relaxation:
        """Return the objective and all constraints, with model variables forced for these `kinds`.

        `kinds` are of "loads", "capacities", "powers" and "flows". A CVXPY model of the result has
        a variable for each of their entries that is not constant, even if nothing uses it.
        """
        return self.relaxation(self._all, self._quantities.vector(**dict.fromkeys(kinds, 1)) > 0)

    def relaxation(self, included: NDArray[np.bool_], also: Any = False) -> Relaxation:
        """Return the user's objective with only the side constraints that `included` marks.

        `included` has a flag for each scalar linear constraint, and then for each other one. `also`
        is a mask of loads, capacities, powers and flows that get a variable in the CVXPY model even
        if the objective and those constraints need none.
        """
        quantities, count = self._quantities, len(self._quantities)
        if self.declared is self.given and not count and included.all():
            return Relaxation(self.given, np.zeros(0, np.int64), np.zeros(0), 0.0, included)
        rows, others = np.split(included, [len(self._offsets)])
        used = np.zeros(self._ends[-1], bool)
        used[self._matrix[rows].indices] = True
        for item in [self._curved, *(self._others[i] for i in np.flatnonzero(others))]:
            used |= self._used_by(item)
        # A reward for a load, or a charge on a capacity, would be a negative multiplier.
        multipliers = -quantities.signs * self._gains[:count]
        copied = (used[:count] | (multipliers < 0) | also) & ~quantities.constant
        if "capacities" in quantities.at:
            copied[quantities.at["loads"]] |= copied[quantities.at["capacities"]]
        fixed = np.where(copied | quantities.constant, 0.0, np.abs(multipliers))
        gains = self._gains.copy()
        gains[:count] *= copied
        offset = self._gains[:count] @ (
            quantities.most * (quantities.constant & ~quantities.traffic)
        )
        terms, on_rates = self.given.power_terms, gains[count : self._ends[len(quantities.at) + 1]]
        if terms is None and not self._curved.variables() and np.all(on_rates >= 0):
            terms = None if copied.any() or self.given.own else {0.0: on_rates}
        declared = self._restated(gains, included, terms, offset)
        if self.given.power_terms is None and terms is not None:
            offset += float(self._curved.value)
        return Relaxation(declared, np.flatnonzero(copied), fixed, offset, included)

    def essential(self) -> NDArray[np.bool_]:
        """Return a mask of the user's constraints that a solver must include from the start.

        Those are the ones on CVXPY variables that the user created, and those on rates alone unless
        the utility is α-fair. The others can be left out until they are violated.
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

    def violated_and_near(self, point: Point) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return two masks of the user's constraints: violated at `point`, and violated or nearly.

        Nearly violated means linear, and within the share `NEAR` of its limit.
        """
        vector = np.concatenate(
            [self._quantities.of(point), point.rates, *map(np.ravel, point.own)]
        )
        excess = self._matrix @ vector + self._offsets
        excess = np.where(self._equal, np.abs(excess), excess)
        broken = self._of_others.violations(point) > 0
        return np.append(excess > 0, broken), np.append(excess > -NEAR * self._limits, broken)

    def links_of(self, point: Point, senders: Ints) -> NDArray[np.bool_]:
        """Return (L,) whether each link is in a user's constraint that may be tight at `point`.

        `senders` is each link's transmitting node, since a constraint on a node's power bears on
        all its links.
        """
        near = self.violated_and_near(point)[1][: len(self._offsets)]
        rows = near | (self._limits == 0)  # without a limit, nearness cannot be told
        used = np.zeros(self._ends[-1], bool)
        used[self._matrix[rows].indices] = True
        for item in self._others:
            used |= self._used_by(item)
        links = np.zeros(len(senders), bool)
        for kind, part in self._quantities.parts(used).items():
            links |= part[senders] if kind == "powers" else part.reshape(len(links), -1).any(axis=1)
        return links

    def duals(self, relaxation: Relaxation, duals: tuple[Floats, ...]) -> tuple[Floats, ...]:
        """Return a dual value for each constraint, in the order and shape that the user wrote.

        `duals` are those of the `relaxation`, whose linear constraints are merged. A constraint
        that it leaves out gets zero.
        """
        if not self.given.constraints:
            return ()
        rows, others = np.split(relaxation.included, [len(self._offsets)])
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

    def prices_of(self, caps: Caps, duals: tuple[Floats, ...]) -> Floats:
        """Return the dual prices of some upper limits, for their form scaled to a limit of 1.

        `duals` has the dual values of all constraints, in the form that the user wrote. The prices
        are zero if `duals` is empty, as it is before there is a bound.
        """
        if not (duals and len(caps)):
            return np.zeros(len(caps))
        by_row = [np.ravel(each) for each in itertools.compress(duals, self._linear)]
        return np.concatenate(by_row)[caps.rows].clip(0) * caps.limits

    @functools.cached_property
    def _of_others(self) -> Declared:
        """The user's nonlinear constraints alone, in an object that evaluates them at a point."""
        return Declared(self.given.variables, self.given.own, cp.Constant(0.0), self._others)

    def _groups(self, rows: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
        """Split a mask of the linear constraints into a mask of inequalities and one of equations.

        A mask that selects nothing is left out of the list.
        """
        return [group for group in (rows & ~self._equal, rows & self._equal) if group.any()]

    def _used_by(self, item: cp.Expression | cp.Constraint) -> NDArray[np.bool_]:
        """Return a mask of the scalar variables that a CVXPY expression or constraint uses.

        It runs over the loads, capacities, powers, flows, rates and the user's own variables.
        """
        used, ids = np.zeros(self._ends[-1], bool), {each.id for each in item.variables()}
        for start, variable in zip(self._ends, self._variables, strict=False):
            if variable.id in ids:
                used[start + entries_used(item, variable)] = True
        return used

    def _times(self, matrix: sparse.csr_array) -> list[cp.Expression]:
        """Return CVXPY terms whose sum is `matrix` @ x, one for each variable that appears.

        x stacks the loads, capacities, powers, flows, rates and the user's own variables.
        """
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
        """Return the user's objective and constraints, rebuilt with their linear parts as matrices.

        Only the constraints that the mask `included` marks are kept. `gains` are the objective's
        linear coefficients, `offset` its constant, and `terms` its α-fair weights by α, if it has
        that form.
        """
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
        return Declared(
            given.variables, given.own, objective, constraints, terms, given.limits, given.originals
        )
