"""The built-in schemes. All that the solvers know of one is in its file or its folder."""

from typing import Any

from crpa_model.link.radio.one_by_one import UserSenders
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.schemes.dpc.scheme import DirtyPaper
from crpa_model.link.radio.schemes.fdm import FrequencyDivision
from crpa_model.link.radio.schemes.tdm import EqualSlots, TimeDivision
from crpa_model.link.radio.schemes.wmmse import Wmmse
from crpa_model.link.radio.schemes.zf import ZeroForcing
from crpa_model.link.radio.senders import Senders

_BY_NAME = {
    scheme.name: scheme
    for scheme in (
        DirtyPaper(),
        TimeDivision(),
        EqualSlots(),
        FrequencyDivision(),
        ZeroForcing(),
        Wmmse(),
    )
}


def resolve(scheme: Any) -> Scheme:
    """Return the object for a built-in scheme's name, or a user's scheme as it is."""
    return _BY_NAME[scheme] if isinstance(scheme, str) else scheme


def senders_of(scheme: Scheme) -> type[Senders]:
    """Return the class that solves all radios' link-layer subproblems under this scheme.

    A user's subclass of a built-in scheme may have changed it, and so gets the generic class.
    """
    return vars(type(scheme)).get("_senders", UserSenders)
