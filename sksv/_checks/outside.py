"""Checks of a realized variance, and of forecasts that were made elsewhere, against the returns."""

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

# The squared returns over a measure. One from open to close may miss two thirds of them.
_RATIOS = (0.25, 8.0)
_BLOCK = 20  # rows whose mean square is held against the measure's mean
_STRETCH = 100  # rows over which its unit is checked
_ENOUGH_BLOCKS = 10
_ENOUGH_ROWS = 60
# How far off a forecast's size may be, before a warning and before an error.
_DOUBTFUL = 1.9
_ABSURD = 8.0
_LARGEST_GAP = 2.0  # of a mean log score
_LEAK = 0.15  # a rank correlation, beyond three standard errors


def checked_ratio(squares: Floats, measure: Floats) -> float:
    """Return the squared returns over a realized variance. Refuse one in another unit."""
    both = ~np.isnan(squares + measure)
    if not measure[both].sum() > 0:
        raise ValueError("realized is 0 or missing wherever there is a return. Check its rows.")
    ratio = float(squares[both].sum() / measure[both].sum())
    slack = math.exp(3 / math.sqrt(both.sum()))
    if not _RATIOS[0] / slack < ratio < _RATIOS[1] * slack:
        raise ValueError(
            f"realized is {1 / ratio:.3g} times the squared returns, so it is in another unit. "
            "Pass each row's variance in the units of the returns: square a volatility, undo any "
            "annualising, and divide squared percent by 10,000."
        )
    return ratio


