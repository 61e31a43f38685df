"""All radios' answers to prices at once, as columns.

Here links are numbered radio by radio (*rows*), and rates are in bit/s/Hz.
"""

from collections.abc import Sequence

from crpa_model.link.answers.base import Answers
from crpa_model.link.answers.dirty_paper import DirtyPaperAnswers
from crpa_model.link.answers.one_by_one import OneByOneAnswers
from crpa_model.link.answers.time_division import EqualSlotAnswers, TimeDivisionAnswers
from crpa_model.link.scheme import Scheme
from crpa_model.link.schemes import DirtyPaper, EqualSlots, TimeDivision
from crpa_model.model.slot import Radio

_BATCHED: dict[type, type[Answers]] = {
    DirtyPaper: DirtyPaperAnswers,
    TimeDivision: TimeDivisionAnswers,
    EqualSlots: EqualSlotAnswers,
}


def answers_for(scheme: Scheme, radios: Sequence[Radio], threads: int) -> Answers:
    """The fastest way to ask these radios under this scheme."""
    kind = _BATCHED.get(type(scheme), OneByOneAnswers) if radios else OneByOneAnswers
    return kind(scheme, radios, threads)
