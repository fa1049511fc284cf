"""Forecasts of sums over several rows, whose windows overlap."""

import math
from typing import Any

import numpy as np
from scipy import special

from sksv._input import arguments
from sksv._process.residual_tests import autocorrelations
from sksv._typing import Floats
from sksv._warnings import warn
from sksv.exceptions import UsageWarning


def tagged(values: Floats, facts: dict[str, Any]) -> Floats:
    """Mark an array of forecasts that are not the usual kind, as ``attrs`` marks a Series."""
    if (facts["horizon"], facts["side"]) == (1, "long"):
        return values
    marks = {name: facts[name] for name in ("alpha", "side", "horizon")}
    return values.astype(np.dtype(float, metadata=marks))


def marks_of(values: Any) -> Any:
    """Return what ``walk_forward`` noted on one of its columns."""
    dtype = getattr(values, "dtype", None)
    return getattr(values, "attrs", None) or getattr(dtype, "metadata", None) or {}


def horizon_of(forecast: Any, given: Any) -> int:
    """Return the horizon that the user gave, or that ``walk_forward`` left on the forecast."""
    marked = marks_of(forecast).get("horizon")
    horizon = arguments.whole("horizon", (marked or 1) if given is None else given, 1, other="None")
    if marked not in (None, 1, horizon) and horizon > 1:
        raise ValueError(
            f"horizon={horizon}, but var was forecast for horizon={marked}. Leave it out."
        )
    return horizon


def outcomes(
    returns: Floats, marked: bool, var: Floats, alpha: float, horizon: int, summed: Any
) -> tuple[Floats, int, list[str]]:
    """Return what each forecast is held against, how many rows apart to test them, and notes."""
    if summed is None:
        summed = _overlap(returns, 3 if horizon == 1 else horizon, unless_shown=marked)
        if summed and horizon == 1:
            warn(
                "returns look like overlapping sums of several rows, and the tests take rows as "
                "independent. If they are, pass horizon=; if not, summed=False.",
                UsageWarning,
            )
        if (
            horizon > 1
            and not summed
            and (marked or _as_large_as_sums(returns, var, alpha, horizon))
        ):
            return (
                returns,
                1,
                [f"The returns were taken as sums of {horizon} rows that do not overlap."],
            )
    summed = arguments.flag("summed", summed)
    if horizon == 1:
        return returns, 1, []
    how = "taken as given" if summed else "summed from the returns"
    notes = [f"Windows of {horizon} rows, {how}. They overlap, so one in {horizon} is tested."]
    padded = np.append(returns, np.full(horizon - 1, np.nan))
    sums = (
        returns if summed else np.lib.stride_tricks.sliding_window_view(padded, horizon).sum(axis=1)
    )
    return sums, horizon, notes


def _overlap(returns: Floats, horizon: int, unless_shown: bool) -> bool:
    """Tell sums of which neighbours share all terms but one."""
    pairs = np.count_nonzero(~np.isnan(returns[1:] + returns[:-1]))
    if pairs < 20 or np.nanmin(returns) == np.nanmax(returns) or (unless_shown and horizon < 4):
        return unless_shown
    least = 0.3 if unless_shown else max(0.6 * (1 - 1 / horizon), 3 / math.sqrt(pairs))
    return bool(autocorrelations(returns, 1)[0] > least)


def _as_large_as_sums(returns: Floats, var: Floats, alpha: float, horizon: int) -> bool:
    """Tell sums from single returns by the size that the forecasts expect."""
    rows = ~np.isnan(returns) & (var > 0)
    if horizon < 4 or alpha > 0.2 or not rows.any():
        return False
    size = 1.4 * np.mean(np.abs(returns[rows]) / var[rows]) * -special.ndtri(alpha)
    return bool(size > 1.1 * horizon**-0.25)
