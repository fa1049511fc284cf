"""A stress test: the returns that it gives, and the part of them that a model can speak for.

Takes a model through a scenario of several rows, so that its volatility builds up along it.

The paths come in *branches*. Each has a filter of its own, which takes the given returns of a row
and, for the other assets, those of the branch's first path. The next row is drawn from that filter.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, special

from sksv._data.containers import from_arrow, is_frame, is_from, is_missing
from sksv._data.date_column import find_date_column
from sksv._data.layout import Layout
from sksv._data.reader import empty_error, read_columns
from sksv._multivariate.base import book_risk, labels
from sksv._multivariate.base.book import Book, BookDistribution
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelOnline, PanelOrigin
from sksv._multivariate.base.training import PanelRecord
from sksv._utils import arguments
from sksv._utils.findings import name_assets, warn
from sksv._utils.messages import Usage
from sksv._utils.tables import Table
from sksv._utils.typing import Floats, Ints

# No distribution reaches further, in training deviations. A broken peg does, and its calm rows say
# nothing of how others follow it. So the model answers as to a mild move.
_FARTHEST = 100.0
_FAR = 40.0  # beyond any crash of an index
_USUAL_DEVIATION = 0.01  # of an asset that is not pegged, as a fraction
_PERCENT = 0.15  # a deviation beyond this is in another unit
_TIED = 0.95  # a correlation
_MILD = 4.0  # forecast deviations
# The more returns are free, the more the branches differ.
_FEWEST_BRANCHES = 8
_MOST_BRANCHES = 32
_STRESS_PATHS = 10_000


def read_given(given: Any, record: PanelRecord, what: str) -> Floats | None:
    """Return rows by the columns of fit, with NaN for what is free, or None if nothing is given.

    ``training`` has the members' training returns, and ``what`` names the argument.
    """
    if given is None:
        return None
    members = record.members
    layout = members.layout
    names, values = _named_columns(from_arrow(given), layout, what)
    place_of = dict(zip(layout.assets, members.asset_columns.tolist(), strict=True))
    place_of |= {label: place for place, label in enumerate(layout.labels)}
    out = np.full((len(values), layout.width), np.nan)
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(column).all():
            continue
        if name not in place_of:
            raise ValueError(
                f"{what} names {name!r}, but the assets are {list(layout.assets)!r:.200}. For "
                "several rows, pass a frame with a column for each asset."
            )
        if not np.isnan(out[:, place_of[name]]).all():
            raise ValueError(f"{what} names {name!r} twice. Keep one of those returns.")
        out[:, place_of[name]] = column
    if np.isnan(out).all():
        return None
    if np.isnan(members.returns(out)).all():
        name = names[np.isnan(values).all(axis=0).argmin()]
        raise ValueError(
            f"{name_assets([name])} is cash or could not be fitted, so nothing depends on its "
            "return. Give the return of an asset that has a model."
        )
    _check_reach(members.returns(out), members.names, record.returns, what)
    return out


def _named_columns(given: Any, layout: Layout, what: str) -> tuple[list[Any], Floats]:
    """Return a scenario's names and its rows, in their own order. Dates are only labels."""
    if isinstance(given, Mapping) or (is_from("pandas", given) and given.ndim == 1):
        names = [name for name, _ in given.items()]
        columns = [arguments.listed(own) or [own] for _, own in given.items()]
        if len(set(map(len, columns))) > 1:
            raise ValueError(f"{what} has lists of different lengths. Fill them up with NaN.")
        cells = [
            [_cell(f"{what}[{name!r}]", x) for x in own]
            for name, own in zip(names, columns, strict=True)
        ]
        return names, np.array(cells, dtype=float, ndmin=2).T[:, : len(names)]
    if not is_frame(given) and np.ndim(given) != 2:
        raise TypeError(
            f"{what} must map assets to their returns, as in {{'SPY': -0.1}}, or be a frame with a "
            f"row for each step; got {given!r:.60}."
        )
    rows = given.reset_index(drop=True) if is_from("pandas", given) else given
    dated = find_date_column(rows, what, layout.labels)
    places = dated and [place for place in range(rows.shape[1]) if place not in dated.places]
    table = read_columns(rows, what, places, None)
    if len(table) == 0:
        raise empty_error(what)
    if not table.labels and table.matrix.shape[1] != layout.width:
        raise ValueError(
            f"{what} has {table.matrix.shape[1]} columns without names, and fit saw "
            f"{layout.width}. Pass one for each, or name them."
        )
    return list(table.labels or layout.labels or layout.assets), table.matrix


