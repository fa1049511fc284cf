"""Detection of stale prices: zero returns, or other repeated values, that mean no price change."""

import math
from typing import NamedTuple

import numpy as np

from sksv._utils.findings import warn
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Floats, Ints

_MIN_REPEATS = 8  # for a value to count as a spike
SHORTEST_SUSPECT_RUN = 8  # of consecutive zeros
# Shares of zeros among the returns.
_SUSPECT_SHARE = 0.08  # above this, a fit checks that rounding explains them
_STALE_SHARE = 0.15  # above this, a fit takes them as stale
_STALE_SHARE_AFTER_FIT = 0.27  # above this, new returns get a warning


class ZeroPolicy(NamedTuple):
    """A model's policy on zero returns: whether they count as observed or as missing."""

    policy: str  # "observed" or "missing"
    # Values that count as zeros. Demeaning, for one, moves every zero to the same other value.
    aliases: tuple[float, ...] = ()

    def flag(self, y: Floats) -> Flags:
        """Flag the returns that are zero, or equal to a value that counts as zero."""
        return _flag_zeros(y, self.aliases)

    def blank_if_missing(self, timeline: Floats) -> Floats:
        """Set the zero returns in the first column to NaN, if they count as missing.

        ``timeline`` is changed in place, and returned.
        """
        if self.policy == "missing":
            timeline[self.flag(timeline[:, 0]), 0] = np.nan
        return timeline


def settle_zeros(returns: Floats, requested: str) -> ZeroPolicy:
    """Return the policy on zero returns for a fit on these returns, which have no NaN.

    ``requested`` is "observed", "missing" or "auto". "auto" takes zeros as missing, with a warning,
    if they look like stale prices.
    """
    aliases = _zero_aliases(returns)
    reason = _why_stale(returns, aliases)
    if requested == "auto" and reason:
        warn(Data.ZEROS_ARE_MISSING, name="Repeated" if aliases else "Zero", reason=reason)
        return ZeroPolicy("missing", aliases)
    return ZeroPolicy("observed" if requested == "auto" else requested, aliases if reason else ())


def warn_if_stale(y: Floats) -> None:
    """Warn if new returns have so many zeros or repeated values that the prices look stale."""
    ordered = np.sort(y)
    if np.count_nonzero(ordered[1:] == ordered[:-1]) < SHORTEST_SUSPECT_RUN // 2:
        return  # a quick exit for the common case of hardly any repeated values
    returns = y[~np.isnan(y)]
    repeated = _flag_zeros(returns, _zero_aliases(returns))
    too_many = returns.size >= 50 and repeated.mean() > _STALE_SHARE_AFTER_FIT
    if too_many or _improbable_run_length(repeated):
        warn(Data.STALE)


def _flag_zeros(y: Floats, aliases: tuple[float, ...]) -> Flags:
    """Flag the returns that are zero, or equal to one of ``aliases``."""
    return np.isin(y, (0.0, *aliases)) if aliases else y == 0


def _zero_aliases(returns: Floats) -> tuple[float, ...]:
    """Return the non-zero values that stand for an unchanged price, the most frequent first.

    They arise when a mean or an interest rate was subtracted from zero returns.
    """
    values, counts = np.unique(returns, return_counts=True)
    indices = _cluster_of_ties(returns, values, counts) or _spikes(values, counts)
    if not indices:
        return ()
    # Returns at a daily price limit repeat too, but they lie in the tails.
    low, high = np.quantile(returns, [0.2, 0.8])
    central = [i for i in indices if low <= values[i] <= high and 0 < i < values.size - 1]
    central.sort(key=lambda i: (counts[i], values[i]), reverse=True)
    if central and counts[central[0]] <= np.count_nonzero(returns == 0):
        return ()  # a price that hops between two ticks repeats that return
    return tuple(values[central].tolist())


def _spikes(values: Floats, counts: Ints) -> list[int]:
    """Return the indices of the non-zero values that occur far more often than their neighbours.

    ``values`` are the sorted distinct returns, and ``counts`` their frequencies.
    """
    spikes = []
    for i in np.flatnonzero((counts >= _MIN_REPEATS) & (values != 0)):
        neighbours = np.concatenate([counts[max(i - 3, 0) : i], counts[i + 1 : i + 4]])
        if neighbours.size == 0:
            continue
        # Rounded returns repeat too, but so do the values beside them.
        second_largest = np.sort(neighbours)[-2:].min()
        if counts[i] > 4 * second_largest and 10 * counts[i] > counts.max():
            spikes.append(int(i))
    return spikes


def _cluster_of_ties(returns: Floats, values: Floats, counts: Ints) -> list[int]:
    """Return the indices in ``values`` of any tight cluster of repeated non-zero returns.

    Zero returns less a slowly changing interest rate make such a cluster. ``values`` are the sorted
    distinct ``returns``, and ``counts`` their frequencies.
    """
    tied = counts > 1
    if counts[tied & (values != 0)].sum() <= 0.05 * returns.size:
        return []
    centre = values[counts.argmax()]
    radius = 0.03 * np.quantile(np.abs(returns - centre), 0.9)
    near = tied & (np.abs(values - centre) < radius)
    if counts[near].sum() < counts[tied & ~near].sum():
        return []  # rounded values repeat everywhere
    return np.flatnonzero(near & (values != 0)).tolist()


def _why_stale(returns: Floats, aliases: tuple[float, ...]) -> str:
    """Return, as text for a warning, the evidence that the zero returns are stale prices.

    The text is empty if rounding to a price tick can explain them. ``aliases`` are other values
    that count as zeros.
    """
    flags = _flag_zeros(returns, aliases)
    centre = aliases[0] if aliases else 0.0
    what = f"exactly {centre:.4g} (probably zeros before demeaning)" if aliases else "exactly zero"
    count = np.count_nonzero(flags)
    share = count / returns.size
    if share > _STALE_SHARE:
        return f"{share:.0%} of the returns are {what}"
    run = _improbable_run_length(flags)
    if run:
        return f"{run} returns in a row are {what}"
    if share > _SUSPECT_SHARE and count >= 20:
        # Rounding empties the range below one tick. Forward filling leaves small returns there.
        smallest = np.sort(np.abs(returns[~flags] - centre))
        if smallest[count // 10] < 0.25 * smallest[count]:
            return f"{share:.0%} of the returns are {what}, more than the tick size explains"
    return ""


def _improbable_run_length(flags: Flags) -> int:
    """Return the length of the longest run of flagged zeros, or 0 if it could be a coincidence."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))
    runs = edges[1::2] - edges[::2]
    longest = int(runs.max(initial=0))
    if longest < SHORTEST_SUSPECT_RUN:
        return 0
    # In a calm spell, zeros from rounding are a few times as common as on average.
    other_zeros = runs.sum() - longest
    other_rows = flags.size - longest
    probability = min(3 * (other_zeros + 1) / (other_rows + 100), 0.6)
    log_expected_runs = math.log(flags.size) + longest * math.log(probability)
    return longest if log_expected_runs < math.log(1e-3) else 0
