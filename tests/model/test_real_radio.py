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


WEAK = """nodes = [{ name = "a" }, { name = "b" }, { name = "c" }]
sessions = [{ from = "a", to = "c" }]
links = [
    { from = "a", to = "c", snr_db = -16 },
    { from = "a", to = "b", snr_db = -1 },
    { from = "b", to = "c", snr_db = 10 },
]
"""


@pytest.mark.parametrize(
    ("version", "radio", "links", "said"),
    [
        (1, 'preset = "wifi6"', 6, r"too weak for a real radio.*a → c \(-16.0 dB\)"),
        (2, 'preset = "wifi6"', 4, "left out links below the floor of -1 dB"),
        (1, "min_snr_db = -5", 4, "left out links below the floor of -5 dB"),
    ],
)
def test_the_floor_of_a_scenario(tmp_path, version, radio, links, said):
    (tmp_path / "s.toml").write_text(f"version = {version}\nradio = {{ {radio} }}\n{WEAK}")
    for seed in range(4):  # the fading does not decide
        with pytest.warns(UserWarning, match=said):
            problem = crpa.io.load_scenario(tmp_path / "s.toml", seed=seed)
        assert len(problem.network.links) == links


@pytest.mark.filterwarnings("ignore:left out")
def test_a_session_that_the_floor_cuts_off_is_told_why(tmp_path):
    (tmp_path / "s.toml").write_text(f"version = 2\nradio = {{ min_snr_db = 3 }}\n{WEAK}")
    with pytest.raises(crpa.InputError, match=r"no usable path.*4 links are below"):
        crpa.io.load_scenario(tmp_path / "s.toml")


def test_the_floor_in_python():
    network = crpa.Network()
    for label in "abc":
        network.add_node(label)
    network.add_link("a", "c", [[10 ** (-16 / 20)]])
    network.add_wired_link("a", "c", 0.0)
    network.add_link("a", "b", [[1.0]])
    with pytest.warns(UserWarning, match="down to -16 dB"):
        assert len(network.with_radios("wifi6").links) == 3
    floored = network.with_radios(crpa.RealRadio(3.3, 29, 0.86, min_snr_db=-1))
    assert [link.channel is None for link in floored.links] == [True, False]
    assert (floored.links_from("a"), floored.link_between("a", "b")) == ([0, 1], 1)
