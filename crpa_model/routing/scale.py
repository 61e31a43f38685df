"""The typical sizes by which a CVXPY model is scaled."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.cvxpy_private import atom_name, difference, hold, is_comparison
from crpa_model.model.declared.evaluation import Declared
from crpa_model.model.declared.variables import Point
from crpa_model.routing.layer import NetworkLayer

IDLE = 0.1  # the size of an idle link's load, or a silent node's power, beside the usual one
NEGLIGIBLE = 1e-3  # a variable this far below its size says nothing of its atoms' arguments


class Scale(NamedTuple):
    """The sizes by which to scale a CVXPY model.

    Attributes:
        rates: (F,) positive rates of about the optimal size.
        best, slope: The best feasible point so far, if there is one, and the objective's slope
            there.
    """

    rates: Floats
    best: Point | None = None
    slope: float = 1.0

    def drift(self, other: "Scale") -> float:
        """Return the largest factor, at least 1, by which this scale and the `other` differ.

        It compares each session's typical rate, and the objective's sensitivity Σ s·∂U/∂s.
        """
        ratios = np.append(other.rates / self.rates, other.slope / self.slope)
        return float(max(ratios.max(), 1 / ratios.min()))


def typical_point(layer: NetworkLayer, scale: Scale) -> tuple[Point, list[float]]:
    """Return typical values by which to scale a CVXPY model's variables to about 1.

    The first result has the rates, loads, capacities, powers and flows: like those of the best
    feasible point in `scale`, but with no zero. The second has a magnitude for each CVXPY variable
    that the user created.
    """
    declared, (rates, best, _) = layer.declared, scale
    point = Point(rates)
    if len(layer.quantities):
        usual = np.where(
            layer.graph.usable, np.minimum(layer.capacities, rates.mean()), rates.mean()
        )
        loads, spare = usual / 2, usual / 2
        powers = IDLE * layer.limits * min((rates / layer.first_rates).min(), 1.0)
        if best is not None and best.loads is not None:
            loads = best.loads + IDLE * usual
            spare = spare if best.capacities is None else best.capacities - best.loads
        if best is not None and best.powers is not None and best.powers.any():
            powers = best.powers + np.minimum(IDLE * best.powers.mean(), layer.limits)
        flows = np.minimum.outer(usual, rates) if "flows" in declared.uses else None
        powers = np.where(powers > 0, powers, powers.max() or 1.0)
        point = Point(rates, loads, flows, loads + np.maximum(spare, 0.0), powers)
    sizes = _own_sizes(declared, point)
    known = best.own if best is not None else [np.zeros(each.shape) for each in declared.own]
    pairs = zip(known, sizes, strict=True)
    point = point._replace(own=tuple(np.where(abs(v) > NEGLIGIBLE * s, v, s) for v, s in pairs))
    return point._replace(rates=declared.knee(point) * rates), sizes


def _own_sizes(declared: Declared, point: Point) -> list[float]:
    """Return a typical magnitude for each CVXPY variable that the user created, for scaling.

    It is estimated from the terms, evaluated at `point`, that the variable is added to or compared
    with in the `declared` objective and constraints. It is 1 if there are none.
    """
    if not declared.own:
        return []
    declared.assign(point._replace(own=tuple(np.zeros(each.shape) for each in declared.own)))
    sizes: dict[int, float] = {}
    rules = [difference(each) if is_comparison(each) else each for each in declared.constraints]
    # First by constraints on other variables; a constant may be a limit that is never reached.
    for items, varying in ((rules, True), ([declared.objective], True), (rules, False)):
        for _ in declared.own:  # one may be known only through another
            for variable in (each for each in declared.own if each.id not in sizes):
                unknown = {each.id for each in declared.own} - sizes.keys()
                with np.errstate(all="ignore"):
                    found = [r for item in items for r in _ratios(item, variable, unknown, varying)]
                if found:
                    sizes[variable.id] = float(np.median(found))
                    hold(variable, np.full(variable.shape, sizes[variable.id]))
    return [sizes.get(each.id, 1.0) for each in declared.own]


def _ratios(node: Any, variable: cp.Variable, unknown: set[int], varying: bool) -> Iterator[float]:
    """Yield estimates of a variable's magnitude, from each sum or comparison in which it is.

    `node` is the CVXPY expression or constraint to look through. An estimate is the size of the
    other terms over the variable's coefficient. Terms with a variable whose id is in `unknown` do
    not count, and with `varying` nor do constants.
    """
    ids = [{each.id for each in argument.variables()} for argument in node.args]
    own = [argument for argument, used in zip(node.args, ids, strict=True) if variable.id in used]
    for argument in own:
        yield from _ratios(argument, variable, unknown, varying)
    if not (atom_name(node) in ("add", "minimum", "maximum") or isinstance(node, cp.Constraint)):
        return
    pairs = zip(node.args, ids, strict=True)
    known = [each for each, used in pairs if not used & unknown and (used or not varying)]
    if known and (own := [argument for argument in own if argument.is_affine()]):
        before = sum(each.value for each in own)
        hold(variable, np.ones(variable.shape))
        factor = np.abs(sum(each.value for each in own) - before)
        hold(variable, np.zeros(variable.shape))
        if isinstance(node, cp.Constraint):  # a cone's arguments may differ in shape
            ratios = np.array([max(np.abs(each.value).max() for each in known) / factor.max()])
        else:
            ratios = np.ravel(sum(np.abs(each.value) for each in known) / factor)
        yield from ratios[np.isfinite(ratios) & (ratios > 0)].tolist()
