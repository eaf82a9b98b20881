"""From inspection data to maintenance decisions, with the uncertainty carried through.

The names here are the public interface. Each is imported on first use, so that the command starts quickly and
planning from a saved fit never loads PyMC.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
