"""Forecasts the sum of several returns from before every row, on few paths for each.

An *anchor* is the origin after a made-up history, and gets many paths. Each row walks the first few
of them again, on the same random numbers. Its sums then differ from the anchors' by little more
than a shift and a scale, and that difference has far less noise than either sample:

    a row's figure = that on its few paths + (the anchors' on many paths - on those few)

A row that the anchors do not explain gets more paths. No row knows of any other.

A row's distribution from its sums on few paths, and those of the anchors on the same paths.

Sums are origins by paths. The first anchor is the ordinary one.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from sksv._model.filtering.forecasting import MAX_DRAWS, Horizon, variance_terms
from sksv._model.filtering.origin import Days, Origin
from sksv._model.filtering.shared_draws import Pool, SharedDraws
from sksv._model.filtering.tabulated import SCORES, sample_quantiles, table_of_sample
from sksv._utils.findings import collected, pass_on
from sksv._utils.typing import Floats

# Differences between distributions are smoothed over this distance in normal scores. Further out
# than the paths reach, they grow in proportion to the quantiles.
_SMOOTHING = 0.6
_WITHIN_REACH = SCORES[np.abs(SCORES) <= 4.0]
_RIDGE = 1e-5
# An anchor's history has shocks of their usual size, up and down in turn. It ends with so many rows
# of this size and this drift: ordinary, calm, stormy, or with one jump.
_ENDINGS = (
    (1, 1.0, 0.0),
    (3, 0.2, 0.5),
    (20, 0.6, 0.1),
    (30, 0.4, 0.2),
    (100, 0.4, 0.0),
    (3, 2.0, -1.0),
    (10, 1.4, -0.3),
    (10, 2.0, -0.7),
    (10, 3.0, -1.5),
    (100, 2.5, 0.0),
    (1, 4.0, 0.0),
    (1, 10.0, 0.0),
)
_N_ROWS = 200
# The paths of the ordinary anchor, up to and beyond so many days, and those of the others.
_ORDINARY_PATHS = (131_072, 65_536)
_FEW_DAYS = 10
_ANCHOR_PATHS = 8192
# A row's paths, and how far from the blend it may then be, in deviations of its sum.
_FEW_PATHS = 256
_TRIES = ((_FEW_PATHS, 0.04), (1024, 0.08), (4096, 0.15))
_FARTHEST_FROM_ANCHOR = 0.2
_PATHS_ALONE = 16_384
_CHUNK = 16_000  # draws at a time. Larger arrays would come from the system afresh each time


class _Standard(NamedTuple):
    """Each origin's sums, less their mean and over their deviation."""

    sums: Floats
    means: Floats
    deviations: Floats

    @classmethod
    def of(cls, sums: Floats, weights: Floats) -> Self:
        means = (sums @ weights)[:, None]
        deviations = np.sqrt((sums - means) ** 2 @ weights)[:, None]
        return cls((sums - means) / deviations, means, deviations)

    def scaled(self, tables: Floats) -> Floats:
        return (tables - self.means) / self.deviations

    def unscaled(self, tables: Floats) -> Floats:
        return self.means + self.deviations * np.maximum.accumulate(tables, axis=1)


def anchor_tables(sums: Floats, weights: Floats, of_ordinary: Floats) -> Floats:
    """Return the anchors' tables, given the ordinary one's from more paths than these."""
    standard = _Standard.of(sums, weights)
    levels = special.ndtr(_WITHIN_REACH)
    quantiles = np.array([sample_quantiles(own, weights, levels) for own in standard.sums])
    table = standard.scaled(of_ordinary)[0]
    smoother = _smoother(quantiles[0], _WITHIN_REACH, np.ones(levels.size), table)
    return standard.unscaled(table + (quantiles - quantiles[0]) @ smoother)


