"""The slopes of the optimal utility, from one solution.

By the envelope theorem they are those of the Lagrangian, at the solution's plan and prices.
"""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crpa_model.analysis.changes import check_solution
from crpa_model.analysis.declared_slopes import DIGITS, declared_slopes
from crpa_model.analysis.limit_slopes import limited_slots, loudness
from crpa_model.analysis.slot_slopes import (
    Rule,
    Sender,
    by_differences,
    by_formula,
    check_slots_can_be_held,
    slot_slopes,
)
from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.scheme import is_exact
from crpa_model.link.radio.schemes import resolve
from crpa_model.link.radio.water_filling import LN2
from crpa_model.model.checks import Complexes, Floats, frozen
from crpa_model.model.errors import InputError, LimitWarning
from crpa_model.model.interference import interference_of
from crpa_model.model.problem import Problem, check_problem, scheme_name
from crpa_model.model.slot import Radio, mean_power
from crpa_model.model.solution import Solution
from crpa_model.model.timetable import Timetable
from crpa_model.numerics.threads import serial_blas
from crpa_model.verification import slope_of
from crpa_model.verification.timetable import with_channels_of


@dataclass(frozen=True, eq=False, repr=False)
class Gradients:
    """The slopes of the optimal utility U. Each holds all the other figures of the network fixed.

    Attributes:
        channels: For each link, a complex array g in the shape of its channel H, such that
            dU = Re Σ conj(g)·dH; None for a wire.
        powers: (N,) the slope in each node's total power, per W, in the order added.
        bandwidths: (N,) the slope in each node's bandwidth, per Hz. Its links keep their `noise`
            in W, so the noise per Hz falls as the band widens.
        capacities: (L,) the slope in each wire's capacity, per bit/s; 0 for a radio link.
    """

    channels: tuple[Complexes | None, ...]
    powers: Floats
    bandwidths: Floats
    capacities: Floats

    def __repr__(self) -> str:
        return f"<Gradients: {len(self.powers)} nodes, {len(self.channels)} links>"


def gradients(problem: Problem, solution: Solution) -> Gradients:
    """Find the slope of the optimal utility in each channel, power, bandwidth and wire's capacity.

    The error shrinks with the square root of the solution's gap; solve with `tol=1e-6` for 1 %.
    Where the optimum has a kink, a slope lies between those on its two sides. Under `Leximin` the
    utility is the least rate. For a real radio, the channel and the bandwidth are those that
    `Network.with_radios` left in the network.

    Args:
        problem: What was solved. Its scheme must be exact.
        solution: Its optimum, perhaps loaded from a file. One that stopped early gives a
            `LimitWarning`.

    Raises:
        InputError: The solution is another problem's, has no prices, or is a heuristic's plan. Or
            a scheme of your own allows other covariances when the channels change.
    """
    check_problem(problem)
    with serial_blas():
        _check_optimum(problem, solution)
        own = not isinstance(problem.scheme, str)
        for radio, links in radios_of(problem.network) if own else ():
            if (prices := solution.prices[links]).any() and solution.schedule.get(radio.node):
                check_slots_can_be_held(problem.scheme, radio, prices / prices.max())
        found, unused, _ = slopes_at(problem, solution, by_differences if own else by_formula)
    # Feasibility alone would let the solution of a weaker network pass.
    if unused > (2 * solution.gap + DIGITS) * slope_of(problem, solution):
        raise InputError(
            "solution is not one of this problem (it leaves more of the channels, power, "
            "bandwidth or wires unused than its gap allows)"
        )
    if solution.gap > solution.tol:
        message = f"the solution stopped at a gap of {solution.gap:.1e}, so its gradients are rough"
        warnings.warn(message, LimitWarning, stacklevel=2)
    return found


def _check_optimum(problem: Problem, solution: Solution) -> None:
    """Raise an `InputError` unless the solution is feasible, and its prices belong to its plan."""
    check_solution(problem, solution, bound=False)
    name = scheme_name(problem.scheme)
    if solution.scheme != name:
        raise InputError(
            f"solution is not one of this problem (its scheme is {solution.scheme}, not {name})"
        )
    if solution.air != with_channels_of(problem, solution).air:
        raise InputError("solution is not one of this problem (its shared air is another)")
    priced = solution.prices.shape == (len(solution.links),) and np.isfinite(solution.prices).all()
    if not (priced and solution.upper_bound < np.inf):
        raise InputError("the solution has no prices, which gradients need; solve for longer")
    if not is_exact(resolve(problem.scheme)):
        raise InputError(
            f"scheme {name} is a heuristic, so its plan is no optimum and its prices are those of "
            "dpc; gradients need an exact scheme"
        )
    if solution.status == "feasible" and solution.gap > solution.tol:
        raise InputError(
            f"the solution is a heuristic's plan, at a gap of {solution.gap:.1e}, and its prices "
            "are not its own; gradients need the optimum"
        )
    if len(solution.duals) != len(problem._declare().constraints):
        raise InputError("solution is not one of this problem (it has other constraints)")


