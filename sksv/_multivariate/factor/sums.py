"""A factor model's forecasts of the sum of several rows, from before each row.

A sum has the form of one row, ``means + betas * f + e``, so the same code finds its tails. Its f
comes from the factor's own model. Its e is normal given the days' mixing, which all members share.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from sksv._model.filtering.forecasting import Horizon
from sksv._model.filtering.run import Run
from sksv._model.filtering.tabulated import SCORES
from sksv._multivariate.factor.compounding import Compounding
from sksv._multivariate.factor.distribution import FactorDistribution, RowDistribution, SumShape
from sksv._multivariate.factor.model import FactorModel
from sksv._multivariate.factor.run import FactorRun, Pass, one_pass
from sksv._multivariate.factor.specific import Levels
from sksv._utils.typing import Floats

# The paths of each row's daily volatilities, and those of the ordinary row that corrects them.
_FACTOR_PATHS = (256, 16_384)
_SPECIFIC_PATHS = (64, 4096)
_MIXING_PATHS = 65_536
_MIXING_DRAWS = 2_000_000
_MOST_VOLATILITIES = 100_000_000


class FactorSums(FactorRun):
    """Its forecasts are for the horizon of its rows."""

    def _distributions(
        self, kind: str = "predicted", quantiles: bool = False
    ) -> Iterator[RowDistribution]:
        model = self._model
        first = self._first
        horizon = self.rows.horizon
        self._check_size()
        passes, volatilities, known = zip(
            *self._each_specific(partial(_days_ahead, horizon)), strict=True
        )
        scales, _ = self._scales(passes)
        contagion = model.specific_model.contagion_ahead(
            scales.levels.turmoil[first:], horizon.length
        )
        sums = self._factor_run().sums(horizon)
        deviations = np.linalg.norm(contagion * sums.daily_volatilities(*_FACTOR_PATHS), axis=1)
        tables = sums.tables(contagion) if quantiles else np.empty((deviations.size, 0))
        shape, nu = _shape(model, horizon, *sums.ordinary_days()) if quantiles else (None, np.nan)
        for step, products in enumerate(self._products(scales)):
            row = first + step
            present, long_run = model.specific_model.scales_ahead(
                Levels(*(own[row] for own in scales.levels[:3])),
                np.column_stack([own[step] for own in volatilities]),
                np.column_stack([own[step] for own in known]),
                self._parts.listed[row],
            )
            totals = np.hypot(present, long_run)
            deviation = np.nan if np.isnan(totals).any() else deviations[step]
            factor = FactorDistribution(deviation, tables[step])
            betas = self._parts.betas[row]
            joint = model.row_distribution(
                factor, 1.0, betas, products, present[0], long_run[0], scales.trends[row]
            )
            yield joint._replace(
                means=horizon.length * joint.means,
                specifics=joint.specifics._replace(growth=totals / totals[0]),
                nu=nu,
                shape=shape,
            )

    def _check_size(self) -> None:
        size = self.rows.series.span * self.rows.horizon.length * len(self.rows.members)
        if size > _MOST_VOLATILITIES:
            raise ValueError(
                f"Rows times horizon times assets must be at most {_MOST_VOLATILITIES:,}; got "
                f"{size:,}. Pass X in parts, with history=, or shorten the horizon."
            )


def _days_ahead(horizon: Horizon, run: Run) -> tuple[Pass, Floats, Floats]:
    """Return a specific return's pass, and its volatilities and known scales as steps by days."""
    own = one_pass("predicted", False, run)
    volatilities = run.sums(horizon).daily_volatilities(*_SPECIFIC_PATHS)
    volatilities *= own.predicted[run.first :, None] / volatilities[:, :1]
    # Only the first day of a sum can be known to follow a closed market.
    regressors = run.regressors[run.first :]
    if_open = own.end.known_scales(np.vstack([regressors[:1], regressors]))[1:]
    known = np.nan_to_num(horizon.futures(if_open[:, None])[0][:, :, 0], nan=1.0)
    known[:, 0] = own.known[run.first :]
    return own, volatilities, known


def _shape(
    model: FactorModel, horizon: Horizon, factor: Floats, weights: Floats
) -> tuple[SumShape, float]:
    """Return a sum's shape, and the nu whose mixing varies as much. ``factor`` is days by paths."""
    rng = np.random.default_rng(horizon.seed)
    size = (horizon.length, min(_MIXING_PATHS, max(_MIXING_DRAWS // horizon.length, 1000)))
    mixing = (model.nu - 2) / rng.chisquare(model.nu, size)
    days = model.specific_model.path_variances(mixing) * mixing / horizon.length
    variances = days.sum(axis=0)
    specific = np.sqrt(days) * rng.standard_normal(size)
    shape = SumShape(
        _mixture_quantiles(np.sqrt(variances)),
        Compounding(factor, weights),
        Compounding(specific[:, : weights.size], np.ones(min(size[1], weights.size))),
    )
    return shape, 1 + 2 / np.var(np.log(variances))


def _mixture_quantiles(deviations: Floats) -> Floats:
    """Return those at SCORES of a normal variable that has any one of these deviations."""
    counts, edges = np.histogram(np.log(deviations), 1000)
    nodes = np.exp((edges[1:] + edges[:-1]) / 2)
    values = np.sinh(np.linspace(np.arcsinh(8 * nodes[-1]), 0.0, 300))
    below = special.ndtr(-values[:, None] / nodes) @ counts / counts.sum()
    return np.sign(SCORES) * np.interp(-np.abs(SCORES), special.ndtri(below), values)
