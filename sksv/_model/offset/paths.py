"""The regressions by which the market's returns and the volatility measures are simulated."""

from typing import NamedTuple

import numpy as np

from sksv._core.terms import LARGEST_MARKET, MEANS, RATES, magnitude_and_sign, soft_clip
from sksv._model.offset.terms import Terms
from sksv._utils.typing import Flags, Floats, Ints

N_RESIDUALS = 512
# Simulated measures must revert: shocks to them lose at least this share each step.
_REVERSION = 0.002
# A regression of the measure itself serves if it is missing on at most this share of days ...
_MISSING = 0.05
# ... and if it would settle no further than this from the training's log variance.
_DRIFT = 0.2
_ENOUGH_ROWS = 250
# A moving average is far out at this many widths beyond its central 80%, whose width counts as at
# least the second number.
_FAR = 1.25
_NARROWEST = 0.5


class MarketRegression(NamedTuple):
    """A regression of the market's scaled return on the asset's, for simulating the market.

    A simulated value is ``slope`` times the asset's softly clipped standardized return u, plus one
    of ``residuals``.
    """

    slope: float = 0.0
    residuals: Floats = np.empty(0)


def fit_market_regression(scaled: Floats, u: Floats) -> MarketRegression:
    """Regress the market's returns on the asset's, for simulating the market along a path.

    ``scaled`` has the market's returns over their slow volatility level. ``u`` has the asset's
    returns without their mean and offset, in units of their typical absolute value.
    """
    rows = ~np.isnan(scaled + u)
    if rows.sum() < 10:
        raise ValueError(
            "The market column has a value on too few rows that have a return. Join the columns on "
            "their dates."
        )
    market = scaled[rows].clip(-LARGEST_MARKET, LARGEST_MARKET)
    asset = soft_clip(u[rows])
    slope = asset @ market / max(asset @ asset, 1e-300)
    ranks = (np.arange(N_RESIDUALS) + 0.5) / N_RESIDUALS
    residuals = np.quantile(market - slope * asset, ranks)
    # Drawn independently, the two parts would make a larger mean absolute value than the data have.
    drawn = np.add.outer(slope * np.quantile(asset, ranks[4::8]), residuals)
    factor = np.abs(market).mean() / max(np.abs(drawn).mean(), 1e-300)
    # The measures' residuals are in order, and are picked by the same numbers.
    return MarketRegression(
        float(factor * slope), np.random.default_rng(0).permutation(factor * residuals)
    )


class MeasureRegressions(NamedTuple):
    """The regressions that simulate the volatility measures, and residuals to draw from.

    There is a row of coefficients for each measure, or else for each of their moving averages.
    ``sksv._core.terms`` describes the columns.
    """

    unit: float = 1.0  # a typical absolute value of u
    regressions: Floats = np.empty((0, 7))
    residuals: Floats = np.empty((0, 0))


def fit_measure_regressions(
    terms: Terms, coef: Floats, timeline: Floats, u: Floats, regressor_offsets: Floats, unit: float
) -> MeasureRegressions:
    """Fit the regressions that simulate the volatility measures along a path.

    Each measure is regressed on its own moving averages, on u, and on the regressors' part of the
    offset. If a measure is often missing, or would settle far from its training level, the moving
    averages are regressed instead.

    u is the return without its mean and offset, and ``unit`` its typical absolute value. u does not
    depend on the offset, so no loop runs through it, and a path is stationary whenever each measure
    reverts. ``regressor_offsets`` has the regressors' part of each day's offset. ``coef`` has the
    offset's coefficients of the slow level and of the moving averages.
    """
    means = terms.states(timeline)[:, MEANS : MEANS + 3 * len(terms.scalings)]
    u = np.where(_far_out(means[:, ::3]), np.nan, u)
    shared = np.column_stack([np.ones(u.size), *magnitude_and_sign(u / unit), regressor_offsets])
    residuals = terms.standardised_measures(timeline)
    regressions = []
    for j, x in enumerate(residuals.T):
        design = np.hstack([means[:, 3 * j : 3 * j + 3], shared])
        rows = ~np.isnan(x + u)
        if rows.sum() < 10:
            raise ValueError(
                f"The measure {terms.spec.measures[j]!r} has a value on too few rows that have a "
                "return. Join the columns on their dates."
            )
        regressions.append(_reverting_regression(design[rows], x[rows]))
        x -= np.einsum("tj,j->t", design, regressions[-1])
    observed = ~np.isnan(u)
    if np.isnan(residuals[observed]).mean(axis=0).max() <= _MISSING:
        drift = _drift(
            np.array(regressions), coef, means[observed].mean(axis=0), shared[observed].mean(axis=0)
        )
        if abs(drift) <= _DRIFT:
            return MeasureRegressions(
                unit, np.array(regressions), _representative_residuals(residuals)
            )
    return MeasureRegressions(unit, *_regressions_of_means(means, shared, ~np.isnan(residuals)))


