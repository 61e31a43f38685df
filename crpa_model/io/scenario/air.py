"""The [air] table of a scenario or a study."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

from crpa_model.io.scenario.nodes import name_key, node_name, unknown_node
from crpa_model.io.scenario.settings import setting
from crpa_model.io.section import Section, boolean, list_of, one_of, whole
from crpa_model.model import checks
from crpa_model.model.air import NEIGHBOURS, SUMMED, SharedAir
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network

KINDS = ("interference", "range_m", "threshold_db")
RULES = ("half_duplex", "one_sender", "two_way", "conflicts", "channels", "gains", "levels")
# From a threshold in dB, and whether receivers send too, to the nodes that each node disturbs.
Heard = Callable[[float, bool], Mapping[Hashable, set[Hashable]]]


def read_air(
    document: Section,
    network: Network,
    channels: Mapping[Hashable, Any] | None = None,
    heard: Heard | None = None,
    dropped: Collection[tuple[Hashable, Hashable]] = (),
) -> SharedAir | None:
    """The document's shared air, with the `channels` that its nodes give; None if it has none.

    `dropped` has the ends of the links that were too weak to keep, whose conflicts go with them.
    """
    if "air" not in document:
        if channels:
            raise document.error(
                "a node has a channel, but there is no [air] table to say who interferes"
            )
        return None
    section = document.section("air")
    section.allow([*RULES, *KINDS[: 2 + (heard is not None)]])
    if sum(key in section for key in KINDS) > 1:
        raise section.error(f"[air] may have only one of {', '.join(KINDS)}")
    count = section.get("channels", whole(1, 2**31), None)
    if count and channels:
        raise section.error("give air.channels, or each node its channel, but not both", "channels")
    usual, two_way = (
        NEIGHBOURS if count or channels else "none",
        section.get("two_way", boolean, False),
    )
    interference: Any = section.get("interference", one_of([NEIGHBOURS, SUMMED, "none"]), usual)
    interference = setting(section, "range_m") or (None if interference == "none" else interference)
    if heard and (threshold := setting(section, "threshold_db", math.inf)) < math.inf:
        with section.blame("threshold_db"):
            interference = heard(threshold, two_way)
    pairs = section.get("conflicts", list_of(list_of(_link_in(network, dropped))), ())
    rules: dict[str, Any] = {
        "one_sender": section.get("one_sender", boolean, False),
        "conflicts": [pair for pair in pairs if None not in pair],
        "gains": section.get("gains", list_of(list_of(checks.nonnegative)), None),
        "levels": section.get("levels", list_of(checks.positive), (1,)),
    }
    half_duplex = section.get("half_duplex", boolean, True)
    with section.blame():
        return SharedAir(half_duplex, interference, channels or count, two_way=two_way, **rules)


def _link_in(
    network: Network, dropped: Collection[tuple[Hashable, Hashable]]
) -> Callable[[Any, str], int | None]:
    """Return the check for a link's [sender, receiver]. It gives its index, or None if `dropped`.

    A file cannot name links by index, as that changes with a floor or a range.
    """
    labels = {name_key(label): label for label in network.nodes}

    def check(value: Any, what: str) -> int | None:
        if not isinstance(value, list) or len(value) != 2:
            raise InputError(
                f"{what} must be a link's sender and receiver, as in "
                'conflicts = [[["a", "b"], ["c", "d"]]]'
            )
        names = [name_key(name) for name in list_of(node_name)(value, what)]
        for name in names:
            if name not in labels:
                raise InputError(f"{what} names the {unknown_node(name, list(labels))}")
        tx, rx = (labels[name] for name in names)
        return None if (tx, rx) in dropped else network.link_between(tx, rx)

    return check
