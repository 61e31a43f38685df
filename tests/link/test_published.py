"""Worked examples from the literature and from other libraries.

The broadcast examples are those of Vishwanath, Jindal and Goldsmith (IEEE Trans. Inf. Theory
49(10), 2003), as transcribed in the tests of andreasdotzler/multicellmimo. The others are from the
CVXPY documentation and from the tests of darcamo/pyphysim.
"""

import numpy as np
import pytest
from helpers import solved, star
from numpy.testing import assert_allclose

import crpa_model as crpa
from crpa_model.link.radio.water_filling import water_fill

FIRST = np.array([[[1.0, 0.8], [0.5, 2.0]], [[0.2, 1.0], [2.0, 0.5]]])
FIRST_MAC = np.array([[[0.072, 0.1827], [0.1827, 0.4634]], [[0.0, 0.0026], [0.0026, 0.4646]]])
FIRST_BC = {
    (0, 1): [[[0.0746, 0.1932], [0.1932, 0.5004]], [[0.4104, -0.0776], [-0.0776, 0.0147]]],
    (1, 0): [[[0.0001, -0.0069], [-0.0069, 0.4841]], [[0.4849, 0.1225], [0.1225, 0.0309]]],
}


@pytest.mark.parametrize("order", FIRST_BC)
def test_two_users_with_two_antennas(order):
    weights = np.ones(2)
    weights[order[0]] += 1e-9
    best = crpa.weighted_sum_rate(FIRST, weights, tol=1e-9)
    assert best.order == order
    assert best.value * np.log(2) == pytest.approx(2.2615, abs=1e-4)
    assert_allclose(best.mac_covariances, FIRST_MAC, atol=2e-4)
    assert_allclose(best.bc_covariances, FIRST_BC[order], atol=2e-4)


def test_three_users_with_one_antenna():
    root = np.sqrt(3) / 2
    channels = [[[0, 1]], [[-root, -0.5]], [[root, -0.5]]]
    best = crpa.weighted_sum_rate(channels, 1 + 1e-9 * np.arange(3), tol=1e-9)
    assert best.order == (2, 1, 0)
    assert best.value * np.log(2) == pytest.approx(0.8109, abs=1e-4)
    assert_allclose(np.ravel(best.mac_covariances), 1 / 3, atol=1e-4)
    published = [
        [[0.0, 0.0], [0.0, 0.2867]],  # it seems to be a misprint of 2/7 = 0.2857
        [[0.2187, 0.1623], [0.1623, 0.1205]],
        [[0.2812, -0.1624], [-0.1624, 0.0937]],
    ]
    assert_allclose(best.bc_covariances, published, atol=1.1e-3)


def test_water_filling_of_cvxpy():
    floors = np.array([0.8, 1.0, 1.2])
    best = crpa.weighted_sum_rate([np.diag(floors**-0.5)])
    assert best.value * np.log(2) + np.log(floors).sum() == pytest.approx(0.863, abs=1e-3)
    assert_allclose(best.bc_covariances[0], np.diag([0.533, 0.333, 0.133]), atol=1e-3)
    assert_allclose(water_fill(1 / floors), [0.533, 0.333, 0.133], atol=1e-3)


def test_water_filling_of_pyphysim():
    amplitudes = np.array([1.9, 1.76, 1.76, 1.35, 1.35, 0.733, 0.733, 0.1]) / np.sqrt(0.181)
    powers = [1.24120211, *[1.23290828] * 2, *[1.19202648] * 2, *[0.95446418] * 2, 0]
    best = crpa.weighted_sum_rate([np.diag(amplitudes)], power=8, tol=1e-10)
    assert_allclose(best.bc_covariances[0], np.diag(powers), atol=1e-7)
    assert_allclose(8 * water_fill(8 * amplitudes**2), powers, atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "reference"])
def test_power_and_bandwidth_of_cvxpy(method):
    both = np.array([2.0, 2.2, 2.4, 2.6, 2.8])
    network = star(np.sqrt(both)[:, None, None], power=0.5)
    sessions = [(0, receiver) for receiver in range(1, 6)]
    problem = crpa.Problem(network, sessions, crpa.Throughput(both), scheme="fdm")
    solution = solved(problem, method)
    assert solution.utility * np.log(2) == pytest.approx(2.451, abs=1e-3)
    assert solution.schedule[0][0].links == (4,)
