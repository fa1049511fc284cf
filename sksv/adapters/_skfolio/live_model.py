"""``LiveModel``, which turns a model of many assets into skfolio's covariance and scenarios."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sksv._checks.assets import has_enough_nonzero_returns, warn_if_silent
from sksv._multivariate.base.estimator import fitted_panel
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._multivariate.base.run import chunk_sizes
from sksv._multivariate.base.stream import PanelStream
from sksv._utils.findings import collect_warnings, issue_warning, warn
from sksv._utils.messages import Failure
from sksv._utils.typing import Floats, Ints
from sksv.adapters._skfolio.batches import Batch
from sksv.adapters._skfolio.stale_days import StaleDays

_COMPOUNDING_PATHS = 10_000
_TOTAL_LOSS = -1.0


@dataclass(frozen=True)
class LiveModel:
    """An adapter's state: all the returns so far, a fitted model, and the stream that filters them.

    The estimator stays as it was fitted, and only the stream is updated. The returns are stored
    because the model is fitted again when a new asset has enough data. Until some asset has, there
    is no estimator and no stream, and all forecasts are NaN.
    """

    rows: Batch
    estimator: PanelForecaster | None = None
    stream: PanelStream | None = None

    @classmethod
    def fit(cls, estimator: PanelForecaster, rows: Batch) -> Self:
        """Fit ``estimator`` in place on ``rows``, and start a stream after the last row.

        Failed fits are warned of only if one of the failed assets is active and has enough returns.
        """
        with collect_warnings() as caught:
            estimator.fit(rows.frame())
        fitted = fitted_panel(estimator)
        if fitted.members.layout.width != rows.matrix.shape[1]:
            raise ValueError(
                "X has a column of time steps, which skfolio takes for an asset. Drop it."
            )
        # An asset that is not listed yet, or no longer, is no failure in skfolio.
        should_fit = (has_enough_nonzero_returns(rows.matrix) & rows.active)[
            fitted.members.asset_columns
        ]
        has_failed = any(should_fit[estimator.assets_.index(name)] for name in estimator.failures_)
        for finding in caught:
            if has_failed or finding.kind is not Failure.ASSETS_FAILED:
                issue_warning(finding)
        if estimator.cash_:
            warn(Failure.CASH_IN_SKFOLIO, assets=list(estimator.cash_))
        return cls(rows, estimator, estimator.stream(rows.frame()))

    @cached_property
    def fitted(self) -> FittedPanel:
        assert self.estimator is not None
        return fitted_panel(self.estimator)

    def saved(self) -> dict[str, Any]:
        # A stream is mutable, so even a shallow copy of an adapter must not share it.
        return {"training": {**self.rows.saved(), "stream": copy.copy(self.stream)}}

    def needs_refit(self) -> bool:
        """Return whether there is no fitted model yet, or an asset has become ready for one.

        Such an asset is active and has no model. It has enough non-zero returns now, and had too
        few at the last fit.
        """
        if self.estimator is None:
            return True
        members = self.fitted.members
        others = np.delete(members.asset_columns, list(members.assets))
        others = others[self.rows.active[others]]
        before = has_enough_nonzero_returns(self.fitted.training.matrix[:, others])
        return bool((has_enough_nonzero_returns(self.rows.matrix[:, others]) & ~before).any())

    @contextmanager
    def updated_with(self, batch: Batch) -> Iterator[None]:
        """Update the stream with ``batch``, and roll it back if that or the with-block fails."""
        assert self.stream is not None
        used = np.isin(np.arange(batch.active.size), self.fitted.members.places)
        # Copying the stream would cost as much as several updates: a copy rebuilds its tables.
        before = self.stream.__getstate__()
        try:
            for _, row in batch.keep_columns(used).frame().iterrows():
                self.stream.update(row)
            yield
        except BaseException:
            self.stream.__setstate__(before)
            raise

    def warn_if_silent(self) -> None:
        """Warn of active assets that end on a long stretch of zero or missing returns."""
        if self.estimator is None:
            return
        rows = self.rows
        members = self.fitted.members
        used = rows.active[members.return_columns][None]
        fix = "Mark it as inactive in active_mask."
        warn_if_silent(members.returns(rows.matrix), members.names, used, len(rows.matrix), fix)

    def means(self, horizon: int) -> Floats:
        """Return each asset's historical mean return over ``horizon`` periods, or NaN if inactive.

        Simple returns are compounded, and changes in prices or yields are summed.
        """
        means = np.where(self.rows.active, self.rows.means(), np.nan)
        if self.estimator is not None:
            means = means[self.fitted.members.asset_columns]
        return (1 + means) ** horizon - 1 if horizon > 1 and self.compounds else horizon * means

    def covariance(self, horizon: int) -> Floats:
        """Return the covariance matrix of the assets' returns over the next ``horizon`` periods.

        It allows for days with stale prices, and for compounding. An asset that is inactive or has
        no model has NaN in its row and column.
        """
        if self.stream is None:
            return np.full((self.rows.active.size, self.rows.active.size), np.nan)
        with collect_warnings():  # drop warnings of unchanged prices, which include inactive assets
            without_stale = np.asarray(self.stream.covariance(horizon))
        assets, stale_days, means = self._investable()
        among = np.ix_(assets, assets)
        covariance = np.full(without_stale.shape, np.nan)
        covariance[among] = stale_days.covariance(without_stale[among], means, horizon)
        if horizon > 1 and self.compounds:
            # Scale by the effect of compounding on each standard deviation. Both are estimated on
            # the same paths, so their ratio has little Monte Carlo noise.
            rng = np.random.default_rng(0)
            sums, compounded = self._simulate_returns(horizon, _COMPOUNDING_PATHS, rng)
            ratios = compounded.std(axis=0) / sums.std(axis=0)
            covariance[among] *= np.outer(ratios, ratios)
        return covariance

    def scenarios(self, horizon: int, count: int, rng: np.random.Generator) -> Floats:
        """Draw the returns over the next ``horizon`` periods, as an array of (count, n_assets).

        They are centred on the historical means. An asset that is inactive or has no model is NaN.
        """
        if self.estimator is None:
            return np.full((count, self.rows.active.size), np.nan)
        scenarios = np.full((count, len(self.estimator.assets_)), np.nan)
        sums, compounded = self._simulate_returns(horizon, count, rng)
        scenarios[:, self._investable()[0]] = compounded if self.compounds else sums
        return scenarios

    @property
    def compounds(self) -> bool:
        """Whether the data are simple returns, which compound, rather than changes, which add."""
        return self.estimator is None or self.estimator.returns == "simple"

    def check_units(self) -> None:
        """Raise an error if a simple return is below -100%, as happens with data in percent."""
        if self.estimator is None:
            return
        returns = self.rows.matrix[:, self.fitted.members.asset_columns]
        if self.compounds and (losses := returns[returns < _TOTAL_LOSS]).size:
            raise ValueError(
                f"X has a return of {losses.min():g}, a loss of over 100%. Pass simple returns as "
                "fractions, and not percent or logs. For changes in prices or yields, use "
                "estimator=FactorSV(returns='changes')."
            )

    def _simulate_returns(
        self, horizon: int, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Simulate ``count`` paths, and return the summed and the compounded returns of each.

        Both arrays are paths by investable assets (active, and with a model). They are adjusted to
        the historical mean returns. The second array means nothing if the data are changes.
        """
        assert self.stream is not None
        assets, stale_days, means = self._investable()
        sums = []
        growths = []
        per_path = horizon * len(self.stream.assets)
        for size in chunk_sizes(count, per_path) if horizon > 1 else [count]:
            paths = np.asarray(self.stream.simulate(horizon, size, random_state=rng))
            without_stale = paths[..., assets]
            days = stale_days.scenarios(
                without_stale.reshape(size * horizon, assets.size), means, rng
            )
            days = days.reshape(without_stale.shape)
            sums.append(days.sum(axis=1))
            if self.compounds:
                growths.append(np.maximum(1 + days, 0.0).prod(axis=1))
        summed = np.vstack(sums)
        if horizon == 1 or not self.compounds:
            return summed, np.maximum(summed, _TOTAL_LOSS)
        growth = np.vstack(growths)
        return summed, growth * ((1 + means) ** horizon / growth.mean(axis=0)) - 1

    def _investable(self) -> tuple[Ints, StaleDays, Floats]:
        """Return the indices, stale-price record and mean returns of active assets with a model.

        The indices are positions among all the estimator's assets.
        """
        rows = self.rows
        members = self.fitted.members
        active = np.flatnonzero(rows.active[members.return_columns])
        assets = np.array(members.assets)[active]
        columns = members.asset_columns[assets]
        zeros = [self.fitted.zero_policy(member) for member in active.tolist()]
        return assets, StaleDays.estimate(rows.matrix[:, columns], zeros), rows.means()[columns]
