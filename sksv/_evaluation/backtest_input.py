"""Interprets a backtest's input: its alpha, its horizon, and whether the returns overlap.

Whether the returns are already multi-period returns is read from an argument, from labels, or from
the returns themselves. The forecasts are under test, so their values can cause a warning but never
decide.
"""

import math
from enum import Enum
from typing import Any

import numpy as np
from scipy import special

from sksv._data.columns import SeriesTable
from sksv._data.marks import is_thinned, marked_columns, marks_of
from sksv._data.reader import read_series, read_table
from sksv._model.filtering.residual_tests import autocorrelations
from sksv._utils import arguments
from sksv._utils.findings import warn
from sksv._utils.messages import Usage
from sksv._utils.typing import Floats

_FEWEST_PAIRS = 20  # of consecutive returns, to estimate an autocorrelation


def alpha_of(forecast: Any) -> float | None:
    """Return a forecast's tail probability from its column name or its metadata, or else None.

    Forecasts for a list of alphas have those alphas as column names.
    """
    name = _name_of(forecast)
    for part in name if isinstance(name, tuple) else (name,):
        if isinstance(part, float) and 0 < part <= 0.5:
            return float(part)
    return marks_of(forecast).get("alpha")


def marked_horizon_of_returns(returns: Any) -> int:
    """Return the horizon of ``walk_forward``'s ``realized`` column, and 1 for any other returns."""
    # A column that the user adds to walk_forward's frame inherits the frame's marks.
    is_realized = _name_of(returns) in ("realized", None)
    return marks_of(returns).get("horizon", 1) if is_realized else 1


def read_returns(returns: Any, forecast: Any) -> SeriesTable:
    """Read one series of realized returns.

    If ``forecast`` is from ``walk_forward``, ``returns`` may also have the measures, market and
    regressors of that call.
    """
    columns = marked_columns(forecast)
    table = read_table(returns, "returns", known=columns.extras)
    if columns.extras and table.split_any_steps("returns").matrix.shape[1] > 1:
        return read_series(table, "returns", columns)
    n_rows, n_columns = table.matrix.shape
    if n_rows > 1 and n_columns > 2:
        raise ValueError(
            f"returns has {n_columns} columns, which looks like several assets. Pass the column "
            "that was forecast or, for a portfolio, sksv.Portfolio(weights).realized(X)."
        )
    return read_series(table, "returns")


def _name_of(values: Any) -> Any:
    """Return the name of a Series, or of a frame's last column, which may follow a step column."""
    columns = list(getattr(values, "columns", ()))
    return columns[-1] if columns else getattr(values, "name", None)


class ReturnKind(Enum):
    """What the returns of a backtest are: one-period, or multi-period with or without overlap."""

    SINGLE = "one-period returns"
    OVERLAPPING = "overlapping multi-period returns"
    SEPARATE = "multi-period returns that do not overlap"


def backtest_horizon(returns: Any, var: Any, given: Any) -> int:
    """Return the user's horizon ``given``, or else the one that ``var`` or ``returns`` records.

    Raise an error if that horizon is above 1 and either of them records another above 1.
    """
    marked = {"var": marks_of(var).get("horizon", 1), "returns": marked_horizon_of_returns(returns)}
    wanted = max(marked.values()) if given is None else given
    horizon = arguments.whole("horizon", wanted, 1, other="None")
    for name, recorded in marked.items():
        if recorded not in (1, horizon) and horizon > 1:
            raise ValueError(
                f"horizon={horizon}, but {name} was forecast for horizon={recorded}. Leave it "
                "out, and pass the returns and the forecasts of the same walk_forward call."
            )
    return horizon


def infer_return_kind(
    series: SeriesTable, marked: bool, var: Any, horizon: int, summed: Any
) -> tuple[ReturnKind, bool]:
    """Return what kind of returns ``series`` has, and whether that is an unconfirmed default.

    ``marked`` says that the returns' metadata record a horizon above 1. ``var`` is the VaR forecast
    for ``horizon`` periods. ``summed`` is the user's statement of whether the returns are
    overlapping multi-period returns, and decides unless it is None. The default is one-period
    returns.
    """
    if summed is not None:
        are_summed = arguments.flag("summed", summed)
        return ReturnKind.OVERLAPPING if are_summed else ReturnKind.SINGLE, False
    returns = series.timeline()[:, 0]
    if horizon == 1:
        if not marked and _look_overlapping(returns, 3):
            warn(Usage.MAY_OVERLAP)
        return ReturnKind.SINGLE, False
    gaps = np.diff(np.flatnonzero(~np.isnan(returns)))
    if gaps.size and gaps.min() >= horizon:  # no window of single returns would be complete
        return ReturnKind.SEPARATE, False
    if is_thinned(var, horizon, len(series)):
        return ReturnKind.SEPARATE, False
    if marked:
        are_separate = (
            horizon > 3 and _count_usable_pairs(returns) and autocorrelations(returns, 1)[0] <= 0.3
        )
        return ReturnKind.SEPARATE if are_separate else ReturnKind.OVERLAPPING, False
    if _look_overlapping(returns, horizon):
        return _reading_of_correlated(returns, horizon), False
    if series.calendar.has_a_row_every(horizon):
        doubt = f"The dates of returns are {horizon} days apart"
        return _assume_and_warn(ReturnKind.SEPARATE, doubt), False
    return ReturnKind.SINGLE, True


