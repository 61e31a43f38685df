"""The rate of an eigenmode that has only a share of the time or of the band, in CVXPY."""

import cvxpy as cp
import numpy as np

from crpa_model.link.radio.water_filling import LN2
from crpa_model.model.checks import Floats


def mode_rates(gains: Floats, shares: cp.Expression, energies: cp.Expression) -> cp.Expression:
    """Return the CVXPY rates share·log₂(1 + gain·energy/share) of time-shared eigenmodes.

    It works entry by entry. The factor 1 + gain is taken out of the logarithm, so that the solver's
    numbers stay near 1.
    """
    inside = (shares + cp.multiply(gains, energies)) / (1 + gains)
    return (cp.multiply(np.log1p(gains), shares) - cp.rel_entr(shares, inside)) / LN2
