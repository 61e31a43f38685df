"""Certified joint routing and power allocation for MIMO mesh networks.

Everything supported is listed in __init__.pyi. Names load on first use, so that `crpa --help`
does not wait for CVXPY and Numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
