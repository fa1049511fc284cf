"""The parameters and state of a factor model, and the inputs of its univariate models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sksv._data.columns import Columns, SeriesTable
from sksv._data.table import InputTable
from sksv._model.filtering.run import Run
from sksv._multivariate.factor import moments
from sksv._multivariate.factor.decomposition import Decomposition, DecompositionState
from sksv._multivariate.factor.distribution import JointDistribution
from sksv._multivariate.factor.specific import (
    SpecificCovariance,
    SpecificModel,
    SpecificState,
    trend_loadings,
)
from sksv._univariate.fitted.base import FittedModel
from sksv._utils.typing import Flags, Floats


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

    For an asset that follows a twin, ``specifics`` models the spread over that twin.
    """

    decomposition: Decomposition
    factor: FittedModel[Run]
    specifics: Sequence[FittedModel[Run]]
    specific_model: SpecificModel
    nu: float
    measure_log_means: Floats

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
        return specific_means(self.specifics)

    @cached_property
    def _factor_mean(self) -> float:
        return self.factor.constant_mean

    def factor_timeline(self, factor: Floats, timelines: Sequence[Floats]) -> Floats:
        return factor_timeline(factor, timelines, self.columns, self.measure_log_means)

    def scale_about_mean(self, values: Floats, by: Any) -> Floats:
        """Return values of the factor with their distance from its mean multiplied by ``by``."""
        return values + (by - 1) * (values - self._factor_mean)

    def joint_distribution(
        self,
        factor_std: float,
        factor_quantiles: Floats,
        contagion: float,
        betas: Floats,
        products: Floats,
        present: Floats,
        long_run: Floats,
        vectors: Floats,
    ) -> JointDistribution:
        """Assemble the joint distribution of the assets' returns from one day's forecasts.

        The factor's univariate forecast is scaled by ``contagion``. ``products`` gives the specific
        returns' correlation, ``present`` and ``long_run`` are the parts of their volatilities, and
        ``vectors`` are the trends' vectors.
        """
        twins = self.decomposition.twins
        model = self.specific_model
        loadings = trend_loadings(model.recipe, vectors, products, model.shrinkage)
        loadings[:, twins.followers] = 0.0  # the spread between twins has no trend
        specifics = SpecificCovariance(model, twins, products, present, long_run, loadings)
        return JointDistribution(
            twins.join(self.specific_means),
            twins.join(betas),
            contagion * factor_std,
            self.scale_about_mean(factor_quantiles, contagion),
            specifics,
            self.nu,
        )


def specific_means(models: Sequence[FittedModel[Run]]) -> Floats:
    """Return each specific return's constant mean."""
    return np.array([model.constant_mean for model in models])


def measure_log_means(timelines: Sequence[Floats], columns: Columns) -> Floats:
    """Return the mean log of each volatility measure, as assets by measures."""
    return np.array([moments.nanmean(_log_measures(timeline, columns)) for timeline in timelines])


def factor_timeline(
    factor: Floats, timelines: Sequence[Floats], columns: Columns, log_means: Floats
) -> Floats:
    """Return the input matrix of the factor's model, with one row per day.

    Its columns are the factor, the geometric mean of the assets' volatility measures (each divided
    by its typical level, ``exp(log_means)``), and the mean of their market returns and regressors.
    """
    if not columns.extras:
        return factor.copy()
    logs = np.array([_log_measures(timeline, columns) for timeline in timelines])
    logs -= log_means[:, None]
    others = np.array([timeline[:, 1 + len(columns.measures) :] for timeline in timelines])
    return np.hstack([factor, np.exp(moments.nanmean(logs)), moments.nanmean(others)])


def factor_table(timeline: Floats, like: InputTable, columns: Columns) -> InputTable:
    """Return the factor's ``timeline`` as an input table with the same rows as ``like``."""
    name = None if "factor" in columns.extras else "factor"
    return replace(like, matrix=like.from_timeline(timeline), labels=(name, *columns.extras))


def specific_table(
    specific: Floats, hidden: Flags, part: InputTable, series: SeriesTable
) -> InputTable:
    """Return an asset's input table ``part``, with its returns replaced by specific returns.

    The rows flagged as ``hidden`` are dropped, so that they do not count as market closures.
    """
    matrix = part.matrix.copy()
    matrix[:, series.roles.positions[0]] = part.from_timeline(specific)
    table = replace(part, matrix=matrix)
    dropped = part.from_timeline(hidden).copy()
    dropped[part.order[[0, -1]]] = False  # so that the timeline keeps its length
    return replace(table.take(~dropped), has_steps=True) if dropped.any() else table


def _log_measures(timeline: Floats, columns: Columns) -> Floats:
    measures = timeline[:, 1 : 1 + len(columns.measures)]
    return np.log(np.where(measures > 0, measures, np.nan))
