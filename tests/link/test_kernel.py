import cvxpy as cp
import numba
import numpy as np
import pytest
from helpers import broadcast_rates, gaussian, mac_region
from numpy.testing import assert_allclose

import crpa_model as crpa
from crpa_model.link.radio.cgp.batch import batch_for
from crpa_model.link.radio.cgp.objective import differentiate, evaluate
from crpa_model.link.radio.cgp.projection import project
from crpa_model.link.radio.cgp.workspace import Objective, Workspace


def adjoint(stack):
    return stack.conj().swapaxes(-1, -2)


def test_gradient_against_finite_differences():
    channels, weights = 2 * gaussian(0, 3, 2, 4), np.array([1.0, 0.7, 0.2])
    beams, direction = 0.4 * gaussian(1, 3, 2, 2), gaussian(2, 3, 2, 2)
    direction += adjoint(direction)

    def objective(covariances):
        sums = np.eye(4) + np.cumsum(adjoint(channels) @ covariances @ channels, axis=0)
        return -np.diff(weights, append=0) @ np.linalg.slogdet(sums)[1]

    @numba.njit
    def value_and_gradient(node, beams, ranks, members, out):
        value = evaluate(node, beams, ranks, members)
        differentiate(node, out, ranks[:0], members)
        return value

    scratch = np.zeros((4, 2, 4), complex), np.zeros((4, 4, 4), complex)
    node, gradients = Objective(channels, weights, np.zeros(3), *scratch, 1), np.zeros_like(beams)
    value = value_and_gradient(node, beams, np.full(3, 2), np.arange(3), gradients)
    point, step = adjoint(beams) @ beams, 1e-6 * direction
    assert value == pytest.approx(objective(point), rel=1e-12)
    difference = (objective(point + step) - objective(point - step)) / 2e-6
    assert np.vdot(gradients, direction).real == pytest.approx(difference, rel=1e-6)


run_projection = numba.njit(lambda work, members: project(work, members, 0.0))


@pytest.mark.parametrize("size", [0.03, 1.0, 5.0], ids=["slack", "tight", "far"])
@pytest.mark.parametrize("steps", [(1, 1, 1), (0.2, 1, 4)])
def test_projection_against_cvxpy(size, steps):
    point = size * gaussian(3, 3, 3, 3)
    point += adjoint(point)
    work = Workspace.allocate(3, 3)
    work.trial[:], work.steps[:] = point, steps
    run_projection(work, np.arange(3))
    ours = [adjoint(b[:rank]) @ b[:rank] for b, rank in zip(work.trial, work.ranks, strict=True)]

    nearest = [cp.Variable((3, 3), hermitian=True) for _ in point]
    distance = sum(cp.sum_squares(q - p) / s for q, p, s in zip(nearest, point, steps, strict=True))
    limits = [sum(cp.real(cp.trace(q)) for q in nearest) <= 1, *(q >> 0 for q in nearest)]
    cp.Problem(cp.Minimize(distance), limits).solve(solver="SCS", eps=1e-10)
    assert_allclose(ours, [q.value for q in nearest], atol=1e-6)
    assert (np.trace(sum(ours)).real < 0.99) == (size < 0.1)


@pytest.mark.parametrize("rows", [(2, 2, 2), (1, 3, 2), (4, 4)])
def test_weighted_sum_rate_against_cvxpy(rows):
    channels = [gaussian([4, k], m, 3) for k, m in enumerate(rows)]
    weights, rates = np.array([0.8, 1.3, 1.0])[: len(rows)], cp.Variable(len(rows), nonneg=True)
    problem = cp.Problem(cp.Maximize(weights @ rates), mac_region(channels, rates, power=5))
    best = crpa.weighted_sum_rate(channels, weights, power=5)
    assert best.value == pytest.approx(problem.solve(solver="SCS", eps=1e-8), rel=2e-6)


@pytest.mark.parametrize("snr_db", [-20, 10, 50])
@pytest.mark.parametrize("shape", [(100, 4, 4), (6, 1, 8), (5, 4, 2), (4, 8, 8)], ids=str)
@pytest.mark.parametrize("spread", [1.0, 1e-4], ids=["apart", "tied"])
def test_the_gap_closes_and_broadcast_covariances_give_the_rates(snr_db, shape, spread):
    channels, power = gaussian(5, *shape), 10 ** (snr_db / 10)
    weights = 1 + spread * np.random.default_rng(6).random(len(channels))
    best = crpa.weighted_sum_rate(channels, weights, power)
    assert 0 <= best.upper_bound - best.value <= 1e-6 * best.value
    order = list(best.order)
    achieved = broadcast_rates(channels[order], [best.bc_covariances[k] for k in order])
    assert_allclose(achieved, best.rates[order], atol=1e-8)
    assert np.trace(sum(best.bc_covariances)).real <= power * (1 + 1e-9)


def test_an_early_stop_still_bounds_the_optimum():
    channels, weights = gaussian(7, 8, 3, 3), np.linspace(1, 2, 8)
    rough, fine = (crpa.weighted_sum_rate(channels, weights, 100, tol) for tol in (0.3, 1e-9))
    assert rough.value < fine.value - 1e-6 and fine.value <= rough.upper_bound


def test_a_warm_start_begins_at_the_last_answer():
    channels, weights = 5 * gaussian(8, 6, 2, 2), np.linspace(1, 1.2, 6)
    batch = batch_for(channels[:, None], np.array([0, 6]))
    batch.maximise(weights, rtol=1e-9)
    rates = batch.rates.copy()
    batch.maximise(weights, rtol=0.5)
    assert_allclose(batch.rates, rates, rtol=1e-12)


@pytest.mark.parametrize("gain", [1e-15, 1e15])
def test_extreme_gains_keep_their_digits(gain):
    best = crpa.weighted_sum_rate([np.sqrt(gain) * np.array([[0.6, 0.8j]])])
    assert best.value == pytest.approx(np.log1p(gain) / np.log(2), rel=1e-9)


@pytest.mark.parametrize(
    ("channels", "weights", "power"),
    [([np.zeros((2, 2))], [1], 1), ([np.eye(2)], [0], 1), ([np.eye(2)], [1], 0)],
)
def test_nothing_to_gain(channels, weights, power):
    best = crpa.weighted_sum_rate(channels, weights, power)
    assert best.value == best.upper_bound == 0 and not np.any(best.bc_covariances)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "empty"),
        (([np.eye(2), np.eye(3)],), "channel 1 has 3 transmit"),
        (([[[np.nan]]],), "channel 0 has a NaN"),
        (([np.eye(2)], [1, 2]), "2 weights for 1"),
        (([np.eye(2)], [-1]), r"weights\[0\] must not be negative"),
        (([np.eye(2)], [1], -1), "power must not be negative"),
        (([np.eye(2)], [1], 1e30), "180 dB"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(crpa.InputError, match=message):
        crpa.weighted_sum_rate(*arguments)


@pytest.mark.parametrize("gains", [(0.3, 0.3), (0.4, 0.2), (0.5, 0.1)])
def test_two_weak_links_of_equal_worth_share_the_power(gains):
    channels = np.sqrt(gains)[:, None, None] * np.array([[[1], [0], [0], [0]]] * 2)
    weights = 1 / np.log1p(gains)
    for stack in (
        channels,
        np.sqrt(gains)[:, None, None] * np.array([[[1, 0]], [[0.5, 0.75**0.5]]]),
    ):
        best = crpa.weighted_sum_rate(stack, weights)
        assert best.upper_bound <= (1 + 1e-6) * best.value
    assert best.value > 1.005 / np.log(2)  # which each link alone would give