class Slopes(NamedTuple):
    """The `gradients`, and the worth at the prices of what the plan leaves `unused`.

    In a solution of this very problem, that worth is within the gap. `louder` has P·dU/dP for each
    node's power P, if its limits on antennas and directions grow with P.
    """

    gradients: Gradients
    unused: float
    louder: Floats


def slopes_at(problem: Problem, solution: Solution, rule: Rule) -> Slopes:
    """Return the slopes of the Lagrangian at any feasible solution, with no check of it.

    `rule` finds the slopes of each slot.
    """
    network, scheme, prices = problem.network, resolve(problem.scheme), solution.prices
    links, nodes = network.links, network.nodes
    channels: list[Any] = [
        None if k.channel is None else np.zeros(k.channel.shape, complex) for k in links
    ]
    noises, costs = np.array([k.noise for k in links]), solution.tolls.get("powers")
    capacities, powers = declared_slopes(problem, solution)
    wired = np.array([k.channel is None for k in links])
    capacities += prices * wired
    unused = float(prices * wired @ ([k.capacity or 0.0 for k in links] - solution.loads))
    bandwidths, interference = (
        np.zeros(len(nodes)),
        interference_of(with_channels_of(problem, solution).air, network),
    )
    conditions = (
        Timetable(network, solution.schedule).conditions(interference) if interference else {}
    )
    limits = np.array([node.power or np.inf for node in nodes.values()])
    limited = limited_slots(network, scheme, solution, conditions)
    held_back = np.zeros(len(nodes))  # what `louder` has beyond the slope in the total alone
    for place, (label, node) in enumerate(nodes.items()):
        own = {k: h for k in network.links_from(label) if (h := links[k].channel) is not None}
        sender = Sender(node, list(own), Radio(label, tuple(own.values())))
        if not node.power:
            powers[place] = _first_watt(problem, sender, prices, noises)
            continue
        cost, by_total, by_all = 0.0 if costs is None else costs[place], 0.0, 0.0
        for index, slot in enumerate(solution.schedule.get(label, ())):
            if not (slot.share > 0 and prices[list(slot.links)].any()):
                continue
            heard, under = noises.copy(), conditions.get((label, index))
            heard[list(slot.links)] *= under.noise if under else 1.0
            within = limited.get((label, index))
            whitener = within.whitener if within else None
            earned, slopes = slot_slopes(scheme, rule, sender, slot, prices, heard, whitener)
            if under:
                # More noise acts as a weaker channel does, and each sender makes a share of it.
                lost = [
                    np.vdot(slopes[k], own[k]).real / 2 if k in slopes else 0 for k in slot.links
                ]
                powers -= under.causes @ lost / limits
            for k, slope in slopes.items():
                channels[k] += slope
            claimed = slot.share * float(prices[list(slot.links)] @ slot.rates)
            bandwidths[place] += claimed / node.bandwidth
            gain = _power_slope(slopes, own, cost * mean_power([slot]))
            by_all += gain
            by_total += within.by_total if within else gain
            unused += earned - claimed
            if not cost and rule is by_formula:  # a built-in scheme spends all power that is free
                unused += gain * (1 - loudness(node, slot, under.level if under else 1.0))
        powers[place] += max(by_total, 0.0) / node.power
        held_back[place] = max(by_all, 0.0) - max(by_total, 0.0)
    kept = tuple(None if each is None else frozen(each, complex) for each in channels)
    found = Gradients(kept, frozen(powers), frozen(bandwidths), frozen(capacities))
    return Slopes(found, unused, powers * [node.power for node in nodes.values()] + held_back)


def _power_slope(
    slopes: dict[int, Complexes], channels: dict[int, Complexes], paid: float
) -> float:
    """Return a slot's part of P·dU/dP, for its node's limit on power P, if it has `paid` for power.

    The slot's covariances grow with P. For its rates, that is as if the channels grew with √P,
    which their `slopes` value. If the slot is below the limit, that just pays for the power.
    """
    earned = sum(np.vdot(slope, channels[k]).real for k, slope in slopes.items()) / 2
    return float(earned - paid)


def _first_watt(problem: Problem, sender: Sender, prices: Floats, noises: Floats) -> float:
    """Return the slope in the power of a node that has none, and so has no slots.

    A faint signal goes on a link's strongest eigenmode, where the rate is linear in the power.
    """
    gains = [np.linalg.matrix_norm(h, ord=2).max() ** 2 for h in sender.radio.channels]
    worth = sender.node.bandwidth * (prices / noises)[sender.links] * gains / LN2
    if problem.scheme == "tdm-equal" and gains:
        return float(worth.mean())
    return float(worth.max(initial=0.0))
