"""Whether a series can be returns, and what its zeros mean."""

import math

import numpy as np

from sksv._input.values import MAX_SIZE
from sksv._typing import Floats
from sksv._warnings import warn

_MIN_RETURNS, _FEW_RETURNS = 10, 50


def observed(y: Floats) -> Floats:
    """Drop the missing values."""
    return y[~np.isnan(y)]


def without_zeros(y: Floats, zeros: str) -> Floats:
    """Blank the zeros if they are "missing"."""
    return np.where(y == 0, np.nan, y) if zeros == "missing" else y


def prepare_fit(y: Floats, zeros: str) -> tuple[Floats, str]:
    """Refuse what cannot be fitted, warn of what is suspect, and settle ``zeros``."""
    seen = observed(y)
    if seen.size == 0:
        raise ValueError("Every value of X is missing (NaN). Check how the returns were computed.")
    check_enough(seen, "")
    if zeros == "auto":
        reason = _why_stale(seen)
        zeros = "missing" if reason else "observed"
        if reason:
            warn(
                f"Zero returns were treated as missing: {reason}, which would pass for a collapse "
                "of volatility. Pass zeros='missing' to accept this, or zeros='observed'."
            )
    if zeros == "missing":
        y = without_zeros(y, zeros)
        seen = observed(y)
        check_enough(seen, " other than zeros")
    _warn_if_not_returns(seen)
    if seen.size < _FEW_RETURNS:
        warn(
            f"X has only {seen.size} returns, too few to trust the estimates. Pass a longer series."
        )
    return y, zeros


def _warn_if_not_returns(seen: Floats) -> bool:
    """Warn of a series that is nearly always positive, and say whether it is."""
    if seen.size < 30 or np.count_nonzero(seen > 0) < 0.98 * seen.size:
        return False
    low, high = np.quantile(seen, [0.25, 0.75])
    if 0.9 < low <= 1.0 <= high < 1.1:
        warn("X lies around 1.0, like gross returns. Pass numpy.log(X), or X - 1.")
    else:
        warn("X is almost always positive, like prices. Pass returns: see sksv.LogReturns.")
    return True


def warn_if_foreign(values: Floats, scale: float, spread: float) -> None:
    """Warn of new data that cannot be returns like those of a model with this scale and spread."""
    seen = observed(values)
    sizes = np.abs(seen[seen != 0])
    if _warn_if_not_returns(seen) or sizes.size < _MIN_RETURNS:
        return
    ratio = max(np.median(sizes) / (0.7 * scale), 1e-300)
    if abs(math.log(ratio)) > max(math.log(40), 2 * spread):
        warn(
            f"These values are about {ratio:.2g} times the size that the model expects. "
            "Pass returns in the units it was fitted on (percent or fractions), and not prices."
        )


def prepare_scoring(y: Floats, zeros: str, chosen_by_fit: bool) -> Floats:
    """Apply a fitted model's way with zeros to new data, and warn if that is suspect."""
    y = without_zeros(y, zeros)
    seen = observed(y)
    many = seen.size >= _FEW_RETURNS and np.count_nonzero(seen == 0) > 0.27 * seen.size
    if chosen_by_fit and (many or _improbable_run(seen)):
        warn(
            "These returns have many zeros, as a halt or filled prices leave, but the model was "
            "fitted with zeros as observed and will read them as low volatility. "
            "Set them to NaN, or fit with zeros='missing'."
        )
    return y


def check_enough(seen: Floats, which: str, least: int = _MIN_RETURNS) -> None:
    """Refuse too few returns, or constant ones. ``which`` qualifies them in the message."""
    if seen.size < least:
        raise ValueError(
            f"X is too short: it has {seen.size} sample(s){which}, and a fit needs at least "
            f"{least} returns. A few hundred give useful estimates."
        )
    if np.ptp(seen) <= max(1e-10 * np.abs(seen).max(), 1 / MAX_SIZE):
        raise ValueError(
            f"X is constant: all its values{which} are {seen[0]:g}, so it has no volatility. "
            "Check that it is the right column."
        )


def _why_stale(seen: Floats) -> str:
    """Say why the zeros are not just returns that a price tick rounded away, if they are not."""
    count = np.count_nonzero(seen == 0)
    share = count / seen.size
    if share > 0.15:
        return f"{share:.0%} of the returns are exactly zero"
    if run := _improbable_run(seen):
        return f"{run} returns in a row are exactly zero"
    if share > 0.08 and count >= 20:
        # Rounding empties the range below one tick. Filled prices leave the small returns there.
        smallest = np.sort(np.abs(seen[seen != 0]))
        if smallest[count // 10] < 0.25 * smallest[count]:
            return f"{share:.0%} of the returns are exactly zero, more than rounding explains"
    return ""


def _improbable_run(seen: Floats) -> int:
    """Return the longest run of zeros if the other zeros do not make it plausible, or else 0."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], seen == 0, [False]])))
    runs = edges[1::2] - edges[::2]
    longest = int(runs.max(initial=0))
    if longest < 8:
        return 0
    # In a calm spell, zeros from rounding are a few times as common as on average.
    chance = min(3 * (runs.sum() - longest + 1) / (seen.size - longest + 100), 0.6)
    return longest if math.log(seen.size) + longest * math.log(chance) < math.log(1e-3) else 0
