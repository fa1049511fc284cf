"""The run of a series whose mean moves, from that of its residuals."""

from collections.abc import Iterator

import numpy as np

from sksv._model.filtering.return_model import ReturnModel
from sksv._model.filtering.run import Request, Run
from sksv._model.filtering.trimmed_run import run_of
from sksv._model.mean.equation import MeanEquation
from sksv._model.mean.forecasts import MovingOrigin
from sksv._model.mean.online import MovingOnline
from sksv._utils.typing import Flags, Floats


class MovingRun(Run):
    """``model`` is that of the residuals."""

    def __init__(
        self,
        model: ReturnModel,
        equation: MeanEquation,
        timeline: Floats,
        absent: Flags,
        first: int,
    ) -> None:
        self.timeline = timeline
        self.first = first
        self._equation = equation
        residuals, self._location_scale, self._lags = equation.residuals(timeline)
        self.residual = run_of(model, model.held_timeline(residuals), absent, first)

    def one_step(self, request: Request) -> dict[str, Floats]:
        return self._converted(self.residual.one_step(request), slice(self.first, None), request)

    def history(self, request: Request) -> dict[str, Floats]:
        return self._converted(self.residual.history(request), slice(self.first), request)

    def rough(self, request: Request) -> dict[str, Floats]:
        return self._converted(self.residual.rough(request), slice(self.first, None), request)

    def volatility(self, kind: str, quantile: float | None) -> Floats:
        return self.residual.volatility(kind, quantile) * self._location_scale.scale[self.first :]

    def best_path(self) -> Floats:
        """Return the most probable path of the residuals' ``offset + g``."""
        return self.residual.best_path()

    def origins(self) -> Iterator[MovingOrigin]:
        _, _, lags = self._equation.residuals(self.timeline[: self.first])
        rows = self.timeline[self.first :, None]
        for origin, row in zip(self.residual.origins(), rows, strict=True):
            yield MovingOrigin(origin, self._equation, lags)
            _, _, lags = self._equation.residuals(row, lags)

    def end(self) -> MovingOrigin:
        return MovingOrigin(self.residual.end(), self._equation, self._lags)

    def online(self) -> MovingOnline:
        return MovingOnline(self.residual.online(), self._equation, self._lags)

    def _converted(
        self, results: dict[str, Floats], rows: slice, request: Request
    ) -> dict[str, Floats]:
        """Turn the residuals' results into those of the values."""
        converter = self._location_scale.take(rows)
        sides = np.array([tail.side for tail in request.tails])[:, None]
        out = dict(results)
        for name, values in results.items():
            if name == "log_score":
                seen = ~np.isnan(self.timeline[rows, 0])
                out[name] = np.where(seen, converter.log_density(values), 0.0)
            elif name == "volatility":
                out[name] = converter.volatility(values)
            elif name in ("mean", "quantiles"):
                out[name] = converter.returns(values.T).T
            elif name in ("value_at_risk", "expected_shortfall"):
                out[name] = converter.loss(values.T, sides).T
        return out
