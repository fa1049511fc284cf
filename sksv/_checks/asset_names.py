"""Assets in messages."""

from collections.abc import Mapping, Sequence
from typing import Any

from sksv._utils.findings import Caught, warn_gathered

_MOST_NAMED = 8


def name_assets(assets: Sequence[Any]) -> str:
    """List the first few."""
    shown = ", ".join(map(repr, assets[:_MOST_NAMED]))
    if len(assets) > _MOST_NAMED:
        shown += f" and {len(assets) - _MOST_NAMED} more"
    return f"Asset {shown}" if len(assets) == 1 else f"Assets {shown}"


def warn_by_asset(caught: Mapping[Any, Sequence[Caught]]) -> None:
    """Warn once of each kind of trouble, and name the assets that have it."""

    def where(assets: list[Any]) -> str:
        return name_assets(assets) + (" (shown for the first)" if len(assets) > 1 else "")

    warn_gathered(caught, where)
