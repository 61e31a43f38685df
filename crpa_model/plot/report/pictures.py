"""The report's charts."""

import base64
import io
from collections.abc import Callable
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crpa_model.analysis.comparison import Comparison
from crpa_model.analysis.region import capacity_region
from crpa_model.link.radio.radios import radios_of
from crpa_model.model.problem import SCHEME_NAMES, Problem
from crpa_model.model.solution import Solution
from crpa_model.plot.charts import region, schemes, spectrum
from crpa_model.plot.labels import WHOLE
from crpa_model.plot.style import literal


def schemes_picture(comparison: Comparison, labels: list[str]) -> str:
    """Each session's rate under each scheme, with the sessions' `labels` in full."""

    def draw(ax: Axes) -> Axes:
        if schemes(comparison, ax).get_xticks().tolist() == list(range(len(labels))):
            ax.set_xticks(range(len(labels)), [literal(label, WHOLE) for label in labels])
        return ax

    return picture("Other ways to send", draw)


def region_picture(problem: Problem, solution: Solution) -> str:
    """The region of the two links, from one node, whose lesser worth is the greatest."""
    worth = solution.prices * solution.loads
    pairs = [
        (radio, [own[i] for i in places], places)
        for radio, own in radios_of(problem.network)
        if len(places := np.argsort(-worth[own], kind="stable")[:2]) == 2
    ]
    if not pairs:
        return ""
    radio, links, places = max(pairs, key=lambda pair: worth[pair[1][1]])
    channels = [radio.channels[place] for place in places]
    regions = capacity_region(
        channels, 1 / radio.subcarriers, SCHEME_NAMES, points=100 if radio.subcarriers == 1 else 20
    )
    first, second = (solution.links[link][1] for link in links)
    title = f"What node {radio.node} could give its links to {first} and to {second}"
    return picture(title, lambda ax: region(regions, ax))


def spectrum_picture(solution: Solution) -> str:
    """The power by subcarrier of the node that serves most links, if it has subcarriers."""
    served = {
        node: {link for slot in slots for link in slot.links}
        for node, slots in solution.schedule.items()
        if any(each.ndim == 3 for slot in slots for each in slot.covariances)
    }
    if not served:
        return ""
    node = max(served, key=lambda node: len(served[node]))
    return picture(f"How node {node} spreads its power", lambda ax: spectrum(solution, node, ax))


def picture(title: str, draw: Callable[[Axes], Axes], height: float = 4.2) -> str:
    """A heading, and a picture that is kept in the page itself."""
    figure, image = Figure((10, height), layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    inside = f'<img alt="{escape(title)}" src="{source}">'
    return f'<h2>{escape(title)}</h2><div class="wide">{inside}</div>'
