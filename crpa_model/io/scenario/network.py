"""A scenario's network: its links, with channels from the propagation model or from a file."""

import math
import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from crpa_model.io import limits
from crpa_model.io.channels.axes import Axes
from crpa_model.io.channels.matrices import DIAGONAL, Channels, read_channels
from crpa_model.io.plausibility import Remark
from crpa_model.io.scenario.geometry import in_space, pairs_within
from crpa_model.io.scenario.nodes import Site, Sites, name_key, node_name
from crpa_model.io.scenario.power_limits import in_watts
from crpa_model.io.scenario.settings import Propagation, read_settings, setting
from crpa_model.io.section import Section, boolean, one_of, string
from crpa_model.model.checks import Complexes
from crpa_model.model.network import Network
from crpa_model.model.propagation import from_db

GAIN_KEYS = ("snr_db", "length_m", "capacity_mbps")
READING_KEYS = (
    "variable",
    "subcarrier",
    "subcarriers",
    "total_subcarriers",
    "snapshot",
    "batch",
    "floor_db",
    "scale",
    "imaginary",
)
FLOOR_REMEDY = "raise power_dbm or antenna_gain_dbi, or lower min_snr_db"


class Hop(NamedTuple):
    """One direction of a link, with the section that asked for it and perhaps its channel."""

    tx: Site
    rx: Site
    origin: Section
    channel: Complexes | None = None

    @property
    def ends(self) -> tuple[Hashable, Hashable]:
        """The names of the sender and the receiver."""
        return self.tx.name, self.rx.name


def build_network(document: Section, remark: Remark) -> tuple[Network, Sites, list[Hop]]:
    """The network, with the listed links first and in the order written.

    Links below their sender's floor are among the hops that are returned, but not in the network.
    """
    entries = document.sections("links", limit=limits.LINKS)
    for entry in entries:
        entry.allow(["from", "to", "one_way", *GAIN_KEYS])
        if sum(key in entry for key in GAIN_KEYS) > 1:
            raise entry.error(f"{entry.name()} may have only one of {', '.join(GAIN_KEYS)}")
    if "channels" in document:
        sites, hops = _hops_from_file(document, entries)
    else:
        sites = Sites(document)
        hops = _modelled_hops(document.section("propagation"), sites, _listed(entries, sites))
    limits.LINKS.check(len(hops), document.file)
    network = Network()
    for site in sites:
        radio = site.radio
        network.add_node(
            site.name,
            radio.power,
            radio.bandwidth,
            site.position,
            antenna_power=in_watts(radio.antenna_power_dbm),
            limits=radio.limits,
        )
    kept = _above_floor(document, hops, remark)
    for tx, rx, origin, channel in kept:
        capacity = setting(origin, "capacity_mbps")
        with origin.blame():
            if channel is None:
                network.add_wired_link(tx.name, rx.name, capacity * 1e6)
            else:
                network.add_link(tx.name, rx.name, channel, rx.radio.noise(tx.radio))
    _check_none_left_out(document.section("propagation"), sites, hops)
    if not hops:
        raise document.error("there is no link; add [[links]], or a longer propagation.range_m")
    if not kept:
        raise document.error(f"no link is left, as all are below the floor; {FLOOR_REMEDY}")
    real = {site.name: site.radio.real for site in sites if site.radio.real}
    return network._with_rates_of(real), sites, hops


def listed_below_floor(document: Section) -> set[tuple[Hashable, Hashable]]:
    """The ends of the listed links that are too weak, in a scenario without a channel file."""
    hops = _listed(document.sections("links", limit=limits.LINKS), Sites(document))
    return {hops[index].ends for index in _too_weak(document, hops)}


def _too_weak(document: Section, hops: list[Hop]) -> dict[int, float]:
    """The SNR in dB of each hop that is below its sender's floor, by its index.

    A modelled link is judged without its fading, so that every draw has the same links.
    """
    model, weak = read_settings(document.section("propagation"), Propagation()), {}
    for index, hop in enumerate(hops):
        radio = None if _is_wired(hop.origin) else hop.tx.radio.real
        if radio and radio._floor_db > -math.inf:
            with np.errstate(all="ignore"):
                if "channels" in document and hop.channel is not None:
                    gain = float(np.mean(np.abs(hop.channel) ** 2))
                else:
                    gain = mean_gain(hop, model)
                snr = round(float(10 * np.log10(gain / unit_snr_gain(hop))), 9)
            if snr < radio._floor_db:
                weak[index] = snr
    return weak


