"""A plan from outside the solvers: completed with what follows from the rest of it, and checked."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crpa_model.link.medium.base import Accuracy
from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.scheme import Scheme, check_band
from crpa_model.link.radio.schemes import resolve
from crpa_model.link.radio.schemes.tdm import modes_of
from crpa_model.link.radio.senders import EXACT
from crpa_model.link.schedule import exact_schedule
from crpa_model.model import checks
from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import SUPPLY
from crpa_model.model.errors import CrpaError, InputError
from crpa_model.model.network import Node
from crpa_model.model.problem import Problem, scheme_name
from crpa_model.model.slot import Radio, Slot
from crpa_model.model.solution import Solution
from crpa_model.numerics.columns import Columns
from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import SLACK
from crpa_model.routing.scale import Scale
from crpa_model.solvers.finish.result import unit_of
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.options import method_name
from crpa_model.solvers.slot_fit import fit_slots
from crpa_model.verification import point_of, verify

LOUD = (
    "the flows were given the shortest schedule, at full power; "
    "give one of your own to have its power and capacities judged"
)


def plan_of(method: Callable[[Problem], Any], problem: Problem) -> tuple[Any, ...]:
    """Call a user's method, and return its flows, its schedule and perhaps its variables. Any fault
    in it becomes an `InputError`.
    """
    what = f"method {method_name(method)}"
    try:
        plan = method(problem)
    except CrpaError:
        raise
    except Exception as error:
        raise InputError(f"{what} raised {type(error).__name__}: {error}") from error
    if isinstance(plan, Solution):
        return plan.flows, plan.schedule, plan.variables
    if not isinstance(plan, tuple | list) or len(plan) not in (2, 3):
        raise InputError(f"{what} must return (flows, schedule), not {type(plan).__name__}")
    return tuple(plan)


def checked_plan(
    problem: Problem, flows: Any, schedule: Any, variables: Any = None, *, threads: int
) -> Solution:
    """Return the plan as a `Solution` without a bound, or raise an error that lists what is wrong
    with it.
    """
    network, flows = problem.network, _checked_flows(problem, flows)
    notes = (LOUD,) if schedule is None and problem._uses & SUPPLY else ()
    if schedule is None:
        schedule = _shortest_schedule(Layers.of(problem, threads), flows.sum(axis=1))
    plan = Solution(
        status="feasible",
        rates=_rates(problem, flows),
        flows=flows,
        utility=0.0,
        upper_bound=math.inf,
        gap=math.inf,
        prices=np.zeros(len(flows)),
        schedule=_completed(problem, schedule),
        duals=(),
        history=(),
        iterations=0,
        seconds=0.0,
        method="",
        scheme=scheme_name(problem.scheme),
        tol=0.0,
        sessions=problem.sessions,
        links=tuple((link.tx, link.rx) for link in network.links),
        unit=unit_of(problem),
        notes=notes,
        air=problem.air,
    )
    plan = plan._replace(variables=_own_values(problem, plan, variables))
    with np.errstate(all="ignore"):
        plan = plan._replace(utility=problem._declare().value(point_of(problem, plan)))
    if not (verdict := verify(problem, plan, bound=False)):
        raise InputError(str(verdict).replace("not verified", "the plan is not feasible", 1))
    return plan


def _checked_flows(problem: Problem, flows: Any) -> Floats:
    shape = len(problem.network.links), len(problem.sessions)
    try:
        array = np.asarray(flows.toarray() if hasattr(flows, "toarray") else flows)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or array.shape != shape or not np.isfinite(array).all():
        found = f"has shape {array.shape}" if array.shape not in (shape, ()) else "is not"
        raise InputError(
            f"flows must be {shape[0]} × {shape[1]} finite real numbers, a row for each link and a "
            f"column for each session, but {found}"
        )
    return array.astype(float)


def _rates(problem: Problem, flows: Floats) -> Floats:
    """Return each session's rate: what leaves its sources, less what comes back."""
    network = problem.network
    return np.array(
        [
            sum(
                flow[network.links_from(n)].sum() - flow[network.links_into(n)].sum()
                for n in each.sources
            )
            for each, flow in zip(problem.sessions, flows.T, strict=True)
        ]
    )


