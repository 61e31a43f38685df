"""Dirty paper coding, which reaches the capacity region of the broadcast channel."""

import numpy as np

from crpa_model.link import formulas
from crpa_model.link.scheme import Scheme
from crpa_model.link.schemes.dpc.senders import DirtyPaperSenders
from crpa_model.link.weighted_sum import weighted_sum_rate
from crpa_model.model.checks import Floats
from crpa_model.model.slot import Radio, Slot


class DirtyPaper(Scheme):
    """`best_slots` serves one radio; solvers use `DirtyPaperSenders`, which runs all at once."""

    name = "dpc"
    _senders = DirtyPaperSenders

    def best_slots(self, radio: Radio, prices: Floats) -> list[Slot]:
        best = weighted_sum_rate(radio.channels, prices)
        links = [link for link in best.order if best.rates[link] > 0]
        covariances = [best.bc_covariances[link] for link in links]
        return [Slot(1.0, links, covariances, best.rates[np.array(links, int)])]

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        return formulas.dirty_paper_rates(*formulas.arrays_of(radio, slot))
