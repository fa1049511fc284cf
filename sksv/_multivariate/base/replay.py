"""Takes a model through a scenario of several rows, so that its volatility builds up along it.

The paths come in *branches*. Each has a filter of its own, which takes the given returns of a row
and, for the other assets, those of the branch's first path. The next row is drawn from that filter.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sksv._multivariate.base import labels
from sksv._multivariate.base.book import Book, BookDistribution, Riskless
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelOnline, PanelOrigin
from sksv._multivariate.base.stress import warn_if_tie_bends, within_reach
from sksv._utils.tables import Table
from sksv._utils.typing import Floats

# The more returns are free, the more the branches differ.
_FEWEST_BRANCHES = 8
_MOST_BRANCHES = 32
_STRESS_PATHS = 10_000


class Branch(NamedTuple):
    """Some paths through some rows, with the axes of ``PanelOrigin.paths``, and where they end."""

    paths: Floats
    origin: PanelOrigin


@dataclass(frozen=True)
class Replay:
    """``given`` is rows by the columns of fit, with NaN for what is free."""

    fitted: FittedPanel
    given: Floats
    futures: Sequence[Floats]
    rng: np.random.Generator

    def __post_init__(self) -> None:
        if self.fitted.mean_moves and len(self.given) > 1 and np.isnan(self._shocks).any():
            raise ValueError(
                "With a mean that moves, each path would need a filter of its own. Give every "
                "asset's return on every row, or only one row, or fit without lags."
            )
        if self.fitted.returns == "log":
            worst = self._shocks[np.nan_to_num(np.abs(self._shocks)).max(axis=1).argmax()]
            warn_if_tie_bends(worst, self.fitted.record.returns, self.fitted.members.names)

    def paths(
        self,
        online: Callable[[], PanelOnline],
        origin: Callable[[], PanelOrigin],
        n_paths: int,
        volatility: bool,
    ) -> Iterator[Floats]:
        """Yield some paths at a time, through the scenario and on to the end of ``futures``."""
        n_rows = len(self.given)
        if n_rows == 1:
            yield from self._from_row(origin(), 0, None, n_paths, volatility)
            return
        after = [own[n_rows:] for own in self.futures]
        for before, end in self.branches(online(), n_paths, volatility):
            if len(after[0]):
                later = list(end.paths(after, before.shape[1], self.rng, volatility))
                yield np.concatenate([before, np.concatenate(later, axis=1)], axis=2)
            else:
                yield before

    def branches(
        self, start: PanelOnline, n_paths: int, volatility: bool = False
    ) -> Iterator[Branch]:
        """Go through the scenario. ``start`` stays as it is."""
        saved = start.saved()
        free = np.isnan(self._shocks).mean()
        count = min(max(round(_MOST_BRANCHES * free), _FEWEST_BRANCHES), n_paths) if free else 1
        sizes = np.diff(np.linspace(0, n_paths, count + 1).astype(int)).tolist()
        # So few branches would be noisy at random. On each row they share out the quantiles.
        ranks = self.rng.random((count, len(self.given))).argsort(axis=0)
        levels = (ranks + self.rng.random(ranks.shape)) / count
        for size, own_levels in zip(sizes, levels, strict=True):
            online = self.fitted.reopen_online(saved)
            days = []
            for row, level in enumerate(own_levels):
                chunks = self._from_row(online.origin(), row, row + 1, size, volatility)
                days.append(_led_by(np.concatenate(list(chunks), axis=1), level))
                online.update(self._timelines(row, days[-1][0, 0, 0]))
            yield Branch(np.concatenate(days, axis=2), online.origin())

    @property
    def _shocks(self) -> Floats:
        return self.fitted.members.returns(self.given)

    @cached_property
    def _felt(self) -> Floats:
        return within_reach(self._shocks, self.fitted.record.returns)

    def _from_row(
        self, origin: PanelOrigin, row: int, end: int | None, n_paths: int, volatility: bool
    ) -> Iterator[Floats]:
        """Draw paths that start with one row of the scenario."""
        shock = self._shocks[row]
        felt = None if np.isnan(shock).all() else self._felt[row]
        futures = [own[row:end] for own in self.futures]
        for chunk in origin.paths(futures, n_paths, self.rng, volatility, felt):
            # The paths have the given returns only to a few digits.
            chunk[0, :, 0] = np.where(np.isnan(shock), chunk[0, :, 0], shock)
            yield chunk

    def _timelines(self, row: int, drawn: Floats) -> list[Floats]:
        """Return each member's timeline of one row, with any measures that the scenario has."""
        members = self.fitted.members
        matrix = self.given[row, None].copy()
        matrix[0, members.return_columns] = np.where(
            np.isnan(self._felt[row]), drawn, self._felt[row]
        )
        timelines = [self.fitted.timeline_of(member, matrix) for member in range(len(members))]
        for timeline, future in zip(timelines, self.futures, strict=True):
            timeline[0, timeline.shape[1] - future.shape[1] :] = future[row]
        return timelines


def _led_by(paths: Floats, level: float) -> Floats:
    """Put first the path of one row at this quantile of the sum of the returns."""
    order = np.argsort(np.nansum(paths[0, :, 0], axis=1))
    return np.roll(paths, -order[int(level * order.size)], axis=1)


def stress_table(
    replay: Replay, start: PanelOnline, rows: PanelRows, book: Book, alpha: float
) -> Table:
    """Hold a book through a scenario, and return a line for each asset, in the order of X."""
    members = rows.members
    n_rows = len(replay.given)
    known = replay.given[:, members.asset_columns]
    is_certain = not np.isnan(members.returns(replay.given)).any()
    after = [own[n_rows:] for own in replay.futures]
    parts = []
    distributions = []
    for paths, origin in replay.branches(start, 1 if is_certain else _STRESS_PATHS):
        days = np.where(np.isnan(known), members.by_asset(paths[0], members.cash.returns), known)
        parts.append(book.gains_since(days)[:, -1, rows.order])
        is_risky = book.held.size > 0
        distributions.append(origin.book_distribution(after, book, 1) if is_risky else Riskless(0))
    returns = np.vstack(parts)
    weights = rows.by_asset(book.weights[0], book.cash_weights[0], failed=0.0)
    contributions = np.where(weights == 0, 0.0, weights * returns)
    lower, upper = np.quantile(contributions.sum(axis=1), [0.05, 0.95]).tolist()
    columns = {
        "asset": labels.names(rows),
        "weight": weights,
        "return": returns.mean(axis=0),
        "contribution": contributions.mean(axis=0),
    }
    facts = {
        "gain": float(columns["contribution"].sum()),
        "lower": lower,
        "upper": upper,
        "value_at_risk": _mixed_value_at_risk(distributions, alpha)
        + float(book.cash_losses(1).sum()),
        "alpha": alpha,
    }
    note = (
        "The portfolio gains {gain:.4g}, and from {lower:.4g} to {upper:.4g} in 90% of cases. Its "
        "value at risk on the row after is {value_at_risk:.4g} at alpha={alpha:g}."
    )
    return Table(columns, "", [note.format(**facts)], **facts)


def _mixed_value_at_risk(distributions: Sequence[BookDistribution], alpha: float) -> float:
    """Return that of a book which is equally likely to have any of these distributions."""
    each = np.array([own.risk([alpha]).value_at_risk[0] for own in distributions])
    if not np.ptp(each) > 0:
        return float(each[0])
    gains = np.linspace(-each.max(), -each.min(), 200)
    below = [special.ndtr(np.interp(gains, *own.table())) for own in distributions]
    return float(-np.interp(alpha, np.mean(below, axis=0), gains))
