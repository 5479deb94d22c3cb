"""Optional packages."""

import importlib
from types import ModuleType

from dynsim._core.errors import DynsimError


class MissingExtraError(DynsimError, ImportError):
    """An optional package is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that holds it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'This needs the package {module}. In the dynsim folder, run: pip install ".[{extra}]" '
            f"(or, anywhere: pip install {module})"
        ) from error
