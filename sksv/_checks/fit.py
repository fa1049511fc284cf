"""Checks of a finished fit: convergence, bounds, in-sample forecasts, and look-ahead in measures.

The limits are wide. They are to catch a wrong answer, and not to test the model.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from sksv._checks.thresholds import MEDIAN_ABS_RETURN, SIGNIFICANT_Z
from sksv._core.grid import FAST, GridRule
from sksv._model.filtering.residual_tests import autocorrelations
from sksv._model.fitting.fitter import Fit, Fitter
from sksv._model.fitting.space import SIGMA
from sksv._model.fitting.uncertainty import boundaries
from sksv._utils.findings import Locate, warn
from sksv._utils.messages import Convergence, Data, Misfit
from sksv._utils.typing import Floats, Ints

_MAX_GRID_ERROR = 0.1  # in the log-likelihood
_MANY_ZEROS = 0.02  # a share of the returns
# The prior counts as binding once the standard deviation of g is this many times the largest
# that goes unpenalised.
_PRIOR_BINDS = 1.005
_MIN_OBSERVATIONS = 60
_MAX_SCALE_ERROR = 1.7  # the factor by which volatility forecasts may be too high or too low
_MAX_AUTOCORRELATION = 0.3
_MAX_TIME_OF_DAY_EFFECT = 1.6  # the residuals' root mean square at one time of day
# Residuals, in robust standard deviations, that prompt a refit without them, and that get a
# warning even if only the latest forecasts change.
_OUTLIER = 12.0
_EXTREME_OUTLIER = 25.0
_MAX_OUTLIER_EFFECT = 1.15  # the factor by which that refit may change a typical forecast
# The test for a leaked measure: its fewest observations, the lags that predict a measure, and
# the smallest difference of two correlations that counts.
_MIN_OBSERVATIONS_FOR_LEAK = 100
_LAGS = 5
_MIN_CORRELATION_GAP = 0.1


def warn_about_estimates(fitter: Fitter, fit: Fit) -> None:
    """Warn of problems with a fit's estimates.

    These are a failure to converge, an estimate on a bound, a constant regressor, a mean that is
    explosive or lacks a constant, and a user-set grid that is too coarse or too narrow.
    """
    stalled = not fit.converged and fit.n_iter < fitter.settings.max_iter
    prior = fit.space.prior
    g_std = fit.space.unpack(fit.point).dynamics.stationary_std
    prior_binds = prior is not None and g_std > _PRIOR_BINDS * prior.max_g_std
    is_degenerate = fitter.diverges(fit.space, fit.point) or (
        (stalled or prior_binds) and fitter.zero_share > _MANY_ZEROS
    )
    if is_degenerate and fitter.settings.mean_terms.lags:
        warn(Convergence.DRAWN_TO_REPEATS)
    elif is_degenerate:
        warn(Convergence.DRAWN_TO_ZEROS)
    elif stalled:
        warn(Convergence.STALLED)
    elif not fit.converged:
        warn(Convergence.OUT_OF_STEPS, n_steps=fit.n_iter)
    for name, cause in boundaries(fit.space, fit.point).items():
        if not _is_harmless_bound(name, fit):
            warn(Misfit.ON_A_BOUNDARY, name=name, cause=cause)
    if fitter.design is not None and fitter.design.constant.any():
        names = np.array(fitter.design.names)[fitter.design.constant].tolist()
        warn(Misfit.CONSTANT_REGRESSORS, name=names)
    equation = fitter.equation(fit.space.unpack(fit.point))
    # The estimated root of a random walk is sometimes above 1, but not by this much.
    if equation is not None and equation.largest_root > 1 + 2 / fitter.n_observed:
        warn(Misfit.EXPLOSIVE_MEAN, factor=equation.largest_root)
    # Only parametric innovations (those with "beta") need a constant: a spline can shift itself.
    lacks_constant = not fitter.settings.fit_mean and "beta" in fit.space.names
    mean_design = fitter.mean_design
    if lacks_constant and mean_design and mean_design.constant_z_statistic > SIGNIFICANT_Z:
        warn(Misfit.NEEDS_A_CONSTANT)
    if fitter.settings.rule != GridRule():
        _warn_if_poor_grid(fitter, fit)


def _is_harmless_bound(name: str, fit: Fit) -> bool:
    """Return whether the bound that the estimate of ``name`` has reached needs no warning.

    The parameter must be on a bound. A harmless one is mentioned only in the summary.
    """
    space = fit.space
    low, _ = space.on_bounds(fit.point)
    if name == "level":  # a coefficient of 0 just drops the long-run level term
        return bool(fit.point[space.terms][0] == 0)
    if space.design and name in space.design.terms.spec.episodic:  # both bounds are valid
        return True
    if name == "nu":  # tails as light as the normal's
        return bool(low[space.names.index("nu")])
    # The observed terms can explain all volatility clustering, so that sigma falls to its bound.
    return name in ("phi", "sigma", "rho") and space.design is not None and bool(low[SIGMA])


def _warn_if_poor_grid(fitter: Fitter, fit: Fit) -> None:
    """Warn if the user's grid of log-volatility states is too coarse or too narrow for the fit."""
    process = fitter.process(fit.space, fit.point)
    dynamics = process.dynamics
    grid = process.grid()
    log_likelihood = fit.log_likelihood + fitter.n_observed * math.log(fitter.scale)
    error = abs(log_likelihood - fitter.run_filter(fit.space, fit.point, GridRule())[0])
    is_inaccurate = error > _MAX_GRID_ERROR
    # A coarse grid can bias the estimates, and still give the right likelihood at the biased ones.
    shock_std = dynamics.conditional_std
    coarse = grid.spacing > (min(1.3 * shock_std, 0.6) if is_inaccurate else 2 * shock_std)
    if coarse:
        warn(Misfit.COARSE_GRID, spacing=grid.spacing, shock=shock_std, error=error)
    if (is_inaccurate and not coarse) or grid.bound < 2 * dynamics.stationary_std:
        warn(Misfit.NARROW_GRID, bound=grid.bound, spread=dynamics.stationary_std, error=error)


