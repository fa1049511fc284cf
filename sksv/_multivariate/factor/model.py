"""The parameters and state of a factor model, as used and as saved, and the factor's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.stale import ZeroPolicy
from sksv._data.columns import Columns
from sksv._model.filtering.run import Run
from sksv._multivariate.base import moments
from sksv._multivariate.factor.decomposition import Components, Decomposition, DecompositionState
from sksv._multivariate.factor.distribution import JointDistribution
from sksv._multivariate.factor.recipe import FactorRecipe
from sksv._multivariate.factor.specific import (
    SpecificCovariance,
    SpecificModel,
    SpecificScales,
    SpecificState,
    trend_loadings,
)
from sksv._multivariate.factor.twins import Twins
from sksv._univariate.fitted.base import FittedModel
from sksv._utils.typing import Floats


class FactorState(NamedTuple):
    """The state of a factor model's recursions, apart from those of its univariate models."""

    decomposition: DecompositionState
    specific: SpecificState
    products: Floats  # the moving average of the specific residuals' outer products

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> "FactorState":
        decomposition = DecompositionState(**saved["memory"])
        return cls(decomposition, SpecificState(**saved["levels"]), saved["products"])

    def saved(self) -> dict[str, Any]:
        memory, levels, products = self
        return {"memory": memory._asdict(), "levels": levels._asdict(), "products": products}


