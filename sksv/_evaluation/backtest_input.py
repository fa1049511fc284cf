"""What the columns of a backtest are: their level, side and horizon, and whether sums overlap.

Whether the returns are sums already is read from an argument, from labels, or from the returns
themselves. The forecasts are on trial, so their values can raise a doubt and never settle one.
"""

import math
from enum import Enum
from typing import Any

import numpy as np
from scipy import special

from sksv._data.columns import Rows
from sksv._data.marks import is_thinned, marked_columns, marks_of
from sksv._data.reader import read, read_table
from sksv._model.filtering.filtering import autocorrelations
from sksv._utils import arguments
from sksv._utils.findings import warn
from sksv._utils.messages import Usage
from sksv._utils.typing import Floats

_FEWEST_PAIRS = 20


def alpha_of(forecast: Any) -> float | None:
    """Return the level that names a column, as a list of alphas leaves it, or else its mark."""
    name = _name_of(forecast)
    for part in name if isinstance(name, tuple) else (name,):
        if isinstance(part, float) and 0 < part <= 0.5:
            return float(part)
    return marks_of(forecast).get("alpha")


def rows_summed(returns: Any) -> int:
    """Return the horizon of a walk's ``realized``, and 1 for anything else."""
    # A column that the user adds to a walk's frame gets its marks too.
    is_realized = _name_of(returns) in ("realized", None)
    return marks_of(returns).get("horizon", 1) if is_realized else 1


def read_returns(returns: Any, forecast: Any) -> Rows:
    """Read returns, which may still be beside the other columns of the forecast's walk."""
    columns = marked_columns(forecast)
    table = read_table(returns, "returns", known=columns.extras)
    if columns.extras and table.split_any_steps("returns").matrix.shape[1] > 1:
        return read(table, "returns", columns)
    n_rows, n_columns = table.matrix.shape
    if n_rows > 1 and n_columns > 2:
        raise ValueError(
            f"returns has {n_columns} columns, which looks like several assets. Pass the column "
            "that was forecast or, for a book, sksv.Portfolio(weights).realized(X)."
        )
    return read(table, "returns")


def _name_of(values: Any) -> Any:
    """Return the name of a Series, or of a frame's last column: any before it has the steps."""
    columns = list(getattr(values, "columns", ()))
    return columns[-1] if columns else getattr(values, "name", None)


class Reading(Enum):
    """What the rows of the returns are."""

    SINGLE = "single returns"
    OVERLAPPING = "overlapping sums"
    SEPARATE = "sums that do not overlap"


def horizon_of(returns: Any, var: Any, given: Any) -> int:
    """Return the horizon that the user gave, or that a result remembers."""
    marked = {"var": marks_of(var).get("horizon", 1), "returns": rows_summed(returns)}
    wanted = max(marked.values()) if given is None else given
    horizon = arguments.whole("horizon", wanted, 1, other="None")
    for name, own in marked.items():
        if own not in (1, horizon) and horizon > 1:
            raise ValueError(
                f"horizon={horizon}, but {name} was forecast for horizon={own}. Leave it out, and "
                "pass the returns and the forecasts of one walk."
            )
    return horizon


def reading_of(
    series: Rows, marked: bool, var: Any, horizon: int, summed: Any
) -> tuple[Reading, bool]:
    """Say what the returns are, and whether nothing in them speaks for or against that."""
    if summed is not None:
        return Reading.OVERLAPPING if arguments.flag("summed", summed) else Reading.SINGLE, False
    returns = series.timeline()[:, 0]
    if horizon == 1:
        if not marked and _overlap(returns, 3):
            warn(Usage.MAY_OVERLAP)
        return Reading.SINGLE, False
    gaps = np.diff(np.flatnonzero(~np.isnan(returns)))
    if gaps.size and gaps.min() >= horizon:  # no window of single returns would be complete
        return Reading.SEPARATE, False
    if is_thinned(var, horizon, len(series)):
        return Reading.SEPARATE, False
    if marked:
        apart = horizon > 3 and _usable_pairs(returns) and autocorrelations(returns, 1)[0] <= 0.3
        return Reading.SEPARATE if apart else Reading.OVERLAPPING, False
    if _overlap(returns, horizon):
        return _reading_of_correlated(returns, horizon), False
    if series.calendar.has_a_row_every(horizon):
        return _assumed(Reading.SEPARATE, f"The dates of returns are {horizon} days apart"), False
    return Reading.SINGLE, True


def outcomes(returns: Floats, reading: Reading, horizon: int) -> tuple[Floats, int, list[str]]:
    """Return what each forecast is held against, how many rows apart to test them, and notes."""
    if horizon == 1:
        return returns, 1, []
    if reading is Reading.SEPARATE:
        note = f"The returns were taken as {horizon}-period returns that do not overlap."
        return returns, 1, [note]
    how = "summed from the returns" if reading is Reading.SINGLE else "taken as given"
    notes = [f"Windows of {horizon} rows, {how}. They overlap, so one in {horizon} is tested."]
    if reading is Reading.SINGLE:
        returns = sums_ahead(returns, horizon)
    return returns, horizon, notes


def sums_ahead(returns: Floats, horizon: int) -> Floats:
    """Add to each return the next ``horizon - 1``. The sum is NaN where one of them is unknown."""
    padded = np.append(returns, np.full(horizon - 1, np.nan))
    return np.lib.stride_tricks.sliding_window_view(padded, horizon).sum(axis=1)


def warn_if_sized_for_one_row(returns: Floats, var: Floats, alpha: float, horizon: int) -> None:
    """Warn of a VaR that suits the rows as they are: it is far too small, or they are sums."""
    rows = ~np.isnan(returns) & (var > 0)
    if horizon < 4 or alpha > 0.2 or not rows.any():
        return
    size = 1.4 * np.mean(np.abs(returns[rows]) / var[rows]) * -special.ndtri(alpha)
    if size > 1.1 * horizon**-0.25:
        doubt = f"var is far too small for {horizon} rows, unless returns are sums already"
        _assumed(Reading.SINGLE, doubt)


def _assumed(reading: Reading, doubt: str) -> Reading:
    warn(Usage.READING_IS_UNSURE, name=doubt, reading=reading.value)
    return reading


def _usable_pairs(returns: Floats) -> int:
    """Count the neighbours, or return 0 if they are too few or too alike to correlate."""
    pairs = int(np.count_nonzero(~np.isnan(returns[1:] + returns[:-1])))
    return pairs if pairs >= _FEWEST_PAIRS and np.nanmin(returns) < np.nanmax(returns) else 0


def _overlap(returns: Floats, horizon: int) -> bool:
    """Tell rows as correlated as sums of which neighbours share all terms but one."""
    if not (pairs := _usable_pairs(returns)):
        return False
    return bool(
        autocorrelations(returns, 1)[0] > max(0.6 * (1 - 1 / horizon), 3 / math.sqrt(pairs))
    )


def _reading_of_correlated(returns: Floats, horizon: int) -> Reading:
    """Tell sums from persistent returns, such as inflation or those of smoothed prices.

    What enters a sum leaves it a horizon later, so its changes correlate by -1/2 at that lag.
    """
    changes = np.diff(returns)
    products = changes[horizon:] * changes[:-horizon]
    products = products[~np.isnan(products)]
    if products.size and products.mean() < -0.25 * np.nanmean(changes**2):
        return Reading.OVERLAPPING
    reading = Reading.SINGLE if products.size > 5 * _FEWEST_PAIRS else Reading.OVERLAPPING
    return _assumed(reading, f"returns are autocorrelated, but not as sums of {horizon} rows are")
