"""Growth from a table of aged fish, with corrections for size-selective sampling. See docs/growth.md."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
