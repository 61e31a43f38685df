"""What a transmission scheme must answer. No solver names a scheme, so users can add their own."""

from __future__ import annotations

import functools
import inspect
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import CrpaError, InputError
from crpa_model.model.problem import scheme_name
from crpa_model.model.slot import Radio, Slot

Result = TypeVar("Result")


class Scheme:
    """How one node serves its radio links. Derive from this class to add a scheme.

    Every method sees one `Radio`, on which power, noise and bandwidth are 1. A node may share its
    time between any of the slots that `best_slots` returns, or stay silent.

    Attributes:
        exact: Set it to False if `best_slots` is a heuristic. A solution then has the status
            "feasible", and the bound of dirty paper coding, which no scheme can beat.
        wideband: Set it to True if the methods take channels with subcarriers.
    """

    exact, wideband = True, False

    @property
    def name(self) -> str:
        """What reports call the scheme; a subclass may set it as a plain attribute."""
        return type(self).__name__

    def best_slots(self, radio: Radio, prices: Floats) -> Sequence[Slot]:
        """The use of the node's time that maximises Σ price·rate; usually one slot of share 1.

        The upper bound of a solution rests on this being the true maximum, unless `exact` is
        False.

        To allow objectives and constraints on power, add the parameter `power_price=0.0`, and
        maximise Σ price·rate − power_price·power, with a power of at most 1 in each slot.
        """
        raise InputError(f"scheme {self.name} must define best_slots(radio, prices)")

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        """The rates that the slot's covariances achieve, for `verify`.

        Raises:
            ValueError: The scheme does not allow this slot; the message says why.
        """
        raise InputError(f"scheme {self.name} must define slot_rates(radio, slot)")

    def region(self, radio: Radio, rates: cp.Expression) -> list[cp.Constraint]:
        """CVXPY constraints that hold exactly when the node can reach these average link `rates`.

        Only `method="reference"` and `to_cvxpy` need this. For declarations on power, add the
        parameter `power=1.0`, a CVXPY expression for the most that the node may use on average.
        For shared air, add `time=1.0`, one for the share of the time in which the node may send.
        """
        raise InputError(
            f'scheme {self.name} must define region(radio, rates) to use method="reference"'
        )


def is_exact(scheme: Scheme) -> bool:
    """Return whether a scheme, even one not derived from `Scheme`, claims the best slots."""
    return bool(getattr(scheme, "exact", True))


def takes(method: Callable[..., Any], parameter: str) -> bool:
    """Return whether the signature of `method` has a parameter of this name."""
    return parameter in inspect.signature(method).parameters


def check_band(scheme: Scheme, radio: Radio) -> None:
    """Raise an `InputError` if the radio has subcarriers and the scheme does not take them."""
    if radio.channels[0].ndim == 3 and not getattr(scheme, "wideband", False):
        raise InputError(
            f"node {radio.node!r} has subcarriers, which scheme {scheme_name(scheme)} does not "
            "take; if its methods can, set wideband = True on it"
        )


def checked_slots(
    scheme: Scheme, radio: Radio, prices: Floats, **priced: float
) -> tuple[Slot, ...]:
    """Return the slots that `scheme.best_slots` gives a radio at these link prices, checked.

    `priced` may pass it a `power_price`. Raises an `InputError` that names the scheme if the call
    fails or the slots are malformed.
    """
    what = f"best_slots of scheme {scheme_name(scheme)}, at node {radio.node!r},"
    check_band(scheme, radio)
    try:
        answer = scheme.best_slots(radio, prices, **priced)
        slots = (answer,) if isinstance(answer, Slot) else tuple(answer)
    except CrpaError:
        raise
    except Exception as error:
        raise InputError(f"{what} raised {type(error).__name__}: {error}") from error
    for slot in slots:
        if not isinstance(slot, Slot):
            raise InputError(f"{what} returned a {type(slot).__name__}, not a Slot")
        if not all(0 <= link < len(prices) for link in slot.links):
            raise InputError(f"{what} served links {slot.links}; they count from 0 within the node")
        if slot.rates.shape != (len(slot.links),) or len(slot.covariances) != len(slot.links):
            raise InputError(f"{what} must give one covariance and one rate for each link")
        if not (slot.share >= 0 and (slot.rates >= 0).all() and np.isfinite(slot.rates).all()):
            raise InputError(f"{what} gave a share or a rate that is negative or not finite")
    return slots


def checked_region(
    scheme: Scheme, radio: Radio, rates: cp.Expression, power: Any, time: Any
) -> list[cp.Constraint]:
    """Return the CVXPY constraints that `scheme.region` puts on a radio's link `rates`, checked.

    `power` and `time` are the radio's shares of its power and of the time, or None for no limit.
    Raises an `InputError` that names the scheme if the call fails or the region is not convex.
    """
    what = f"the region of scheme {scheme_name(scheme)}"
    limited = {name: each for name, each in (("power", power), ("time", time)) if each is not None}
    for name in limited:
        if not takes(scheme.region, name):
            use = "on power" if name == "power" else "under shared air"
            raise InputError(f'{what} needs the parameter {name} to use method="reference" {use}')
    try:
        constraints = list(scheme.region(radio, rates, **limited))
    except CrpaError:
        raise
    except Exception as error:
        raise InputError(f"{what} raised {type(error).__name__}: {error}") from error
    if not all(isinstance(c, cp.Constraint) and c.is_dcp() for c in constraints):
        raise InputError(f"{what} must be a list of convex CVXPY constraints")
    return constraints


def check_defined(scheme: Scheme) -> None:
    """Raise an `InputError` if a subclass of `Scheme` lacks `best_slots` or `slot_rates`."""
    for name, arguments in (("best_slots", "radio, prices"), ("slot_rates", "radio, slot")):
        if getattr(getattr(scheme, name), "__func__", None) is getattr(Scheme, name):
            raise InputError(f"scheme {scheme_name(scheme)} must define {name}({arguments})")


def check_nothing_unclaimed(scheme: Scheme, radio: Radio) -> None:
    """Raise an `InputError` if, at equal prices, `slot_rates` gives more than `best_slots` claims.

    The dual bound would then be too low.
    """
    for slot in checked_slots(scheme, radio, np.ones(len(radio.channels))):
        try:
            unclaimed = np.max(scheme.slot_rates(radio, slot) - slot.rates, initial=0.0)
        except Exception:  # `verify` reports it, if such a slot is ever used
            continue
        if unclaimed > 1e-4 * slot.rates.max(initial=0.0) + 1e-9:
            raise InputError(
                f"the methods of {scheme_name(scheme)} disagree: at node {radio.node!r}, "
                f"slot_rates gives {unclaimed:.3g} bit/s/Hz more than best_slots claims. "
                "Both must give the same rates, in bits"
            )


def once_per_radio(function: Callable[[Radio], Result]) -> Callable[[Radio], Result]:
    """Decorate a function of a radio, so that its result is cached while that radio lives."""
    results: weakref.WeakKeyDictionary[Radio, Result] = weakref.WeakKeyDictionary()

    @functools.wraps(function)
    def remembered(radio: Radio) -> Result:
        """Return the wrapped function's result for this radio, computing it only once."""
        if radio not in results:
            results[radio] = function(radio)
        return results[radio]

    return remembered
