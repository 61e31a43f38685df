"""Dirty paper coding: every radio through the CGP kernel, on threads."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio.cgp.batch import Batch, batch_for
from crpa_model.link.radio.reduction import FEW, Reduced, roots_of
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.schemes.dpc.regions import DualMacRegions
from crpa_model.link.radio.senders import Mode, Regions, Responses, Senders
from crpa_model.link.radio.water_filling import LN2, adjoint, bits, eigenmodes, padded, water_fill
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns
from crpa_model.numerics.threads import side_by_side

WORK_PER_TASK = 2000  # in channel entries; less than this is not worth a thread's wake-up
FAINTEST = 1e-40  # a price this far below the highest is zero, lest its square underflow
TASKS_PER_THREAD = 4  # so that a thread with slow nodes does not keep the others waiting


class DirtyPaperSenders(Senders):
    """A column's entries are in encoding order, and their details are the dual-MAC beams.

    Small beams are kept in the details themselves. Others are only referred to, so that a pool
    can be joined and pruned without copying them.

    Attributes:
        reduced: The radios as the kernel sees them, without their idle dimensions.
    """

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        """Drop the channels' unused dimensions, and batch the radios for CGP on `threads`."""
        super().__init__(scheme, radios, threads)
        self._reductions = {
            index: Reduced(padded(radio.channels))
            for index, radio in enumerate(radios)
            if max(max(channel.shape[-2:]) for channel in radio.channels) > FEW
        }
        self.reduced = list(radios)
        for index, reduction in self._reductions.items():
            self.reduced[index] = Radio(radios[index].node, tuple(reduction.channels))
        self._groups = list(self.by_shape(self.reduced))
        self._width = max(channels.shape[2] for *_, channels in self._groups)
        self._inline = self._width <= FEW and all(radio.subcarriers == 1 for radio in radios)
        self._group_of, self._place = np.zeros((2, self.starts[-1]), np.int64)
        self._batches: list[tuple[Ints, Ints, Batch]] = []
        for group, (members, rows, channels) in enumerate(self._groups):
            self._group_of[rows], self._place[rows] = group, np.arange(len(rows))
            starts = np.concatenate([[0], np.diff(self.starts)[members].cumsum()])
            most = 1 + TASKS_PER_THREAD * (threads - 1)
            tasks = min(1 + channels.size // WORK_PER_TASK, most, len(members))
            for part in np.array_split(np.arange(len(members)), tasks):
                own = slice(starts[part[0]], starts[part[-1] + 1])
                batch = batch_for(channels[own], starts[part[0] : part[-1] + 2] - own.start)
                self._batches.append((members[part], rows[own], batch))
        self._threaded = len(self._batches) > len(self._groups)

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""
        rows = np.arange(self.starts[-1])
        rates, details = np.zeros(len(rows)), self._details(len(rows))
        for _, own, channels in self._groups:
            gains, directions, _ = eigenmodes(channels)
            powers = water_fill(gains.reshape(len(own), -1)).reshape(gains.shape)
            rates[own] = bits(gains, powers).mean(axis=1)
            beams = np.zeros((*channels.shape[:3], channels.shape[2]), complex)
            beams[:, :, : gains.shape[2]] = np.sqrt(powers)[..., None] * adjoint(directions)
            details[own] = self._details(len(own), beams)
        return Columns.of(self.owners, np.ones_like(rows), rows, rates, details), rates

    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, Floats]:
        """Maximise Σ price·rate − cost·power at each radio, by CGP on the dual MAC.

        Returns a column of link rates for each radio that sends, and a proven bound on each
        radio's maximum. Each radio is solved to `rtol` of its value, plus `atol`.
        """
        top, bounds = prices.max() or 1.0, np.zeros(len(costs))
        weights = np.where(prices > FAINTEST * top, prices / top, 0.0)

        def maximise(radios: Ints, rows: Ints, batch: Batch) -> Columns:
            """Run CGP on a `batch` of radios with the links `rows`; return their best slots."""
            batch.maximise(weights[rows], rtol, atol * LN2 / top, costs[radios] * (LN2 / top))
            served, bounds[radios] = batch.served(), batch.bounds
            return self.columns(rows[served], batch.rates[served] / LN2, batch.beams_of(served))

        parts = side_by_side(maximise, self._batches, self.threads if self._threaded else 1)
        return Columns.join(*parts), bounds * (top / LN2)

    def respond_under(
        self, radio: int, levels: Floats, noise: Floats, prices: Floats, costs: Floats, rtol: float
    ) -> Responses:
        """Maximise one radio's Σ price·rate − cost·power by CGP, in each of several cases.

        Each case has its own share of the power, noise plus interference, link prices and cost.
        """
        links, top = np.flatnonzero(prices.any(axis=0)), prices.max()
        weights = np.where(prices > FAINTEST * top, prices / top, 0.0)[:, links]
        factors = np.sqrt(levels[:, None] / noise[:, links])[..., None, None, None]
        channels = factors * padded(self.reduced[radio].channels)[links]
        starts = np.arange(0, weights.size + 1, len(links))
        batch = batch_for(channels.reshape(-1, *channels.shape[2:]), starts)
        batch.maximise(weights.ravel(), rtol, 0.0, costs * (LN2 / top))
        beams = batch.beams_of(np.arange(weights.size)).reshape(*channels.shape[:4], -1)
        rates = np.zeros(prices.shape)
        rates[:, links] = batch.rates.reshape(weights.shape) / LN2

        def slots(case: int) -> list[Slot]:
            """Return the one slot of a case, with its broadcast covariances."""
            order = np.argsort(-weights[case], kind="stable")
            order = order[rates[case, links[order]] > 0]
            sent = self._covariances(radio, roots_of(channels[case, order], beams[case, order]))
            return [Slot(1.0, links[order], sent, rates[case, links[order]])]

        powers = (beams.real**2 + beams.imag**2).sum(axis=(1, 2, 3, 4))
        return Responses(rates, powers, batch.bounds * (top / LN2), slots)

    def columns(self, rows: Ints, rates: Floats, beams: Complexes) -> Columns:
        """Pack links' rates and dual-MAC covariance roots `beams` into one sparse column a radio.

        `rows` has those links' indices, radio by radio and in encoding order.
        """
        details = self._details(len(rows), beams)
        sizes = np.bincount(self.owners[rows])
        owners = sizes.nonzero()[0]
        return Columns.of(owners, sizes[owners], rows, rates, details)

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Return for each column of link rates its one `Slot`, with broadcast covariances.

        They are converted from the dual-MAC covariances that are stored with the column.
        """
        starts = columns.starts
        alike = defaultdict(list)  # columns of one shape and size are mapped in one call
        for column, group in enumerate(self._group_of[columns.links[starts[:-1]]].tolist()):
            alike[group, columns.sizes[column]].append(column)
        slots: list[Sequence[Slot]] = [[]] * len(columns)

        def broadcast(group: int, size: int, members: list[int]) -> None:
            """Fill in `slots`, with broadcast covariances, for the columns in `members`."""
            entries = starts[members][:, None] + np.arange(size)
            channels = self._groups[group][2][self._place[columns.links[entries]]]
            details, m = columns.details[entries], channels.shape[3]
            if self._inline:
                beams = details[:, :, None, :m, :m]
            else:
                beams = np.array(details["beams"].tolist())
            for column, own, roots in zip(members, entries, roots_of(channels, beams), strict=True):
                sent = self._covariances(radio := columns.owners[column], roots)
                links = columns.links[own] - self.starts[radio]
                slots[column] = [Slot(1.0, links, sent, columns.amounts[own])]

        tasks = [(*key, members) for key, members in alike.items()]
        side_by_side(broadcast, tasks, self.threads if self._threaded else 1)
        return slots

    def _covariances(self, radio: int, roots: Complexes) -> Any:
        """Return a radio's broadcast covariances, from square roots on its reduced channels."""
        reduction = self._reductions.get(radio)
        sent = reduction.covariances(roots) if reduction else adjoint(roots) @ roots
        return sent.reshape(len(roots), *self.radios[radio].covariance_shape)

    @staticmethod
    def models(scheme: Scheme, what: str) -> bool:
        """Return True, as the dual-MAC regions take a limit on both power and time."""
        return True

    def regions(self, modes: Sequence[Mode]) -> Regions:
        """Return the CVXPY constraints of some radios' dual-MAC rate regions.

        Each of the `modes` names one radio, its links, and their rates, power and time in CVXPY.
        """
        channels = [
            padded(self.reduced[m.radio].channels)[m.rows - self.starts[m.radio]] for m in modes
        ]
        return DualMacRegions(modes, channels, self.columns)

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """Return the dual-MAC power tr Q of each of the links `rows` of some slots.

        `details` has, for each, the square root of Q or its power, as stored when the slot was
        made.
        """
        return (
            (details.real**2 + details.imag**2).sum(axis=(1, 2))
            if self._inline
            else details["power"]
        )

    def _details(self, count: int, beams: Complexes | None = None) -> NDArray[Any]:
        """Return the array in which slots store the dual-MAC covariance roots of `count` links.

        It has an entry for each link. That holds its `beams`, a matrix for each subcarrier, or is
        zero without those.
        """
        if self._inline:
            details = np.zeros((count, self._width, self._width), complex)
            if beams is not None:
                details[:, : beams.shape[2], : beams.shape[3]] = beams[:, 0]
            return details
        details = np.zeros(count, [("beams", object), ("power", float)])
        for entry, own in enumerate(() if beams is None else beams):
            details[entry] = own.copy(), np.vdot(own, own).real
        return details
