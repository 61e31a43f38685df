import pickle

import numpy as np
import pytest
from doc_fixtures import gaussian
from io_samples import DATA, ends, write

import crpa_model as crpa
from crpa_model.io import load_scenario
from crpa_model.io.documents import read_toml
from crpa_model.io.scenario.problem import build_problem
from crpa_model.io.toml_lines import key_lines

TEXT = (DATA / "scenario_v1.toml").read_text(encoding="utf-8")
PAIR = """version = 1
nodes = [{name = "a", position = [0, 0]}, {name = "b", position = [50, 0]}]
links = [{from = "a", to = "b"}]
sessions = [{from = "a", to = "b"}]
"""


@pytest.fixture
def load(tmp_path):
    return lambda text: load_scenario(write(tmp_path / "s.toml", text))


def test_version_1_is_still_read():
    problem = load_scenario(DATA / "scenario_v1.toml")
    assert ends(problem) == [
        ("Müller", 7),
        (7, "exchange"),
        ("exchange", 7),
        ("hall", "Müller"),
        ("Müller", "hall"),
    ]
    assert problem.sessions == (
        crpa.Session("hall", {"Müller", 7}, name="video", min_rate=1.5e6, max_rate=8e7),
        crpa.Session("hall", {7, "exchange"}),
    )
    assert (problem.scheme, problem.utility) == ("tdm", crpa.AlphaFair(2, [2, 1]))
    assert problem.network.links[1].capacity == 1e8


def test_the_link_budget_is_that_of_friis():
    network = load_scenario(DATA / "scenario_v1.toml").network
    stated, modelled = network.links[0], network.links[3]
    assert (network.nodes["hall"].power, network.nodes["hall"].bandwidth) == (0.1, 40e6)
    assert modelled.channel.shape == (2, 3)
    # Free space loses 80.05 dB over 100 m at 2.4 GHz; noise is −174 dBm/Hz + 76.02 + 5 dB.
    assert 20 * np.log10(abs(modelled.channel)) == pytest.approx(3 + 3 - 80.05, abs=0.01)
    assert 10 * np.log10(modelled.noise) + 30 == pytest.approx(-92.95, abs=0.01)
    assert 0.01 * abs(stated.channel) ** 2 / stated.noise == pytest.approx(10**1.2, rel=1e-4)


def test_a_link_fades_by_the_seed_and_its_own_ends_alone(load):
    first, back = (link.channel for link in load(PAIR).network.links)
    longer = load(PAIR.replace("links = [", 'links = [{from = "b", to = "a", one_way = true}, '))
    assert np.array_equal(longer.network.links[1].channel, first)
    assert np.array_equal(longer.network.links[0].channel, back)
    assert not np.array_equal(longer.network.links[2].channel, back)
    assert not np.array_equal(load(PAIR + "propagation.seed = 1").network.links[0].channel, first)


def test_values_can_be_changed_before_building():
    document = pickle.loads(pickle.dumps(read_toml(DATA / "scenario_v1.toml")))
    changed = build_problem(document.with_values({"radio.power_dbm": 0, "scheme": "zf"}))
    assert (changed.network.nodes[7].power, changed.scheme) == (1e-3, "zf")
    assert document.values["radio"]["power_dbm"] == 10
    with pytest.raises(crpa.InputError, match="did you mean 'power_dbm'"):
        build_problem(document.with_values({"radio.power": 0}))


def test_demands_belong_to_sessions(load):
    text = PAIR.replace("sessions = [{", 'utility = "demand-capped"\nsessions = [{')
    with pytest.raises(crpa.InputError, match=r"line 5: .*needs demand_mbps"):
        load(text)
    assert load(
        text.replace("sessions = [{", "sessions = [{demand_mbps = 2, ")
    ).utility == crpa.DemandCapped([2e6])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_any_unicode_with_windows_line_ends(load, encoding):
    assert "Müller" in load(TEXT.replace("\n", "\r\n").encode(encoding)).network


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("power_dbm = 20", "power_dmb = 20", "line 24: .*did you mean 'power_dbm'"),
        ("[propagation]", "[propogation]", "line 14: .*did you mean 'propagation'"),
        ("version = 1\n", "version = 3\nnew = 1\n", "line 2: .*newer .* upgrade"),
        ("version = 1\n", "", "version is missing"),
        ("power_dbm = 10", 'power_dbm = "10 dBm"', "line 7: radio.power_dbm must be a number"),
        ("power_dbm = 10", "power_dbm = nan", "line 7: .*finite"),
        ("power_dbm = 10", "power_dbm = 1e5", "line 7: .*between"),
        ("power_dbm = 10", "power_dbm = 10,5", "line 7: not valid TOML"),
        ("antennas = 3", "antennas = 2000", "line 23: .*limit of 1,024"),
        ("[60, 0, 80]", "[60]", r"line 28: .*\[x, y\]"),
        ('"exchange"\ngateway', '"7"\ngateway', "line 35: there are two nodes named '7'"),
        ('to = "exchange"', 'to = "exchnage"', "line 46: .*did you mean 'exchange'"),
        ('to = "exchange"', "to = 7", "line 44: .*to itself"),
        ("snr_db = 12\n", "", "line 38: .*has no length"),
        ("snr_db = 12", "snr_db = 12\nlength_m = 3", "line 38: .*only one of"),
        ("one_way = true", 'one_way = "no"', "line 42: .*true or false"),
        ("range_m = 150", "range_m = 50", "line 49: session 0 .*no usable path"),
        ("max_rate_mbps = 80", "max_rate_mbps = 1", "line 49: .*above its max_rate"),
        ('"alpha-fair"', '"evil.py:run"', "line 4: unknown utility.name .*known: "),
        ('"alpha-fair"', '"max-min"', "line 4: alpha goes with"),
        (", alpha = 2", "", "line 4: utility.alpha is missing"),
        ("\ngateway = true", "", "no node has gateway"),
    ],
)
def test_a_mistake_is_named_with_its_line(load, old, new, message):
    assert old in TEXT
    with pytest.raises(crpa.InputError, match=f"s.toml.*{message}"):
        load(TEXT.replace(old, new))


