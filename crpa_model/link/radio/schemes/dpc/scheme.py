"""Dirty paper coding, which reaches the capacity region of the broadcast channel."""

from crpa_model.link.radio import formulas
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.schemes.dpc.senders import DirtyPaperSenders
from crpa_model.model.checks import Floats
from crpa_model.model.slot import Radio, Slot


class DirtyPaper(Scheme):
    """`best_slots` serves one radio; solvers use `DirtyPaperSenders`, which runs all at once."""

    name, wideband = "dpc", True
    _senders = DirtyPaperSenders

    def best_slots(self, radio: Radio, prices: Floats) -> list[Slot]:
        """Return the dirty-paper-coded slot that maximises the radio's Σ price·rate."""
        return DirtyPaperSenders(self, [radio], 1).slots_at(prices, 0.0)

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        """Return each link's rate in bit/s/Hz, if the slot's links are encoded in their order."""
        return formulas.dirty_paper_rates(*formulas.arrays_of(radio, slot))
