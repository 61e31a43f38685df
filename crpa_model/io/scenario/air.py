"""The [air] table of a scenario or a study, and who disturbs whom by a threshold on power."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from crpa_model.io.scenario.settings import setting
from crpa_model.io.section import Section, boolean, one_of, whole
from crpa_model.model.air import NEIGHBOURS, SharedAir

KINDS = ("interference", "range_m", "threshold_db")
Heard = Callable[[float], Mapping[Hashable, set[Hashable]]]  # for a threshold in dB


def read_air(
    document: Section, channels: Mapping[Hashable, Any], heard: Heard | None
) -> SharedAir | None:
    """The document's shared air, with the `channels` that its nodes give; None if it has none."""
    if "air" not in document:
        if channels:
            raise document.error(
                "a node has a channel, but there is no [air] table to say who interferes"
            )
        return None
    section = document.section("air")
    section.allow(["half_duplex", *KINDS[: 2 + (heard is not None)], "channels"])
    if sum(key in section for key in KINDS) > 1:
        raise section.error(f"[air] may have only one of {', '.join(KINDS)}")
    count = section.get("channels", whole(1, 2**31), None)
    if count and channels:
        raise section.error("give air.channels, or each node its channel, but not both", "channels")
    usual = NEIGHBOURS if count or channels else "none"
    interference: Any = section.get("interference", one_of([NEIGHBOURS, "none"]), usual)
    interference = setting(section, "range_m") or (None if interference == "none" else interference)
    if heard and (threshold := setting(section, "threshold_db", math.inf)) < math.inf:
        with section.blame("threshold_db"):
            interference = heard(threshold)
    return SharedAir(section.get("half_duplex", boolean, True), interference, channels or count)
