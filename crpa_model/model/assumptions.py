"""What a problem takes for granted about its radios, in plain words."""

from collections import Counter

from crpa_model.model.air import NEIGHBOURS
from crpa_model.model.problem import Problem
from crpa_model.model.real_radio import PRESETS, RealRadio


def assumptions(problem: Problem) -> dict[str, str]:
    """A sentence on each of duplex, interference and the radios."""
    air, radios = problem.air, _radios(problem)
    duplex = "A node sends and receives at the same time, which ordinary radios cannot."
    if air and air.half_duplex:
        duplex = "A node cannot receive while it sends."
    interference = "No sender disturbs another, as if each had a band of its own."
    if air and air.interference is not None:
        whom = "the nodes listed for it"
        if isinstance(air.interference, float):
            whom = f"all nodes within {air.interference:g} m"
        elif air.interference == NEIGHBOURS:
            whom = "the nodes that it has a link to"
        interference = (
            f"A sender disturbs {whom}, and nobody else, on {str(air).rpartition(', ')[2]}. "
            "Senders keep to a central timetable, and do not contend."
        )
    kinds = [
        f"{_in_words(radio)}{f' ({n} senders)' * (len(radios) > 1)}"
        for radio, n in radios.most_common(3)
    ]
    rates = "; ".join(kinds + ["and others"] * (len(radios) > 3)) or "There are only wires"
    return {"Duplex": duplex, "Interference": interference, "Radios": f"{rates}."}


def remedy(problem: Problem) -> str:
    """The flags that would make the figures realistic; empty if they are already."""
    air, radios = problem.air, _radios(problem)
    flags = ["--radio wifi6"] * (None in radios)
    if radios and not (air and air.half_duplex and air.interference is not None):
        flags.append("--half-duplex --interference neighbours --channels 3")
    return " ".join(flags)


def in_one_line(problem: Problem) -> str:
    """For a terminal."""
    radios = "Shannon rates" if None in _radios(problem) else "real radios"
    line = f"assumed: {problem.air or 'full duplex, no interference'}, {radios}"
    flags = remedy(problem)
    return (
        f"{line}; these are upper limits, so for realistic figures try {flags}" if flags else line
    )


def _radios(problem: Problem) -> Counter[RealRadio | None]:
    nodes = problem.network.nodes
    senders = {link.tx: 0 for link in problem.network.links if link.channel is not None}
    return Counter(nodes[label].radio for label in senders)


def _in_words(radio: RealRadio | None) -> str:
    if radio is None:
        return "Shannon's rates, with no top speed and no overhead"
    top = "no top speed" if radio.max_snr_db is None else f"no gain above {radio.max_snr_db:g} dB"
    name = "Wi-Fi 6" if radio == PRESETS["wifi6"] else "Real radios"
    return (
        f"{name}: {radio.gap_db:g} dB short of Shannon, {top}, and {radio.efficiency:.0%} of the "
        "band for data"
    )
