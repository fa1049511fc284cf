"""A fitted stochastic volatility model whose mean moves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sksv._checks.new_rows import Checks
from sksv._data.columns import Rows
from sksv._model.mean.equation import MeanEquation
from sksv._model.mean.forecasts import MovingOnline, MovingRun
from sksv._univariate.fitted.base import COLD, Start
from sksv._univariate.fitted.sv import FittedSV
from sksv._utils.findings import Row, warn
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Floats

_PERSISTENT = 0.9
_ABSURD = 30.0


@dataclass(frozen=True)
class FittedMovingSV(FittedSV):
    """``model`` is that of the residuals."""

    @property
    def equation(self) -> MeanEquation:
        assert self.parameters.equation is not None
        return self.parameters.equation

    @property
    def checks(self) -> Checks:
        """Expect values like the training's, which may be a level and not a change."""
        checks = super().checks._replace(may_be_level=True, may_vanish=True)
        if self.training is not None:
            sizes = self.training.sizes
            may_vanish = self.training.persistence > _PERSISTENT
            return checks._replace(
                scale=math.hypot(sizes.centre, sizes.usual), may_vanish=may_vanish
            )
        usual = self.equation.usual
        spread = checks.scale * math.sqrt(usual.autocovariances.max(initial=1.0))
        wider = Checks.without_fit(usual.value, math.hypot(usual.value, spread), checks.spread)
        return checks._replace(sizes=wider.sizes, scale=wider.scale)

    def run_timeline(
        self,
        timeline: Floats,
        absent: Flags,
        first: int,
        given: Sequence[Rows],
        start: Start = COLD,
    ) -> MovingRun:
        self.zeros.applied(timeline)
        row, saved = start
        run = MovingRun(self.model, self.equation, timeline[row:], absent[row:], first - row, saved)
        self.checks.batch(timeline, given)
        if given and self.training is not None:
            residuals = np.append(np.zeros(row), run.residual.timeline[:, 0])
            self._warn_of_jumps(residuals[-given[-1].span :], given[-1])
        return run

    def take_next(self, online: MovingOnline, row: list[float]) -> float:
        return online.update(row, check=partial(self._warn_if_next_jumps, online, row))

    def check_next(self, online: MovingOnline, row: list[float]) -> None:
        self._warn_if_next_jumps(online, row, online.distance(row))

    def _warn_if_next_jumps(self, online: MovingOnline, row: list[float], size: float) -> None:
        """A stream has no training rows, so it asks the volatility that it forecasts."""
        if not size >= _ABSURD * self.model.typical_scale:  # NaN too
            return
        regressors = np.array([row])[:, 1 + self.columns.n_past :]
        if size >= _ABSURD * online.origin.next_volatility(regressors):
            self._warn_of_jump(size, Row(0, wording="this update"))

    def _warn_of_jumps(self, residuals: Floats, rows: Rows) -> None:
        """A value can be an ordinary level, and yet absurdly far from the one before."""
        sizes = np.nan_to_num(np.abs(residuals))
        if sizes.max() < _ABSURD * self.model.typical_scale:
            return
        of_training, _, _ = self.equation.residuals(self.training_timeline())
        if sizes.max() > 3 * np.nanmax(np.abs(of_training[:, 0])):
            self._warn_of_jump(sizes.max(), *rows.rows_at(sizes.argmax(0, keepdims=True)))

    def _warn_of_jump(self, size: float, row: Row) -> None:
        warn(Data.JUMP, row, ratio=size / self.model.typical_scale)

    def reopen_online(self, saved: dict[str, Any]) -> MovingOnline:
        return MovingOnline.from_saved(self.model, self.equation, saved)

    def held(self, timeline: Floats) -> Floats:
        """The mean takes its regressors as they are. The residuals' filter holds its own."""
        super().held(self.equation.terms.narrowed(timeline))  # refuses absurd ones
        return timeline

    def check_future(self, regressors: Floats) -> None:
        super().check_future(self.equation.terms.narrowed(regressors))

    def path_after(
        self, run: MovingRun, future: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        path, states = super().path_after(run.residual, self.equation.terms.narrowed(future), rng)
        self.equation.values(path, future, run.end().lags)
        return path, states

    def resampled(self, timeline: Floats, absent: Flags, seed: int) -> Floats:
        equation = self.equation
        path = super().resampled(equation.terms.narrowed(timeline), absent, seed)[:, :1].copy()
        equation.values(path, equation.terms.regressors_of(timeline), equation.start())
        return np.hstack([path, timeline[:, 1:]])

    def slow_level(self, X: Any, history: Any) -> Floats:
        assert self.parameters.offset is not None
        series, run = self.run(X, history)
        return series.from_timeline(self.parameters.offset.terms.slow_level(run.residual.timeline))


def fitted_sv_of(**fields: Any) -> FittedSV:
    """Make the kind of fitted model that its parameters call for."""
    kind = FittedSV if fields["parameters"].equation is None else FittedMovingSV
    return kind(**fields)