def _shortest_schedule(layers: Layers, loads: Floats) -> dict[Hashable, list[Slot]]:
    """Return the schedule that carries these loads in the least time, at full power."""
    link, loads = layers.link, loads.clip(0) * (layers.link.capacities > 0)
    free = np.zeros(len(link.limits))

    def best_slots(prices: Floats, _: Floats) -> Columns:
        return link.answer(prices, free, Accuracy(EXACT)).columns

    slots, _ = fit_slots(layers, loads, None, best_slots, (layers.network.lengths, free), enough=0)
    return exact_schedule(link, slots)


def _completed(problem: Problem, schedule: Any) -> dict[Hashable, list[Slot]]:
    """Return every node's slots, in the order of the nodes, with missing rates and covariances
    filled in.
    """
    if not isinstance(schedule, Mapping):
        raise InputError(f"the schedule must be a dict of each node's slots, not {schedule!r:.80}")
    nodes, scheme = problem.network.nodes, resolve(problem.scheme)
    radios = {radio.node: (radio, own) for radio, own in radios_of(problem.network)}
    completed: dict[Hashable, list[Slot]] = {label: [] for label in nodes}
    for label, slots in schedule.items():
        if label not in nodes:
            raise InputError(f"the schedule names the unknown node {label!r}")
        for slot in checks.several(slots):
            if not isinstance(slot, Slot):
                raise InputError(f"node {label!r} has a {type(slot).__name__} in place of a Slot")
            radio, own = radios.get(label, (None, []))
            if not set(slot.links) <= set(own):
                raise InputError(
                    f"a slot of node {label!r} serves links {list(slot.links)}, but that node's "
                    f"radio links are {own}; give their indices in the network"
                )
            if radio is not None and slot.links:
                slot = _filled(slot, list(map(own.index, slot.links)), radio, nodes[label], scheme)
            completed[label].append(slot)
    return completed


def _filled(slot: Slot, local: list[int], radio: Radio, node: Node, scheme: Scheme) -> Slot:
    """Return a slot with its rates, and with a water-filled covariance if it serves one link and
    gives none.
    """
    check_band(scheme, radio)
    if len(local) == 1 and not slot.covariances:
        alone = modes_of(radio).slot(local[0]).covariances[0]
        slot = replace(slot, covariances=[node.power * alone])
    if not np.isnan(slot.rates).all():
        return slot
    try:
        unit = [each / (node.power or 1.0) for each in slot.covariances]
        rates = scheme.slot_rates(
            radio, Slot(slot.share, local, unit, 0 * np.ones(len(local)), slot.bands)
        )
        return replace(slot, rates=node.bandwidth * np.asarray(rates, float))
    except Exception:  # `verify` says what is wrong with the slot
        return replace(slot, rates=np.zeros(len(local)))


def _own_values(problem: Problem, plan: Solution, given: Any) -> dict[str, Any]:
    """Return the user's own variables by name: as `given`, or else the best for the plan."""
    own = problem._declare().own
    names = [each.name() for each in own]
    if given is not None:
        values = {key.name() if hasattr(key, "name") else key: v for key, v in given.items()}
        return {name: values[name] for name in names} if values.keys() == set(names) else values
    if not own:
        return {}
    layers, point = Layers.of(problem, 1), point_of(problem, plan)
    known = point._replace(own=tuple(np.zeros(each.shape) for each in own))
    scale = Scale(np.where(point.rates > 0, point.rates, layers.network.first_rates), known)
    # A plan may miss a demand by a rounding, which must not leave the fit without a point.
    point = point._replace(rates=np.maximum(point.rates, layers.network.lower) * (1 + SLACK))
    proposal = Fit(Formulation(layers.network, scale), layers.conic)(point)
    return dict(
        zip(names, proposal.own if proposal else [np.zeros(v.shape) for v in own], strict=True)
    )
