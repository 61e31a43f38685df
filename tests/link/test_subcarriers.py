"""Channels with subcarriers, against closed forms, flat channels and published inputs."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import SCHEMES, assert_agree, broadcast_rates, gaussian, small_mesh, solved, star
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import brentq

import crpa_model as crpa

# The channels are from the tests of muhd-umer/canonical-mac, as broadcast channels. The values were
# computed for this project with CVXPY, and again as one block-diagonal channel.
SCALAR = np.array([[80, 40, 50, 30], [60, 30, 50, 40]])[:, :, None, None]
SQUARE = np.reshape(
    [3.2, 1.8, 2.1, 2.9, 2.9, 2, 2.5, 3.1, 2.5, 2.2, 3, 1.9, 2.8, 1.7, 2.3, 2.6], (2, 2, 2, 2)
)
THREE = np.reshape(
    [5, 4, 4, 3, 3, 5, 4, 4, 4, 5, 3, 4, 5, 3, 4, 4, 3, 4, 5, 5, 4, 4, 4, 4], (3, 4, 1, 2)
)


def with_channels(problem, change):
    network = crpa.Network()
    for label, node in problem.network.nodes.items():
        network.add_node(label, node.power, node.bandwidth)
    for index, link in enumerate(problem.network.links):
        network.add_link(link.tx, link.rx, change(index, link.channel), link.noise)
    return replace(problem, network=network)


def wide_mesh(seed, count=3, **problem):
    def selective(index, H):
        return H * gaussian([seed, index, 1], count, 1, 1) + gaussian(
            [seed, index], count, *H.shape
        )

    return with_channels(small_mesh(seed, **problem), selective)


@pytest.mark.parametrize(
    ("channels", "weights", "power", "value"),
    [
        (SCALAR, [1, 1], 1.0, 11.30547),
        (SCALAR, [1, 3], 1.5, 34.42598),
        (SQUARE, [1, 1], 5.5, 8.1638),
        (THREE, [1, 1, 1], 2.625, 7.74497),
        (SQUARE, [1, 3], 5.5, 21.77774),
    ],
)
def test_known_weighted_sum_rates(channels, weights, power, value):
    best, count = crpa.weighted_sum_rate(channels, weights, power), channels.shape[1]
    assert best.value == pytest.approx(value, rel=3e-6)
    order, sent = list(best.order), np.array(best.bc_covariances)
    rates = [broadcast_rates(channels[order, t], count * sent[order, t]) for t in range(count)]
    assert_allclose(np.mean(rates, axis=0), best.rates[order], atol=1e-8)
    for covariances in (sent, best.mac_covariances):
        assert np.einsum("ktii->", covariances).real == pytest.approx(power)


@pytest.mark.parametrize("method", ["auto", "cutting-plane", "reference"])
@pytest.mark.parametrize(
    ("channels", "rate", "power"), [(SCALAR, 6, 1.61877), (SQUARE, 5, 11.4322)]
)
def test_known_least_powers(channels, rate, power, method):
    sessions = [crpa.Session(0, node, min_rate=rate) for node in (1, 2)]
    problem = crpa.Problem(star(channels, 20.0), sessions, objective="least-power")
    assert solved(problem, method).powers[0] == pytest.approx(power, rel=2e-4)


@pytest.mark.parametrize("scheme", ["dpc", "tdm", "tdm-equal", "zf"])
def test_subcarriers_are_one_block_diagonal_channel(scheme):
    wide = wide_mesh(0, 2, scheme=scheme)
    flat = with_channels(wide, lambda _, H: 2**0.5 * block_diag(*H))
    assert_allclose(solved(wide, tol=1e-6).rates, solved(flat, tol=1e-6).rates / 2, rtol=3e-3)


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_equal_subcarriers_are_the_flat_channel(scheme, count):
    flat = small_mesh(1, scheme=scheme)
    solution = solved(with_channels(flat, lambda _, H: [H] * count))
    assert_agree(flat, solution, solved(flat))
    assert solution.schedule[0][0].covariances[0].shape == (count, 3, 3)


def test_one_link_is_water_filled_over_its_subcarriers():
    channel = gaussian(0, 30, 3, 2) * np.geomspace(0.03, 3, 30)[:, None, None]
    gains = 30 * np.linalg.svd(channel, compute_uv=False).ravel() ** 2
    level = brentq(lambda level: (level - 1 / gains).clip(0).sum() - 1, 0, 10)
    rate = np.log2((level * gains).clip(1)).sum() / 30
    for scheme in SCHEMES:
        solution = solved(crpa.Problem(star([channel]), [(0, 1)], scheme=scheme))
        assert solution.rates[0] == pytest.approx(rate, rel=1e-6)


@pytest.mark.parametrize("priced", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_method_agrees_and_the_result_is_saved(scheme, priced, tmp_path):
    objective = (lambda v: cp.sum(cp.log(v.rates)) - 4 * cp.sum(v.powers)) if priced else None
    problem = wide_mesh(2, 2, links=8, scheme=scheme, objective=objective)
    solution = solved(problem)
    for method in ("cutting-plane", "reference"):
        assert_agree(problem, solution, solved(problem, method))
    crpa.io.save_solution(solution, tmp_path / "result.json")
    assert crpa.io.load_solution(tmp_path / "result.json") == solution
    crpa.io.export_tables(solution, tmp_path)
    low = replace(solution, upper_bound=solution.utility - 1e-3)
    assert crpa.verify(problem, low).bound == "false"


def test_the_subgradient_method_and_the_heuristics_take_subcarriers():
    problem = wide_mesh(3)
    best = solved(problem)
    assert_agree(problem, best, solved(problem, "subgradient", 0.05))
    linear = crpa.solve(replace(problem, scheme="wmmse"), tol=1e-2)
    assert solved(replace(problem, scheme="tdm")).upper_bound < linear.utility <= best.upper_bound
    assert crpa.assess(problem, best.flows / 2).gap == pytest.approx(np.log(2), abs=3e-4)


def test_ofdma_gives_each_link_its_own_subcarrier():
    channels = 3 * np.eye(2)[:, :, None, None]
    problem = crpa.Problem(star(channels), [(0, 1), (0, 2)], scheme="fdm")
    assert_allclose(solved(problem, tol=1e-7).rates, np.log2(10) / 2, rtol=1e-3)
    regions = crpa.capacity_region(channels, schemes=["dpc", "fdm", "tdm"])
    sums = [points.sum(axis=1).max() for points in regions.values()]
    assert_allclose(sums, [np.log2(10), np.log2(10), np.log2(19) / 2], rtol=1e-5)


def test_a_users_scheme_must_opt_in():
    class First(crpa.Scheme):
        """Only the first subcarrier and antenna."""

        def best_slots(self, radio, prices):
            rates = [np.log2(1 + np.sum(abs(H[0, :, 0]) ** 2)) / len(H) for H in radio.channels]
            link, sent = int(np.argmax(prices * rates)), np.zeros(radio.covariance_shape)
            sent[0, 0, 0] = 1
            return [crpa.Slot(1, [link], [sent], [rates[link]])]

        def slot_rates(self, radio, slot):
            return slot.rates

    problem = crpa.Problem(star([[[[2.0]], [[1.0]]]]), [(0, 1)], scheme=First())
    with pytest.raises(crpa.InputError, match=r"node 0 has subcarriers.*wideband = True"):
        crpa.solve(problem)
    First.wideband = True
    assert solved(problem).rates[0] == pytest.approx(np.log2(9) / 2)


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([(3, 2, 2), (4, 2, 2)], "has 4 subcarriers, but .* 3 subcarriers"),
        ([(3, 2, 2), (2, 2)], "has no axis of subcarriers"),
        ([(10**8, 2, 2)], "limits are 8192 subcarriers"),
        ([(64, 1, 1024)], "subcarriers × antennas²"),
    ],
)
def test_bad_bands_are_refused(shapes, message):
    for build in (star, crpa.weighted_sum_rate):
        with pytest.raises(crpa.InputError, match=message):
            build([np.broadcast_to(1.0, shape) for shape in shapes])


def test_generated_subcarriers_have_their_delay_spread():
    def channels(**band):
        problem = crpa.random_problem(40, antennas=4, path_loss_exponent=0, bandwidth=20e6, **band)
        return np.array([link.channel for link in problem.network.links])

    wide = channels(subcarriers=5, delay_spread=1e-7)
    assert_allclose(wide[:, 2], channels(), atol=1e-12)
    assert_allclose((abs(wide) ** 2).mean(axis=(0, 2, 3)), 1, atol=0.06)
    turned = np.mean(wide[:, 1] * wide[:, 0].conj())
    assert turned == pytest.approx(1 / (1 + 2j * np.pi * 4e6 * 1e-7), abs=0.05)
    assert_allclose(channels(subcarriers=4, delay_spread=0)[:, 0], channels(), atol=1e-12)


def test_the_picture_shows_the_nodes_power():
    solution = solved(wide_mesh(0))
    top = crpa.plot.spectrum(solution, 0).patches[-1].get_data().values
    assert len(top) == 3 and top.sum() == pytest.approx(1e3 * solution.powers[0])
    with pytest.raises(crpa.InputError, match="no node 9"):
        crpa.plot.spectrum(solution, 9)
