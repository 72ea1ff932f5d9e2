"""Advice: per-recruit curves, reference points and projections. See docs/advice.md."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
