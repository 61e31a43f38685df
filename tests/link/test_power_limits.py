"""Limits on antennas and directions, at one node: published values, closed forms and CVXPY."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from helpers import SCHEMES, broadcast_rates, gaussian

import crpa_model as crpa

ROWS = np.array([[0.088905, -0.093412, 0.452847], [0.074176, -0.378775, 0.255686]]) + 1j * np.array(
    [[0.922067, 0.669687, -0.497616], [-0.894788, -0.440722, 0.029222]]
)
KNOWN = {
    # The example of github.com/tranlenam/MIMO-capacity-per-antenna-power-constraints (Pham, Farrell
    # and Tran, IEEE Trans. Wireless Commun. 18(1), 2019). Its plot shows 0.697 nat, within 0.004;
    # the value here is CVXPY's.
    "Pham, Farrell and Tran": (
        [[[-0.3954, -0.6811], [0.4385 + 0.3081j, 0.409 - 0.2288j]]],
        [0.5, 0.5],
        1.00307,
    ),
    "one user, by CVXPY": ([ROWS], [1, 2, 7], 4.73586),
    # By the minimax duality of Yu and Lan. Sato's bound, by CVXPY, agrees to 1e-6.
    "two users": ([ROWS[:1], ROWS[1:]], [1, 2, 7], 4.7121),
}


def gram(rows):
    return rows.conj().T @ rows


def one_link_optimum(channels, limits):
    """The capacity of one link's (T, m, n) channels, written the obvious way."""
    count, m, n = channels.shape
    sent = [cp.Variable((n, n), hermitian=True) for _ in channels]
    heard = (np.eye(m) + count * h @ q @ h.conj().T for h, q in zip(channels, sent, strict=True))
    kept = [cp.real(cp.trace(a @ sum(sent))) <= p for a, p in [(np.eye(n), 1), *limits]]
    objective = cp.Maximize(sum(map(cp.log_det, heard)) / count / np.log(2))
    return cp.Problem(objective, kept + [q >> 0 for q in sent]).solve("CLARABEL")


@pytest.mark.parametrize("name", KNOWN)
def test_known_sum_rates(name):
    channels, each, rate = KNOWN[name]
    best = crpa.weighted_sum_rate(channels, power=sum(each), tol=1e-8, antenna_power=each)
    assert best.value == pytest.approx(rate, abs=1e-5)
    assert (sum(best.bc_covariances).diagonal().real <= np.array(each) * (1 + 1e-12)).all()


@pytest.mark.parametrize("gain", [1e-4, 1, 1e4])
@pytest.mark.parametrize("each", [[0.1, 0.5, 2, 0.3], [0.1, 0, 2, 1e-9]])
def test_one_antenna_at_the_receiver_has_a_closed_form(gain, each):
    channel = gain * gaussian(1, 1, 4)
    best = crpa.weighted_sum_rate([channel], power=100, tol=1e-9, antenna_power=each)
    exact = np.log1p((np.abs(channel[0]) @ np.sqrt(each)) ** 2) / np.log(2)
    assert best.value == pytest.approx(exact, rel=1e-9, abs=0)
    assert best.upper_bound >= exact * (1 - 1e-12)


def test_a_cap_at_the_receiver_itself_fixes_its_rate():
    channel = 30 * gaussian(2, 1, 3)  # the total has no price then, and Σ λ·A is singular
    best = crpa.weighted_sum_rate([channel], tol=1e-9, limits=[(gram(channel), 3.0)])
    assert best.value == pytest.approx(2.0, rel=1e-9)


@pytest.mark.parametrize("precision", [np.complex128, np.complex64])
def test_a_null_is_a_channel_without_that_direction(precision):
    channels, victim = 3 * gaussian(3, 3, 2, 4), gaussian(4, 1, 4)
    best = crpa.weighted_sum_rate(channels, limits=[(gram(victim.astype(precision)), 0)])
    free = np.eye(4) - np.linalg.pinv(victim) @ victim
    assert best.value == pytest.approx(crpa.weighted_sum_rate(channels @ free).value, rel=2e-6)
    assert abs(victim @ sum(best.bc_covariances) @ victim.conj().T) < 1e-12


def test_limits_that_allow_nothing_give_no_rate():
    for limits in ({"antenna_power": 0}, {"limits": [(gram(ROWS), 0)]}):
        best = crpa.weighted_sum_rate([ROWS], **limits)
        assert best.value == best.upper_bound == 0 and not best.bc_covariances[0].any()


