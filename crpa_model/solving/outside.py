"""A plan from outside the solvers: completed with what follows from the rest of it, and checked."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crpa_model.link.medium.base import Accuracy, Effort
from crpa_model.link.radio.limits.senders import best_slots_of
from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.scheme import Scheme, check_band
from crpa_model.link.radio.schemes import resolve
from crpa_model.link.radio.schemes.tdm import modes_of
from crpa_model.link.radio.senders import EXACT
from crpa_model.link.schedule import exact_schedule
from crpa_model.model import checks
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.declared.variables import SUPPLY
from crpa_model.model.errors import CrpaError, InputError
from crpa_model.model.interference import interference_of
from crpa_model.model.network import Node
from crpa_model.model.problem import Problem, scheme_name
from crpa_model.model.slot import Radio, Slot, mean_rates
from crpa_model.model.solution import Solution
from crpa_model.model.timetable import Timetable, crowding_note
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns, sum_by
from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import SLACK
from crpa_model.routing.scale import Scale
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.slot_fit import fit_slots
from crpa_model.solving.arguments import method_name
from crpa_model.solving.result import unit_of
from crpa_model.verification import point_of, slope_of, verify

LOUD = (
    "the flows were given the shortest schedule, at full power; "
    "give one of your own to have its power and capacities judged"
)
FALSE_BOUND = "the method's own bound does not hold for this problem, and is replaced"
UNPROVEN_BOUND = "the method's own bound could not be proven, and is replaced"


def answer_of(method: Callable[[Problem], Any], problem: Problem) -> Solution | tuple[Any, ...]:
    """Call a user's method, and return its `Solution`, or its flows, schedule and perhaps
    variables.

    Any fault in the method becomes an `InputError`.
    """
    what = f"method {method_name(method)}"
    try:
        plan = method(problem)
    except CrpaError:
        raise
    except Exception as error:
        raise InputError(f"{what} raised {type(error).__name__}: {error}") from error
    if isinstance(plan, Solution):
        return plan
    if not isinstance(plan, tuple | list) or len(plan) not in (2, 3):
        found = type(plan).__name__
        raise InputError(f"{what} must return a Solution or (flows, schedule), not {found}")
    if len(plan) == 3 and not isinstance(plan[2], Mapping | None):
        raise InputError(
            f"{what} returned a {type(plan[2]).__name__} after the flows and the schedule, where "
            "only a dict of your own variables may stand; to give a bound, return a Solution"
        )
    return tuple(plan)


def with_own_bound(problem: Problem, plan: Solution, own: Solution) -> Solution:
    """Return the checked `plan` with the history of the method's `own` solution, and its bound.

    A bound that `verify` does not prove for this problem is left out, and a note says so.
    """
    kept = {name: getattr(own, name) for name in ("history", "iterations")}
    plan = plan._replace(**kept, notes=tuple(dict.fromkeys((*own.notes, *plan.notes))))
    if not own.upper_bound < math.inf or own.prices.shape != plan.prices.shape:
        return plan
    gap = max(own.upper_bound - plan.utility, 0.0) / slope_of(problem, plan)
    claimed = plan._replace(
        **{name: getattr(own, name) for name in ("upper_bound", "prices", "duals", "tolls")},
        status="optimal" if own.status == "optimal" and gap <= plan.tol else "feasible",
        gap=gap,
    )
    limit = clock.left() / 2 if clock.left() < math.inf else None
    if (verdict := verify(problem, claimed, time_limit=limit)).outcome == "verified":
        return claimed
    cause = FALSE_BOUND if verdict.outcome == "rejected" else UNPROVEN_BOUND
    return plan._replace(notes=(*plan.notes, cause))


def scaled_to_fit(
    problem: Problem, flows: Any, schedule: Any, threads: int
) -> tuple[Floats, Any, float]:
    """Return the flows times the largest factor up to 1 at which they fit, a schedule, and that
    factor.

    Without a schedule, the one that carries the flows in the least time is shrunk with them.
    """
    flows = _checked_flows(problem, flows)
    loads, wires = flows.sum(axis=1), [link.capacity or 0.0 for link in problem.network.links]
    if schedule is None:
        schedule = _shortest_schedule(Layers.of(problem, threads), loads)
        ends = (
            (slot.start or 0.0) + slot.share if problem.air else sum(each.share for each in slots)
            for slots in schedule.values()
            for slot in slots
        )
        time = max([1.0, *ends])
        schedule = {
            node: [s._timed(s.share / time, s.start and s.start / time) for s in slots]
            for node, slots in schedule.items()
        }
    slots = [slot for own in _completed(problem, schedule).values() for slot in own]
    capacities = mean_rates((s for s in slots if s.rates.shape == (len(s.links),)), len(loads))
    room = (capacities + wires)[loads > 0] / loads[loads > 0]
    if room.min(initial=1.0) <= 0:
        link = np.flatnonzero(loads > 0)[room.argmin()]
        raise InputError(
            f"link {link} carries a flow but has no capacity, so no scaling makes it fit"
        )
    factor = float(room.min(initial=1.0))
    return factor * flows, schedule, factor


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
        parameters=problem._declare().parameters(),
    )
    plan = plan._replace(variables=_own_values(problem, plan, variables))
    with np.errstate(all="ignore"):
        plan = plan._replace(utility=problem._declare().value(point_of(problem, plan)))
    if not (verdict := verify(problem, plan, bound=False)):
        raise InputError(str(verdict).replace("not verified", "the plan is not feasible", 1))
    return plan._replace(notes=(*notes, *crowding_note(problem.air, network, plan.schedule)))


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
    """Return the schedule that carries these loads in the least time, at full power.

    On shared air, a schedule that fits into the time is not proven to be the shortest.
    """
    link, loads = layers.link, loads.clip(0) * (layers.link.capacities > 0)
    free = np.zeros(len(link.limits))

    def best_slots(prices: Floats, _: Floats) -> Columns:
        # By LP duality, an owner's time is Σ price·load, and a slot worth over 1 would shorten it.
        offer = link.answer(prices, free, Accuracy(EXACT))
        stalled = offer.columns.worth(prices).max(initial=0.0) < 1 + SLACK
        late = sum_by(link.owner_of, prices * loads, link.owners).max(initial=0.0) > 1
        if stalled and late and offer.bound == math.inf:
            offer = link.answer(prices, free, Accuracy(SLACK, effort=Effort.EXACT))
        return offer.columns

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
            own = radios[label][1] if label in radios else []
            if not set(slot.links) <= set(own):
                raise InputError(
                    f"a slot of node {label!r} serves links {list(slot.links)}, but that node's "
                    f"radio links are {own}; give their indices in the network"
                )
            completed[label].append(slot)

    def filled(noise: Mapping[tuple[Hashable, int], Floats]) -> dict[Hashable, list[Slot]]:
        """Return the slots filled in, under these factors on their links' noise."""
        result = {label: list(slots) for label, slots in completed.items()}
        for label, (radio, own) in radios.items():
            for index, slot in enumerate(completed[label]):
                local, factors = list(map(own.index, slot.links)), np.ones(len(own))
                factors[local] = noise.get((label, index), 1.0)
                heard = radio._at(top, factors) if noise or top < 1 else radio
                node = replace(nodes[label], power=top * nodes[label].power)
                result[label][index] = _filled(slot, local, heard, node, scheme) if local else slot
        return result

    interference = interference_of(problem.air, problem.network)
    top = interference.levels[-1] if interference else 1.0
    quiet = filled({})  # whose powers give the senders' levels, and so the interference
    return filled(Timetable(problem.network, quiet).noise(interference)) if interference else quiet


def _filled(slot: Slot, local: list[int], radio: Radio, node: Node, scheme: Scheme) -> Slot:
    """Return a slot with its rates, and with a water-filled covariance if it serves one link and
    gives none.
    """
    check_band(scheme, radio)
    if len(local) == 1 and not slot.covariances:
        slot = replace(slot, covariances=[node.power * _best_alone(radio, local[0])])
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


def _best_alone(radio: Radio, link: int) -> Complexes:
    """Return the covariance that gives one link its highest rate, within any limits."""
    if not radio._limits:
        return modes_of(radio).slot(link).covariances[0]
    slots = best_slots_of(resolve("tdm"), radio, np.eye(len(radio.channels))[link])
    return slots[0].covariances[0] if slots else np.zeros(radio.covariance_shape, complex)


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
