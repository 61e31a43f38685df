"""The cones that stand for the log-det of a Hermitian matrix."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import gaussian

from crpa_model.link.radio.schemes.dpc import hermitian


@pytest.mark.parametrize("time", [None, 0.3])
def test_each_log_det_is_numpys(time):
    sizes, share = [3, 1, 5, 2, 4], time or 1.0
    roots = [gaussian(size, size, size + 1) for size in sizes]
    given = [root @ root.conj().T for root in roots]
    matrices, values, cones = hermitian.log_dets(sizes, time and cp.Constant(time))
    fixed = matrices == np.concatenate([hermitian.coordinates(each) for each in given])
    cp.Problem(cp.Maximize(cp.sum(values)), [fixed, *cones]).solve(cp.CLARABEL)
    expected = [share * np.linalg.slogdet(each / share)[1] for each in given]
    assert values.value == pytest.approx(expected, abs=1e-6)
