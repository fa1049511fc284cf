"""A run that drops improbable states sooner, and falls back on the exact one after a surprise.

A dropped state matters only if later returns favour it for long enough. The ends of the filter's
window stand in for those states: while their mass has not grown by much, neither has theirs.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sksv._core.grid import TRIMMED, GridRule
from sksv._model.filtering.filter_run import FilterRun
from sksv._model.filtering.filtered_origin import FilteredOrigin
from sksv._model.filtering.online import OnlineFilter
from sksv._model.filtering.return_model import ReturnModel
from sksv._model.filtering.run import Request
from sksv._utils.typing import Flags, Floats

# In logs. Daily stock returns reach about 10, and errors of 1e-7 need about 30.
_SAFE_GROWTH = 20.0


def run_of(model: ReturnModel, timeline: Floats, absent: Flags, first: int) -> FilterRun:
    """Return the quickest run that gives the exact results."""
    # A spline can vanish, and a user's grid can be coarse: states then come back without warning.
    is_smooth = model.process.law.in_logs and model.process.rule == GridRule()
    kind = TrimmedRun if is_smooth else FilterRun
    return kind(model, timeline, absent, first)


class TrimmedRun(FilterRun):
    """The rows before a surprise keep their results, so that none depends on a later row."""

    def __init__(self, model: ReturnModel, timeline: Floats, absent: Flags, first: int) -> None:
        super().__init__(model, timeline, absent, first, TRIMMED)

    def origins(self) -> Iterator[FilteredOrigin]:
        return self._exact.origins()

    def end(self) -> FilteredOrigin:
        end = super().end()
        return end if self._n_safe() == len(self.timeline) else self._exact.end()

    def online(self) -> OnlineFilter:
        return self._exact.online()  # the next row may be the surprise

    @cached_property
    def _exact(self) -> FilterRun:
        return FilterRun(self.model, self.timeline, self._absent, self.first)

    def _n_safe(self) -> int:
        """Count the rows before the first whose return makes the dropped states matter."""
        growth = np.log(np.maximum(self._probed[:, 1:].T, 1e-300)).cumsum(axis=1)
        since_lowest = growth - np.minimum.accumulate(np.minimum(growth, 0.0), axis=1)
        safe = (since_lowest <= _SAFE_GROWTH).all(axis=0)
        return len(safe) if safe.all() else int(safe.argmin())

    def _results(self, rows: slice, request: Request) -> dict[str, Floats]:
        out = super()._results(rows, request)
        n_safe = self._n_safe() - rows.start
        if n_safe >= rows.stop - rows.start:
            return out
        exact = self._exact._results(rows, request)
        for name, values in out.items():
            # What is forecast for the row of the surprise has not seen it.
            first = n_safe if name in ("log_score", "pseudo_residual") else n_safe + 1
            values[max(first, 0) :] = exact[name][max(first, 0) :]
        return out