def _far_out(quickest: Floats) -> Flags:
    """Return a mask of the days on which any column of ``quickest`` is an outlier.

    Each column has a volatility measure's quickest moving average. A few such days, as at a break,
    would dominate a regression, and make any shock seem to grow.
    """
    low, high = np.quantile(quickest, [0.1, 0.9], axis=0)
    reach = _FAR * np.maximum(high - low, _NARROWEST)
    return ((quickest < low - reach) | (quickest > high + reach)).any(axis=1)


def _drift(
    regressions: Floats, coef: Floats, average_means: Floats, average_shared: Floats
) -> float:
    """Return how far from its training average the simulated log variance would settle.

    ``regressions`` has a row of coefficients for each volatility measure, and ``coef`` the offset's
    coefficients. The other arguments are training averages: of the measures' moving averages, and
    of the other predictors.
    """
    resting = regressions[:, 3:] @ average_shared / (1 - regressions[:, :3].sum(axis=1))
    # The level passes any lasting change back into the offset.
    return float(coef[1:] @ (np.repeat(resting, 3) - average_means) / (1 - coef[0]))


def _regressions_of_means(means: Floats, shared: Floats, present: Flags) -> tuple[Floats, Floats]:
    """Regress the next day's moving averages ``means`` on today's and the ``shared`` predictors.

    Both are days by columns, and ``means`` has three for each volatility measure. Return the
    coefficients (a row for each moving average), set so that each settles at its training average,
    and residuals to draw from. ``present`` flags the days on which each measure was observed.

    A regression of the measure itself would give it a value on every day. Where it is often
    missing, and more so on some kinds of day, its moving averages would then leave the range that
    the fit saw.
    """
    count = means.shape[1]
    observed = ~np.isnan(shared.sum(axis=1))
    design = np.hstack([means, shared])
    averages = design[observed].mean(axis=0)
    centred = design - averages  # which blanks the constant's column
    regressions = np.empty((count, design.shape[1]))
    residuals = np.full(means.shape, np.nan)
    for k in range(count):
        rows = _rows_in_use(present[:, k // 3], observed)
        regressions[k] = _least_squares(centred[rows], centred[rows + 1, k])
        residuals[rows, k] = centred[rows + 1, k] - np.einsum(
            "tj,j->t", centred[rows], regressions[k]
        )
    persistence = np.abs(np.linalg.eigvals(regressions[:, :count])).max()
    if persistence > 1 - _REVERSION:
        regressions[:, :count] *= (1 - _REVERSION) / persistence
    regressions[:, count] = averages[:count] - regressions @ averages
    return regressions, _representative_residuals(residuals)


def _rows_in_use(present: Flags, observed: Flags) -> Ints:
    """Return the indices of the days that have a return and a next day, for a regression.

    ``observed`` flags the days with a return, and ``present`` the days with a value of the
    volatility measure. Days before its first value are left out, if enough others remain.
    """
    rows = np.flatnonzero(observed[:-1])
    since = rows[rows >= present.argmax()]
    return since if since.size >= _ENOUGH_ROWS else rows


def _reverting_regression(design: Floats, x: Floats) -> Floats:
    """Return the coefficients of a volatility measure ``x`` on ``design``, damped to mean-revert.

    Only the first three are damped, which belong to the measure's moving averages.
    """
    coef = _least_squares(design, x)[:3]
    while _persistence(coef) > 1 - _REVERSION:
        coef = 0.998 * coef
    remainder = x - np.einsum("tj,j->t", design[:, :3], coef)
    return np.append(coef, _least_squares(design[:, 3:], remainder))


def _persistence(coef: Floats) -> float:
    """Return the daily factor by which a shock to a volatility measure decays in the long run.

    ``coef`` has the coefficients of the measure on its three moving averages. The result is the
    spectral radius of their recursion.
    """
    rates = np.array(RATES)
    return float(np.abs(np.linalg.eigvals(np.diag(1 - rates) + np.outer(rates, coef))).max())


def _least_squares(columns: Floats, target: Floats) -> Floats:
    """Return the least squares coefficients of ``target`` on ``columns``, with a tiny ridge."""
    products = np.einsum("ti,tj->ij", columns, columns) + 1e-6 * np.eye(columns.shape[1])
    return np.linalg.solve(products, np.einsum("ti,t->i", columns, target))


def _representative_residuals(residuals: Floats) -> Floats:
    """Return ``N_RESIDUALS`` rows of demeaned residuals that represent their distribution.

    Whole days are picked if enough are complete, which keeps the correlation between the columns.
    """
    whole = residuals[~np.isnan(residuals).any(axis=1)]
    ranks = (np.arange(N_RESIDUALS) + 0.5) / N_RESIDUALS
    if len(whole) >= 50:
        order = np.argsort(whole[:, 0], kind="stable")
        sample = whole[order[(ranks * len(whole)).astype(int)]]
    else:
        sample = np.random.default_rng(0).permuted(np.nanquantile(residuals, ranks, axis=0), axis=0)
    return np.ascontiguousarray(sample - sample.mean(axis=0))
