"""The rows that a model of one series was fitted on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sksv._checks.bad_prints import Sizes
from sksv._checks.new_rows import Checks
from sksv._checks.returns import observed
from sksv._data.kept_rows import keep_rows, open_rows, saved_rows
from sksv._data.rows import Rows
from sksv._data.table import InputTable


@dataclass(frozen=True)
class Training:
    """The rows that a model was fitted on, oldest first, and the name of their returns."""

    rows: InputTable
    name: str | None

    @classmethod
    def of(cls, series: Rows) -> Self:
        return cls(keep_rows(series), None if series.name is None else str(series.name))

    @property
    def n_returns(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.rows.matrix[:, 0])))

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes.of(observed(self.rows.matrix[:, 0]))

    def checks(self, scale: float, spread: float) -> Checks:
        """Expect new rows like these."""
        return Checks(self.sizes, scale, spread, training=self.rows.matrix[:, 0])

    def saved(self) -> dict[str, Any]:
        return {"rows": saved_rows(self.rows), "name": self.name}

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        return cls(open_rows(saved["rows"]), saved["name"])
