"""Checks of a finished fit: its convergence, its bounds, its own forecasts, and leaked measures.

The limits are wide. They are to catch a wrong answer, and not to test the model.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from sksv._checks.thresholds import MEDIAN_ABS_RETURN, SIGNIFICANT_Z
from sksv._core.grid import FAST, GridRule
from sksv._model.filtering.filtering import autocorrelations
from sksv._model.fitting.fitter import Fit, Fitter
from sksv._model.fitting.space import SIGMA
from sksv._model.fitting.uncertainty import boundaries
from sksv._utils.findings import Locate, warn
from sksv._utils.messages import Convergence, Data, Misfit
from sksv._utils.typing import Floats, Ints

_GRID_ERROR = 0.1
_MANY_ZEROS = 0.02
_STRAINED = 1.005  # times the widest spread of g that a prior leaves alone
_ENOUGH_ROWS = 60
_SIZE = 1.7
_AUTOCORRELATION = 0.3
_TIME_OF_DAY = 1.6
# A row this many usual residuals out may carry the variance, if leaving it out changes this much.
_FAR = 12.0
_CARRIED = 1.15
_ABSURD = 25.0
_ROWS_FOR_A_LEAK = 100
_LAGS = 5
# A lead in correlation counts from this size on.
_LEAD = 0.1


def warn_about(fitter: Fitter, fit: Fit) -> None:
    """Warn if the fit did not converge, rests on a bound, or is bent by the user's grid."""
    stalled = not fit.converged and fit.n_iter < fitter.settings.max_iter
    prior = fit.space.prior
    spread = fit.space.unpack(fit.point).dynamics.spread
    is_held_back = prior is not None and spread > _STRAINED * prior.widest_spread
    is_drawn = fitter.runs_away(fit.space, fit.point) or (
        (stalled or is_held_back) and fitter.zero_share > _MANY_ZEROS
    )
    if is_drawn and fitter.settings.mean_terms.lags:
        warn(Convergence.DRAWN_TO_REPEATS)
    elif is_drawn:
        warn(Convergence.DRAWN_TO_ZEROS)
    elif stalled:
        warn(Convergence.STALLED)
    elif not fit.converged:
        warn(Convergence.OUT_OF_STEPS, n_steps=fit.n_iter)
    for name, cause in boundaries(fit.space, fit.point).items():
        if not _is_ordinary(name, fit):
            warn(Misfit.ON_A_BOUNDARY, name=name, cause=cause)
    if fitter.design is not None and fitter.design.constant.any():
        names = np.array(fitter.design.names)[fitter.design.constant].tolist()
        warn(Misfit.CONSTANT_REGRESSORS, name=names)
    equation = fitter.equation(fit.space.unpack(fit.point))
    # A random walk's estimate is above 1 now and then, but not by this much.
    if equation is not None and equation.largest_root > 1 + 2 / fitter.n_seen:
        warn(Misfit.EXPLOSIVE_MEAN, factor=equation.largest_root)
    # A spline has a location of its own.
    lacks_constant = not fitter.settings.fit_mean and "beta" in fit.space.names
    if (
        lacks_constant
        and fitter.mean_design
        and fitter.mean_design.need_of_constant > SIGNIFICANT_Z
    ):
        warn(Misfit.NEEDS_A_CONSTANT)
    if fitter.settings.rule != GridRule():
        _check_grid(fitter, fit)


def _is_ordinary(name: str, fit: Fit) -> bool:
    """Tell the boundaries that only the summary mentions."""
    space = fit.space
    low, _ = space.on_bounds(fit.point)
    if name == "level":  # at 0 the model is the one without a level
        return bool(fit.point[space.terms][0] == 0)
    if space.design and name in space.design.terms.recipe.episodic:  # a sound model at either end
        return True
    if name == "nu":  # tails as light as the normal's
        return bool(low[space.names.index("nu")])
    # An offset can explain all the clustering, and leave nothing to g.
    return name in ("phi", "sigma", "rho") and space.design is not None and bool(low[SIGMA])


def _check_grid(fitter: Fitter, fit: Fit) -> None:
    process = fitter.process(fit.space, fit.point)
    dynamics = process.dynamics
    grid = process.grid()
    own = fit.log_likelihood + fitter.n_seen * math.log(fitter.scale)
    error = abs(own - fitter.forecasts(fit.space, fit.point, GridRule())[0])
    off = error > _GRID_ERROR
    # A grid that bends the estimates can still agree with the integral at the bent ones.
    coarse = grid.spacing > (min(1.3 * dynamics.shock, 0.6) if off else 2 * dynamics.shock)
    if coarse:
        warn(Misfit.COARSE_GRID, spacing=grid.spacing, shock=dynamics.shock, error=error)
    if (off and not coarse) or grid.bound < 2 * dynamics.spread:
        warn(Misfit.NARROW_GRID, bound=grid.bound, spread=dynamics.spread, error=error)


