"""Import the packages that only some features need."""

import importlib
from types import ModuleType


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {module}, from the extra '{extra}': "
            f'pip install "mne-stbeamformer[{extra}]"'
        ) from error
