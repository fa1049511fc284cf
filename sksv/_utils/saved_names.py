"""Pickles name classes by their public names, so that private files are free to move."""

import copyreg
import pkgutil
from abc import ABCMeta
from collections.abc import Callable
from importlib import import_module
from typing import Any


def saved_class(name: str) -> type:
    """Return a public class of sksv. Pickles call this, so that they name no private module.

    Parameters
    ----------
    name : str
        Such as "SVt" or "adapters.Garch".

    Returns
    -------
    type
    """
    found = pkgutil.resolve_name(f"sksv:{name}")
    if not isinstance(found, Public):
        raise ValueError(f"sksv.{name} is not a class that sksv saves.")
    return found


class Public(ABCMeta):
    """The type of the classes that pickle by their public name, wherever they are defined."""


def _reduce_class(cls: Public) -> Any:
    package, *modules = cls.__module__.split(".")
    # Such as ["adapters"]. Classes from private subpackages are exported by sksv itself.
    subpackage = [name for name in modules[:1] if not name.startswith("_")]
    if (
        package != "sksv"
        or cls.__name__ not in import_module(".".join([package, *subpackage])).__all__
    ):
        return cls.__qualname__  # a base class or a user's subclass pickles as any class does
    return saved_class, (".".join([*subpackage, cls.__name__]),)


copyreg.pickle(Public, _reduce_class)


class Call:
    """Pickles as the result of a call, which is made when the pickle is opened."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> Any:
        return self._call