def _cell(name: str, value: Any) -> float:
    if is_missing(value) or (isinstance(value, float | np.floating) and math.isnan(value)):
        return math.nan
    return arguments.number(name, value, -math.inf, math.inf)


def _check_reach(given: Floats, names: Sequence[Any], training: Floats, what: str) -> None:
    deviations = np.nanstd(training, axis=0)
    usual = np.median(deviations) if np.median(deviations) > _PERCENT else _USUAL_DEVIATION
    ratios = np.abs(given) / deviations
    is_beyond = (ratios > _FARTHEST) & (np.abs(given) >= _FARTHEST * usual)
    if is_beyond.any():
        row, member = np.argwhere(is_beyond)[0]
        raise ValueError(
            f"{what}[{names[member]!r}] is {given[row, member]:g}, which is "
            f"{ratios[row, member]:,.0f} times that asset's usual deviation, and beyond the "
            "model's reach. Pass it in the units of X: a fall of 10% is about -0.1 in fractions."
        )
    is_far = ((ratios > _FAR) & (ratios <= _FARTHEST)).any(axis=0)
    if is_far.any() and np.isnan(given).any():
        warn(Usage.SHOCK_IS_FAR_OUT, assets=list(compress(names, is_far)), count=_FAR)


def warn_if_tie_bends(given: Floats, training: Floats, names: Sequence[Any]) -> None:
    """Warn of a leveraged or inverse fund, whose tie to its index is not linear in log returns."""
    deviations = np.nanstd(training, axis=0)
    free = np.flatnonzero(np.isnan(given))
    for member in np.flatnonzero(~np.isnan(given) & (deviations < _PERCENT)).tolist():
        both = ~np.isnan(training[:, free] + training[:, [member]])
        x = np.where(both, training[:, [member]], 0.0)
        y = np.where(both, training[:, free], 0.0)
        xx, xy, yy = np.sum([x * x, x * y, y * y], axis=1)
        slopes = xy / np.maximum(xx, 1e-300)
        errors = np.expm1(slopes * given[member]) - slopes * np.expm1(given[member])
        bent = (np.abs(xy) > _TIED * np.sqrt(xx * yy)) & (np.abs(errors) > _USUAL_DEVIATION)
        if bent.any():
            warn(
                Usage.TIE_BENDS, assets=[names[i] for i in free[bent].tolist()], name=names[member]
            )


class Stress(NamedTuple):
    """``mild + shift`` is the shock. ``mild`` has NaN for the members that are free.

    Far out, a fitted model says only which of its tails happens to be the heaviest. It might put a
    crash of the index down to the index's own noise. So others follow ``shift`` by their betas.
    """

    mild: Floats
    shift: Floats  # of every member
    per_covariance: Floats  # any variable shifts by its covariances with the known ones times this

    @classmethod
    def split(cls, given: Floats, centres: Floats, covariance: Floats) -> Self:
        """Take a shock apart, under the next row's centres and covariance."""
        known = np.flatnonzero(~np.isnan(given))
        gaps = (given - centres)[known]
        solved = linalg.cho_solve(linalg.cho_factor(covariance[np.ix_(known, known)]), gaps)
        # Each further asset adds 1 to the squared distance of an ordinary row.
        limit = _MILD**2 + known.size - 1
        beyond = 1 - math.sqrt(limit / max(gaps @ solved, limit))
        shift = covariance[:, known] @ (beyond * solved)
        return cls(given - shift, shift, beyond * solved)

    @property
    def known(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.mild))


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
    ) -> Iterator[tuple[Floats, PanelOrigin]]:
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
            yield np.concatenate(days, axis=2), online.origin()

    @property
    def _shocks(self) -> Floats:
        return self.fitted.members.returns(self.given)

    @cached_property
    def _felt(self) -> Floats:
        """The shocks that other assets and later days react to."""
        stds = np.nanstd(self.fitted.record.returns, axis=0)
        is_break = np.abs(self._shocks) > _FARTHEST * stds
        return np.where(is_break, np.sign(self._shocks) * _MILD * stds, self._shocks)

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
        distributions.append(book_risk.next_distribution(origin, after, book, 1))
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
    var = _mixed_value_at_risk(distributions, alpha) + float(book.cash_losses(1).sum())
    facts = {
        "gain": float(columns["contribution"].sum()),
        "lower": lower,
        "upper": upper,
        "value_at_risk": var,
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
