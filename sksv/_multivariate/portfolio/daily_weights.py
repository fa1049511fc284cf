"""``daily_weights``: from dated trading decisions to a portfolio's weights on each day."""

from dataclasses import replace
from typing import Any

import numpy as np

from sksv._data.columns import Columns
from sksv._data.containers import check_magnitude, is_from
from sksv._data.dates import Dates
from sksv._data.layout import find_layout
from sksv._data.reader import read_panel
from sksv._data.results import as_transformed
from sksv._data.table import InputTable
from sksv._data.weights import weight_table
from sksv._multivariate.base.book import RETURN_TYPES, check_fractions, unit_gains
from sksv._multivariate.base.moments import nanmean
from sksv._utils import arguments
from sksv._utils.findings import show_date, warn
from sksv._utils.messages import History, Usage
from sksv._utils.statistics import nan_median
from sksv._utils.typing import DataFrame, Floats, Ints, PolarsFrame

_MAX_LEVERAGE = 50.0


def daily_weights(
    targets: Any, X: Any, *, drift: bool = True, at: str = "open", returns: str = "log"
) -> DataFrame | PolarsFrame:
    """Turn dated decisions into a row of weights for each row of X.

    A decision dated ``d`` is traded at the last close on or before ``d``, so it holds from the
    first row after ``d``. With a row a day, its time of day does not count. What is not
    invested is cash, without interest, and trades cost nothing.

    Parameters
    ----------
    targets : DataFrame
        A row of weights for each decision, with its date. They are shares of capital, negative
        for shorts. An asset that a decision leaves out, or gives as NaN, is not held.
    X : DataFrame of shape (n, n_assets)
        A column of returns for each asset, with dates. A missing return counts as 0.
    drift : bool, default=True
        Let the weights drift with the returns between trades. Otherwise the portfolio is
        rebalanced to the target on each row.
    at : {"open", "close"}, default="open"
        "open" gives the weights going into each row, which is what every method here takes.
        "close" gives them after each row's return and trade, so that the last row is tomorrow's
        portfolio. It leaves out any decision that is dated on a later trading day, and cannot know
        that a coming weekday is a holiday: date such a decision on the last row.
    returns : {"log", "simple", "changes"}, default="log"
        What X holds. With "changes" in prices or yields, weights are holdings, and do not drift.

    Returns
    -------
    DataFrame of shape (n, n_assets)
        A pandas or polars frame, like X, with its rows and its dates, as the index or as a further
        column. Before the first trade, all weights are 0.

    Examples
    --------
    >>> import pandas as pd
    >>> from sksv import daily_weights
    >>> X = pd.DataFrame({"A": [0.01, 0.04, 0.0]}, pd.bdate_range("2024-03-01", periods=3))
    >>> targets = pd.DataFrame({"A": [0.5]}, pd.to_datetime(["2024-03-02"]))  # a Saturday
    >>> daily_weights(targets, X, returns="simple")["A"].round(2).tolist()
    [0.0, 0.5, 0.51]
    """
    drift = arguments.flag("drift", drift)
    arguments.choice("at", at, ("open", "close"))
    arguments.choice("returns", returns, RETURN_TYPES)
    table = read_panel(X)
    layout = find_layout(table, Columns(), "FactorSV")
    if layout.width != len(layout.assets):
        raise ValueError("X has several columns for an asset. Pass only the returns.")
    decisions, _ = weight_table(targets, layout.assets, range(layout.width), "targets")
    _check_not_periods(targets, X)
    rows = table.in_order()
    decisions = decisions.in_order()
    firsts = _first_rows(decisions, rows)
    chosen = np.nan_to_num(decisions.matrix)
    if drift and returns != "changes":
        _warn_if_drift_is_lost(decisions.take(firsts == 0), rows)
        if (size := np.abs(chosen).sum(axis=1).max()) > _MAX_LEVERAGE:
            warn(Usage.TARGETS_ARE_LARGE, size=size)
    _warn_if_mostly_blank(decisions.matrix)
    gains = _gains(rows, chosen.any(axis=0), returns)
    weights = np.zeros((len(rows) + 1, layout.width))  # one more, for the row after X
    for target, first, end in zip(chosen, firsts, [*firsts[1:], len(weights)], strict=True):
        if returns == "changes":
            weights[first:end] = target
        elif first < end:
            held = _weights_between_trades(
                target, gains[first:end], drift, rows.take(slice(first, end))
            )
            weights[first:end] = held[: len(weights[first:end])]
    values = (weights[:-1] if at == "open" else weights[1:])[np.argsort(table.order)]
    return as_transformed(replace(table, has_steps=False), values, layout.assets, X)