def check_stretches(squares: Floats, measure: Floats, name: str) -> None:
    """Refuse a realized variance whose unit changes, or that has an absurd value."""
    rows = np.flatnonzero(~np.isnan(squares + measure))
    for own in np.array_split(rows, rows.size // _STRETCH) if rows.size >= _STRETCH else []:
        ratio = measure[own].sum() / max(squares[own].sum(), 1e-300)
        if not 0.3 / _RATIOS[1] < ratio < 3 / _RATIOS[0]:
            raise ValueError(
                f"realized is {ratio:.3g} times the squared returns from step {own[0]:,} to "
                f"{own[-1]:,} of {name}, so there it is in another unit, or has a bad value. "
                "Correct that, or set it to NaN."
            )


def warn_if_volatility(squares: Floats, measure: Floats) -> None:
    """Warn of a volatility, whose size need not give it away: in logs, it moves half as much."""
    slope, error = _slope(squares, measure)
    if slope > max(1.5, 1.2 + 2 * error):
        warn(Usage.MAY_BE_A_VOLATILITY, slope=1 / slope)


def _slope(squares: Floats, variances: Floats) -> tuple[float, float]:
    """Regress the squares' log means over blocks on the variances'. Also return its error."""
    both = ~np.isnan(squares + variances)
    count = both.sum() // _BLOCK
    blocks = np.array([variances, squares])[:, both][:, : count * _BLOCK].reshape(2, count, _BLOCK)
    means = blocks.mean(axis=2)
    logs = np.log(means[:, (means > 0).all(axis=0)])
    if logs.shape[1] < _ENOUGH_BLOCKS or np.ptp(logs[0]) < 0.01:
        return math.nan, math.nan
    line = stats.linregress(*logs)
    return line.slope, line.stderr


class Outcomes(NamedTuple):
    """What happened on the test rows."""

    returns: Floats
    sums: Floats  # over the horizon
    measure: Floats | None  # each row's realized variance


def check_forecasts(
    columns: Mapping[str, Floats], outcomes: Outcomes, tail: Tail, horizon: int, name: str
) -> None:
    """``columns`` are some of a walk's."""
    returns, sums, measure = outcomes
    mean = np.nan_to_num(columns.get("mean", 0.0))
    gaps = sums - mean
    deviations = {"volatility": columns["volatility"]} if "volatility" in columns else {}
    score = -special.ndtri(tail.alpha)
    of_normal = {"value_at_risk": score, "expected_shortfall": stats.norm.pdf(score) / tail.alpha}
    if tail.alpha <= 0.25:
        risks = {key: x for key, x in of_normal.items() if key in columns}
        deviations |= {key: (columns[key] + tail.side * mean) / x for key, x in risks.items()}
    # Unless the mean moves, single returns give the size of their sums with less noise.
    sizes = gaps if "mean" in columns else math.sqrt(horizon) * returns
    for column, own in deviations.items():
        _check_size(own, sizes, name, column, horizon)
    if horizon == 1 and "volatility" in columns:
        slope, error = _slope(gaps**2, columns["volatility"] ** 2)
        if slope < min(0.6, 0.7 - 2 * error):
            warn(Usage.MAY_BE_A_VARIANCE, name=name)
    is_scored = ~np.isnan(gaps)
    var, es = (columns.get(key, np.nan) for key in of_normal)
    if (is_scored & (es <= var) & (var != 0)).any():
        raise ValueError(
            f"The expected_shortfall of {name} must exceed its value_at_risk on every row. Give "
            "both as positive losses, at the race's alpha."
        )
    moves = [returns - mean / horizon, *([] if measure is None else [np.sqrt(measure)])]
    if any(_has_seen(own, x, horizon) for own in deviations.values() for x in moves):
        warn(Usage.FORECAST_HAS_SEEN_ITS_ROW, name=name)
    if "log_score" in columns:
        _check_score(columns["log_score"], gaps, name)


def _check_score(scores: Floats, gaps: Floats, name: str) -> None:
    both = ~np.isnan(scores + gaps) & (gaps != 0)
    if both.any():
        gap = scores[both].mean() + np.log(2 * np.pi * np.e * np.mean(gaps[both] ** 2)) / 2
        if abs(gap) > _LARGEST_GAP:
            warn(Usage.SCORE_IS_OFF_SCALE, name=name, gap=gap)


def _check_size(deviations: Floats, gaps: Floats, name: str, column: str, horizon: int) -> None:
    both = ~np.isnan(deviations + gaps) & (gaps != 0)
    if not both.any():
        return
    is_bad = deviations[both] <= 0
    if is_bad.any() if column == "volatility" else is_bad.mean() > 0.5:
        raise ValueError(
            f"The {column} of {name} must be positive. Give a loss as a positive number, and NaN "
            "where there is no forecast."
        )
    factor = float(np.mean(np.abs(deviations[both])) / (1.3 * np.mean(np.abs(gaps[both]))))
    distance = abs(math.log(factor)) - math.sqrt(horizon / both.sum())  # less its noise
    if distance > math.log(_ABSURD):
        raise ValueError(
            f"The {column} of {name} is {factor:.3g} times what the returns call for, so it is in "
            "another unit. Pass it in the units of the returns: no variance, no percent for "
            "fractions, and not annualised."
        )
    if distance > math.log(_DOUBTFUL):
        warn(Usage.FORECAST_IS_OFF_SCALE, name=name, column=column, factor=factor, horizon=horizon)


def _has_seen(deviations: Floats, returns: Floats, horizon: int) -> bool:
    """Tell a forecast whose changes follow the returns to come, more than the one before."""
    kept = (deviations > 0) & ~np.isnan(returns)
    if kept.sum() < _ENOUGH_ROWS + horizon:
        return False
    sizes = np.abs(returns[kept])
    usual = scipy.signal.lfilter([0.05], [1.0, -0.95], np.append(20 * sizes.mean(), sizes))[:-1]
    surprises = sizes / np.maximum(usual, 1e-300)
    changes = np.diff(np.log(deviations[kept]))[: sizes.size - horizon]
    if not (np.ptp(changes) > 0 and np.ptp(surprises) > 0):
        return False
    before, own, last = (
        stats.spearmanr(changes, surprises[lag : lag + changes.size]).statistic
        for lag in (0, 1, horizon)
    )
    return bool(max(own, last) > _LEAK + max(before, 3 / math.sqrt(changes.size)))
