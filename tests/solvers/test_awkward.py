import cvxpy as cp
import pytest
from awkward import KINDS, awkward
from helpers import SCHEMES, assert_agree, solved

import crpa_model as crpa

UTILITIES = [None, cp.min, crpa.Throughput(), crpa.AlphaFair(3)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_the_methods_agree_on_awkward_problems(kind, seed):
    turn = KINDS.index(kind) + seed
    problem = awkward(kind, seed, SCHEMES[turn % 5] if seed else "dpc", UTILITIES[turn % 4])
    other = "cutting-plane" if kind == "sixteen antennas" or seed == 2 else "reference"
    assert_agree(problem, solved(problem), solved(problem, other))


@pytest.mark.parametrize("seed", range(3, 13))
@pytest.mark.parametrize("kind", KINDS)
def test_auto_certifies_awkward_problems(kind, seed):
    solved(awkward(kind, seed))


@pytest.mark.parametrize("snr_db", [-90, -20, 70, 110])
def test_extreme_snr(snr_db):
    problem = crpa.random_problem(8, seed=5, antennas=3, snr_db=snr_db)
    assert_agree(problem, solved(problem), solved(problem, "cutting-plane"))
