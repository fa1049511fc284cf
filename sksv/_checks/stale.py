"""Zeros, and other repeated values, that stand for a price that did not move."""

import math
from typing import NamedTuple

import numpy as np

from sksv._utils.findings import warn
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Floats, Ints

_LEAST_REPEATS = 8
SHORTEST_SUSPECT_RUN = 8
# Shares of zeros among the returns.
_SUSPECT_SHARE = 0.08  # above this, a fit checks that rounding explains them
_STALE_SHARE = 0.15  # above this, a fit takes them as stale
_STALE_SHARE_AFTER_FIT = 0.27  # above this, new returns get a warning


class Zeros(NamedTuple):
    """A model's way with stale returns."""

    way: str  # "observed" or "missing"
    # Values that count as zeros. Demeaning, for one, moves every zero to the same other value.
    aliases: tuple[float, ...] = ()

    def flag(self, y: Floats) -> Flags:
        return _flag_zeros(y, self.aliases)

    def applied(self, timeline: Floats) -> Floats:
        """Blank the stale returns in the first column, in place, if they are missing."""
        if self.way == "missing":
            timeline[self.flag(timeline[:, 0]), 0] = np.nan
        return timeline


def settle_zeros(seen: Floats, choice: str) -> Zeros:
    """Decide how a fit takes the stale ones among these returns."""
    aliases = _aliases(seen)
    reason = _why_stale(seen, aliases)
    if choice == "auto" and reason:
        warn(Data.ZEROS_ARE_MISSING, name="Repeated" if aliases else "Zero", reason=reason)
    way = choice
    if choice == "auto":
        way = "missing" if reason else "observed"
    return Zeros(way, aliases if reason else ())


def warn_if_stale(y: Floats) -> None:
    """Warn of new returns that a model will read as calm, when they are stale."""
    ordered = np.sort(y)
    if np.count_nonzero(ordered[1:] == ordered[:-1]) < SHORTEST_SUSPECT_RUN // 2:
        return  # the usual case, told quickly
    seen = y[~np.isnan(y)]
    repeated = _flag_zeros(seen, _aliases(seen))
    too_many = seen.size >= 50 and repeated.mean() > _STALE_SHARE_AFTER_FIT
    if too_many or _improbable_run(repeated):
        warn(Data.STALE)


def _flag_zeros(y: Floats, aliases: tuple[float, ...]) -> Flags:
    return np.isin(y, (0.0, *aliases)) if aliases else y == 0


def _aliases(seen: Floats) -> tuple[float, ...]:
    """Return the values other than zero that stand for no move, the most frequent first."""
    values, counts = np.unique(seen, return_counts=True)
    places = _near_ties(seen, values, counts) or _spikes(values, counts)
    if not places:
        return ()
    # A daily limit repeats too, but in the tails.
    low, high = np.quantile(seen, [0.2, 0.8])
    central = [i for i in places if low <= values[i] <= high and 0 < i < values.size - 1]
    central.sort(key=lambda i: (counts[i], values[i]), reverse=True)
    if central and counts[central[0]] <= np.count_nonzero(seen == 0):
        return ()  # a price that hops between two ticks repeats that return
    return tuple(values[central].tolist())


def _spikes(values: Floats, counts: Ints) -> list[int]:
    """Find the values other than zero that repeat far more often than their neighbours."""
    spikes = []
    for i in np.flatnonzero((counts >= _LEAST_REPEATS) & (values != 0)):
        neighbours = np.concatenate([counts[max(i - 3, 0) : i], counts[i + 1 : i + 4]])
        if neighbours.size == 0:
            continue
        # Rounded returns repeat too, but so do the values beside them.
        second_largest = np.sort(neighbours)[-2:].min()
        if counts[i] > 4 * second_largest and 10 * counts[i] > counts.max():
            spikes.append(int(i))
    return spikes


def _near_ties(seen: Floats, values: Floats, counts: Ints) -> list[int]:
    """Find zeros less a rate that changes now and then: a tight cluster of repeated values."""
    tied = counts > 1
    if counts[tied & (values != 0)].sum() <= 0.05 * seen.size:
        return []
    centre = values[counts.argmax()]
    radius = 0.03 * np.quantile(np.abs(seen - centre), 0.9)
    near = tied & (np.abs(values - centre) < radius)
    if counts[near].sum() < counts[tied & ~near].sum():
        return []  # rounded values repeat everywhere
    return np.flatnonzero(near & (values != 0)).tolist()


def _why_stale(seen: Floats, aliases: tuple[float, ...]) -> str:
    """Say why the zeros are not just returns that a price tick rounded away. Empty if they are."""
    flags = _flag_zeros(seen, aliases)
    centre = aliases[0] if aliases else 0.0
    what = f"exactly {centre:.4g} (probably zeros before demeaning)" if aliases else "exactly zero"
    count = np.count_nonzero(flags)
    share = count / seen.size
    if share > _STALE_SHARE:
        return f"{share:.0%} of the returns are {what}"
    run = _improbable_run(flags)
    if run:
        return f"{run} returns in a row are {what}"
    if share > _SUSPECT_SHARE and count >= 20:
        # Rounding empties the range below one tick. Filled prices leave the small returns there.
        smallest = np.sort(np.abs(seen[~flags] - centre))
        if smallest[count // 10] < 0.25 * smallest[count]:
            return f"{share:.0%} of the returns are {what}, more than the tick size explains"
    return ""


def _improbable_run(flags: Flags) -> int:
    """Return the longest run of zeros if the other zeros do not make it plausible, or else 0."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))
    runs = edges[1::2] - edges[::2]
    longest = int(runs.max(initial=0))
    if longest < SHORTEST_SUSPECT_RUN:
        return 0
    # In a calm spell, zeros from rounding are a few times as common as on average.
    other_zeros = runs.sum() - longest
    other_rows = flags.size - longest
    chance = min(3 * (other_zeros + 1) / (other_rows + 100), 0.6)
    log_expected_runs = math.log(flags.size) + longest * math.log(chance)
    return longest if log_expected_runs < math.log(1e-3) else 0
