"""The state that a pickle holds, and its format version. docs/architecture.md describes it."""

from typing import Any

from sksv._utils.saved_names import Public

FORMAT_VERSION = 4
# Where a state holds the plain values of a fitted object.
_FITTED_KEYS: tuple[str, ...] = ("training", "constants")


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


class Saved(metaclass=Public):
    """Pickles its attributes with a format version, and any fitted object as plain values."""

    _fitted: Any

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if "_fitted" in state:
            fitted = state.pop("_fitted")
            state.update(fitted.saved())
        return stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, version = opened(state)
        self._upgrade(state, version)
        saved = {name: state.pop(name) for name in _FITTED_KEYS if name in state}
        vars(self).update(state)
        if saved:
            self._fitted = self._reopen(saved)

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        """Bring a state of this version up to today's, in place."""

    def _reopen(self, saved: dict[str, Any]) -> Any:
        """Rebuild the fitted object from what its ``saved`` gave, and the public attributes."""
        raise NotImplementedError
