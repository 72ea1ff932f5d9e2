"""Simulated fisheries and their samples, and studies of how well a model recovers them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
