"""Dirty paper coding: every radio through the CGP kernel, on threads."""

import math
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.link.cgp.batch import Batch
from crpa_model.link.duality import broadcast_covariances
from crpa_model.link.scheme import Scheme
from crpa_model.link.schemes.dpc.regions import DualMacRegions
from crpa_model.link.senders import Regions, Senders
from crpa_model.link.water_filling import LN2, bits, eigenmodes, water_fill
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns

WORK_PER_TASK = 2000  # in channel entries; less than this is not worth a thread's wake-up
FAINTEST = 1e-40  # a price this far below the highest is zero, lest its square underflow
TASKS_PER_THREAD = 4  # so that a thread with slow nodes does not keep the others waiting


class DirtyPaperSenders(Senders):
    """A column's entries are in encoding order, and their details are the dual-MAC beams."""

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        super().__init__(scheme, radios, threads)
        self._groups = list(self.by_shape())
        self.width = max(channels.shape[1] for *_, channels in self._groups)
        self._group_of, self._place = np.zeros((2, self.starts[-1]), np.int64)
        self._batches: list[tuple[Ints, Ints, Batch]] = []
        for group, (members, rows, channels) in enumerate(self._groups):
            self._group_of[rows], self._place[rows] = group, np.arange(len(rows))
            starts = np.concatenate([[0], np.diff(self.starts)[members].cumsum()])
            most = 1 + TASKS_PER_THREAD * (threads - 1)
            tasks = min(1 + channels.size // WORK_PER_TASK, most, len(members))
            for part in np.array_split(np.arange(len(members)), tasks):
                own = slice(starts[part[0]], starts[part[-1] + 1])
                batch = Batch(channels[own], starts[part[0] : part[-1] + 2] - own.start)
                self._batches.append((members[part], rows[own], batch))
        self._threaded = len(self._batches) > len(self._groups)

    def solo(self) -> tuple[Columns, Floats]:
        rows = np.arange(self.starts[-1])
        rates, beams = np.zeros(len(rows)), self._no_beams(len(rows))
        for _, own, channels in self._groups:
            gains, directions, _ = eigenmodes(channels)
            powers = water_fill(gains)
            rates[own] = bits(gains, powers)
            roots = np.sqrt(powers)[:, :, None] * directions.conj().swapaxes(1, 2)
            beams[own, : roots.shape[1], : roots.shape[2]] = roots
        return Columns.of(self.owners, np.ones_like(rows), rows, rates, beams), rates

    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, float]:
        top = prices.max() or 1.0
        weights = np.where(prices > FAINTEST * top, prices / top, 0.0)

        def maximise(radios: Ints, rows: Ints, batch: Batch) -> Columns:
            batch.maximise(weights[rows], rtol, atol * LN2 / top, costs[radios] * (LN2 / top))
            served = batch.served()
            return self.columns(rows[served], batch.rates[served] / LN2, batch.beams_of(served))

        if self._threaded:
            with ThreadPoolExecutor(self.threads) as pool:
                parts = list(pool.map(maximise, *zip(*self._batches, strict=True)))
        else:
            parts = [maximise(*each) for each in self._batches]
        bound = math.fsum(bound for *_, batch in self._batches for bound in batch.bounds.tolist())
        return Columns.join(*parts), bound * top / LN2

    def columns(self, rows: Ints, rates: Floats, beams: Complexes) -> Columns:
        """A column for each radio, from rows that come radio by radio and in encoding order."""
        details = self._no_beams(len(rows))
        details[:, : beams.shape[1], : beams.shape[2]] = beams
        sizes = np.bincount(self.owners[rows])
        owners = sizes.nonzero()[0]
        return Columns.of(owners, sizes[owners], rows, rates, details)

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        starts = columns.starts
        alike = defaultdict(list)  # columns of one shape and size are mapped in one call
        for column, group in enumerate(self._group_of[columns.links[starts[:-1]]].tolist()):
            alike[group, columns.sizes[column]].append(column)
        slots: list[Sequence[Slot]] = [[]] * len(columns)
        for (group, size), members in alike.items():
            entries = starts[members][:, None] + np.arange(size)
            channels = self._groups[group][2][self._place[columns.links[entries]]]
            beams = columns.details[entries][..., : channels.shape[2], : channels.shape[2]]
            covariances = broadcast_covariances(channels, beams)
            for column, own, sent in zip(members, entries, covariances, strict=True):
                links = columns.links[own] - self.starts[columns.owners[column]]
                slots[column] = [Slot(1.0, links, sent, columns.amounts[own])]
        return slots

    def regions(self, rates: list[cp.Expression], powers: list[Any]) -> Regions:
        return DualMacRegions(self, rates, powers)

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        return (details.real**2 + details.imag**2).sum(axis=(1, 2))

    def _no_beams(self, count: int) -> Complexes:
        return np.zeros((count, self.width, self.width), complex)
