"""Packages that only some features need."""

from importlib import import_module
from typing import Any


def require(module: str, feature: str) -> Any:
    """Import a module, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(f"{feature} needs {package}: pip install {package}") from error
