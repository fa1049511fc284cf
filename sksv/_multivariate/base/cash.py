"""Assets whose return never changes. They need no model, and have no risk."""

from typing import Any, NamedTuple

import numpy as np

from sksv._checks.asset_names import name_assets
from sksv._checks.returns import observed
from sksv._data.layout import Layout
from sksv._utils.findings import warn
from sksv._utils.typing import Floats
from sksv.exceptions import DataWarning

_ENOUGH_RETURNS = 10
# Returns from prices that accrue at a fixed rate differ by this share, through rounding.
_ROUNDING = 1e-8


class Cash(NamedTuple):
    """Each field has an entry for each such asset."""

    assets: tuple[int, ...] = ()  # its place among the layout's assets
    columns: tuple[int, ...] = ()  # where its returns are in a table
    returns: tuple[float, ...] = ()

    def named(self, layout: Layout) -> dict[Any, float]:
        return {layout.assets[i]: x for i, x in zip(self.assets, self.returns, strict=True)}

    def warn_if_moved(self, layout: Layout, matrix: Floats) -> None:
        """Warn of new rows on which cash has another return."""
        gaps = np.abs(matrix[:, self.columns] - self.returns)
        moved = (gaps > 2 * _ROUNDING * np.abs(self.returns)).any(axis=0)
        if moved.any():
            names = [layout.assets[self.assets[i]] for i in np.flatnonzero(moved)]
            warn(
                f"{name_assets(names)}: constant in the training data and so taken as cash, but "
                "different in these rows. Forecasts still give the old return and no risk. Fit "
                "again.",
                DataWarning,
            )


def find_cash(layout: Layout, matrix: Floats, extras: tuple[Any, ...]) -> Cash:
    """Find the assets with constant returns. ``extras`` are the fields that are no return."""
    found = []
    for asset, (places, fields) in enumerate(zip(layout.places, layout.fields, strict=True)):
        own = [place for place, field in zip(places, fields, strict=True) if field not in extras]
        if len(own) != 1:
            continue
        seen = observed(matrix[:, own[0]])
        if seen.size >= _ENOUGH_RETURNS and np.ptp(seen) <= _ROUNDING * abs(seen[0]) < 1:
            found.append((asset, own[0], float(np.median(seen))))
    return Cash(*zip(*found, strict=True))