def test_lines_are_found_past_strings_comments_and_nesting():
    text = '''a = """[x]
    b = 1""" # [y]
    n = [
        {p = [1,
            2]}, # }
        {"q" = '}'},
    ]
    [[t]]
    [[t]]
    [t.u]
    v.w = 1'''
    lines = dict(key_lines(text))
    wanted = {("n", 0, "p", 1): 5, ("n", 1, "q"): 6, ("t", 1): 9, ("t", 1, "u", "v", "w"): 11}
    assert {keys: lines[keys] for keys in wanted} == wanted
    assert not {("x",), ("b",), ("y",)} & set(lines)


class TestChannelFile:
    H = gaussian(2, 2, 3, 3)
    FILE = '[channels]\nfile = "h.npy"\naxes = "rx tx rx_ant tx_ant"\n'

    @pytest.fixture(autouse=True)
    def beside_the_scenario(self, tmp_path):
        np.save(tmp_path / "h.npy", self.H)

    def test_nodes_and_links_follow_from_it(self, load):
        problem = load("version = 1\nsessions = [{from = 0, to = 1}]\n" + self.FILE)
        assert ends(problem) == [(0, 1), (1, 0)]
        assert np.array_equal(problem.network.links[0].channel, self.H[1, 0])

    def test_listed_nodes_and_links_name_and_select(self, load):
        text = PAIR.replace("links = [{", "links = [{one_way = true, ")
        (link,) = load(text + "radio.antenna_gain_dbi = 10\n" + self.FILE).network.links
        assert (link.tx, link.rx) == ("a", "b")
        assert link.channel == pytest.approx(10 * self.H[1, 0])

    def test_entries_in_units_of_snr(self, load):
        link = load(PAIR + self.FILE + 'unit = "snr"').network.links[0]
        assert link.channel * np.sqrt(0.1 / link.noise) == pytest.approx(self.H[1, 0])

    def test_one_matrix_for_each_link(self, load):
        text = PAIR + self.FILE.replace("rx tx ", "snapshot link ") + "snapshot = 1"
        assert np.array_equal([link.channel for link in load(text).network.links], self.H[1])

    @pytest.mark.parametrize(
        ("more", "message"),
        [
            ("floor_db = 100", r"line 5: .*h.npy: no link is left"),
            ("flor_db = 1", "line 8: .*did you mean 'floor_db'"),
            ("separate = true", "the file has 4 nodes, the scenario 2"),
            ("[propagation]", "not both"),
        ],
    )
    def test_mistakes(self, load, more, message):
        with pytest.raises(crpa.InputError, match=message):
            load(PAIR + self.FILE + more)


def test_a_link_listed_both_ways_is_not_doubled(load):
    def with_link(link):
        return load(PAIR.replace('to = "b"}]\nsessions', f'to = "b"}}, {link}]\nsessions'))

    with pytest.raises(crpa.InputError, match=r"line 3.*the other way round"):
        with_link('{from = "b", to = "a"}')
    assert len(with_link('{from = "a", to = "b"}').network.links) == 4
    assert len(with_link('{from = "b", to = "a", capacity_mbps = 1}').network.links) == 4


def test_a_node_without_a_position_does_not_drop_out_of_range(load):
    text = PAIR.replace("nodes = [", 'nodes = [{name = "c"}, ') + "propagation.range_m = 60"
    with pytest.raises(crpa.InputError, match="node 'c' has no position"):
        load(text)
