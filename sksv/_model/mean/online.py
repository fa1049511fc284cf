"""A series whose mean moves, one row at a time."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.online import Online, OnlineFilter
from sksv._model.filtering.return_model import ReturnModel
from sksv._model.mean.equation import Lags, MeanEquation
from sksv._model.mean.forecasts import MovingOrigin


class MovingOnline(Online):
    """The residuals' filter, and the last values."""

    origin: MovingOrigin

    def __init__(self, residual: OnlineFilter, equation: MeanEquation, lags: Lags) -> None:
        self._residual = residual
        self.origin = MovingOrigin(residual.origin, equation, lags)

    @classmethod
    def from_saved(cls, model: ReturnModel, equation: MeanEquation, saved: dict[str, Any]) -> Self:
        return cls(OnlineFilter.from_saved(model, saved), equation, Lags(*saved["lags"]))

    def update(
        self, row: list[float], absent: bool = False, check: Callable[[float], None] | None = None
    ) -> float:
        """``check`` is shown the row's distance from its forecast mean, before anything changes."""
        residual, location_scale, lags = self._converted(row)
        if check is not None:
            check(abs(residual[0]))
        log_density = self._residual.update(residual, absent)
        self.origin.lags = lags
        return 0.0 if math.isnan(row[0]) else location_scale.log_density(log_density).item()

    def residual(self, row: list[float]) -> float:
        return self._residual.residual(self._converted(row)[0])

    def saved(self) -> dict[str, Any]:
        return {**self._residual.saved(), "lags": tuple(self.origin.lags)}

    def _converted(self, row: list[float]) -> tuple[list[float], LocationScale, Lags]:
        origin = self.origin
        timeline, location_scale, lags = origin.equation.residuals(np.array([row]), origin.lags)
        return origin.residual.model.held_timeline(timeline)[0].tolist(), location_scale, lags
