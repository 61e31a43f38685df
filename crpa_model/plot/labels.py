"""What pictures and reports call sessions, and how they tell channels apart."""

from collections.abc import Hashable

from crpa_model.model.air import SharedAir
from crpa_model.model.problem import Problem

WHOLE = 60  # characters; only a name that is longer than any real one is cut short
# Paul Tol's light palette. Sessions have the darker one of `style.COLOURS`.
CHANNEL_COLOURS = ["#EEDD88", "#99DDFF", "#FFAABB", "#BBCC33", "#44BB99", "#EE8866", "#77AADD"]


def session_labels(problem: Problem) -> list[str]:
    """The sessions' labels, in which the set of all gateways is "any gateway"."""
    gateways, labels = problem.network._provenance.gateways, []
    for session in problem.sessions:
        ends = [frozenset(end) for end in (session.sources, session.destinations)]
        if session.name or len(gateways) < 2 or gateways not in ends:
            labels.append(session.label)
        else:
            named = (
                "any gateway" if end == gateways else " | ".join(sorted(map(str, end)))
                for end in ends
            )
            labels.append(" → ".join(named))
    return labels


def channel_colours(air: SharedAir | None) -> tuple[dict[Hashable, str], dict[Hashable, str]]:
    """Each sender's colour, and each channel's in order; none if there are no channels to tell."""
    channels = air.channels if air and isinstance(air.channels, dict) else {}
    names = sorted({*channels.values()}, key=lambda name: (isinstance(name, str), name))
    colours = {name: CHANNEL_COLOURS[at % len(CHANNEL_COLOURS)] for at, name in enumerate(names)}
    return {node: colours[channel] for node, channel in channels.items()}, colours