def _check_not_periods(targets: Any, X: Any) -> None:
    """Raise if targets are indexed by periods, such as months, so that their dates are unclear.

    Daily periods are accepted, and so are periods of the same kind as the index of X.
    """
    kind = str(targets.index.dtype) if is_from("pandas", targets) else ""
    is_shared = is_from("pandas", X) and kind == str(X.index.dtype)
    if kind.startswith("period") and kind != "period[D]" and not is_shared:
        raise ValueError(
            "targets is indexed by periods, so a decision could be at the start of one or at its "
            "end. Say which, as with targets.to_timestamp(how='end')."
        )


def _dates_of(table: InputTable, name: str) -> Dates:
    """Return a table's dates, or raise if it has none. ``name`` is the argument's name."""
    if table.dates is None:
        raise ValueError(
            f"{name} has no dates, and decisions are placed by date. Pass a pandas frame with "
            "dates as its index, or any frame with a column of them."
        )
    return table.dates


def _first_rows(decisions: InputTable, rows: InputTable) -> Ints:
    """Return, for each decision, the index of the first row of X on which its weights hold.

    ``len(rows)`` stands for the period after X, and a larger index for a later one.
    """
    made = _dates_of(decisions, "targets")
    closes = _dates_of(rows, "X")
    days_made = made.local.astype("M8[D]")
    days = closes.local.astype("M8[D]")
    is_intraday = (days[1:] == days[:-1]).any()
    # A date without a time covers its whole day, unless rows are stamped at midnight too.
    are_dates = (made.local == days_made).all()
    if is_intraday and (not are_dates or (closes.local == days).any()):
        if are_dates:
            warn(Usage.DECIDED_AT_MIDNIGHT)
        times, times_made = closes.comparable_times(made)
        return np.searchsorted(times, times_made, "right") + (times_made > times[-1])
    is_later = days_made >= rows.calendar.next_trading_day()
    return np.searchsorted(days, days_made, "right") + is_later


def _warn_if_drift_is_lost(earlier: InputTable, rows: InputTable) -> None:
    """Warn if the opening positions were taken well before X, so that their drift is unknown.

    ``earlier`` has the decisions that precede the first of ``rows``.
    """
    if len(earlier) and np.nan_to_num(earlier.matrix[-1]).any():
        date = _dates_of(earlier, "targets").local[-1]
        first = _dates_of(rows, "X").local[0]
        if rows.calendar.lenient().is_gap(date, first, 0):
            warn(History.DRIFT_IS_LOST, date=date, first=first)


def _warn_if_mostly_blank(targets: Floats) -> None:
    """Warn if most decisions are only NaN and 0: that sells all, but may be meant as no trade.

    Blank decisions before the first position are harmless, and do not count.
    """
    is_blank = np.array([np.isnan(row).any() and not np.nan_to_num(row).any() for row in targets])
    later = is_blank[is_blank.argmin() :]
    if later.size > 5 and later.mean() > 0.75:
        warn(Usage.TARGETS_ARE_BLANK)


def _gains(rows: InputTable, is_held: Any, returns: str) -> Floats:
    """Return the P&L of a unit of weight, rows by assets: 0 if missing, or if never held.

    ``is_held`` flags the assets that are ever held, and ``returns`` is "log", "simple" or
    "changes". Raise if the returns look like the wrong units.
    """
    check_magnitude(rows.matrix[:, is_held], "X", rows.index)
    # Drifting weights compound the returns, so simple ones must be fractions too.
    check_fractions(returns, nan_median(nanmean(np.abs(rows.matrix[:, is_held]))), compounds=True)
    return np.where(is_held, np.nan_to_num(unit_gains(rows.matrix, returns)), 0.0)


def _weights_between_trades(target: Floats, gains: Floats, drift: bool, rows: InputTable) -> Floats:
    """Return the weights after a trade to ``target``: before each row, and after the last.

    ``gains`` are the assets' simple returns on ``rows``. With ``drift``, the weights move with
    those returns, and otherwise they stay at ``target``. Raise if the capital is wiped out.
    """
    if drift:
        values = target * np.vstack([np.ones(target.size), 1 + gains]).cumprod(axis=0)
        capital = 1 + (values - target).sum(axis=1)
    else:
        values = np.tile(target, (len(gains) + 1, 1))
        capital = np.append(1.0, 1 + gains @ target)
    if (capital <= 0).any():
        date = _dates_of(rows, "X").local[(capital <= 0).argmax() - 1]
        raise ValueError(
            f"The portfolio's capital is gone at the close of {show_date(date)}, so it has no "
            "weights from then on. Check that targets are shares of capital, as fractions, and "
            "that X holds what returns= says. For holdings, pass returns='changes'."
        )
    return values / capital[:, None] if drift else values
