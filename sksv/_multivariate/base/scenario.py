"""Stress tests: reading a scenario of returns, simulating a model through it, and the result.

A scenario fixes some assets' returns in the next periods. The other returns are *free*, and are
simulated.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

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
from sksv._utils.typing import Floats

# A shock of more training standard deviations than this is a break, as of a peg. The calm training
# data say nothing of how other assets follow it, so they react as to a mild shock.
_BREAK_STDS = 100.0
_WARNING_STDS = 40.0  # beyond any crash of an index
_TYPICAL_STD = 0.01  # of an asset that is not pegged, as a fraction
_MAX_AS_FRACTION = 0.15  # returns with a larger standard deviation are not fractions
_TRACKING_CORRELATION = 0.95  # above this, an asset is taken for a fund on another
_MILD_STDS = 4.0  # the largest shock that the model is conditioned on
# The more returns are free, the more the branches differ.
_MIN_BRANCHES = 8
_MAX_BRANCHES = 32
_STRESS_PATHS = 10_000


def read_scenario(given: Any, record: PanelRecord, what: str) -> Floats | None:
    """Read and check a user's scenario. Return None if it fixes no return.

    The result is periods by the columns of fit, with NaN for the free returns. ``what`` is the
    argument's name, for messages.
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
    _check_magnitudes(members.returns(out), members.names, record.returns, what)
    return out


