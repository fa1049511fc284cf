"""The format of saved objects. docs/architecture.md describes it."""

import copyreg
import pkgutil
from abc import ABCMeta
from collections.abc import Callable
from importlib import import_module
from typing import Any

FORMAT_VERSION = 2
# Attributes that are private in memory, and saved under these plain names.
_PRIVATE = ("training", "constants")


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    """Add the format version to a copy of a state."""
    return {**state, "format_version": FORMAT_VERSION}


def opened(state: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """Return a copy of a saved state without its format version, and that version."""
    state = dict(state)
    version = state.pop("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This object was saved in format version {version}, and this sksv reads up to "
            f"{FORMAT_VERSION}. Upgrade sksv."
        )
    return state, version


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
    package, *rooms = cls.__module__.split(".")
    public = [room for room in rooms[:1] if not room.startswith("_")]
    if package != "sksv" or cls.__name__ not in import_module(".".join([package, *public])).__all__:
        return cls.__qualname__  # a base class or a user's subclass pickles as any class does
    return saved_class, (".".join([*public, cls.__name__]),)


copyreg.pickle(Public, _reduce_class)


class Call:
    """Pickles as the result of a call, which is made when the pickle is opened."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> Any:
        return self._call


class Saved(metaclass=Public):
    """Pickle an object's attributes, with a format version."""

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_cache"}
        for name in _PRIVATE:
            if "_" + name in state:
                state[name] = state.pop("_" + name)
        return stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, version = opened(state)
        if version < 2:
            self._from_format_1(state)
        for name in _PRIVATE:
            if name in state:
                state["_" + name], state["_cache"] = state.pop(name), {}
        vars(self).update(state)

    def _from_format_1(self, state: dict[str, Any]) -> None:
        """Bring a state up to format 2, in place."""

    def _store(self, given: dict[str, Any]) -> None:
        """Keep a constructor's arguments untouched, as scikit-learn asks."""
        self.__dict__.update({name: value for name, value in given.items() if name != "self"})

    def _replace_fit(self, **attributes: Any) -> None:
        """Swap all fitted attributes at once, so that a failed fit leaves nothing half done."""
        kept = {name: value for name, value in vars(self).items() if not name.endswith("_")}
        self.__dict__ = {**kept, **attributes, "_cache": {}}
