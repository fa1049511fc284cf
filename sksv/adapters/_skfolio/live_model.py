"""A fitted model of many assets with its stream, and its forecast in skfolio's terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sksv._checks.assets import has_enough, warn_if_silent
from sksv._multivariate.base.estimator import fitted_panel
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._multivariate.base.run import chunk_sizes
from sksv._multivariate.base.stream import PanelStream
from sksv._utils.findings import collected, pass_on, warn
from sksv._utils.messages import Failure
from sksv._utils.typing import Floats, Ints
from sksv.adapters._skfolio.batches import Batch
from sksv.adapters._skfolio.stale_days import StaleDays

_COMPOUNDING_PATHS = 10_000
_TOTAL_LOSS = -1.0


@dataclass(frozen=True)
class LiveModel:
    """The estimator stays as it was fitted, and the stream moves."""

    estimator: PanelForecaster
    stream: PanelStream

    @classmethod
    def fit(cls, estimator: PanelForecaster, rows: Batch) -> Self:
        with collected() as caught:
            estimator.fit(rows.frame())
        fitted = fitted_panel(estimator)
        if fitted.members.layout.width != rows.matrix.shape[1]:
            raise ValueError("X has a column of steps, which skfolio takes for an asset. Drop it.")
        # An asset that is not listed yet, or no longer, is no failure in skfolio.
        is_due = (has_enough(rows.matrix) & rows.active)[fitted.members.asset_columns]
        has_failed = any(is_due[estimator.assets_.index(name)] for name in estimator.failures_)
        for finding in caught:
            if has_failed or finding.kind is not Failure.ASSETS_FAILED:
                pass_on(finding)
        if estimator.cash_:
            warn(Failure.CASH_IN_SKFOLIO, assets=list(estimator.cash_))
        return cls(estimator, estimator.stream(rows.frame()))

    @cached_property
    def fitted(self) -> FittedPanel:
        return fitted_panel(self.estimator)

    def lacks_a_newcomer(self, rows: Batch) -> bool:
        """Tell whether an asset that had too few returns for a model has enough now."""
        members = self.fitted.members
        others = np.delete(members.asset_columns, list(members.assets))
        others = others[rows.active[others]]
        before = has_enough(self.fitted.training.matrix[:, others])
        return bool((has_enough(rows.matrix[:, others]) & ~before).any())

    @contextmanager
    def taking(self, batch: Batch) -> Iterator[None]:
        """Take more rows, and give them all back if that fails, or the caller's block does."""
        used = np.isin(np.arange(batch.active.size), self.fitted.members.places)
        # To work on a copy would cost several updates, since a copy builds its tables again.
        before = self.stream.__getstate__()
        try:
            for _, row in batch.only(used).frame().iterrows():
                self.stream.update(row)
            yield
        except BaseException:
            self.stream.__setstate__(before)
            raise

    def warn_if_silent(self, rows: Batch) -> None:
        """Warn of the active assets that have stopped moving."""
        members = self.fitted.members
        used = rows.active[members.return_columns][None]
        fix = "Mark it as inactive in active_mask."
        warn_if_silent(members.returns(rows.matrix), members.names, used, len(rows.matrix), fix)

    def covariance(self, rows: Batch, horizon: int) -> Floats:
        """Return that of the next rows' return, with NaN for an asset that cannot be held."""
        with collected():  # of silent assets, though they may be inactive
            on_moves = np.asarray(self.stream.covariance(horizon))
        assets, stale_days, means = self._investable(rows)
        among = np.ix_(assets, assets)
        covariance = np.full(on_moves.shape, np.nan)
        covariance[among] = stale_days.covariance(on_moves[among], means, horizon)
        if horizon > 1 and self.compounds:
            # The ratio of two deviations on the same paths has little noise.
            rng = np.random.default_rng(0)
            sums, compounded = self._outcomes(rows, horizon, _COMPOUNDING_PATHS, rng)
            ratios = compounded.std(axis=0) / sums.std(axis=0)
            covariance[among] *= np.outer(ratios, ratios)
        return covariance

    def scenarios(self, rows: Batch, horizon: int, count: int, rng: np.random.Generator) -> Floats:
        """Draw the next rows' return many times, around the mean of all rows so far."""
        scenarios = np.full((count, len(self.estimator.assets_)), np.nan)
        sums, compounded = self._outcomes(rows, horizon, count, rng)
        scenarios[:, self._investable(rows)[0]] = compounded if self.compounds else sums
        return scenarios

    @property
    def compounds(self) -> bool:
        """Whether its rows are simple returns, and not changes."""
        return self.estimator.returns == "simple"

    def check_units(self, rows: Batch) -> None:
        """Refuse what cannot be compounded."""
        returns = rows.matrix[:, self.fitted.members.asset_columns]
        if self.compounds and (losses := returns[returns < _TOTAL_LOSS]).size:
            raise ValueError(
                f"X has a return of {losses.min():g}, a loss of over 100%. Pass simple returns as "
                "fractions, and not percent or logs. For changes in prices or yields, use "
                "estimator=FactorSV(returns='changes')."
            )

    def _outcomes(
        self, rows: Batch, horizon: int, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the sums and the compounded returns of some paths, by investable assets."""
        assets, stale_days, means = self._investable(rows)
        sums = []
        growths = []
        per_path = horizon * len(self.estimator.assets_)
        for size in chunk_sizes(count, per_path) if horizon > 1 else [count]:
            on_moves = self.stream.simulate(horizon, size, random_state=rng)[..., assets]
            days = stale_days.scenarios(on_moves.reshape(size * horizon, assets.size), means, rng)
            days = days.reshape(on_moves.shape)
            sums.append(days.sum(axis=1))
            if self.compounds:
                growths.append(np.maximum(1 + days, 0.0).prod(axis=1))
        summed = np.vstack(sums)
        if horizon == 1 or not self.compounds:
            return summed, np.maximum(summed, _TOTAL_LOSS)
        growth = np.vstack(growths)
        return summed, growth * ((1 + means) ** horizon / growth.mean(axis=0)) - 1

    def _investable(self, rows: Batch) -> tuple[Ints, StaleDays, Floats]:
        """Return the active assets that have a model, their stale days, and their means."""
        members = self.fitted.members
        active = np.flatnonzero(rows.active[members.return_columns])
        assets = np.array(members.assets)[active]
        columns = members.asset_columns[assets]
        zeros = [self.fitted.zeros_of(member) for member in active.tolist()]
        return assets, StaleDays.of(rows.matrix[:, columns], zeros), rows.means()[columns]