def warn_if_grossly_off(fitter: Fitter, fit: Fit, clock: Floats | None, locate: Locate) -> None:
    """Warn if the in-sample standardised residuals show a gross misfit.

    That is dominant outliers, a wrong scale, autocorrelation or a time-of-day pattern. ``clock``
    has each period's minute of the day, and ``locate`` maps periods to the user's rows.
    """
    if fitter.n_observed < _MIN_OBSERVATIONS:
        return
    location_scale = fit.space.location_scale(fit.space.unpack(fit.point))
    residuals = (fitter.y - location_scale.location) / fit.root_mean_squares
    known = residuals[~np.isnan(residuals)]
    magnitudes = np.sort(np.abs(known[known != 0]))
    robust_std = magnitudes[magnitudes.size // 2] / MEDIAN_ABS_RETURN
    clipped = residuals.clip(-4 * robust_std, 4 * robust_std)
    if not _warn_if_outliers_dominate(fitter, fit, residuals / robust_std, locate):
        _warn_if_wrong_scale(known)
    # A drifting mean is partly absorbed as volatility, so the raw returns are tested too.
    clipped_returns = fitter.y.clip(-3.0, 3.0)
    lagged = max((autocorrelations(x, 1)[0] for x in (clipped, clipped_returns)), key=abs)
    if abs(lagged) > max(_MAX_AUTOCORRELATION, 6 / math.sqrt(known.size)):
        has_lags = bool(fitter.settings.mean_terms.lags)
        cure = "Add more lags" if has_lags else "Let the mean move, as with lags=3"
        warn(Misfit.AUTOCORRELATED, lagged=lagged, cure=cure)
    if clock is not None:
        _warn_if_time_of_day_pattern(
            clipped / math.sqrt(np.nanmean(clipped**2)), clock[fitter.rows]
        )


def _warn_if_wrong_scale(residuals: Floats) -> None:
    """Warn if the root mean square of the standardised residuals is far from 1."""
    # Clip only when testing for low forecasts, so that one outlier cannot cause the warning.
    rms = math.sqrt(np.mean(residuals**2))
    clipped_rms = math.sqrt(np.mean(residuals.clip(-6, 6) ** 2))
    if rms < 1 / _MAX_SCALE_ERROR or clipped_rms > _MAX_SCALE_ERROR:
        warn(Misfit.SIZE_IS_OFF, factor=1 / rms)


def _warn_if_outliers_dominate(fitter: Fitter, fit: Fit, residuals: Floats, locate: Locate) -> bool:
    """Refit without the one or two largest outliers, and warn if the forecasts depend on them.

    ``residuals`` are in robust standard deviations. Return whether the typical forecast changed
    materially, and not just the latest ones.
    """
    magnitudes = np.fmax(np.abs(residuals), 0.0)
    if magnitudes.max() < _OUTLIER:
        return False
    rows = np.argsort(magnitudes)[:-3:-1]
    rows = np.sort(rows[magnitudes[rows] > max(_OUTLIER, magnitudes.max() / 3)])
    if np.sum(magnitudes[rows] ** 2) < 0.2 * np.sum(magnitudes**2):
        return False
    without_outliers = fitter.with_missing(rows)
    point = without_outliers.optimize(fit.space, fit.point, tol=1e-3, max_iter=40).point
    # Both sets of forecasts leave out the outliers, so that only the parameters differ.
    old, new = (
        without_outliers.run_filter(fit.space, x, accuracy=FAST)[1] for x in (fit.point, point)
    )
    factor = math.exp(np.median(np.abs(np.log(old / new))))
    outliers = locate(fitter.rows.start + rows)
    affects_latest = rows[-1] == magnitudes.size - 1 or fit.root_mean_squares[-1] > 1.3 * new[-1]
    if factor > _MAX_OUTLIER_EFFECT:
        warn(Data.VARIANCE_RESTS_ON_ROWS, *outliers, factor=factor)
    elif magnitudes.max() > _EXTREME_OUTLIER and affects_latest:
        warn(Data.FORECASTS_REST_ON_ROWS, *outliers, size=magnitudes.max())
    return factor > _MAX_OUTLIER_EFFECT


def _warn_if_time_of_day_pattern(residuals: Floats, clock: Floats) -> None:
    """Warn if the residuals are significantly larger at some minute or hour of the day.

    ``residuals`` have unit variance, and ``clock`` has each one's minute of the day.
    """
    known = ~np.isnan(residuals)
    squares = residuals[known] ** 2
    minutes = clock[known].astype(np.int64)
    logs = np.log(squares + 0.1)
    for width in (1, 60):
        slots = minutes // width
        counts = np.maximum(np.bincount(slots), 1)
        rms = np.sqrt(np.bincount(slots, squares) / counts)
        z_scores = np.bincount(slots, logs - logs.mean()) / (logs.std() * np.sqrt(counts))
        worst = int(np.argmax(np.where(z_scores > 5, rms, 0.0)))
        if z_scores[worst] > 5 and rms[worst] > _MAX_TIME_OF_DAY_EFFECT:
            hour, minute = divmod(worst * width, 60)
            warn(Misfit.TIME_OF_DAY, hour=hour, minute=minute, factor=rms[worst])
            return


def warn_if_leaked(timeline: Floats, measures: Sequence[str]) -> None:
    """Warn of a volatility measure that predicts the next return so well that it must look ahead.

    ``timeline`` has one row per period, oldest first, with the returns in column 0. ``measures``
    names the columns that follow.
    """
    if not measures:
        return
    abs_returns = _standardised_ranks(np.abs(timeline[:, 0] - np.nanmedian(timeline[:, 0])))
    for name, values in zip(measures, timeline[:, 1:].T, strict=False):
        if _has_leaked(_standardised_ranks(np.where(values > 0, values, np.nan)), abs_returns):
            warn(Data.LEAKED_MEASURE, measure=name)


def _has_leaked(measure: Floats, abs_returns: Floats) -> bool:
    """Return whether a volatility measure seems to contain the next day's absolute return.

    Both arguments are standardised ranks. Without look-ahead, a surprise in the measure correlates
    about as much with the next absolute return as with the two after that.
    """
    rows = np.arange(_LAGS, measure.size - 3)
    rows = rows[~np.isnan(measure[rows] + abs_returns[rows + 1])]
    if rows.size < _MIN_OBSERVATIONS_FOR_LEAK:
        return False
    nearby = np.nan_to_num(abs_returns[rows + np.arange(-1, 4)[:, None]])
    previous, same_day, following, second, third = nearby
    surprises = _surprises(measure, rows)
    if not _correlates_more(surprises, following, (second + third) / 2):
        return False
    # Volatility that decays within a day or two gives that pattern too. But the measure then
    # correlates most with the same day's return, and equally with the previous and the next.
    if surprises @ following > surprises @ same_day:
        return True
    return _correlates_more(measure[rows], following, previous)


def _correlates_more(x: Floats, first: Floats, second: Floats) -> bool:
    """Return whether x correlates significantly more with ``first`` than with ``second``.

    All three must be standardised.
    """
    products = x * (first - second)
    margin = SIGNIFICANT_Z * products.std() / math.sqrt(x.size)
    return bool(products.mean() > max(_MIN_CORRELATION_GAP, margin))


def _surprises(x: Floats, rows: Ints) -> Floats:
    """Return the standardised residuals of an autoregression of x, at the positions ``rows``."""
    lags = np.nan_to_num(x[rows[:, None] - np.arange(1, _LAGS + 1)])
    residuals = x[rows] - lags @ np.linalg.lstsq(lags, x[rows], rcond=None)[0]
    return (residuals - residuals.mean()) / max(residuals.std(), 1e-6)


def _standardised_ranks(values: Floats) -> Floats:
    """Return ranks with a mean of 0 and a variance of 1, and NaN where a value is missing."""
    known = ~np.isnan(values)
    uniforms = (stats.rankdata(values[known]) - 0.5) / np.count_nonzero(known)
    out = np.full(values.size, np.nan)
    out[known] = math.sqrt(12) * (uniforms - 0.5)
    return out
