"""The kernel for large nodes, and the mapping between the two channels."""

import numpy as np
import pytest
from helpers import assert_agree, broadcast_rates, gaussian, solved, star
from numpy.testing import assert_allclose

import crpa_model as crpa
from crpa_model.link.radio.cgp import batch


@pytest.mark.parametrize("snr_db", [-100, -20, 10, 50, 100])
@pytest.mark.parametrize("shape", [(5, 1, 1, 8), (6, 1, 3, 4), (3, 4, 2, 3), (3, 1, 4, 2)], ids=str)
@pytest.mark.parametrize("price", [0.0, 0.3])
def test_both_kernels_find_the_same_maximum(shape, snr_db, price, monkeypatch):
    channels, starts = 10 ** (snr_db / 20) * gaussian(0, *shape), np.array([0, shape[0]])
    price, compiled = price * min(10 ** (snr_db / 10), 30), batch.batch_for(channels, starts)
    monkeypatch.setattr(batch, "LARGE", 1)
    large = batch.batch_for(channels, starts)
    for weights in np.random.default_rng(1).uniform(0.5, 1, (3, shape[0])):  # each starts warm
        for each in (compiled, large):
            each.maximise(weights, 1e-7, 0.0, price)
        value = weights @ large.rates
        profit = value - price * np.sum(abs(large.beams_of(np.arange(shape[0]))) ** 2)
        assert abs(large.bounds[0] - compiled.bounds[0]) <= 2e-7 * value
        assert large.bounds[0] - 2e-7 * value <= profit <= compiled.bounds[0] + 1e-10 * value


@pytest.mark.parametrize("shape", [(32, 1, 128), (3, 24, 24), (2, 40, 2), (3, 2, 2, 30)], ids=str)
def test_a_large_nodes_covariances_give_its_rates(shape):
    channels, weights = gaussian(2, *shape), np.linspace(1, 2, shape[0])
    best = crpa.weighted_sum_rate(channels, weights, 10.0)
    assert best.upper_bound - best.value <= 1e-6 * best.value
    order, count = list(best.order), shape[1] if len(shape) == 4 else 1
    stack = channels[order].reshape(shape[0], count, *shape[-2:])
    for sent in (best.bc_covariances, crpa.mac_to_bc(channels, best.mac_covariances, order)):
        sent = np.reshape(sent, (shape[0], count, shape[-1], -1))[order]
        rates = [broadcast_rates(stack[:, t], count * sent[:, t]) for t in range(count)]
        assert_allclose(np.mean(rates, axis=0), best.rates[order], atol=1e-7)
        assert np.einsum("ktii->", sent).real <= 10 * (1 + 1e-9)


@pytest.mark.parametrize("shape", [(3, 1, 64), (2, 30, 2)], ids=str)
def test_a_large_node_in_a_mesh_agrees_with_the_reference(shape):
    problem = crpa.Problem(star(gaussian(3, *shape)), [(0, k + 1) for k in range(shape[0])])
    assert_agree(problem, solved(problem), solved(problem, "reference"))


def test_the_mapping_of_the_published_example():
    """Example 1 of Vishwanath, Jindal and Goldsmith (2003), as multicellmimo's tests quote it."""
    channels = [[[1, 0.8], [0.5, 2]], [[0.2, 1], [2, 0.5]]]
    mac = [[[0.072, 0.1827], [0.1827, 0.4634]], [[0, 0.0026], [0.0026, 0.4646]]]
    first = [[[0.0746, 0.1932], [0.1932, 0.5004]], [[0.4104, -0.0776], [-0.0776, 0.0147]]]
    second = [[[0.0001, -0.0069], [-0.0069, 0.4841]], [[0.4849, 0.1225], [0.1225, 0.0309]]]
    for order, broadcast in (([0, 1], first), ([1, 0], second)):
        assert_allclose(crpa.mac_to_bc(channels, mac, order), broadcast, atol=2e-4)
        assert_allclose(crpa.bc_to_mac(channels, broadcast, order), mac, atol=3e-4)


@pytest.mark.parametrize("rows", [(2, 2, 2), (1, 3, 2), (5, 1)])
def test_any_broadcast_covariances_keep_their_rates_in_the_mac(rows):
    channels = [gaussian([4, k], m, 3) for k, m in enumerate(rows)]
    sent = [root @ root.conj().T for root in gaussian(5, len(rows), 3, 3)]
    mac = crpa.bc_to_mac(channels, sent)
    heard = np.cumsum([h.conj().T @ q @ h for h, q in zip(channels, mac, strict=True)], axis=0)
    rates = np.diff(np.linalg.slogdet(np.eye(3) + heard)[1], prepend=0) / np.log(2)
    assert_allclose(rates, broadcast_rates(channels, sent), atol=1e-9)
    assert sum(map(np.trace, mac)).real <= np.trace(sum(sent)).real * (1 + 1e-12)


@pytest.mark.parametrize(
    ("covariances", "order", "message"),
    [
        ([np.eye(2)], None, "1 covariances for 2"),
        ([np.eye(2), np.eye(3)], None, r"covariance 1 must have shape \(2, 2\)"),
        ([np.eye(2), -np.eye(2)], None, "not Hermitian and positive"),
        ([np.eye(2)] * 2, [0, 0], "each link from 0 to 1 once"),
    ],
)
def test_bad_covariances_are_refused(covariances, order, message):
    with pytest.raises(crpa.InputError, match=message):
        crpa.mac_to_bc([np.eye(2)] * 2, covariances, order)
