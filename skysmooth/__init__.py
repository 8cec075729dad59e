"""Maps from star and galaxy catalogues that state their own kernel, noise and N_eff.

Names are imported when first used, so that the command starts at once. `__init__.pyi` lists them.
"""

import logging

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

logging.getLogger("skysmooth").addHandler(logging.NullHandler())
