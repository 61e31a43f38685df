"""Real radios, against their formula and the rates of Wi-Fi 6."""

import numpy as np
import pytest
from helpers import gaussian, solved

import crpa_model as crpa


def rate(channel, radios):
    network = crpa.Network()
    network.add_node(0, bandwidth=20e6)
    network.add_node(1)
    network.add_link(0, 1, channel)
    return solved(crpa.Problem(network.with_radios(radios), [(0, 1)])).rates[0] / 1e6


@pytest.mark.parametrize(
    ("snr_db", "mbps"), [(-0.5, 8.6), (5, 25.8), (11, 51.6), (18, 86), (29, 143.2), (60, 143.2)]
)
def test_wifi_6_is_near_the_rates_of_ns_3(snr_db, mbps):
    assert rate([[10 ** (snr_db / 20)]], "wifi6") == pytest.approx(mbps, rel=0.15)


def test_each_stream_stops_at_the_ceiling():
    radio = crpa.RealRadio(gap_db=3, max_snr_db=23, efficiency=0.5)
    top = 10 * np.log2(101)
    assert rate(1e4 * gaussian(0, 2, 3), radio) == pytest.approx(2 * top)
    assert rate(1e4 * gaussian(0, 5, 2, 3), radio) == pytest.approx(2 * top)
    assert rate(1e4 * np.ones((4, 4)), radio) == pytest.approx(top)
    assert rate([[2.0]], {0: radio}) == pytest.approx(10 * np.log2(1 + 4 / 10**0.3))
    assert rate([[2.0]], {1: radio}) == pytest.approx(20 * np.log2(5))


def test_a_scenario_gives_the_same_network(tmp_path):
    def network(radio, own=""):
        (tmp_path / "s.toml").write_text(
            f"version = 1\nradio = {{ {radio} }}\npropagation = {{ subcarriers = 4 }}\n"
            f"nodes = [{{ name = 0 {own} }}, {{ name = 1 }}]\n"
            "links = [{ from = 0, to = 1, snr_db = 40 }]\nsessions = [{ from = 0, to = 1 }]\n"
        )
        return crpa.io.load_scenario(tmp_path / "s.toml").network

    found = network('preset = "wifi6"', ", efficiency = 0.5")
    wanted = network("").with_radios({0: crpa.RealRadio(3.3, 29, 0.5), 1: "wifi6"})
    assert found.nodes == wanted.nodes and found.links[0].channel.shape == (4, 2, 2)
    for ours, theirs in zip(found.links, wanted.links, strict=True):
        assert ours.noise == theirs.noise and np.array_equal(ours.channel, theirs.channel)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: crpa.RealRadio(gap_db=-1), "gap_db must not be negative"),
        (lambda _: crpa.RealRadio(efficiency=86), "at most 1"),
        (lambda n: n.with_radios("wifi-6"), "did you mean 'wifi6'"),
        (lambda n: n.with_radios({"x": "wifi6"}), "no node 'x'"),
        (lambda n: n.with_radios("wifi6").with_radios("wifi6"), "already"),
    ],
)
def test_bad_radios_are_refused(make, message):
    with pytest.raises(crpa.InputError, match=message):
        make(crpa.example("paper").network)
