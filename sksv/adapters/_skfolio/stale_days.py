"""From a forecast of the days with a move in the price, to one of every day.

A stale asset's return is its model's if the price moves, and else zero. Which prices move on the
next row is drawn from the last rows, so assets that stand still together go on doing so.
"""

from typing import NamedTuple, Self

import numpy as np

from sksv._checks.stale import Zeros
from sksv._utils.typing import Flags, Floats

_RECENT_ROWS = 500
# A halt is longer than so many rows, and than so many of the usual waits for a move.
_HALT_ROWS = 20
_HALT_WAITS = 8


class StaleDays(NamedTuple):
    """How often some assets' prices have moved of late."""

    chances: Floats  # of a move, rows by assets: 0 or 1, or the average where a row cannot tell
    still: Floats  # each asset's return without a move, which is not 0 in excess returns

    @classmethod
    def of(cls, returns: Floats, zeros: list[Zeros]) -> Self:
        recent = returns[-_RECENT_ROWS:]
        chances = np.ones(recent.shape)
        still = np.zeros(len(zeros))
        for asset, own in enumerate(zeros):
            y = recent[:, asset]
            if own.way == "missing" and (stale := own.flag(y)).any():
                chances[:, asset] = _chances(stale, ~np.isnan(y))
                still[asset] = np.median(y[stale])
        return cls(chances, still)

    def covariance(self, on_moves: Floats, means: Floats, n_days: int) -> Floats:
        """Return the covariance of a sum of any days. ``means`` are those of every day."""
        if (self.chances == 1).all():
            return on_moves
        shares = self.chances.mean(axis=0)
        together = self.chances.T @ self.chances / len(self.chances)
        np.fill_diagonal(together, shares)
        jumps = (means - self.still) / shares
        of_jumps = (together - np.outer(shares, shares)) * np.outer(jumps, jumps)
        return together * on_moves + n_days * of_jumps

    def scenarios(self, on_moves: Floats, means: Floats, rng: np.random.Generator) -> Floats:
        """Return scenarios of every day, whose moves are shifted to give exactly these means."""
        rows = rng.integers(len(self.chances), size=len(on_moves))
        moves = rng.random(on_moves.shape) < self.chances[rows]
        scenarios = np.where(moves, on_moves, self.still)
        lacking = len(scenarios) * means - scenarios.sum(axis=0)
        return scenarios + moves * (lacking / np.maximum(moves.sum(axis=0), 1))


def _chances(stale: Flags, seen: Flags) -> Floats:
    """Leave out halts: to count them would make an asset look safe because it did not trade."""
    rows = np.flatnonzero(seen)
    moves = np.flatnonzero(~stale[rows])
    if moves.size < 2:
        return np.ones(stale.size)
    longest = max(_HALT_ROWS, _HALT_WAITS * np.median(np.diff(moves)))
    edges = np.concatenate([[-1], moves, [rows.size]])
    known = seen.copy()
    for run in np.flatnonzero(np.diff(edges) - 1 > longest):
        known[rows[edges[run] + 1 : edges[run + 1]]] = False
    return np.where(known, ~stale, np.mean(~stale[known]))
