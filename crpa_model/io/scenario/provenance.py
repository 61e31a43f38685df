"""What reports and maps need from a scenario: its gateways, its [map], and its assumptions."""

from collections.abc import Iterable
from functools import partial

from crpa_model.io.scenario.hearing import gains_between
from crpa_model.io.scenario.network import Hop
from crpa_model.io.scenario.nodes import Sites
from crpa_model.io.scenario.settings import Propagation, read_settings, setting
from crpa_model.io.section import Section
from crpa_model.model.assumptions import span
from crpa_model.model.provenance import MeanGains, Provenance


def read_provenance(document: Section, sites: Sites, hops: list[Hop]) -> Provenance:
    """The provenance of the network that has these sites and hops."""
    radio = [hop for hop in hops if hop.channel is not None]
    model = read_settings(document.section("propagation"), Propagation())
    measured = [hop for hop in radio if "channels" in document or _states_snr(hop)]
    return Provenance(
        gateways=frozenset(site.name for site in sites if site.gateway),
        frame=sites.frame,
        lengths={h.ends: setting(h.origin, "length_m") for h in radio if "length_m" in h.origin},
        measured=frozenset(hop.ends for hop in measured),
        assumptions=_assumptions(document, model, radio, len(measured)) if radio else {},
        seed=model.seed if radio and "channels" not in document else None,
        gains=MeanGains(
            tuple(s.name for s in sites), partial(gains_between, document, [*sites], hops)
        ),
    )


def _states_snr(hop: Hop) -> bool:
    has_length = "length_m" in hop.origin or (hop.tx.position and hop.rx.position)
    return "snr_db" in hop.origin or not has_length


def _assumptions(
    document: Section, model: Propagation, radio: list[Hop], measured: int
) -> dict[str, str]:
    def of(key: str, hops: Iterable[Hop] = radio) -> str:
        return span(getattr(site.radio, key) for hop in hops for site in (hop.tx, hop.rx))

    receivers = (
        f"Antennas have a gain of {of('antenna_gain_dbi')} dBi, and receivers a noise figure of "
        f"{of('noise_figure_db')} dB."
    )
    if "channels" in document:
        values = document.section("channels").values
        if values.get("unit") == "snr":
            return {"Path loss": f"Each link's SNR is read from {values['file']}."}
        return {"Antennas": receivers, "Path loss": f"The gains are read from {values['file']}."}
    loss = (
        f"At {of('frequency_ghz')} GHz, free space for the first metre and an exponent of "
        f"{model.path_loss_exponent:g} from there on. Hills, trees and walls are not modelled."
    )
    if measured == len(radio):
        loss = "Each link has the mean SNR that the scenario states, whatever its length."
    elif measured:
        loss += f" The scenario states the SNR of {measured} of the {len(radio)} radio links."
    kind = f"Rician fading with K = {model.rician_k:g}" if model.rician_k else "Rayleigh fading"
    fading = f"The plan is for one random draw of {kind} (seed {model.seed})."
    return {"Antennas": receivers, "Path loss": loss, "Fading": fading}
