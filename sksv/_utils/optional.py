"""The import of optional packages, which only some features need."""

from importlib import import_module
from typing import Any


def require(module: str, feature: str) -> Any:
    """Import and return a module, or raise an ImportError that says ``feature`` needs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(f"{feature} needs {package}: pip install {package}") from error