def test_general_matrices_on_subcarriers_agree_with_cvxpy():
    channels = 2 * gaussian(5, 2, 2, 3)
    limits = [(gram(gaussian(6, 1, 3)), 0.02), (gram(gaussian(7, 2, 3)), 0.3)]
    best = crpa.weighted_sum_rate([channels], antenna_power=0.4, limits=limits)
    each = [(np.diag(row), 0.4) for row in np.eye(3)]
    assert best.value == pytest.approx(one_link_optimum(channels, limits + each), rel=2e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("shape", "gain"), [((4, 2, 3), 1e-3), ((4, 2, 3), 30), ((3, 1, 24), 1)])
def test_the_covariances_give_the_rates_and_keep_the_limits(shape, gain):
    channels, weights, n = gain * gaussian(8, *shape), [1, 3, 2, 2][: shape[0]], shape[2]
    matrix = gram(gaussian(9, 2, n))
    best = crpa.weighted_sum_rate(channels, weights, 2, antenna_power=2 / n, limits=[(matrix, 0.1)])
    best, order = pickle.loads(pickle.dumps(best)), list(best.order)
    total = sum(best.bc_covariances)
    assert max(total.diagonal().real.max() * n / 2, np.vdot(matrix, total).real / 0.1) < 1 + 1e-9
    for sent in (best.bc_covariances, crpa.mac_to_bc(channels, best.mac_covariances, order)):
        rates = broadcast_rates(channels[order], [sent[k] for k in order])
        assert rates == pytest.approx(best.rates[order], abs=1e-7 * best.value)


def test_a_limit_that_does_not_bind_changes_nothing():
    channels = gaussian(10, 3, 2, 3)
    plain = crpa.weighted_sum_rate(channels, tol=1e-10)
    each = 1.01 * sum(plain.bc_covariances).diagonal().real
    limited = crpa.weighted_sum_rate(channels, tol=1e-10, antenna_power=each)
    assert limited.rates == pytest.approx(plain.rates, abs=1e-8)


def test_the_regions_end_at_the_closed_form_and_nest():
    channels = 3 * gaussian(11, 2, 1, 2)
    regions = crpa.capacity_region(channels, antenna_power=0.5, points=4)
    alone = np.log2(1 + 0.5 * np.abs(channels).sum(axis=(1, 2)) ** 2)
    best = crpa.weighted_sum_rate(channels, antenna_power=0.5).upper_bound
    assert list(regions) == SCHEMES
    for name, points in regions.items():
        assert points.max(axis=0) == pytest.approx(alone / (2 if name == "tdm-equal" else 1))
        assert points.sum(axis=1).max() <= best
    with pytest.raises(crpa.InputError, match="wmmse keeps only a total power"):
        crpa.capacity_region(channels, schemes=["wmmse"], antenna_power=0.5)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"antenna_power": -1}, "must not be negative"),
        ({"antenna_power": "1"}, "must be a number"),
        ({"antenna_power": [1, np.nan, 1]}, r"antenna_power\[1\] must be finite"),
        ({"antenna_power": [1, 1]}, "has 2 entries, but .* has 3 transmit antennas"),
        ({"limits": [(np.eye(2), 1)]}, "is 2 × 2, but .* has 3 transmit antennas"),
        ({"limits": [(np.ones(3), 1)]}, "must be square"),
        ({"limits": [(np.tri(3), 1)]}, "is not Hermitian"),
        ({"limits": [(np.diag([1, 1, -1e-6]), 1)]}, "not positive semidefinite"),
        ({"limits": [(np.full((3, 3), np.inf), 1)]}, "NaN or infinite"),
        ({"limits": [(np.eye(3), -1)]}, r"power of .*limits\[0\] must not be negative"),
        ({"limits": (np.eye(3), 1)}, "must be a list of pairs"),
    ],
)
def test_bad_limits_are_named(given, words):
    with pytest.raises(crpa.InputError, match=words):
        crpa.weighted_sum_rate([ROWS], **given)
    network = crpa.Network()
    network.add_node("b")
    with pytest.raises(crpa.InputError, match=words) as caught:
        network.add_node("a", **given)
        network.add_link("a", "b", ROWS)
    assert "node 'a'" in str(caught.value) and not network.links
