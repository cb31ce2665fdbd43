"""Import optional dependencies where they are used."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or raise an error that names the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the {extra!r} extra: "
            f"install sklearn-itemimpute[{extra}]."
        ) from error