def _above_floor(document: Section, hops: list[Hop], remark: Remark) -> list[Hop]:
    """The hops to keep. Version 1 keeps those below a preset's floor, unless it states one."""
    gone = set()
    named: dict[str, list[str]] = defaultdict(list)
    for index, snr in _too_weak(document, hops).items():
        tx, rx = hops[index][:2]
        words = (
            "links are too weak for a real radio, but carry traffic here; version = 2 with a "
            "preset, or min_snr_db, leaves them out"
        )
        if tx.radio.min_snr_db is not None:
            words = f"left out links below the floor of {tx.radio.min_snr_db:g} dB; {FLOOR_REMEDY}"
            gone.add(index)
        named[words].append(f"{tx.name} → {rx.name} ({snr:.1f} dB)")
    for words, links in named.items():
        remark(f"warning: {words}", *links)
    return [hop for index, hop in enumerate(hops) if index not in gone]


def _check_none_left_out(propagation: Section, sites: Sites, hops: list[Hop]) -> None:
    if "range_m" not in propagation:
        return
    linked = {site for hop in hops for site in (hop.tx, hop.rx)}
    if lost := [site for site in sites if not site.position and site not in linked]:
        raise propagation.error(
            f"node {lost[0].name!r} has no position, so range_m cannot link it; give it one, "
            "list its links, or remove it",
            "range_m",
        )


def _is_wired(entry: Section) -> bool:
    return "capacity_mbps" in entry


def _directions(entry: Section) -> Iterator[tuple[str, str]]:
    yield "from", "to"
    if not entry.get("one_way", boolean, False):
        yield "to", "from"


def _listed(entries: list[Section], sites: Sites) -> list[Hop]:
    hops, two_way = [], set()
    for entry in entries:
        ends = {key: entry.get(key, sites.find) for key in ("from", "to")}
        own = [Hop(ends[tx], ends[rx], entry) for tx, rx in _directions(entry)]
        if len(own) == 2:
            if (ends["to"], ends["from"], _is_wired(entry)) in two_way:
                raise entry.error(
                    f"the link {ends['from'].name!r} – {ends['to'].name!r} is listed already, the "
                    "other way round, and a link runs both ways. Remove one, or give both one_way "
                    "= true; for parallel links, list their ends in the same order"
                )
            two_way.add((ends["from"], ends["to"], _is_wired(entry)))
        hops += own
    return hops


def _antenna_gain_db(hop: Hop) -> float:
    return hop.tx.radio.antenna_gain_dbi + hop.rx.radio.antenna_gain_dbi


def unit_snr_gain(hop: Hop) -> float:
    """The gain at which the sender's whole power arrives as strong as the noise."""
    return hop.rx.radio.noise(hop.tx.radio) / hop.tx.radio.power


def _modelled_hops(section: Section, sites: Sites, hops: list[Hop]) -> list[Hop]:
    model = read_settings(section, Propagation())
    if model.range_m is not None:
        listed = {(hop.tx, hop.rx) for hop in hops if not _is_wired(hop.origin)}
        near = _in_range(section, sites, model.range_m)
        hops = hops + [Hop(*ends, section) for ends in near if ends not in listed]
    radio_hops = [hop for hop in hops if not _is_wired(hop.origin)]
    entries = sum(hop.tx.radio.antennas * hop.rx.radio.antennas for hop in radio_hops)
    limits.CHANNEL_ENTRIES.check(entries * model.subcarriers, section.file)
    parallel: Counter[tuple[Site, Site]] = Counter()

    def with_channel(hop: Hop) -> Hop:
        tx, rx = hop.tx, hop.rx
        parallel[tx, rx] += 1
        link = name_key(tx.name), name_key(rx.name), parallel[tx, rx]
        fade = model.fade(link, tx.radio, rx.radio)
        return hop._replace(channel=math.sqrt(mean_gain(hop, model)) * fade)

    return [hop if _is_wired(hop.origin) else with_channel(hop) for hop in hops]


def _in_range(section: Section, sites: Sites, range_m: float) -> Iterator[tuple[Site, Site]]:
    placed = [site for site in sites if site.position]
    if not placed:
        raise section.error("range_m needs nodes with a position", "range_m")
    points = np.array([in_space(site.position) for site in sites if site.position])
    with section.blame("range_m"):
        pairs = pairs_within(points, range_m)
    for first, second in pairs.tolist():
        yield placed[first], placed[second]
        yield placed[second], placed[first]


