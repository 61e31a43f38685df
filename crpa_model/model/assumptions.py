"""What a problem takes for granted about its radios, in plain words."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from crpa_model.model.air import NEIGHBOURS, SUMMED, SharedAir
from crpa_model.model.problem import Problem
from crpa_model.model.real_radio import RealRadio


def assumptions(problem: Problem) -> dict[str, str]:
    """Sentences on the senders, the channels, the air and the rates, by their headings."""
    air, radios = problem.air, _radios(problem)
    kinds = [
        f"{_in_words(radio)}{f' ({n} senders)' * (len(radios) > 1)}"
        for radio, n in radios.most_common(3)
    ]
    rates = "; ".join(kinds + ["and others"] * (len(radios) > 3)) or "There are only wires"
    if not radios:
        return {"Radios": f"{rates}."}
    given = {"Path loss": "The channels are as given. If they were drawn, this is one draw."}
    return {
        "Power and band": _senders(problem),
        **(problem.network._provenance.assumptions or given),
        "Duplex": _duplex(air),
        "Interference": _interference(air),
        "Radios": f"{rates}.",
        "Overhead": _overhead(radios),
    }


def span(values: Iterable[float]) -> str:
    """The one value that all have, or the least and the greatest."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{round(v, 6) + 0:.4g}" for v in (ordered[0], ordered[-1])))


def remedy(problem: Problem) -> str:
    """The flags that would make the figures realistic; empty if they are already."""
    air, radios = problem.air, _radios(problem)
    flags = ["--radio wifi6"] * (None in radios)
    if radios:
        flags += ["--half-duplex"] * (not (air and (air.half_duplex or air.two_way)))
        flags += ["--one-sender"] * (not (air and (air.one_sender or air.two_way)))
        flags += ["--interference neighbours --channels 3"] * (not air or air.interference is None)
    return " ".join(flags)


def in_one_line(problem: Problem) -> str:
    """For a terminal."""
    radios = "Shannon rates" if None in _radios(problem) else "real radios"
    line = f"assumed: {problem.air or 'full duplex, no interference'}, {radios}"
    flags = remedy(problem)
    return f"{line}; these are optimistic, so for realistic figures try {flags}" if flags else line


def _duplex(air: SharedAir | None) -> str:
    sending = "A node sends and receives at the same time, which ordinary radios cannot."
    if air and (air.half_duplex or air.two_way):
        sending = "A node cannot receive while it sends."
    if air and (air.one_sender or air.two_way):
        return f"{sending} It hears one sender at a time."
    return f"{sending} It may hear several senders at once, which ordinary radios cannot."


def _interference(air: SharedAir | None) -> str:
    listed = (
        f" {len(air.conflicts)} listed pairs of links take turns." if air and air.conflicts else ""
    )
    if air is None or air.interference is None:
        return f"No sender disturbs another, as if each had a band of its own.{listed}"
    whom = "the nodes listed for it"
    if isinstance(air.interference, float):
        whom = f"all nodes within {air.interference:g} m"
    elif air.interference == NEIGHBOURS:
        whom = "the nodes that it has a link to"
    rule = f"{'Each end of a link' if air.two_way else 'A sender'} disturbs {whom}, and nobody else"
    if air.interference == SUMMED:
        levels = " or ".join(f"{100 * level:g} %" for level in air.levels)
        rule = f"A sender is on at {levels} of its power, which adds to other receivers' noise"
    return (
        f"{rule}, on {str(air).rpartition(', ')[2]}.{listed} "
        "Senders keep to a central timetable, and do not contend."
    )


def _senders(problem: Problem) -> str:
    nodes = problem.network.nodes
    antennas = {k.tx: k.channel.shape[-1] for k in problem.network.links if k.channel is not None}
    senders = [nodes[label] for label in antennas]
    bands = [node.bandwidth / (node.radio.efficiency if node.radio else 1) for node in senders]
    per, unit = (1e6, "MHz") if max(bands) >= 1e5 else (1, "Hz")
    dbm = [10 * math.log10(node.power) + 30 for node in senders if node.power] or [-math.inf]
    count = span(antennas.values())
    return (
        f"A node sends with at most {span(dbm)} dBm in all, from {count} "
        f"antenna{'s' * (count != '1')}, on a band of {span(b / per for b in bands)} {unit}."
    )


def _overhead(radios: Counter[RealRadio | None]) -> str:
    protocol = "Wi-Fi" if any(radio and radio._preset for radio in radios) else "a protocol"
    return (
        f"Rates are those of the physical layer. The overhead of {protocol} (preambles, "
        "acknowledgements, contention and headers) is not counted, unless you have lowered the "
        "radios' efficiency for it, so a speed test will show less."
    )


def _radios(problem: Problem) -> Counter[RealRadio | None]:
    nodes = problem.network.nodes
    senders = {link.tx: 0 for link in problem.network.links if link.channel is not None}
    radios = (nodes[label].radio for label in senders)
    # A floor alone leaves the rates Shannon's.
    return Counter(r if r and replace(r, min_snr_db=None) != RealRadio() else None for r in radios)


def _in_words(radio: RealRadio | None) -> str:
    if radio is None:
        return "Shannon's rates, with no top speed and no overhead"
    top = "no top speed" if radio.max_snr_db is None else f"no gain above {radio.max_snr_db:g} dB"
    floor = "no floor" if radio.min_snr_db is None else f"no link below {radio.min_snr_db:g} dB"
    name = "Wi-Fi 6" if radio._preset == "wifi6" else "Real radios"
    return (
        f"{name}: {radio.gap_db:g} dB short of Shannon, {floor}, {top}, and "
        f"{radio.efficiency:.0%} of the band for data"
    )