class Blend:
    """A row's sums are close to a weighted mean of the anchors', and then so is its table."""

    def __init__(self, sums: Floats, weights: Floats, tables: Floats) -> None:
        standard = _Standard.of(sums, weights)
        self._weights = weights
        self._anchors = standard.sums
        self._tables = standard.scaled(tables)
        ordinary = standard.sums[0]
        # The last term takes up a change of scale, which standard tables do not have.
        self._terms = np.vstack([standard.sums[1:] - ordinary, ordinary])
        self._emphasis = np.sqrt(weights) / np.sqrt(weights).sum()  # on the tails
        weighted = self._terms * self._emphasis
        products = weighted @ self._terms.T + _RIDGE * np.eye(len(sums))
        self._solver = np.linalg.solve(products, weighted).T
        ranks = np.argsort(ordinary)
        scores = np.empty(ordinary.size)
        scores[ranks] = special.ndtri(weights[ranks].cumsum() - weights[ranks] / 2)
        spacings = weights * np.exp(scores.clip(-4, 4) ** 2 / 2)
        self._smoother = _smoother(ordinary, scores, spacings, self._tables[0])

    def tables(self, sums: Floats) -> tuple[Floats, Floats, Floats]:
        """Return some rows' tables, and their distances from the blend and the nearest anchor."""
        standard = _Standard.of(sums, self._weights)
        differences = standard.sums - self._anchors[0]
        shares = differences @ self._solver
        residuals = differences - shares @ self._terms
        tables = self._tables[0] + shares[:, :-1] @ (self._tables[1:] - self._tables[0])
        tables += residuals @ self._smoother
        correlations = (standard.sums * self._weights) @ self._anchors.T
        from_nearest = np.sqrt(2 * np.abs(1 - correlations.max(axis=1)))
        return standard.unscaled(tables), np.sqrt(residuals**2 @ self._emphasis), from_nearest


def _smoother(values: Floats, scores: Floats, spacings: Floats, table: Floats) -> Floats:
    """Return what turns differences at some values, with these scores, into those of a table."""
    distances = np.subtract.outer(scores, SCORES.clip(-3.5, 3.5)) / _SMOOTHING
    kernel = spacings[:, None] * np.exp(-(distances**2) / 2)
    return kernel / kernel.sum(axis=0) * np.outer(1 / np.hypot(values, 1), np.hypot(table, 1))


class Anchor(NamedTuple):
    """An origin, and the regressors of an average row."""

    origin: Origin
    regressors: Floats


class _Rows(NamedTuple):
    """Some steps of X, and what is known before them."""

    steps: Sequence[int]
    origins: Sequence[Origin]
    futures: Floats


