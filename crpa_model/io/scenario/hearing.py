"""Who is heard where above a threshold, counting the pairs that are too weak to be links."""

import math
import warnings
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
from scipy.spatial import KDTree

from crpa_model.io import limits
from crpa_model.io.scenario.geometry import in_space
from crpa_model.io.scenario.network import Hop, file_hops, mean_gain, unit_snr_gain
from crpa_model.io.scenario.nodes import Site
from crpa_model.io.scenario.settings import Propagation, read_settings
from crpa_model.io.section import Section
from crpa_model.model.errors import InputError
from crpa_model.model.propagation import from_db


def heard_above(
    document: Section, hops: list[Hop], threshold_db: float
) -> dict[Hashable, set[Hashable]]:
    """For each sender, the nodes at which its whole power arrives with at least this mean SNR."""
    heard: dict[Hashable, set[Hashable]] = defaultdict(set)
    radio, least = [hop for hop in hops if hop.channel is not None], from_db(threshold_db)
    if "channels" in document:
        with warnings.catch_warnings(action="ignore"):  # the first reading has said it all
            gains = [
                (hop, np.mean(np.abs(hop.channel) ** 2))
                for hop in file_hops(document)
                if hop.channel is not None
            ]
    else:
        model = read_settings(document.section("propagation"), Propagation())
        gains = [(hop, mean_gain(hop, model)) for hop in radio]
        listed = {(hop.tx.name, hop.rx.name) for hop in radio}
        for tx, rx in _near(
            model, list({h.tx: 0 for h in radio}), list({h.rx: 0 for h in radio}), threshold_db
        ):
            if tx is not rx and (tx.name, rx.name) not in listed:
                gains.append((hop := Hop(tx, rx, document.section("air")), mean_gain(hop, model)))
    for hop, gain in gains:
        if gain >= least * unit_snr_gain(hop):
            heard[hop.tx.name].add(hop.rx.name)
    return heard


def _near(
    model: Propagation, senders: list[Site], receivers: list[Site], threshold_db: float
) -> list[tuple[Site, Site]]:
    """The pairs that the keenest receiver could hear at that distance."""
    if lost := [repr(site.name) for site in {*senders, *receivers} if not site.position]:
        names = ", ".join(sorted(lost)[:10])
        raise InputError(f"a threshold needs a position for each radio, and so for {names}")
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
