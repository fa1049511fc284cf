"""What every model of many assets keeps of its fit, and what that tells of later rows and books."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sksv._checks.assets import often_closed
from sksv._checks.track_record import TrackRecord
from sksv._data.columns import Columns
from sksv._data.table import InputTable, open_rows, saved_rows
from sksv._multivariate.base.book import mean_sizes
from sksv._multivariate.base.rows import Members
from sksv._utils.typing import Flags, Floats


@dataclass(frozen=True)
class PanelRecord:
    """What calls need of the training rows is worked out once. Last axes run over the members."""

    members: Members
    training: InputTable
    track_record: TrackRecord | None  # None if it was saved before there was one

    @cached_property
    def returns(self) -> Floats:
        """The training returns, a row for each step."""
        return self.members.returns(self.training.timeline())

    @cached_property
    def mean_sizes(self) -> Floats:
        return mean_sizes(self.returns)

    @cached_property
    def often_closed(self) -> Flags:
        return often_closed(self.returns)

    def is_start_of(self, timeline: Floats, absent: Flags) -> bool:
        """Tell whether some rows begin with all the training rows."""
        span = self.training.span
        if not np.array_equal(absent[:span], self.training.absent):
            return False
        return np.array_equal(timeline[:span], self.training.timeline(), equal_nan=True)

    def saved(self) -> dict[str, Any]:
        track_record = None if self.track_record is None else tuple(self.track_record)
        rows = saved_rows(self.training)
        return {"rows": rows, "track_record": track_record, **self.members.saved()}

    @classmethod
    def from_saved(cls, saved: dict[str, Any], columns: Sequence[Columns]) -> Self:
        track_record = saved["track_record"] and TrackRecord(*saved["track_record"])
        return cls(Members.from_saved(saved, columns), open_rows(saved["rows"]), track_record)
