"""The format of saved objects. docs/architecture.md describes it."""

from typing import Any

FORMAT_VERSION = 1


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    """Add the format version to a copy of a state."""
    return {**state, "format_version": FORMAT_VERSION}


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return a saved state in today's format, without its version."""
    state = dict(state)
    version = state.pop("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This object was saved in format version {version}, and this sksv reads up to "
            f"{FORMAT_VERSION}. Upgrade sksv."
        )
    return state


class Saved:
    """Pickle an object's attributes, with a format version."""

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if "_training" in state:
            state["training"] = state.pop("_training")
        return stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrated(state)
        if "training" in state:
            state["_training"] = state.pop("training")
        vars(self).update(state)
