"""The senders of any scheme that has a kernel, where some radios have limits."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio.limits.choices import Answer, Choice, answers, limits_of
from crpa_model.link.radio.limits.kernels import KERNELS
from crpa_model.link.radio.limits.outer import OuterRegions
from crpa_model.link.radio.limits.regions import CovarianceRegions
from crpa_model.link.radio.scheme import Scheme, checked_slots
from crpa_model.link.radio.schemes import DirtyPaper, TimeDivision, senders_of
from crpa_model.link.radio.senders import FINEST, Mode, Regions, Responses, Senders
from crpa_model.link.radio.water_filling import adjoint
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.errors import InputError
from crpa_model.model.problem import scheme_name
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns, sum_by

# An entry's details: the answer that it is a part of, and its link's power.
DETAILS = np.dtype([("answer", object), ("power", float)])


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
    """Return the slots that maximise one radio's Σ price·rate, within any limits."""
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
        self._starts: dict[Hashable, Floats] = {}  # the last multipliers, by radio, set and level
        self._alone: dict[int, Answer] = {}  # by row, once `solo` has found them

    def of(self, radios: Sequence[Radio]) -> Senders:
        """Return senders under the same scheme for other `radios`, which share the air."""
        return LimitedSenders(self._plain.of(radios))

    def share_air(self) -> None:
        """Raise an `InputError` if the scheme cannot share the air."""
        self._plain.share_air()

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""
        rows, self._alone = np.arange(len(self.owners)), self._alone or self._each_alone()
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
        wanted, choices, keys = prices * self._audible, [], []
        known: list[tuple[int, int, Answer]] = []  # an owner, its radio, and an answer
        for radio in np.unique(self.radio_of[wanted > 0]).tolist():
            rows, cost = slice(*self.starts[radio : radio + 2]), costs[radio]
            for place, links in self._useful_sets(radio, own := wanted[rows]):
                owner = self.owners[row := rows.start + links[0]]
                if len(links) == 1 and not cost and row in self._alone:
                    alone, price = self._alone[row], own[links[0]]
                    alone = alone._replace(value=price * alone.value, bound=price * alone.bound)
                    known.append((owner, radio, alone))
                else:
                    keys.append((radio, place))
                    choices.append(Choice(self.radios[radio], links, own[links], cost, owner))
        found = self._answers(choices, keys, rtol, atol)
        known += [(c.group, k[0], each) for c, k, each in zip(choices, keys, found, strict=True)]
        radios = {owner: radio for owner, radio, _ in known}
        best = _best_of((owner, answer) for owner, _, answer in known)
        return [(radios[owner], best[owner]) for owner in sorted(best)]

    def respond_under(
        self, radio: int, levels: Floats, noise: Floats, prices: Floats, costs: Floats, rtol: float
    ) -> Responses:
        """Maximise one radio's Σ price·rate − cost·power, in each of several cases.

        Case q caps its total power at the share `levels[q]` of the full power, and has its own
        `noise`, link `prices` and cost. The limits on antennas and directions hold too. Returns
        each case's rates, power and covariances, and an upper bound on its maximum, tight to
        `rtol`.
        """
        wanted = prices * self._audible[self.starts[radio] : self.starts[radio + 1]]
        choices, keys = [], []
        for case, own in enumerate(wanted):
            heard = self.radios[radio]._at(levels[case], noise[case])
            for place, links in self._useful_sets(radio, own):
                keys.append((radio, place, levels[case]))
                choices.append(Choice(heard, links, own[links], costs[case], case))
        found = self._answers(choices, keys, rtol, 0.0)
        best = _best_of(zip((each.group for each in choices), found, strict=True))
        rates, (powers, bounds) = np.zeros(prices.shape), np.zeros((2, len(costs)))
        for case, answer in best.items():
            rates[case, answer.links], bounds[case] = answer.rates, answer.bound
            powers[case] = np.vdot(answer.roots, answer.roots).real
        return Responses(rates, powers, bounds, lambda case: [self._slot(radio, best[case])])

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Return for each column of link rates its one `Slot`."""
        firsts = columns.starts[:-1]
        radios, found = self.radio_of[columns.links[firsts]], columns.details["answer"][firsts]
        return [[self._slot(radio, answer)] for radio, answer in zip(radios, found, strict=True)]

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """Return the power spent on each of the links `rows` of some slots, stored in `details`."""
        return details["power"]

    @staticmethod
    def models(scheme: Scheme, what: str) -> bool:
        """Return True: this scheme's CVXPY rate region can take a limit on power and on time."""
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

    def _each_alone(self) -> dict[int, Answer]:
        """Return the capacity-achieving covariance and rate of each link alone, within the limits.

        The keys are the links' indices. Links whose channel is zero are left out.
        """
        rows = np.flatnonzero(self._audible)
        radios, links = self.radio_of[rows], rows - self.starts[self.radio_of[rows]]
        choices = [
            Choice(self.radios[radio], links[k : k + 1], np.ones(1), 0.0, k)
            for k, radio in enumerate(radios)
        ]
        with clock.overtime():
            found = answers(KERNELS[TimeDivision], choices, 10 * FINEST, 0.0)
            clock.check()  # these rates serve as the links' capacities, so none may be cut short
        return dict(zip(rows.tolist(), found, strict=True))

    def _useful_sets(self, radio: int, prices: Floats) -> Iterator[tuple[int, Ints]]:
        """Yield each set of links that a radio may serve together, less its links of price zero.

        Each comes after its index among the radio's sets. Sets with nothing left are skipped.
        """
        for place, links in enumerate(self.sets[radio]):
            kept = links[prices[links] > 0]
            # Under zero-forcing, what is left of a set is a set too, and comes in its own turn.
            if len(kept) and (len(kept) == len(links) or not self.kernel.nulls):
                yield place, kept

    def _answers(
        self, choices: Sequence[Choice], keys: Sequence[Hashable], rtol: float, atol: float
    ) -> list[Answer]:
        """Maximise Σ price·rate − cost·power within the limits, for each set of links in `choices`.

        Each search starts from the multipliers last found under its entry in `keys`.
        """
        starts = zip(choices, map(self._starts.get, keys), strict=True)
        found = answers(self.kernel, [each._replace(start=z) for each, z in starts], rtol, atol)
        self._starts.update(zip(keys, (answer.multipliers for answer in found), strict=True))
        return found

    def _slot(self, index: int, answer: Answer) -> Slot:
        """Convert one radio's solved subproblem to a `Slot`, with covariances on its antennas."""
        radio = self.radios[index]
        roots = answer.roots @ adjoint(limits_of(radio).basis)
        sent: Any = (adjoint(roots) @ roots).reshape(-1, *radio.covariance_shape)
        bands = answer.bands.reshape(sent.shape[:-2]) if (answer.bands < 1).any() else None
        return Slot(self.shares[index], answer.links.tolist(), sent, answer.rates, bands)

    def _columns(self, found: Sequence[tuple[int, Answer]]) -> Columns:
        """Convert pairs (radio, solved subproblem) to sparse columns of link rates.

        A subproblem whose solution serves no link gets none.
        """
        found = [(radio, answer) for radio, answer in found if len(answer.links)]
        sizes = np.array([len(answer.links) for _, answer in found], np.int64)
        rows, rates = np.zeros(sizes.sum(), np.int64), np.zeros(sizes.sum())
        details, entry = np.zeros(len(rows), DETAILS), 0
        for radio, answer in found:
            share = self.shares[radio]
            for place, root in enumerate(answer.roots):
                rows[entry] = self.starts[radio] + answer.links[place]
                rates[entry] = share * answer.rates[place]
                details[entry] = answer, share * np.vdot(root, root).real
                entry += 1
        return Columns.of(self.owners[rows[sizes.cumsum() - sizes]], sizes, rows, rates, details)


def _best_of(found: Iterable[tuple[int, Answer]]) -> dict[int, Answer]:
    """Return, for each group in the pairs (group, solution), its solution of highest value.

    That solution's upper bound is raised to the highest in its group, so that it covers them all.
    """
    best: dict[int, Answer] = {}
    for group, answer in found:
        if (rival := best.setdefault(group, answer)) is not answer:
            better = answer if answer.value > rival.value else rival
            best[group] = better._replace(bound=max(answer.bound, rival.bound))
    return best
