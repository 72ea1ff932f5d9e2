"""Age- and size-structured fish stock assessment.

The public names of a package are those in its `__init__.pyi`. Each is imported when first used, so that the command
line starts at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