@dataclass(frozen=True)
class FactorModel:
    """The parameters of a fitted factor model, including its univariate models.

    For an asset that follows a twin (an almost perfectly correlated asset), ``specifics`` models
    the spread over that twin.
    """

    decomposition: Decomposition
    factor: FittedModel[Run]
    specifics: Sequence[FittedModel[Run]]
    specific_model: SpecificModel
    nu: float
    factor_volatility: float  # on the last training day
    measure_log_means: Floats  # the mean log of each volatility measure, assets by measures
    zeros: list[ZeroPolicy]  # for each asset, whether zero returns count as observed or as missing
    accepts_zeros: bool  # whether to skip the warning about zero returns that count as observed

    def saved(self) -> dict[str, Any]:
        """Return, as plain values, all but the univariate models and nu, which are public."""
        decomposition = self.decomposition
        specifics = self.specific_model
        return {
            "recipe": decomposition.recipe._asdict(),
            "twins": tuple(decomposition.twins),
            "asset_sizes": decomposition.asset_scales,
            "sizes": decomposition.scales,
            "direction": decomposition.direction,
            "memory": decomposition.start._asdict(),
            "levels": specifics.start._asdict(),
            "typical": specifics.typical,
            "target": specifics.target,
            "shrinkage": specifics.shrinkage,
            "factor_volatility": self.factor_volatility,
            "measure_centres": self.measure_log_means,
            "zeros": [tuple(policy) for policy in self.zeros],
            "accepts_zeros": self.accepts_zeros,
        }

    @classmethod
    def from_saved(
        cls, saved: dict[str, Any], factor: FittedModel[Run], specifics: Sequence[Any], nu: float
    ) -> Self:
        # A model that was saved before there were trends has no trend_gain.
        recipe = FactorRecipe(**{"trend_gain": 0.0, **saved["recipe"]})
        decomposition = Decomposition(
            recipe,
            Twins(*saved["twins"]),
            saved["asset_sizes"],
            saved["sizes"],
            saved["direction"],
            DecompositionState(**saved["memory"]),
        )
        start = SpecificState(**saved["levels"])
        return cls(
            decomposition,
            factor,
            specifics,
            SpecificModel(recipe, start, saved["typical"], saved["target"], saved["shrinkage"]),
            nu,
            saved["factor_volatility"],
            saved["measure_centres"],
            [ZeroPolicy(*policy) for policy in saved["zeros"]],
            saved["accepts_zeros"],
        )

    @property
    def columns(self) -> Columns:
        """The roles of an asset's columns, which are the same for all assets."""
        return self.specifics[0].columns

    @property
    def start(self) -> FactorState:
        """The state before the first day."""
        specific_model = self.specific_model
        return FactorState(self.decomposition.start, specific_model.start, specific_model.target)

    @cached_property
    def specific_means(self) -> Floats:
        return np.array([model.constant_mean for model in self.specifics])

    @cached_property
    def _factor_mean(self) -> float:
        return self.factor.constant_mean

    def factor_timeline(self, factor: Floats, timelines: Sequence[Floats]) -> Floats:
        return factor_timeline(factor, timelines, self.columns, self.measure_log_means)

    def specific_scales(
        self, state: FactorState, parts: Components, volatilities: Floats, known_scales: Floats
    ) -> tuple[SpecificScales, SpecificState]:
        """Return the specific covariance's daily inputs from ``state`` on, and the final state.

        ``parts`` has the specific returns, ``volatilities`` their one-day forecasts, and
        ``known_scales`` the multipliers in those forecasts that are due to regressors and market
        closures. All are days by assets.
        """
        demeaned = parts.specifics - self.specific_means
        return self.specific_model.scales(
            state.specific, demeaned, volatilities, known_scales, parts.listed
        )

    def scale_about_mean(self, values: Floats, by: Any) -> Floats:
        """Return values of the factor with their distance from its mean multiplied by ``by``."""
        return values + (by - 1) * (values - self._factor_mean)

    def specific_covariance(
        self, products: Floats, present: Floats, long_run: Floats, vectors: Floats
    ) -> SpecificCovariance:
        """Assemble the covariance of one day's specific returns.

        ``products`` is the moving average of the residuals' outer products, which gives the
        correlation. ``present`` and ``long_run`` are the two parts of the volatilities. ``vectors``
        are the trend (momentum) directions, scaled by the standard deviation along each.
        """
        twins = self.decomposition.twins
        model = self.specific_model
        loadings = trend_loadings(model.recipe, vectors, products, model.shrinkage)
        loadings[:, twins.followers] = 0.0  # the spread between twins has no trend
        return SpecificCovariance(model, twins, products, present, long_run, loadings)

    def joint_distribution(
        self,
        std: float,
        quantiles: Floats,
        contagion: float,
        betas: Floats,
        specifics: SpecificCovariance,
    ) -> JointDistribution:
        """Assemble the joint distribution of the assets' returns from one day's forecasts.

        ``std`` and ``quantiles`` are the factor's univariate forecast, which ``contagion`` scales.
        """
        means = specifics.twins.join(self.specific_means)
        betas = specifics.twins.join(betas)
        quantiles = self.scale_about_mean(quantiles, contagion)
        return JointDistribution(means, betas, contagion * std, quantiles, specifics, self.nu)


def measure_log_means(timelines: Sequence[Floats], columns: Columns) -> Floats:
    """Return the mean log of each volatility measure, as assets by measures."""
    return np.array([moments.nanmean(_log_measures(timeline, columns)) for timeline in timelines])


def factor_timeline(
    factor: Floats, timelines: Sequence[Floats], columns: Columns, log_means: Floats
) -> Floats:
    """Return the input matrix of the factor's model, with one row per day.

    Its columns are the factor, the geometric mean of the assets' volatility measures (each divided
    by its typical level, ``exp(log_means)``), and the mean of their market returns and regressors.
    ``timelines`` has each asset's input matrix, and ``columns`` the roles of its columns.
    """
    if not columns.extras:
        return factor.copy()
    logs = np.array([_log_measures(timeline, columns) for timeline in timelines])
    logs -= log_means[:, None]
    others = np.array([timeline[:, 1 + len(columns.measures) :] for timeline in timelines])
    return np.hstack([factor, np.exp(moments.nanmean(logs)), moments.nanmean(others)])


def _log_measures(timeline: Floats, columns: Columns) -> Floats:
    measures = timeline[:, 1 : 1 + len(columns.measures)]
    return np.log(np.where(measures > 0, measures, np.nan))
