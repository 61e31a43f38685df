"""The senders of any scheme that has a kernel, where some radios have limits."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio.limits.choices import Answer, Choice, answers, limits_of
from crpa_model.link.radio.limits.kernels import KERNELS
from crpa_model.link.radio.limits.outer import OuterRegions
from crpa_model.link.radio.limits.regions import CovarianceRegions
from crpa_model.link.radio.scheme import Scheme, checked_slots
from crpa_model.link.radio.schemes import DirtyPaper, TimeDivision, senders_of
from crpa_model.link.radio.senders import FINEST, Mode, Regions, Senders
from crpa_model.link.radio.water_filling import adjoint
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.errors import InputError
from crpa_model.model.problem import scheme_name
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns, sum_by

# An entry's details: the answer that it is a part of, its place there, and its link's power.
DETAILS = np.dtype([("answer", object), ("place", np.int64), ("power", float)])


def senders_for(scheme: Scheme, radios: Sequence[Radio], threads: int) -> Senders:
    """Return the senders of these radios under a scheme, wrapped if any of them has limits."""
    check_scheme_keeps_limits(scheme, radios)
    plain = senders_of(scheme)(scheme, radios, threads)
    return LimitedSenders(plain) if any(radio._limits for radio in radios) else plain


def check_scheme_keeps_limits(scheme: Scheme, radios: Iterable[Radio]) -> None:
    """Raise an `InputError` if some of the radios have limits, and the scheme has no kernel."""
    limited = [radio.node for radio in radios if radio._limits]
    if limited and type(scheme) not in KERNELS:
        raise InputError(
            f"scheme {scheme_name(scheme)} keeps only a total power, but node {limited[0]!r} has "
            f"antenna_power or limits; use one of {', '.join(kind().name for kind in KERNELS)}"
        )


def best_slots_of(scheme: Scheme, radio: Radio, prices: Floats) -> Sequence[Slot]:
    """Return the slots in which one radio earns most at these link prices, within any limits."""
    if radio._limits:
        return senders_for(scheme, [radio], 1).slots_at(prices, 0.0)
    return checked_slots(scheme, radio, prices)


class LimitedSenders(Senders):
    """The `plain` senders of a scheme, kept within their radios' limits in every slot."""

    def __init__(self, plain: Senders) -> None:
        """Take over the radios and their owners of time, and list each radio's sets of links."""
        super().__init__(plain.scheme, plain.radios, plain.threads)
        self._plain, self.owners, self.linear = plain, plain.owners, plain.linear
        self.kernel = KERNELS[type(plain.scheme)]
        self.sets = list(map(self.kernel.link_sets, self.radios))
        # Where a radio has several owners, each has a fixed and equal share of its time.
        firsts = np.diff(self.owners, prepend=-1) > 0
        self.shares = 1 / sum_by(self.radio_of, 1.0 * firsts, len(self.radios))
        self._audible = np.array([h.any() for radio in self.radios for h in radio.channels])
        self._starts: dict[tuple[int, int], Floats] = {}  # the last multipliers, by radio and set

    def of(self, radios: Sequence[Radio]) -> Senders:
        """Return senders under the same scheme for other `radios`, which share the air."""
        return LimitedSenders(self._plain.of(radios))

    def share_air(self) -> None:
        """Raise an `InputError` if the scheme cannot share the air."""
        self._plain.share_air()

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""
        rows = np.arange(len(self.owners))
        rates, details = np.zeros(len(rows)), np.zeros(len(rows), DETAILS)
        found = self._columns([(self.radio_of[row], each) for row, each in self._alone.items()])
        rates[found.links], details[found.links] = found.amounts, found.details
        return Columns.of(self.owners, np.ones_like(rows), rows, rates, details), rates

    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, Floats]:
        """Maximise Σ price·rate − cost·power at each radio; return the best slots and bounds."""
        best = self.best_answers(prices, costs, rtol, atol)
        radios = np.array([radio for radio, _ in best], np.int64)
        bounds = sum_by(radios, np.array([each.bound for _, each in best]), len(costs))
        return self._columns(best), bounds * self.shares

    def best_answers(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> list[tuple[int, Answer]]:
        """Return each owner's radio and best slot, with a bound that covers all its sets of links.

        Owners whose links have no price are left out.
        """
        wanted, choices, keys = (prices > 0) & self._audible, [], []
        known: list[tuple[int, int, Answer]] = []  # an owner, its radio, and an answer
        for radio in np.unique(self.radio_of[wanted]).tolist():
            first, cost = self.starts[radio], costs[radio]
            for place, links in enumerate(self.sets[radio]):
                kept = links[wanted[first + links]]
                # A set with an unwanted link is no better than the rest of it, also a set.
                if not len(kept) or (self.kernel.nulls and len(kept) < len(links)):
                    continue
                owner, own = self.owners[first + kept[0]], prices[first + kept]
                if len(kept) == 1 and not cost and "_alone" in vars(self):
                    alone = self._alone[first + kept[0]]
                    worth = {"value": own[0] * alone.value, "bound": own[0] * alone.bound}
                    known.append((owner, radio, alone._replace(**worth)))
                else:
                    keys.append(key := (radio, place))
                    start = self._starts.get(key)
                    choices.append(Choice(self.radios[radio], kept, own, cost, owner, start))
        found = answers(self.kernel, choices, rtol, atol)
        for key, choice, answer in zip(keys, choices, found, strict=True):
            self._starts[key] = answer.multipliers
            known.append((choice.group, key[0], answer))
        best: dict[int, tuple[int, Answer]] = {}
        for owner, radio, answer in known:
            rival = best.get(owner, (radio, answer))[1]
            better = answer if answer.value > rival.value else rival
            best[owner] = radio, better._replace(bound=max(answer.bound, rival.bound))
        return [best[owner] for owner in sorted(best)]

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Return for each column of link rates its one `Slot`."""
        slots: list[Sequence[Slot]] = []
        for start, end in zip(columns.starts, columns.starts[1:], strict=False):
            answer, places = columns.details["answer"][start], columns.details["place"][start:end]
            radio = self.radios[index := self.radio_of[columns.links[start]]]
            roots = answer.roots[places] @ adjoint(limits_of(radio).basis)
            sent: Any = (adjoint(roots) @ roots).reshape(-1, *radio.covariance_shape)
            bands = answer.bands[places].reshape(sent.shape[:-2])
            split = self.kernel.splits_band and (bands < 1).any()
            own = answer.links[places], sent, answer.rates[places], bands if split else None
            slots.append([Slot(self.shares[index], *own)])
        return slots

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """Return the power spent on each of the links `rows` of some slots, stored in `details`."""
        return details["power"]

    @staticmethod
    def models(scheme: Scheme, what: str) -> bool:
        """Return True, as the regions under limits take both power and time."""
        return True

    def regions(self, modes: Sequence[Mode]) -> Regions:
        """Return the CVXPY constraints of some radios' rate regions within their limits."""
        solo = self.solo()[1]
        if isinstance(self.scheme, DirtyPaper):
            return OuterRegions(self, modes, self.best_answers, solo)
        return CovarianceRegions(self, modes, self.kernel, solo, self.shares)

    def model_size(self, radio: int, rows: Ints) -> int:
        """Return Σ antennas³ over the covariances of a radio's region, for the links `rows`."""
        own, links = self.radios[radio], rows - self.starts[radio]
        count = np.count_nonzero(np.isin(np.concatenate([links[:0], *self.sets[radio]]), links))
        if isinstance(self.scheme, DirtyPaper):
            return super().model_size(radio, rows)
        return int(count) * own.subcarriers * max(own.covariance_shape[-1], 2) ** 3

    @functools.cached_property
    def _alone(self) -> dict[int, Answer]:
        """The best slot of each audible row on its own, at a price of 1."""
        rows = np.flatnonzero(self._audible)
        radios, links = self.radio_of[rows], rows - self.starts[self.radio_of[rows]]
        choices = [
            Choice(self.radios[radio], links[k : k + 1], np.ones(1), 0.0, k)
            for k, radio in enumerate(radios)
        ]
        with clock.started(np.inf):  # these rates serve as the links' capacities
            found = answers(KERNELS[TimeDivision], choices, 10 * FINEST, 0.0)
        return dict(zip(rows.tolist(), found, strict=True))

    def _columns(self, found: Sequence[tuple[int, Answer]]) -> Columns:
        """Return a column for each answer, given with its radio, that serves some link."""
        found = [(radio, answer) for radio, answer in found if len(answer.links)]
        sizes = np.array([len(answer.links) for _, answer in found], np.int64)
        rows, rates = np.zeros(sizes.sum(), np.int64), np.zeros(sizes.sum())
        details, entry = np.zeros(len(rows), DETAILS), 0
        for radio, answer in found:
            share = self.shares[radio]
            for place, root in enumerate(answer.roots):
                rows[entry] = self.starts[radio] + answer.links[place]
                rates[entry] = share * answer.rates[place]
                details[entry] = answer, place, share * np.vdot(root, root).real
                entry += 1
        return Columns.of(self.owners[rows[sizes.cumsum() - sizes]], sizes, rows, rates, details)
