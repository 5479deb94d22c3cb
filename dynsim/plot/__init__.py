"""Pictures of results. Each function takes a result and optional Matplotlib axes, and returns the axes.

Names load on first use, so that the picture of a constant matrix needs no JAX.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
