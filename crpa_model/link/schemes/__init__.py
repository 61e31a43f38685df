"""The built-in transmission schemes."""

from typing import Any

from crpa_model.link.scheme import Scheme
from crpa_model.link.schemes.dpc import DirtyPaper
from crpa_model.link.schemes.fdm import FrequencyDivision
from crpa_model.link.schemes.tdm import EqualSlots, TimeDivision
from crpa_model.link.schemes.zf import ZeroForcing

_BY_NAME = {
    scheme.name: scheme
    for scheme in (DirtyPaper(), TimeDivision(), EqualSlots(), FrequencyDivision(), ZeroForcing())
}


def resolve(scheme: Any) -> Scheme:
    """The object for a built-in scheme's name; a user's scheme stands for itself."""
    return _BY_NAME[scheme] if isinstance(scheme, str) else scheme