class Sums:
    """Results are for the steps of X, and NaN on those that have no origin or lack regressors."""

    def __init__(
        self,
        origins: Callable[[], Iterable[Origin | None]],
        anchor_after: Callable[[Floats], Anchor],
        regressors: Floats,
        horizon: Horizon,
    ) -> None:
        self._origins = origins
        self._anchor_after = anchor_after
        self._futures, self._wanted = horizon.futures(regressors)
        self._length = horizon.length
        self._pool = Pool(horizon.length, horizon.seed)
        self._ordinary = self._anchors(_ENDINGS[:1])
        self._warned: set[object] = set()

    def moments(self) -> Floats:
        """Return a row of the sums' means, and one of their standard deviations."""
        few_mean, few_variance = self._average(_moments, self._ordinary, _FEW_PATHS)
        mean, variance = self._average(_moments, self._ordinary, _PATHS_ALONE)
        out = np.full((2, self._wanted.size), np.nan)
        for rows in self._chunks(_FEW_PATHS):
            means, variances = self._average(_moments, rows, _FEW_PATHS)
            scales = np.sqrt(variances / few_variance)
            out[:, rows.steps] = means + scales * (mean - few_mean), scales * np.sqrt(variance)
        return out

    def daily_volatilities(self, few: int, many: int) -> Floats:
        """Return steps by the days of their sums, from so many paths. The mean must be constant."""
        correction = self._average(_daily_variances, self._ordinary, many)
        correction /= self._average(_daily_variances, self._ordinary, few)
        out = np.full((self._wanted.size, self._length), np.nan)
        for rows in self._chunks(few):
            out[rows.steps] = np.sqrt(correction * self._average(_daily_variances, rows, few))
        return out

    def tables(self, widths: Floats | None = None) -> Floats:
        """Return steps by the sums' quantiles at ``SCORES``.

        Any ``widths``, steps by days, multiply each return's distance from its centre.
        """
        n_paths = min(_ORDINARY_PATHS[self._length > _FEW_DAYS], MAX_DRAWS // self._length)
        (ordinary,), weights = self._sums(self._ordinary, n_paths)
        others, shared = self._sums(self._anchors(_ENDINGS[1:]), _ANCHOR_PATHS)
        anchors = np.vstack([ordinary[:_ANCHOR_PATHS], others])
        of_anchors = anchor_tables(anchors, shared, table_of_sample(ordinary, weights))

        @cache
        def blend(count: int) -> Blend:
            return Blend(anchors[:, :count], shared[:count] / shared[:count].sum(), of_anchors)

        def tables_of(rows: _Rows, tries: Sequence[tuple[int, float]]) -> Floats:
            if not tries:
                (sums,), own_weights = self._sums(rows, _PATHS_ALONE, widths)
                return table_of_sample(sums, own_weights)
            count, limit = tries[0]
            tables, from_blend, from_anchor = blend(count).tables(
                self._sums(rows, count, widths)[0]
            )
            is_far = ~(from_anchor < _FARTHEST_FROM_ANCHOR)
            for place in np.flatnonzero(is_far | (from_blend > limit)).tolist():
                alone = _Rows([rows.steps[place]], [rows.origins[place]], rows.futures[place, None])
                tables[place] = tables_of(alone, () if is_far[place] else tries[1:])
            return tables

        out = np.full((self._wanted.size, SCORES.size), np.nan)
        for rows in self._chunks(_FEW_PATHS):
            out[rows.steps] = tables_of(rows, _TRIES)
        return out

    def ordinary_days(self) -> tuple[Floats, Floats]:
        """Return an ordinary row's returns less their centres, days by paths, and the weights."""
        batches = list(self._pool.first(_ANCHOR_PATHS))
        days = Days.joined((self._walk(self._ordinary, draws) for draws in batches), axis=1)
        return days.returns - days.centres, np.concatenate([draws.weights for draws in batches])

    def _anchors(self, endings: Sequence[tuple[int, float, float]]) -> _Rows:
        origins = []
        for n_last, size, drift in endings:
            shocks = np.resize([1.0, -1.0], _N_ROWS)
            shocks[-n_last:] = size * shocks[-n_last:] + drift
            origin, regressors = self._anchor_after(shocks)
            origins.append(origin)
        return _Rows([], origins, np.tile(regressors, (len(origins), self._length, 1)))

    def _chunks(self, n_paths: int) -> Iterator[_Rows]:
        pairs = zip(range(self._wanted.size), self._origins(), strict=False)
        usable = ((step, own) for step, own in pairs if own is not None and self._wanted[step])
        while chunk := list(islice(usable, max(_CHUNK // (n_paths * self._length), 1))):
            steps = [step for step, _ in chunk]
            yield _Rows(steps, [origin for _, origin in chunk], self._futures[steps])

    def _walk(self, rows: _Rows, draws: SharedDraws) -> Days:
        """Walk some rows, and warn only once of each trouble."""
        with collected() as found:
            days = rows.origins[0].walk_each(rows.origins, rows.futures, draws)
        for finding in found:
            if rows.steps and finding.kind not in self._warned:  # an anchor is no row of X
                self._warned.add(finding.kind)
                pass_on(finding)
        return days

    def _sums(
        self, rows: _Rows, n_paths: int, widths: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return rows by paths, and the paths' weights."""
        sums = []
        weights = []
        for draws in self._pool.first(n_paths):
            returns, _, centres = self._walk(rows, draws)
            if widths is not None:
                by_path = widths[rows.steps].T.repeat(draws.weights.size, axis=1)
                returns = centres + (returns - centres) * by_path
            sums.append(returns.sum(axis=0).reshape(len(rows.origins), -1))
            weights.append(draws.weights)
        joined = np.concatenate(weights)
        return np.hstack(sums), joined / joined.sum()

    def _average(
        self, figure: Callable[[Origin, Days, Floats], Floats], rows: _Rows, n_paths: int
    ) -> Floats:
        """Work out a figure on each batch of paths, and average it over them."""
        figures = []
        totals = []
        for draws in self._pool.first(n_paths):
            totals.append(draws.weights.sum())
            days = self._walk(rows, draws)
            figures.append(figure(rows.origins[0], days, draws.weights / totals[-1]))
        return np.average(figures, axis=0, weights=totals)


def _daily_variances(origin: Origin, days: Days, weights: Floats) -> Floats:
    """Return rows by days."""
    squares = days.scales.reshape(len(days.scales), -1, weights.size) ** 2
    return origin.eps_variance * (squares @ weights).T


def _moments(origin: Origin, days: Days, weights: Floats) -> Floats:
    """Return the sums' means and variances. Scales are far less noisy than squared returns."""
    variances = _daily_variances(origin, days, weights).sum(axis=1)
    if not (origin.eps_mean or np.ndim(days.centres)):
        return np.array([np.full(variances.size, len(days.scales) * days.centres), variances])
    expected = (days.centres + origin.eps_mean * days.scales).sum(axis=0).reshape(-1, weights.size)
    shocks = days.returns.sum(axis=0).reshape(-1, weights.size) - expected
    variances, cross = variance_terms(variances, expected, shocks, weights)
    return np.array([expected @ weights, variances + cross])
