"""How loud each sender is at each node, counting the pairs that are too weak to be links."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable

import numpy as np
from scipy.spatial import KDTree

from crpa_model.io import limits
from crpa_model.io.scenario.geometry import in_space
from crpa_model.io.scenario.network import Hop, file_hops, mean_gain, unit_snr_gain
from crpa_model.io.scenario.nodes import Site
from crpa_model.io.scenario.settings import Propagation, read_settings
from crpa_model.io.section import Section
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError
from crpa_model.model.propagation import from_db


def heard_above(
    document: Section, hops: list[Hop], threshold_db: float, two_way: bool
) -> dict[Hashable, set[Hashable]]:
    """For each sender, the nodes at which its whole power arrives with at least this mean SNR.

    With `two_way`, both ends of each link count as senders and as receivers.
    """
    heard: dict[Hashable, set[Hashable]] = defaultdict(set)
    radio = [hop for hop in hops if hop.channel is not None]
    senders, receivers = [hop.tx for hop in radio], [hop.rx for hop in radio]
    if two_way:
        senders = receivers = senders + receivers
    ends = list(dict.fromkeys(senders)), list(dict.fromkeys(receivers))
    for hop, gain in _gains(document, radio, lambda model: _near(model, *ends, threshold_db)):
        if gain >= from_db(threshold_db) * unit_snr_gain(hop):
            heard[hop.tx.name].add(hop.rx.name)
    return heard


def gains_between(document: Section, sites: list[Site], hops: list[Hop]) -> Floats:
    """The mean power gain from each of the `sites` (rows) to each other that has a radio."""
    radio = [hop for hop in hops if hop.channel is not None]
    senders, receivers = {hop.tx: 0 for hop in radio}, {hop.rx: 0 for hop in radio}

    def pairs(_: Propagation) -> list[tuple[Site, Site]]:
        linked = {(hop.tx, hop.rx) for hop in radio}
        apart = [(a, b) for a in senders for b in receivers if a is not b and (a, b) not in linked]
        _check_placed({site for pair in apart for site in pair}, "summed interference")
        return apart

    number, gains = {site.name: i for i, site in enumerate(sites)}, np.zeros((len(sites),) * 2)
    for hop, gain in _gains(document, radio, pairs):
        at = number[hop.tx.name], number[hop.rx.name]
        gains[at] = max(gains[at], gain)
    return gains


def _gains(
    document: Section, radio: list[Hop], pairs: Callable[[Propagation], list[tuple[Site, Site]]]
) -> list[tuple[Hop, float]]:
    """The mean gain of each pair in the channel file; or else of the links, and further `pairs`."""
    if "channels" in document:
        with warnings.catch_warnings(action="ignore"):  # the first reading has said it all
            found = [(hop, hop.channel) for hop in file_hops(document)]
        return [(hop, float(np.mean(np.abs(H) ** 2))) for hop, H in found if H is not None]
    model = read_settings(document.section("propagation"), Propagation())
    listed, origin = {(hop.tx, hop.rx) for hop in radio}, document.section("air")
    further = (Hop(*p, origin) for p in pairs(model) if p[0] is not p[1] and p not in listed)
    return [(hop, mean_gain(hop, model)) for hop in (*radio, *further)]


def _check_placed(sites: set[Site], what: str) -> None:
    if lost := [repr(site.name) for site in sites if not site.position]:
        names = ", ".join(sorted(lost)[:10])
        raise InputError(f"{what} needs a position for each radio, and so for {names}")


def _near(
    model: Propagation, senders: list[Site], receivers: list[Site], threshold_db: float
) -> list[tuple[Site, Site]]:
    """The pairs that the keenest receiver could hear at that distance."""
    _check_placed({*senders, *receivers}, "a threshold")
    if not senders:
        return []
    tree, pairs = KDTree([in_space(site.position or []) for site in receivers]), []
    keenest = max(
        receivers, key=lambda site: site.radio.antenna_gain_dbi - site.radio.noise_figure_db
    )
    for tx in senders:
        gain = from_db(tx.radio.antenna_gain_dbi + keenest.radio.antenna_gain_dbi - threshold_db)
        spare_db = 10 * math.log10(gain * tx.radio.power / keenest.radio.noise(tx.radio))
        spare_db -= model.path_loss_db(1.0, tx.radio.frequency_ghz)
        reach = 10 ** min(spare_db / 10 / max(model.path_loss_exponent, 1e-9), 12) * (1 + 1e-9)
        pairs += [
            (tx, receivers[i]) for i in tree.query_ball_point(in_space(tx.position or []), reach)
        ]
        limits.PAIRS.check(len(pairs), "raise the threshold")
    return pairs
