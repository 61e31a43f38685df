"""Files in and out: scenarios, maps and site lists, channel arrays, results and tables.

A data file never runs code, and a bad one raises an `InputError` that says where and why.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
