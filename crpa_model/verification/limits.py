"""The checks under a node's linear limits: each slot keeps them, and what the node can earn.

Limits that are weighed by any λ ≥ 0 give a total power on other channels, for which `worth` has
formulas. The solvers' search proposes λ, but a bound holds whatever it proposes.
"""

from collections.abc import Iterator

import numpy as np

from crpa_model.link.radio.limits.choices import Choice, answers, limits_of
from crpa_model.link.radio.limits.kernels import KERNELS
from crpa_model.link.radio.schemes import resolve
from crpa_model.link.radio.water_filling import LN2, padded
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.network import Node
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics import clock
from crpa_model.verification import worth
from crpa_model.verification.finding import Finding

ROUNDING = 1e-12  # of the largest tr(A·Σ) that the slot's power could give
SEARCH = 1e-8  # the accuracy to which the weights are sought

# What a radio earns from one set of links, which its limits do not stop it from choosing.
ONE_SET = {
    "dpc": worth.dirty_paper,
    "tdm": worth.time_division,
    "tdm-equal": worth.time_division,
    "fdm": worth.frequency_division,
    "zf": worth.one_zero_forcing_set,
}


def check_limits(slot: Slot, node: Node, where: str) -> Iterator[Finding]:
    """Check a well-formed slot against its node's `antenna_power` and `limits`, as given in W."""
    covariances = np.array(slot.covariances)
    total = covariances.reshape(-1, *covariances.shape[-2:]).sum(axis=0)
    spent = float(np.abs(total.diagonal()).sum())

    def excess(used: float, most: float, size: float) -> float:
        rounding = ROUNDING * size * spent
        return (used - most - rounding) / max(most, rounding, 1e-300)

    if node.antenna_power is not None:
        pairs = zip(
            total.diagonal().real, np.broadcast_to(node.antenna_power, len(total)), strict=True
        )
        over = [excess(used, most, 1.0) for used, most in pairs]
        yield Finding("power", max(over), f"{where} exceeds the power of antenna {np.argmax(over)}")
    for index, (matrix, most) in enumerate(node.limits):
        above = excess(np.vdot(matrix, total).real, most, matrix.trace().real)
        yield Finding("power", above, f"{where} exceeds limits[{index}]")


def earned_within_limits(
    scheme: str, radio: Radio, prices: Floats, cost: float, gains: Floats
) -> Floats:
    """Return a bound on what a radio with limits earns, for each row of factors on its `gains`.

    `prices` are per bit/s/Hz, and `cost` is the price of the whole power.
    """
    limits = limits_of(radio)
    audible = np.array([channel.any() for channel in radio.channels])
    cases, choices, equal = list[int](), list[Choice](), scheme == "tdm-equal"
    for case, own in enumerate(gains):
        heard = radio._at(1.0, 1 / np.where(own > 0, own, 1.0))
        for links in _link_sets(scheme, heard, np.flatnonzero(prices * own * audible)):
            choices.append(Choice(heard, links, prices[links], cost, len(cases) if equal else case))
            cases.append(case)
    found, earned = (
        answers(KERNELS[type(resolve(scheme))], choices, SEARCH, 0.0),
        np.zeros(len(gains)),
    )
    for case, choice, answer in zip(cases, choices, found, strict=True):
        clock.check()
        weights = answer.multipliers.clip(0) / answer.multipliers.clip(0).sum()
        whitener = _inverse_root(np.sqrt(weights.repeat(limits.sizes))[:, None] * limits.rows)
        channels = padded(choice.radio.channels)[choice.links] @ limits.basis @ whitener
        # Of tr(M·Σ), all but λ₀·tr Σ is at most 1 − λ₀. So the cost is charged on tr(M·Σ) / λ₀.
        price, per_nat = cost / weights[0], choice.prices / LN2 / radio.subcarriers
        value = ONE_SET[scheme](channels, per_nat, price, np.ones((1, len(channels))))[0]
        value += price - cost
        earned[case] = earned[case] + value / len(prices) if equal else max(earned[case], value)
    return earned


def _link_sets(scheme: str, radio: Radio, useful: Ints) -> list[Ints]:
    """Return the sets of the `useful` links of which a slot serves one."""
    if scheme in ("dpc", "fdm"):
        return [useful] * bool(len(useful))
    sets = list(useful[:, None])
    if scheme == "zf":
        sets += [
            own
            for each, _ in worth.zero_forcing_sets(padded(radio.channels), useful)
            for own in each
        ]
    return sets


def _inverse_root(rows: Complexes) -> Complexes:
    """Return W with Wᴴ·M·W = I, for M = FᴴF with these `rows` F."""
    _, amplitudes, directions = np.linalg.svd(rows, full_matrices=False)
    return directions.conj().T / amplitudes
