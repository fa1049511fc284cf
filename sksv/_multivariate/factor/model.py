"""A factor model's parameters, one row's distribution, and the timelines of its parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sksv._data.columns import Columns, Rows
from sksv._data.table import InputTable
from sksv._model.filtering.run import Run
from sksv._multivariate.factor import moments
from sksv._multivariate.factor.decomposition import Decomposition, Memory
from sksv._multivariate.factor.distribution import RowDistribution
from sksv._multivariate.factor.specific import (
    Levels,
    SpecificCovariance,
    SpecificModel,
    trend_loadings,
)
from sksv._univariate.fitted.base import FittedModel
from sksv._utils.typing import Flags, Floats


class State(NamedTuple):
    """What is known of earlier rows, beside what the models of one series know."""

    memory: Memory
    levels: Levels
    products: Floats

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> "State":
        return cls(Memory(**saved["memory"]), Levels(**saved["levels"]), saved["products"])

    def saved(self) -> dict[str, Any]:
        memory, levels, products = self
        return {"memory": memory._asdict(), "levels": levels._asdict(), "products": products}


@dataclass(frozen=True)
class FactorModel:
    """Its members have their twins separated. A ``RowDistribution`` has them joined again."""

    decomposition: Decomposition
    factor: FittedModel[Run]
    specifics: Sequence[FittedModel[Run]]
    specific_model: SpecificModel
    nu: float
    measure_centres: Floats

    @property
    def columns(self) -> Columns:
        """The roles of any member's columns."""
        return self.specifics[0].columns

    @property
    def start(self) -> State:
        """The state before any row."""
        specific_model = self.specific_model
        return State(self.decomposition.start, specific_model.start, specific_model.target)

    @cached_property
    def specific_means(self) -> Floats:
        return specific_means(self.specifics)

    @cached_property
    def _factor_mean(self) -> float:
        return self.factor.constant_mean

    def factor_timeline(self, factor: Floats, timelines: Sequence[Floats]) -> Floats:
        return factor_timeline(factor, timelines, self.columns, self.measure_centres)

    def widened(self, values: Floats, by: Any) -> Floats:
        """Multiply the distance of the factor's values from its mean."""
        return values + (by - 1) * (values - self._factor_mean)

    def row_distribution(
        self,
        factor_std: float,
        factor_quantiles: Floats,
        contagion: float,
        betas: Floats,
        products: Floats,
        present: Floats,
        long_run: Floats,
        vectors: Floats,
    ) -> RowDistribution:
        """``factor`` is what the factor's own model forecasts, and ``vectors`` are the trends'."""
        twins = self.decomposition.twins
        model = self.specific_model
        of_trends = trend_loadings(model.recipe, vectors, products, model.shrinkage)
        of_trends[:, twins.followers] = 0.0  # the gap between twins has no trend
        specifics = SpecificCovariance(model, twins, products, present, long_run, of_trends)
        return RowDistribution(
            twins.joined(self.specific_means),
            twins.joined(betas),
            contagion * factor_std,
            self.widened(factor_quantiles, contagion),
            specifics,
            self.nu,
        )


def specific_means(models: Sequence[FittedModel[Run]]) -> Floats:
    """Return each specific return's constant mean."""
    return np.array([model.constant_mean for model in models])


def measure_centres(timelines: Sequence[Floats], columns: Columns) -> Floats:
    """Return the mean log of each measure, members by measures."""
    return np.array([moments.mean(_log_measures(own, columns)) for own in timelines])


def factor_timeline(
    factor: Floats, timelines: Sequence[Floats], columns: Columns, centres: Floats
) -> Floats:
    """Give the factor the members' average measures, market and regressors."""
    if not columns.extras:
        return factor.copy()
    logs = np.array([_log_measures(own, columns) for own in timelines]) - centres[:, None]
    others = np.array([own[:, 1 + len(columns.measures) :] for own in timelines])
    return np.hstack([factor, np.exp(moments.mean(logs)), moments.mean(others)])


def factor_table(timeline: Floats, like: InputTable, columns: Columns) -> InputTable:
    """Put the factor's timeline on the rows of a member's table."""
    name = None if "factor" in columns.extras else "factor"
    return replace(like, matrix=like.from_timeline(timeline), labels=(name, *columns.extras))


def specific_table(specific: Floats, hidden: Flags, part: InputTable, series: Rows) -> InputTable:
    """Put a member's specific returns in its table. Where one is hidden, leave no row."""
    matrix = part.matrix.copy()
    matrix[:, series.roles.positions[0]] = part.from_timeline(specific)
    table = replace(part, matrix=matrix)
    dropped = part.from_timeline(hidden).copy()
    dropped[part.order[[0, -1]]] = False  # the timeline keeps its length
    return replace(table.take(~dropped), has_steps=True) if dropped.any() else table


def _log_measures(timeline: Floats, columns: Columns) -> Floats:
    measures = timeline[:, 1 : 1 + len(columns.measures)]
    return np.log(np.where(measures > 0, measures, np.nan))