def returns_to_test(
    returns: Floats, reading: ReturnKind, horizon: int
) -> tuple[Floats, int, list[str]]:
    """Return the realized ``horizon``-period returns, the stride between tested ones, and notes.

    ``reading`` says what kind ``returns`` are: one-period returns are summed. The stride is
    ``horizon`` if the resulting returns overlap, and 1 otherwise.
    """
    if horizon == 1:
        return returns, 1, []
    if reading is ReturnKind.SEPARATE:
        note = f"The returns were taken as {horizon}-period returns that do not overlap."
        return returns, 1, [note]
    how = "summed from the returns" if reading is ReturnKind.SINGLE else "taken as given"
    notes = [f"Windows of {horizon} periods, {how}. They overlap, so one in {horizon} is tested."]
    if reading is ReturnKind.SINGLE:
        returns = multi_period_returns(returns, horizon)
    return returns, horizon, notes


def multi_period_returns(returns: Floats, horizon: int) -> Floats:
    """Return the sum of each return and the next ``horizon - 1``, or NaN if any is missing."""
    padded = np.append(returns, np.full(horizon - 1, np.nan))
    return np.lib.stride_tricks.sliding_window_view(padded, horizon).sum(axis=1)


def warn_if_sized_for_one_period(returns: Floats, var: Floats, alpha: float, horizon: int) -> None:
    """Warn if a multi-period VaR has the magnitude of a VaR for a single row of ``returns``.

    Then either the VaR is far too small, or the returns are already multi-period returns.
    """
    rows = ~np.isnan(returns) & (var > 0)
    if horizon < 4 or alpha > 0.2 or not rows.any():
        return
    ratio = 1.4 * np.mean(np.abs(returns[rows]) / var[rows]) * -special.ndtri(alpha)
    if ratio > 1.1 * horizon**-0.25:
        doubt = f"var is far too small for {horizon} periods, unless returns are already summed"
        _assume_and_warn(ReturnKind.SINGLE, doubt)


def _assume_and_warn(reading: ReturnKind, doubt: str) -> ReturnKind:
    """Warn that the kind of the returns is in ``doubt``, and return the assumed ``reading``."""
    warn(Usage.READING_IS_UNSURE, name=doubt, reading=reading.value)
    return reading


def _count_usable_pairs(returns: Floats) -> int:
    """Count the pairs of consecutive observed returns: 0 if too few, or all returns are equal."""
    pairs = int(np.count_nonzero(~np.isnan(returns[1:] + returns[:-1])))
    return pairs if pairs >= _FEWEST_PAIRS and np.nanmin(returns) < np.nanmax(returns) else 0


def _look_overlapping(returns: Floats, horizon: int) -> bool:
    """Return whether the lag-1 autocorrelation suggests overlapping ``horizon``-period returns.

    It must be both high and statistically significant. Too few returns give False.
    """
    if not (pairs := _count_usable_pairs(returns)):
        return False
    return bool(
        autocorrelations(returns, 1)[0] > max(0.6 * (1 - 1 / horizon), 3 / math.sqrt(pairs))
    )


def _reading_of_correlated(returns: Floats, horizon: int) -> ReturnKind:
    """Classify autocorrelated returns as overlapping sums or as persistent single returns.

    Inflation and the returns of smoothed prices are persistent. A term that enters a sum leaves it
    ``horizon`` periods later, so changes of sums have an autocorrelation of -1/2 at that lag. If
    the changes show no such autocorrelation, guess and warn.
    """
    changes = np.diff(returns)
    products = changes[horizon:] * changes[:-horizon]
    products = products[~np.isnan(products)]
    if products.size and products.mean() < -0.25 * np.nanmean(changes**2):
        return ReturnKind.OVERLAPPING
    reading = ReturnKind.SINGLE if products.size > 5 * _FEWEST_PAIRS else ReturnKind.OVERLAPPING
    return _assume_and_warn(
        reading, f"returns are autocorrelated, but not as {horizon}-period returns are"
    )
