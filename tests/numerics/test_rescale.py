import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from crpa_model.numerics.rescale import rescale


@pytest.mark.parametrize(
    "function",
    [
        cp.log,
        cp.log1p,
        cp.entr,
        cp.sqrt,
        cp.inv_pos,
        cp.geo_mean,
        cp.harmonic_mean,
        cp.sum_squares,
        cp.min,
        cp.norm,
        lambda s: cp.power(s, -7, approx=False),
        lambda s: cp.power(s, 0.3333),
        lambda s: cp.exp(-s / 1e8),
        lambda s: cp.sum_smallest(s, 2),
        lambda s: cp.minimum(s, [1e7, 0, 1e9]),
        lambda s: cp.huber(s - 1e8, 5e7),
        lambda s: cp.quad_form(s, np.diag([1.0, 2, 3])),
        lambda s: cp.rel_entr(s, s[::-1] + 5e6),
        lambda s: cp.abs(s[0] - s[1]),
        lambda s: cp.log_sum_exp(s / 1e8),
    ],
)
def test_rescaling_keeps_the_function(function):
    rates, scaled = cp.Variable(3, nonneg=True), cp.Variable(3, nonneg=True)
    rates.value = typical = np.array([1e8, 1e8, 2e6])
    original = function(rates)
    rewritten = rescale(original, {rates.id: cp.multiply(typical, scaled)})
    scaled.value = np.array([0.3, 2.0, 7.0])
    rates.value = typical * scaled.value
    assert_allclose(rewritten.value, original.value, rtol=1e-10)
    assert rewritten.curvature == original.curvature
