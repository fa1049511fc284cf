"""Zeros, and other repeated values, that stand for a price that did not move."""

import math
from typing import NamedTuple

import numpy as np

from sksv._typing import Flags, Floats, Ints
from sksv._warnings import warn
from sksv.exceptions import DataWarning

_LEAST_REPEATS = 8


class Zeros(NamedTuple):
    """A model's way with stale returns."""

    way: str  # "observed" or "missing"
    # Values that count as zeros. Demeaning, for one, moves every zero to the same other value.
    aliases: tuple[float, ...] = ()

    def flag(self, y: Floats) -> Flags:
        return np.isin(y, (0.0, *self.aliases)) if self.aliases else y == 0

    def applied(self, timeline: Floats) -> Floats:
        """Blank the stale returns in the first column, in place, if they are missing."""
        if self.way == "missing":
            timeline[self.flag(timeline[:, 0]), 0] = np.nan
        return timeline


def settle_zeros(seen: Floats, choice: str) -> Zeros:
    """Decide how a fit takes the stale ones among these returns."""
    aliases, reason = _stale(seen)
    if choice == "auto" and reason:
        warn(
            f"{'Repeated' if aliases else 'Zero'} returns were treated as missing: {reason}, which "
            "would pass for a collapse of volatility. Results then describe the days with a move. "
            "Pass zeros='missing' to accept this, or zeros='observed'.",
            DataWarning,
        )
    way = choice if choice != "auto" else "missing" if reason else "observed"
    return Zeros(way, aliases if reason else ())


def warn_if_stale(y: Floats) -> None:
    """Warn of new returns that a model will read as calm, when they are stale."""
    seen = y[~np.isnan(y)]
    repeated = Zeros("", _aliases(seen)).flag(seen)
    if (seen.size >= 50 and repeated.mean() > 0.27) or _improbable_run(repeated):
        warn(
            "These returns have many zeros or other repeated values, as a halt or filled prices "
            "leave, but the model takes them as observed and will read them as low volatility. "
            "Set them to NaN, or fit with zeros='missing' and demean as in the training rows.",
            DataWarning,
        )


def _aliases(seen: Floats) -> tuple[float, ...]:
    """Return the values other than zero that repeat far more often than their neighbours."""
    values, counts = np.unique(seen, return_counts=True)
    found = []
    for i in np.flatnonzero((counts >= _LEAST_REPEATS) & (values != 0)):
        around = np.concatenate([counts[max(i - 3, 0) : i], counts[i + 1 : i + 4]])
        # Rounded returns repeat too, but so do the values beside them.
        if (
            around.size
            and counts[i] > 4 * np.sort(around)[-2:].min()
            and 10 * counts[i] > counts.max()
        ):
            found.append((int(counts[i]), float(values[i])))
    found = _near_ties(seen, values, counts) or found
    if found:  # a daily limit repeats too, but in the tails
        low, high = np.quantile(seen, [0.2, 0.8])
        found = [(n, x) for n, x in found if low <= x <= high and values[0] < x < values[-1]]
    if found and max(found)[0] <= np.count_nonzero(seen == 0):
        return ()  # a price that hops between two ticks repeats that return
    return tuple(value for _, value in sorted(found, reverse=True))


def _near_ties(seen: Floats, values: Floats, counts: Ints) -> list[tuple[int, float]]:
    """Find zeros less a rate that changes now and then: a tight cluster of repeated values."""
    tied = counts > 1
    if counts[tied & (values != 0)].sum() <= 0.05 * seen.size:
        return []
    centre = values[counts.argmax()]
    near = tied & (np.abs(values - centre) < 0.03 * np.quantile(np.abs(seen - centre), 0.9))
    if counts[near].sum() < counts[tied & ~near].sum():
        return []  # rounded values repeat everywhere
    return [(int(counts[i]), float(values[i])) for i in np.flatnonzero(near & (values != 0))]


def _stale(seen: Floats) -> tuple[tuple[float, ...], str]:
    """Say why the zeros are not just returns that a price tick rounded away, if they are not."""
    aliases = _aliases(seen)
    flags, centre = Zeros("", aliases).flag(seen), aliases[0] if aliases else 0.0
    what = f"exactly {centre:.4g}, like demeaned zeros" if aliases else "exactly zero"
    count = np.count_nonzero(flags)
    share = count / seen.size
    if share > 0.15:
        return aliases, f"{share:.0%} of the returns are {what}"
    if run := _improbable_run(flags):
        return aliases, f"{run} returns in a row are {what}"
    if share > 0.08 and count >= 20:
        # Rounding empties the range below one tick. Filled prices leave the small returns there.
        smallest = np.sort(np.abs(seen[~flags] - centre))
        if smallest[count // 10] < 0.25 * smallest[count]:
            return aliases, f"{share:.0%} of the returns are {what}, more than rounding explains"
    return aliases, ""


def _improbable_run(flags: Flags) -> int:
    """Return the longest run of zeros if the other zeros do not make it plausible, or else 0."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))
    runs = edges[1::2] - edges[::2]
    longest = int(runs.max(initial=0))
    if longest < 8:
        return 0
    # In a calm spell, zeros from rounding are a few times as common as on average.
    chance = min(3 * (runs.sum() - longest + 1) / (flags.size - longest + 100), 0.6)
    return longest if math.log(flags.size) + longest * math.log(chance) < math.log(1e-3) else 0
