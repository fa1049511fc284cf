"""Checks of a user's realized variance and external forecasts against the returns."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.signal, a slow import, on first use
from scipy import special, stats

from sksv._model.filtering.forecasting import Tail
from sksv._utils.findings import warn
from sksv._utils.messages import Usage
from sksv._utils.typing import Floats

# The plausible range of the squared returns divided by a realized variance. A realized variance
# from open to close may miss two thirds of the squared returns.
_RATIOS = (0.25, 8.0)
_BLOCK = 20  # days over which squared returns and variances are averaged for a regression
_STRETCH = 100  # days over which the unit of a realized variance is checked
_MIN_BLOCKS = 10
_MIN_DAYS = 60
# The factors by which a forecast may be too high or too low, before a warning and an error.
_WARNING_FACTOR = 1.9
_ERROR_FACTOR = 8.0
_MAX_SCORE_GAP = 2.0  # between the mean log score and that of a fitted normal distribution
_LEAK = 0.15  # the rank correlation, beyond three standard errors, that shows look-ahead


def checked_variance_ratio(squares: Floats, measure: Floats) -> float:
    """Return the sum of the squared returns divided by that of the realized variance ``measure``.

    ``squares`` are the squared returns. Raise ValueError if the ratio shows that the two are in
    different units.
    """
    both = ~np.isnan(squares + measure)
    if not measure[both].sum() > 0:
        raise ValueError("realized is 0 or missing wherever there is a return. Check its rows.")
    ratio = float(squares[both].sum() / measure[both].sum())
    slack = math.exp(3 / math.sqrt(both.sum()))
    if not _RATIOS[0] / slack < ratio < _RATIOS[1] * slack:
        raise ValueError(
            f"realized is {1 / ratio:.3g} times the squared returns, so it is in another unit. "
            "Pass each period's variance in the units of the returns: square a volatility, undo "
            "any annualising, and divide squared percent by 10,000."
        )
    return ratio


def check_stretches(squares: Floats, measure: Floats, name: str) -> None:
    """Raise ValueError if a realized variance is far from the squared returns in any 100 days.

    That reveals a change of unit or a bad value. ``measure`` is the realized variance, ``squares``
    are the squared returns, and ``name`` names the returns in the message.
    """
    rows = np.flatnonzero(~np.isnan(squares + measure))
    if rows.size < _STRETCH:
        return
    for stretch in np.array_split(rows, rows.size // _STRETCH):
        ratio = measure[stretch].sum() / max(squares[stretch].sum(), 1e-300)
        if not 0.3 / _RATIOS[1] < ratio < 3 / _RATIOS[0]:
            raise ValueError(
                f"realized is {ratio:.3g} times the squared returns from step {stretch[0]:,} to "
                f"{stretch[-1]:,} of {name}, so there it is in another unit, or has a bad value. "
                "Correct that, or set it to NaN."
            )


def warn_if_volatility(squares: Floats, measure: Floats) -> None:
    """Warn if ``measure``, a supposed realized variance, looks like a volatility.

    The level need not show this, but in logs a volatility varies half as much as the squared
    returns ``squares``.
    """
    slope, error = _log_log_slope(squares, measure)
    if slope > max(1.5, 1.2 + 2 * error):
        warn(Usage.MAY_BE_A_VOLATILITY, slope=1 / slope)


def _log_log_slope(squares: Floats, variances: Floats) -> tuple[float, float]:
    """Return the slope of log squared returns on log variances, and the slope's standard error.

    Both series are first averaged over blocks of days. With too few blocks, or nearly constant
    variances, both results are NaN.
    """
    both = ~np.isnan(squares + variances)
    count = both.sum() // _BLOCK
    blocks = np.array([variances, squares])[:, both][:, : count * _BLOCK].reshape(2, count, _BLOCK)
    means = blocks.mean(axis=2)
    logs = np.log(means[:, (means > 0).all(axis=0)])
    if logs.shape[1] < _MIN_BLOCKS or np.ptp(logs[0]) < 0.01:
        return math.nan, math.nan
    line = stats.linregress(*logs)
    return line.slope, line.stderr


class Outcomes(NamedTuple):
    """The realized values in the test period, against which external forecasts are checked."""

    returns: Floats
    sums: Floats  # the multi-day returns over the horizon, starting on each day
    measure: Floats | None  # each day's realized variance


def check_forecasts(
    columns: Mapping[str, Floats], outcomes: Outcomes, tail: Tail, horizon: int, name: str
) -> None:
    """Check external forecasts for a wrong sign, a wrong unit and look-ahead.

    Raise ValueError for a clear error, and warn of a likely one. ``columns`` has the forecasts,
    under names such as "volatility" and "value_at_risk". ``tail`` has the alpha and the side of the
    risk forecasts. ``name`` names the forecasts in messages.
    """
    returns, sums, measure = outcomes
    mean = np.nan_to_num(columns.get("mean", 0.0))
    errors = sums - mean
    # The volatility that each column implies if returns are normal.
    volatilities = {"volatility": columns["volatility"]} if "volatility" in columns else {}
    z = -special.ndtri(tail.alpha)
    normal_risks = {"value_at_risk": z, "expected_shortfall": stats.norm.pdf(z) / tail.alpha}
    if tail.alpha <= 0.25:
        risks = {key: x for key, x in normal_risks.items() if key in columns}
        volatilities |= {key: (columns[key] + tail.side * mean) / x for key, x in risks.items()}
    # Without a forecast mean, scaled one-day returns estimate multi-day volatility with less noise.
    realized = errors if "mean" in columns else math.sqrt(horizon) * returns
    for column, implied in volatilities.items():
        _check_scale(implied, realized, name, column, horizon)
    if horizon == 1 and "volatility" in columns:
        slope, std_error = _log_log_slope(errors**2, columns["volatility"] ** 2)
        if slope < min(0.6, 0.7 - 2 * std_error):
            warn(Usage.MAY_BE_A_VARIANCE, name=name)
    is_scored = ~np.isnan(errors)
    var, es = (columns.get(key, np.nan) for key in normal_risks)
    if (is_scored & (es <= var) & (var != 0)).any():
        raise ValueError(
            f"The expected_shortfall of {name} must exceed its value_at_risk on every row. Give "
            "both as positive losses, at the alpha of the comparison."
        )
    shocks = [returns - mean / horizon, *([] if measure is None else [np.sqrt(measure)])]
    if any(_looks_ahead(implied, x, horizon) for implied in volatilities.values() for x in shocks):
        warn(Usage.FORECAST_HAS_SEEN_ITS_ROW, name=name)
    if "log_score" in columns:
        _warn_if_score_is_off_scale(columns["log_score"], errors, name)


def _warn_if_score_is_off_scale(scores: Floats, errors: Floats, name: str) -> None:
    """Warn if the mean log score is far from that of a normal distribution fitted to ``errors``.

    ``errors`` are the returns less their forecast mean.
    """
    both = ~np.isnan(scores + errors) & (errors != 0)
    if both.any():
        gap = scores[both].mean() + np.log(2 * np.pi * np.e * np.mean(errors[both] ** 2)) / 2
        if abs(gap) > _MAX_SCORE_GAP:
            warn(Usage.SCORE_IS_OFF_SCALE, name=name, gap=gap)


def _check_scale(
    volatilities: Floats, errors: Floats, name: str, column: str, horizon: int
) -> None:
    """Raise or warn if forecast volatilities are not positive, or far from the errors' magnitude.

    ``errors`` are the returns less their forecast mean. ``column`` names the forecast that implies
    ``volatilities``, and ``name`` its model.
    """
    both = ~np.isnan(volatilities + errors) & (errors != 0)
    if not both.any():
        return
    is_bad = volatilities[both] <= 0
    if is_bad.any() if column == "volatility" else is_bad.mean() > 0.5:
        raise ValueError(
            f"The {column} of {name} must be positive. Give a loss as a positive number, and NaN "
            "where there is no forecast."
        )
    factor = float(np.mean(np.abs(volatilities[both])) / (1.3 * np.mean(np.abs(errors[both]))))
    distance = abs(math.log(factor)) - math.sqrt(horizon / both.sum())  # less sampling error
    if distance > math.log(_ERROR_FACTOR):
        raise ValueError(
            f"The {column} of {name} is {factor:.3g} times what the returns call for, so it is in "
            "another unit. Pass it in the units of the returns: no variance, no percent for "
            "fractions, and not annualised."
        )
    if distance > math.log(_WARNING_FACTOR):
        warn(Usage.FORECAST_IS_OFF_SCALE, name=name, column=column, factor=factor, horizon=horizon)


def _looks_ahead(volatilities: Floats, returns: Floats, horizon: int) -> bool:
    """Return whether volatility forecasts seem to use the returns that they are forecasting.

    The evidence is that their changes correlate more with the absolute return on the first or the
    last day of the horizon than with that on the day before.
    """
    valid = (volatilities > 0) & ~np.isnan(returns)
    if valid.sum() < _MIN_DAYS + horizon:
        return False
    magnitudes = np.abs(returns[valid])
    recent_mean = scipy.signal.lfilter(
        [0.05], [1.0, -0.95], np.append(20 * magnitudes.mean(), magnitudes)
    )[:-1]
    surprises = magnitudes / np.maximum(recent_mean, 1e-300)
    changes = np.diff(np.log(volatilities[valid]))[: magnitudes.size - horizon]
    if not (np.ptp(changes) > 0 and np.ptp(surprises) > 0):
        return False
    before, first, last = (
        stats.spearmanr(changes, surprises[lag : lag + changes.size]).statistic
        for lag in (0, 1, horizon)
    )
    return bool(max(first, last) > _LEAK + max(before, 3 / math.sqrt(changes.size)))
