"""The state that a pickle holds, and its format version. docs/architecture.md describes it."""

from typing import Any

from sksv._saving.names import Public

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
