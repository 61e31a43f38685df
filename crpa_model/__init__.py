"""Certified joint routing and power allocation for MIMO mesh networks.

Everything supported is listed here. Names load on first use, so that `crpa --help` does not
wait for CVXPY and Numba.
"""

import lazy_loader

# The export list is the stub file beside this one, which type checkers read too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
