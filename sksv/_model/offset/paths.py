"""The regressions by which the market's returns and the volatility measures are simulated."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from sksv._core.terms import LARGEST_MARKET, MEANS, RATES, magnitude_and_sign, soft_clip
from sksv._model.offset.terms import Terms
from sksv._utils.typing import Flags, Floats, Ints

N_RESIDUALS = 512
# The prior for a measure's coefficients on its three moving averages, and its weight in days.
_PRIOR_SLOPES = np.array([0.25, 0.45, 0.2])
_PRIOR_DAYS = 30
_MAX_PERSISTENCE = 0.985  # the sum of those coefficients
# A regression of the measure itself serves if it is missing on at most this share of days.
_MISSING = 0.05
# Saved regressions are unsound if they settle further than this from the training's log variance.
_MAX_DRIFT = 0.2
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
    terms: Terms, timeline: Floats, u: Floats, regressor_offsets: Floats, unit: float
) -> MeasureRegressions:
    """Fit the regressions that simulate the volatility measures along a path.

    Each measure is regressed on its own moving averages, on u, and on ``regressor_offsets``, the
    regressors' part of each day's log variance. If a measure is often missing, the moving averages
    are regressed instead. Either way, they settle at their training averages.

    u is the return without its mean and offset, and ``unit`` its typical absolute value. u does not
    depend on the offset, so no loop runs through it, and a path is stationary.
    """
    means, shared, observed = _predictors(terms, timeline, u / unit, regressor_offsets)
    residuals = terms.standardised_measures(timeline)
    present = ~np.isnan(residuals)
    for name, count in zip(terms.spec.measures, present[observed].sum(axis=0), strict=True):
        if count < 10:
            raise ValueError(
                f"The measure {name!r} has a value on too few rows that have a return. Join the "
                "columns on their dates."
            )
    if (~present[observed]).mean(axis=0).max() > _MISSING:
        return MeasureRegressions(unit, *_regressions_of_means(means, shared, present))
    regressions = []
    for j, x in enumerate(residuals.T):
        design = np.hstack([means[:, 3 * j : 3 * j + 3], shared])
        rows = observed & present[:, j]
        coef = _reverting_regression(design[rows], x[rows], _PRIOR_SLOPES)
        # Set the constant so that the measure and its means settle at their training average.
        at_rest = design[observed].mean(axis=0)
        at_rest[:3] = at_rest[:3].mean()
        coef[3] += at_rest[0] - coef @ at_rest
        x -= np.einsum("tj,j->t", design, coef)
        regressions.append(coef)
    return MeasureRegressions(unit, np.array(regressions), _representative_residuals(residuals))


def settles_at_training_level(
    saved: MeasureRegressions,
    terms: Terms,
    coef: Floats,
    timeline: Floats,
    u: Floats,
    regressor_offsets: Floats,
) -> bool:
    """Return whether saved regressions, one for each measure, revert to the training's variance.

    Only those of format version 2 may fail to. ``coef`` has the offset's coefficients. The other
    arguments are as for ``fit_measure_regressions``.
    """
    means, shared, observed = _predictors(terms, timeline, u / saved.unit, regressor_offsets)
    reversion = 1 - saved.regressions[:, :3].sum(axis=1)
    if (reversion <= 0).any():
        return False
    at_rest = saved.regressions[:, 3:] @ shared[observed].mean(axis=0) / reversion
    shifts = np.repeat(at_rest, 3) - means[observed].mean(axis=0)
    # The slow level passes any lasting change back into the offset.
    return bool(abs(coef[1 : 1 + shifts.size] @ shifts / (1 - coef[0])) <= _MAX_DRIFT)


def _predictors(
    terms: Terms, timeline: Floats, u: Floats, regressor_offsets: Floats
) -> tuple[Floats, Floats, Flags]:
    """Return the predictors of the volatility measures, days by columns, and the days to fit on.

    The first matrix has three moving averages for each measure. The second is shared by all: a
    constant, the magnitude and the sign of the standardized return u, and ``regressor_offsets``.
    """
    means = terms.states(timeline)[:, MEANS : MEANS + 3 * len(terms.scalings)]
    u = np.where(_far_out(means[:, ::3]), np.nan, u)
    shared = np.column_stack([np.ones(u.size), *magnitude_and_sign(u), regressor_offsets])
    return means, shared, ~np.isnan(u)


def _far_out(quickest: Floats) -> Flags:
    """Return a mask of the days on which any column of ``quickest`` is an outlier.

    Each column has a volatility measure's quickest moving average. A few such days, as at a break,
    would dominate a regression, and make any shock seem to grow.
    """
    low, high = np.quantile(quickest, [0.1, 0.9], axis=0)
    reach = _FAR * np.maximum(high - low, _NARROWEST)
    return ((quickest < low - reach) | (quickest > high + reach)).any(axis=1)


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
    at_rest = design[observed].mean(axis=0)
    regressions = np.zeros((count, design.shape[1]))
    residuals = np.full(means.shape, np.nan)
    for k in range(count):
        measure, own = divmod(k, 3)
        rate = RATES[own]
        rows = _rows_in_use(present[:, measure], observed)
        columns = np.r_[3 * measure : 3 * measure + 3, count : design.shape[1]]
        # The value that a measure would need to move this mean as it moved, present or not.
        implied = means[rows, k] + (means[rows + 1, k] - means[rows, k]) / rate
        share = present[rows, measure].mean()
        prior = share * _PRIOR_SLOPES + (1 - share) * _MAX_PERSISTENCE * np.eye(3)[own]
        coef = _reverting_regression(design[np.ix_(rows, columns)], implied, prior)
        regressions[k, columns] = rate * coef
        regressions[k, k] += 1 - rate
        regressions[k, count] += at_rest[k] - regressions[k] @ at_rest
        residuals[rows, k] = means[rows + 1, k] - np.einsum("tj,j->t", design[rows], regressions[k])
    return regressions, _representative_residuals(residuals)


def _rows_in_use(present: Flags, observed: Flags) -> Ints:
    """Return the indices of the days that have a return and a next day, for a regression.

    ``observed`` flags the days with a return, and ``present`` the days with a value of the
    volatility measure. Days before its first value are left out, if enough others remain.
    """
    rows = np.flatnonzero(observed[:-1])
    since = rows[rows >= present.argmax()]
    return since if since.size >= _ENOUGH_ROWS else rows


def _reverting_regression(design: Floats, x: Floats, prior: Floats) -> Floats:
    """Return the coefficients of a volatility measure x on ``design``, constrained to mean-revert.

    The first three columns are the measure's moving averages. Their coefficients are shrunk toward
    ``prior``, are not negative, and sum to less than 1. Each next average is then a weighted mean
    of the present ones and of the long-run value, so the expected path never leaves their range.
    """
    others = design[:, 3:]
    means_and_x = np.column_stack([design[:, :3], x])
    explained = np.linalg.lstsq(others, means_and_x, rcond=1e-8)[0]
    unexplained = means_and_x - others @ explained
    weight = np.sqrt(_PRIOR_DAYS * unexplained[:, 3].var())
    with_prior = np.vstack([unexplained, weight * np.column_stack([np.eye(3), prior])])
    slopes, _ = nnls(with_prior[:, :3], with_prior[:, 3])
    slopes *= _MAX_PERSISTENCE / max(slopes.sum(), _MAX_PERSISTENCE)
    return np.append(slopes, explained[:, 3] - explained[:, :3] @ slopes)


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
