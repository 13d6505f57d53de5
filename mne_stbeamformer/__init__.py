"""Single-trial EEG and MEG analysis for MNE-Python."""

import lazy_loader

from ._compat import moved as _moved

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_moved.install()