def _named_columns(given: Any, layout: Layout, what: str) -> tuple[list[Any], Floats]:
    """Return a scenario's column names, and its rows in the user's order. Dates are ignored.

    ``given`` is the user's scenario, and ``what`` is that argument's name, for messages.
    """
    if isinstance(given, Mapping) or (is_from("pandas", given) and given.ndim == 1):
        names = [name for name, _ in given.items()]
        columns = [arguments.listed(value) or [value] for _, value in given.items()]
        if len(set(map(len, columns))) > 1:
            raise ValueError(f"{what} has lists of different lengths. Pad them with NaN.")
        cells = [
            [_cell(f"{what}[{name!r}]", x) for x in column]
            for name, column in zip(names, columns, strict=True)
        ]
        return names, np.array(cells, dtype=float, ndmin=2).T[:, : len(names)]
    if not is_frame(given) and np.ndim(given) != 2:
        raise TypeError(
            f"{what} must map assets to their returns, as in {{'SPY': -0.1}}, or be a frame with a "
            f"row for each period; got {given!r:.60}."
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
    """Return one value of a scenario as a float, or NaN if it is missing. Raise if not finite."""
    if is_missing(value) or (isinstance(value, float | np.floating) and math.isnan(value)):
        return math.nan
    return arguments.number(name, value, -math.inf, math.inf)


def _check_magnitudes(given: Floats, names: Sequence[Any], training: Floats, what: str) -> None:
    """Raise if a scenario's returns look like the wrong unit, and warn if they are extreme.

    ``given`` and the ``training`` returns are periods by modelled assets.
    """
    stds = np.nanstd(training, axis=0)
    typical = np.median(stds) if np.median(stds) > _MAX_AS_FRACTION else _TYPICAL_STD
    ratios = np.abs(given) / stds
    is_beyond = (ratios > _BREAK_STDS) & (np.abs(given) >= _BREAK_STDS * typical)
    if is_beyond.any():
        row, member = np.argwhere(is_beyond)[0]
        raise ValueError(
            f"{what}[{names[member]!r}] is {given[row, member]:g}, which is "
            f"{ratios[row, member]:,.0f} times that asset's standard deviation, and too large "
            "for the model. Pass it in the units of X: a fall of 10% is about -0.1 in fractions."
        )
    is_far = ((ratios > _WARNING_STDS) & (ratios <= _BREAK_STDS)).any(axis=0)
    if is_far.any() and np.isnan(given).any():
        warn(Usage.SHOCK_IS_FAR_OUT, assets=list(compress(names, is_far)), count=_WARNING_STDS)


def _warn_of_leveraged_funds(given: Floats, training: Floats, names: Sequence[Any]) -> None:
    """Warn of unshocked assets that are leveraged or inverse funds on a shocked asset.

    Such a fund is linear in its index's simple return, but the model makes it linear in the log
    return. ``given`` has one period's returns, with NaN for the unshocked assets. The ``training``
    returns are periods by assets.
    """
    stds = np.nanstd(training, axis=0)
    free = np.flatnonzero(np.isnan(given))
    for member in np.flatnonzero(~np.isnan(given) & (stds < _MAX_AS_FRACTION)).tolist():
        both = ~np.isnan(training[:, free] + training[:, [member]])
        x = np.where(both, training[:, [member]], 0.0)
        y = np.where(both, training[:, free], 0.0)
        xx, xy, yy = np.sum([x * x, x * y, y * y], axis=1)
        slopes = xy / np.maximum(xx, 1e-300)
        errors = np.expm1(slopes * given[member]) - slopes * np.expm1(given[member])
        is_nonlinear = (np.abs(xy) > _TRACKING_CORRELATION * np.sqrt(xx * yy)) & (
            np.abs(errors) > _TYPICAL_STD
        )
        if is_nonlinear.any():
            warn(
                Usage.TIE_BENDS,
                assets=[names[i] for i in free[is_nonlinear].tolist()],
                name=names[member],
            )


def split_shock(given: Floats, means: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Return the linear shift that carries the extreme part of a one-period shock, and its weights.

    Far in the tails, conditioning only reveals which of the model's tails happens to be the
    heaviest: it might put a crash of the index down to the index's specific return. So the model is
    conditioned only on the mild part ``given - shift``, which is within a Mahalanobis distance of
    about 4 from the forecast ``means``. All assets follow the remainder by their betas: any
    variable's shift is its covariances with the fixed returns (not NaN in ``given``) @ the weights.
    """
    known = np.flatnonzero(~np.isnan(given))
    gaps = (given - means)[known]
    solved = linalg.cho_solve(linalg.cho_factor(covariance[np.ix_(known, known)]), gaps)
    # Each further asset adds 1 to the squared distance of an ordinary day.
    limit = _MILD_STDS**2 + known.size - 1
    weights = (1 - math.sqrt(limit / max(gaps @ solved, limit))) * solved
    return covariance[:, known] @ weights, weights


@dataclass(frozen=True)
class ScenarioSimulator:
    """A simulator of paths through a scenario, along which volatility builds up.

    The paths come in *branches*, each with its own online filter. In each period that filter takes
    the scenario's returns and, for the assets that the scenario leaves open, the returns of the
    branch's first path. The next period is drawn from that filter.
    """

    fitted: FittedPanel
    given: Floats  # periods by the columns of fit, with NaN for the free returns
    futures: Sequence[Floats]
    rng: np.random.Generator

    def __post_init__(self) -> None:
        if (
            self.fitted.has_time_varying_mean
            and len(self.given) > 1
            and np.isnan(self._shocks).any()
        ):
            raise ValueError(
                "With a mean that moves, a scenario of several rows must be complete. Give every "
                "asset's return on every row, or only one row, or fit without lags."
            )
        if self.fitted.returns == "log":
            worst = self._shocks[np.nan_to_num(np.abs(self._shocks)).max(axis=1).argmax()]
            _warn_of_leveraged_funds(worst, self.fitted.record.returns, self.fitted.members.names)

    def paths(
        self,
        online: Callable[[], PanelOnline],
        origin: Callable[[], PanelOrigin],
        n_paths: int,
        volatility: bool,
    ) -> Iterator[Floats]:
        """Yield batches of paths through the scenario and on to the end of ``futures``.

        ``online`` and ``origin`` return the online filter and the forecast origin before the
        scenario. The axes are: returns and, if ``volatility``, volatilities; paths; days; assets.
        """
        n_rows = len(self.given)
        if n_rows == 1:
            yield from self._from_row(origin(), 0, None, n_paths, volatility)
            return
        after = [future[n_rows:] for future in self.futures]
        for before, end in self.branches(online(), n_paths, volatility):
            if len(after[0]):
                later = list(end.paths(after, before.shape[1], self.rng, volatility))
                yield np.concatenate([before, np.concatenate(later, axis=1)], axis=2)
            else:
                yield before

    def branches(
        self, start: PanelOnline, n_paths: int, volatility: bool = False
    ) -> Iterator[tuple[Floats, PanelOrigin]]:
        """Yield each branch's paths through the scenario, and its forecast origin at the end.

        A branch is a group of paths that share a copy of the filter ``start``, which is not
        modified. The axes are: returns and, if ``volatility``, volatilities; paths; days; assets.
        """
        saved = start.saved()
        free = np.isnan(self._shocks).mean()
        count = min(max(round(_MAX_BRANCHES * free), _MIN_BRANCHES), n_paths) if free else 1
        sizes = np.diff(np.linspace(0, n_paths, count + 1).astype(int)).tolist()
        # So few random branches would be noisy, so each period's quantiles are stratified.
        ranks = self.rng.random((count, len(self.given))).argsort(axis=0)
        levels = (ranks + self.rng.random(ranks.shape)) / count
        for size, branch_levels in zip(sizes, levels, strict=True):
            online = self.fitted.reopen_online(saved)
            days = []
            for row, level in enumerate(branch_levels):
                chunks = self._from_row(online.origin(), row, row + 1, size, volatility)
                days.append(_quantile_path_first(np.concatenate(list(chunks), axis=1), level))
                online.update(self._timelines(row, days[-1][0, 0, 0]))
            yield np.concatenate(days, axis=2), online.origin()

    @property
    def _shocks(self) -> Floats:
        """The scenario's returns, periods by modelled assets, with NaN where it fixes none."""
        return self.fitted.members.returns(self.given)

    @cached_property
    def _effective_shocks(self) -> Floats:
        """The shocks that other assets and later days react to.

        A shock of over 100 standard deviations, as when a peg breaks, counts as one of four.
        """
        stds = np.nanstd(self.fitted.record.returns, axis=0)
        is_break = np.abs(self._shocks) > _BREAK_STDS * stds
        return np.where(is_break, np.sign(self._shocks) * _MILD_STDS * stds, self._shocks)

    def _from_row(
        self, origin: PanelOrigin, row: int, end: int | None, n_paths: int, volatility: bool
    ) -> Iterator[Floats]:
        """Yield batches of paths from period ``row`` of the scenario up to period ``end``.

        ``end`` is excluded, and None means the end of the horizon. Only the paths' first day is
        conditional on the scenario.
        """
        shock = self._shocks[row]
        effective = None if np.isnan(shock).all() else self._effective_shocks[row]
        futures = [future[row:end] for future in self.futures]
        for chunk in origin.paths(futures, n_paths, self.rng, volatility, effective):
            # The simulated paths match the scenario's returns only to a few digits.
            chunk[0, :, 0] = np.where(np.isnan(shock), chunk[0, :, 0], shock)
            yield chunk

    def _timelines(self, row: int, drawn: Floats) -> list[Floats]:
        """Return each asset's observation in the scenario's period ``row``, for its online filter.

        Returns that the scenario does not fix come from the simulated ``drawn``, volatility
        measures from the scenario, and regressors from ``futures``.
        """
        shock = self._effective_shocks[row]
        matrix = self.given[row, None].copy()
        matrix[0, self.fitted.members.return_columns] = np.where(np.isnan(shock), drawn, shock)
        timelines = self.fitted.member_timelines(matrix)
        for timeline, future in zip(timelines, self.futures, strict=True):
            timeline[0, timeline.shape[1] - future.shape[1] :] = future[row]
        return timelines


def _quantile_path_first(paths: Floats, level: float) -> Floats:
    """Return one-day paths, rotated so that the first is at the ``level`` quantile.

    Paths are ranked by the sum of their assets' returns. The axes are: returns and any
    volatilities; paths; the one day; assets.
    """
    order = np.argsort(np.nansum(paths[0, :, 0], axis=1))
    return np.roll(paths, -order[int(level * order.size)], axis=1)


def stress_table(
    simulator: ScenarioSimulator, start: PanelOnline, rows: PanelRows, book: Book, alpha: float
) -> Table:
    """Return a portfolio's P&L over a scenario, with a row for each asset in the order of X.

    ``start`` is the online filter before the scenario. ``alpha`` is the tail probability of the
    value at risk in the period after the scenario.
    """
    members = rows.members
    n_rows = len(simulator.given)
    known = simulator.given[:, members.asset_columns]
    is_certain = not np.isnan(members.returns(simulator.given)).any()
    after = [future[n_rows:] for future in simulator.futures]
    parts = []
    distributions = []
    for paths, origin in simulator.branches(start, 1 if is_certain else _STRESS_PATHS):
        days = np.where(np.isnan(known), members.by_asset(paths[0], members.cash.returns), known)
        parts.append(book.cumulative_gains(days)[:, -1, rows.order])
        distributions.append(book_risk.next_distribution(origin, after, book, 1))
    returns = np.vstack(parts)
    weights = rows.by_asset(book.weights[0], book.cash_weights[0], failed=0.0)
    contributions = np.where(weights == 0, 0.0, weights * returns)
    lower, upper = np.quantile(contributions.sum(axis=1), [0.05, 0.95]).tolist()
    columns = {
        "asset": labels.asset_column(rows),
        "weight": weights,
        "return": returns.mean(axis=0),
        "contribution": contributions.mean(axis=0),
    }
    var = _mixed_value_at_risk(distributions, alpha) + float(book.cash_losses(1).sum())
    attrs = {
        "gain": float(columns["contribution"].sum()),
        "lower": lower,
        "upper": upper,
        "value_at_risk": var,
        "alpha": alpha,
    }
    note = (
        "The portfolio's expected P&L is {gain:.4g}, with a 90% interval from {lower:.4g} to "
        "{upper:.4g}. Its value at risk in the next period is {value_at_risk:.4g} at "
        "alpha={alpha:g}."
    )
    return Table(columns, "", [note.format(**attrs)], **attrs)


def _mixed_value_at_risk(distributions: Sequence[BookDistribution], alpha: float) -> float:
    """Return the value at risk of an equally weighted mixture of P&L distributions."""
    losses = np.concatenate([each.risk([alpha])[0] for each in distributions])
    if not np.ptp(losses) > 0:
        return float(losses[0])
    gains = np.linspace(-losses.max(), -losses.min(), 200)
    below = [special.ndtr(np.interp(gains, *each.quantile_table())) for each in distributions]
    return float(-np.interp(alpha, np.mean(below, axis=0), gains))
