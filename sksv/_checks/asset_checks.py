"""Checks of the held assets, whose faults a model of the book's own returns cannot see."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.asset_names import name_assets, warn_by_asset
from sksv._checks.assets import silent_rows
from sksv._checks.bad_prints import Sizes, warn_if_bad_print
from sksv._checks.returns import observed
from sksv._data.rows import Rows
from sksv._data.table import InputTable
from sksv._utils.findings import collected, warn
from sksv._utils.typing import Floats
from sksv.exceptions import DataWarning

_FEWEST_RETURNS = 10
# Rows before the latest count only if they are this share of all.
_LATEST = 250
_LARGE_SHARE = 0.25


class AssetChecks(NamedTuple):
    """Each field has an entry for each held asset. Tables have those assets' returns."""

    names: Sequence[Any]
    sizes: Sequence[Sizes | None]  # None for cash

    @classmethod
    def learned(cls, names: Sequence[Any], training: InputTable) -> Self:
        sizes = []
        for name, column in zip(names, training.matrix.T, strict=True):
            seen = observed(column)
            if seen.size < _FEWEST_RETURNS:
                raise ValueError(
                    f"Asset {name!r} is held, and has only {seen.size} return(s), so the book's "
                    "returns lack its risk. Pass its returns, or give it no weight."
                )
            sizes.append(Sizes.of(seen) if np.ptp(seen) > 1e-8 * abs(seen[0]) else None)
        return cls(names, sizes)

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        return cls(saved["names"], [own and Sizes(*own) for own in saved["sizes"]])

    def saved(self) -> dict[str, Any]:
        return {"names": self.names, "sizes": [own and tuple(own) for own in self.sizes]}

    def warn(self, table: InputTable) -> None:
        """Warn of long stretches without a move, and of bad prints among the latest rows."""
        if len(table) == 0:
            return
        returns = table.timeline()
        self._warn_if_silent(returns[~np.isnan(returns).all(axis=1)])
        first = max(len(returns) - _LATEST, 0)
        rows = Rows(**vars(table))
        caught = {}
        for name, sizes, y in zip(self.names, self.sizes, returns.T, strict=True):
            with collected() as caught[name]:
                if sizes is not None:
                    warn_if_bad_print(
                        y, first, sizes, y[:0], lambda i: rows.describe_step(first + i)
                    )
        warn_by_asset(caught)

    def _warn_if_silent(self, returns: Floats) -> None:
        silent = silent_rows(returns)
        matters = silent[-_LATEST:].any(axis=0) | (silent.mean(axis=0) > _LARGE_SHARE)
        names = [
            self.names[i] for i in np.flatnonzero(matters).tolist() if self.sizes[i] is not None
        ]
        if names:
            warn(
                f"{name_assets(names)}: held on a long stretch of rows without a move, as before a "
                "listing or after a delisting, so the book's returns lack that risk there. Pass "
                "only rows on which every held asset trades, or give it no weight.",
                DataWarning,
            )