def warn_if_grossly_off(fitter: Fitter, fit: Fit, clock: Floats | None, locate: Locate) -> None:
    """``clock`` has the minute of the day of each step, and ``locate`` names a step's row."""
    if fitter.n_seen < _ENOUGH_ROWS:
        return
    location_scale = fit.space.location_scale(fit.space.unpack(fit.point))
    residuals = (fitter.y - location_scale.location) / fit.deviations
    seen = residuals[~np.isnan(residuals)]
    magnitudes = np.sort(np.abs(seen[seen != 0]))
    usual = magnitudes[magnitudes.size // 2] / MEDIAN_ABS_RETURN
    tame = residuals.clip(-4 * usual, 4 * usual)
    if not _check_far_rows(fitter, fit, residuals / usual, locate):
        _check_size(seen)
    # A mean that wanders passes in part for volatility, so the returns themselves are asked too.
    plain = fitter.y.clip(-3.0, 3.0)
    lagged = max((autocorrelations(x, 1)[0] for x in (tame, plain)), key=abs)
    if abs(lagged) > max(_AUTOCORRELATION, 6 / math.sqrt(seen.size)):
        has_lags = bool(fitter.settings.mean_terms.lags)
        cure = "Add more lags" if has_lags else "Let the mean move, as with lags=3"
        warn(Misfit.AUTOCORRELATED, lagged=lagged, cure=cure)
    if clock is not None:
        _check_time_of_day(tame / math.sqrt(np.nanmean(tame**2)), clock[fitter.rows])


def _check_size(seen: Floats) -> None:
    # No single row can make forecasts seem too low, and any may excuse high ones.
    highest = math.sqrt(np.mean(seen**2))
    lowest = math.sqrt(np.mean(seen.clip(-6, 6) ** 2))
    if highest < 1 / _SIZE or lowest > _SIZE:
        warn(Misfit.SIZE_IS_OFF, factor=1 / highest)


def _check_far_rows(fitter: Fitter, fit: Fit, residuals: Floats, locate: Locate) -> bool:
    """Refit without the one or two rows that lie far out, and warn if all forecasts then move."""
    sizes = np.fmax(np.abs(residuals), 0.0)
    if sizes.max() < _FAR:
        return False
    rows = np.argsort(sizes)[:-3:-1]
    rows = np.sort(rows[sizes[rows] > max(_FAR, sizes.max() / 3)])
    if np.sum(sizes[rows] ** 2) < 0.2 * np.sum(sizes**2):
        return False
    other = fitter.without(rows)
    point = other.climb(fit.space, fit.point, tol=1e-3, max_iter=40).point
    # The same rows go through both filters, so that only the parameters differ.
    old, new = (other.forecasts(fit.space, x, accuracy=FAST)[1] for x in (fit.point, point))
    factor = math.exp(np.median(np.abs(np.log(old / new))))
    far = locate(fitter.rows.start + rows)
    latest_are_swayed = rows[-1] == sizes.size - 1 or fit.deviations[-1] > 1.3 * new[-1]
    if factor > _CARRIED:
        warn(Data.VARIANCE_RESTS_ON_ROWS, *far, factor=factor)
    elif sizes.max() > _ABSURD and latest_are_swayed:
        warn(Data.FORECASTS_REST_ON_ROWS, *far, size=sizes.max())
    return factor > _CARRIED


def _check_time_of_day(residuals: Floats, clock: Floats) -> None:
    seen = ~np.isnan(residuals)
    squares = residuals[seen] ** 2
    minutes = clock[seen].astype(np.int64)
    logs = np.log(squares + 0.1)
    for width in (1, 60):
        slots = minutes // width
        counts = np.maximum(np.bincount(slots), 1)
        sizes = np.sqrt(np.bincount(slots, squares) / counts)
        evidence = np.bincount(slots, logs - logs.mean()) / (logs.std() * np.sqrt(counts))
        worst = int(np.argmax(np.where(evidence > 5, sizes, 0.0)))
        if evidence[worst] > 5 and sizes[worst] > _TIME_OF_DAY:
            hour, minute = divmod(worst * width, 60)
            warn(Misfit.TIME_OF_DAY, hour=hour, minute=minute, factor=sizes[worst])
            return


def warn_if_leaked(timeline: Floats, measures: Sequence[str]) -> None:
    """Warn of a measure that tells far more of the next return than persistence explains."""
    if not measures:
        return
    sizes = _ranks(np.abs(timeline[:, 0] - np.nanmedian(timeline[:, 0])))
    for name, values in zip(measures, timeline[:, 1:].T, strict=False):
        if _has_leaked(_ranks(np.where(values > 0, values, np.nan)), sizes):
            warn(Data.LEAKED_MEASURE, measure=name)


def _has_leaked(x: Floats, sizes: Floats) -> bool:
    """An honest measure's news tells as much of the next return as of the two after it."""
    rows = np.arange(_LAGS, x.size - 3)
    rows = rows[~np.isnan(x[rows] + sizes[rows + 1])]
    if rows.size < _ROWS_FOR_A_LEAK:
        return False
    previous, own, following, second, third = np.nan_to_num(sizes[rows + np.arange(-1, 4)[:, None]])
    news = _news(x, rows)
    if not _leads(news, following, (second + third) / 2):
        return False
    # Volatility that dies within a row or two gives that lead too. But the measure then tells
    # most of its own row, and as much of the row before as of the next.
    return bool(news @ following > news @ own) or _leads(x[rows], following, previous)


def _leads(x: Floats, first: Floats, second: Floats) -> bool:
    """Tell whether x clearly correlates more with the first than with the second."""
    products = x * (first - second)
    return bool(products.mean() > max(_LEAD, SIGNIFICANT_Z * products.std() / math.sqrt(x.size)))


def _news(x: Floats, rows: Ints) -> Floats:
    """Return what the rows before do not tell of x, with a variance of 1."""
    lags = np.nan_to_num(x[rows[:, None] - np.arange(1, _LAGS + 1)])
    rest = x[rows] - lags @ np.linalg.lstsq(lags, x[rows], rcond=None)[0]
    return (rest - rest.mean()) / max(rest.std(), 1e-6)


def _ranks(values: Floats) -> Floats:
    """Return ranks with a mean of 0 and a variance of 1, and NaN where a value is missing."""
    seen = ~np.isnan(values)
    uniforms = (stats.rankdata(values[seen]) - 0.5) / np.count_nonzero(seen)
    out = np.full(values.size, np.nan)
    out[seen] = math.sqrt(12) * (uniforms - 0.5)
    return out
