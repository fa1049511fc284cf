"""Pickling by public class names, so that files can move, and with a format version number."""

import copyreg
import pkgutil
from abc import ABCMeta
from collections.abc import Callable
from importlib import import_module
from typing import Any

FORMAT_VERSION = 5
# The keys under which a saved state has the plain values of a fitted object.
_FITTED_KEYS: tuple[str, ...] = ("training", "constants")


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
    cls = pkgutil.resolve_name(f"sksv:{name}")
    if not isinstance(cls, PickledByPublicName):
        raise ValueError(f"sksv.{name} is not a class that sksv saves.")
    return cls


class PickledByPublicName(ABCMeta):
    """The metaclass of classes that are pickled by their public name, wherever they are defined."""


def _reduce_class(cls: PickledByPublicName) -> Any:
    """Return how to pickle a class: as a call of ``saved_class`` if it is public, else by name."""
    package, *modules = cls.__module__.split(".")
    # Such as ["adapters"]. Classes from private subpackages are exported by sksv itself.
    subpackage = [name for name in modules[:1] if not name.startswith("_")]
    exporter = ".".join([package, *subpackage])
    if package != "sksv" or cls.__name__ not in import_module(exporter).__all__:
        return cls.__qualname__  # a base class or a user's subclass pickles as any class does
    return saved_class, (".".join([*subpackage, cls.__name__]),)


copyreg.pickle(PickledByPublicName, _reduce_class)


class CallOnUnpickle:
    """A placeholder that is unpickled as the result of ``function(*arguments)``."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> Any:
        return self._call


def with_format_version(state: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of a state with the current format version added."""
    return {**state, "format_version": FORMAT_VERSION}


def split_format_version(state: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """Return a copy of a saved state without its format version, and that version.

    Raise an error if the version is newer than this sksv can read.
    """
    state = dict(state)
    version = state.pop("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This object was saved in format version {version}, and this sksv reads up to "
            f"{FORMAT_VERSION}. Upgrade sksv."
        )
    return state, version


class VersionedPickleMixin(metaclass=PickledByPublicName):
    """A mixin that pickles attributes with a format version, and ``_fitted`` as plain values."""

    _fitted: Any

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if "_fitted" in state:
            fitted = state.pop("_fitted")
            state.update(fitted.saved())
        return with_format_version(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, version = split_format_version(state)
        self._upgrade(state, version)
        saved = {name: state.pop(name) for name in _FITTED_KEYS if name in state}
        vars(self).update(state)
        if saved:
            self._fitted = self._reopen(saved)

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        """Upgrade a state of format ``version`` to the current format, in place."""

    def _reopen(self, saved: dict[str, Any]) -> Any:
        """Return the fitted object, rebuilt from its saved values and the public attributes."""
        raise NotImplementedError