def mean_gain(hop: Hop, model: Propagation) -> float:
    """The power gain between two antennas, without fading."""
    length = setting(hop.origin, "length_m")
    if length is None and hop.tx.point and hop.rx.point:
        length = math.dist(hop.tx.point, hop.rx.point)
    snr_db = setting(hop.origin, "snr_db", model.link_snr_db if length is None else None)
    if snr_db is not None:
        return from_db(snr_db) * unit_snr_gain(hop)
    if length is None:
        raise hop.origin.error(
            f"the link {hop.tx.name!r} → {hop.rx.name!r} has no length; give both nodes a "
            "position, or give it length_m or snr_db, or set propagation.link_snr_db"
        )
    return from_db(_antenna_gain_db(hop) - model.path_loss_db(length, hop.tx.radio.frequency_ghz))


def file_hops(document: Section) -> list[Hop]:
    """Every pair in the scenario's channel file, however weak, and whether or not it is listed."""
    section = document.section("channels")
    by_link = "link" in section.get("axes", lambda axes, _: Axes.parse(axes))
    entries = document.sections("links") if by_link else []
    whole_file = {key: value for key, value in section.values.items() if key != "floor_db"}
    return _hops_from_file(document.with_values({"channels": whole_file}), entries)[1]


def _hops_from_file(document: Section, entries: list[Section]) -> tuple[Sites, list[Hop]]:
    section = document.section("channels")
    if "propagation" in document:
        raise document.error("give [propagation] or [channels], not both", "propagation")
    for entry in entries:
        if "snr_db" in entry or "length_m" in entry:
            raise entry.error("with [channels], a link takes neither snr_db nor length_m")
    radio_entries = [entry for entry in entries if not _is_wired(entry)]
    channels, by_link = _read(section, radio_entries)
    sites = Sites(document, channels.nodes)
    hops = _listed(entries, sites)
    if by_link:
        site_of = {label: sites.find(label, "a link") for label in channels.nodes}
    elif len(sites) >= len(channels.nodes):
        site_of = dict(zip(channels.nodes, sites, strict=False))  # the rest have no radio
    else:
        raise section.error(f"the file has {len(channels.nodes)} nodes, the scenario {len(sites)}")
    matrices: dict[tuple[Site, Site], deque[Complexes]] = defaultdict(deque)
    for tx, rx, matrix in channels.links:
        matrices[site_of[tx], site_of[rx]].append(matrix)
    if not radio_entries:
        hops += [Hop(*ends, section) for ends in matrices]
    is_snr = section.get("unit", one_of(("gain", "snr")), "gain") == "snr"

    def with_channel(hop: Hop) -> Hop:
        if not matrices[hop.tx, hop.rx]:
            raise hop.origin.error(
                f"the file has no channel for {hop.tx.name!r} → {hop.rx.name!r}: it is zero or "
                "below the floor, or the link is listed twice or needs one_way = true"
            )
        gain = unit_snr_gain(hop) if is_snr else from_db(_antenna_gain_db(hop))
        with np.errstate(all="ignore"):  # the network refuses what overflows
            return hop._replace(channel=math.sqrt(gain) * matrices[hop.tx, hop.rx].popleft())

    return sites, [hop if _is_wired(hop.origin) else with_channel(hop) for hop in hops]


def _read(section: Section, radio_entries: list[Section]) -> tuple[Channels, bool]:
    """The channel file, and whether it holds one matrix for each listed link."""
    section.allow(["file", "axes", *READING_KEYS, "separate", "unit"])
    file = section.file.parent / section.get("file", string)
    by_link = "link" in section.get("axes", lambda axes, _: Axes.parse(axes))
    options = {key: section.values[key] for key in READING_KEYS if key in section}
    options["separate"] = section.get("separate", boolean, False)
    if section.values.get("unit") == "snr":  # then the entries are what they are said to be
        options.setdefault("total_subcarriers", 1)
    if by_link:
        options["ends"] = [
            (entry.get(tx, node_name), entry.get(rx, node_name))
            for entry in radio_entries
            for tx, rx in _directions(entry)
        ]
    with section.blame(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", DIAGONAL)
        channels = read_channels(file, section.values["axes"], **options)
    # A scenario shows no notes, so it warns of any diagonal until its author has decided.
    for note in channels.notes:
        if note.startswith(DIAGONAL) and "separate" not in section:
            warnings.warn(note, stacklevel=1)
    return channels, by_link
