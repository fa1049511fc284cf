"""Forecasts of the h-day return that starts on each day of a series, from few paths a day.

The method is that of control variates. An *anchor* is the forecast origin after an artificial
history, and is simulated on many paths. Each day's origin is simulated on the first few of the same
random numbers. Its h-day returns then differ from the anchors' by little more than a shift and a
scale, and that difference has far less noise than either sample:

    a day's estimate = estimate on its few paths + (the anchors' on many paths - on those few)

A day that the anchors do not explain gets more paths. No day's forecast depends on another's.

A *table* has a distribution's quantiles at the normal scores ``TABLE_SCORES``. An array ``sums``
has simulated h-day returns, origins by paths. The first anchor is the *ordinary* one: its history
has typical volatility throughout.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from sksv._model.filtering.forecasting import MAX_DRAWS, Horizon, variance_terms
from sksv._model.filtering.origin import Origin, PathBlock
from sksv._model.filtering.shared_draws import DrawPool, SharedDraws
from sksv._model.filtering.tabulated import TABLE_SCORES, sample_quantiles, table_of_sample
from sksv._utils.findings import collect_warnings, issue_warning
from sksv._utils.typing import Floats

# Differences between distributions are smoothed over this distance in normal scores. Further out
# than the paths reach, they grow in proportion to the quantiles.
_SMOOTHING = 0.6
_WITHIN_REACH = TABLE_SCORES[np.abs(TABLE_SCORES) <= 4.0]
_RIDGE = 1e-5
# An anchor's history has shocks of +1 and -1 in turn, except on its last days. Each entry has the
# number of those days, their shocks' magnitude and a drift: ordinary, calm, volatile, or one jump.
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
_HISTORY_DAYS = 200
# The ordinary anchor's number of paths, for horizons up to _FEW_DAYS and for longer ones.
_ORDINARY_PATHS = (131_072, 65_536)
_FEW_DAYS = 10
_ANCHOR_PATHS = 8192  # for each of the other anchors
_FEW_PATHS = 256
# Each attempt has a day's number of paths, and the largest error of the regression on the anchors
# that is accepted, in standard deviations of the multi-period return.
_ATTEMPTS = ((_FEW_PATHS, 0.04), (1024, 0.08), (4096, 0.15))
_FARTHEST_FROM_ANCHOR = 0.2
_PATHS_ALONE = 16_384  # for an estimate without control variates
_CHUNK = 16_000  # draws at a time. Larger arrays would be allocated afresh each time


class _Standardized(NamedTuple):
    """Simulated multi-period returns, forecast origins by paths, standardized within each row.

    ``means`` and ``stds`` are columns with each row's original mean and standard deviation.
    """

    sums: Floats
    means: Floats
    stds: Floats

    @classmethod
    def from_sample(cls, sums: Floats, weights: Floats) -> Self:
        means = (sums @ weights)[:, None]
        stds = np.sqrt((sums - means) ** 2 @ weights)[:, None]
        return cls((sums - means) / stds, means, stds)

    def standardise(self, tables: Floats) -> Floats:
        return (tables - self.means) / self.stds

    def unstandardise(self, tables: Floats) -> Floats:
        """Return standardized quantiles in the original units, made non-decreasing in each row."""
        return self.means + self.stds * np.maximum.accumulate(tables, axis=1)


def _anchor_tables(sums: Floats, weights: Floats, ordinary_table: Floats) -> Floats:
    """Return each anchor's multi-period return quantiles, anchors by ``TABLE_SCORES``.

    An anchor is a forecast origin after an artificial history, used as a control variate. ``sums``
    has the simulated returns, anchors by paths, and ``weights`` the paths' importance weights,
    which sum to 1. ``ordinary_table`` has the first anchor's quantiles from many more paths, and
    the other anchors' are estimated as smoothed differences from it.
    """
    standard = _Standardized.from_sample(sums, weights)
    levels = special.ndtr(_WITHIN_REACH)
    quantiles = np.array([sample_quantiles(sample, weights, levels) for sample in standard.sums])
    table = standard.standardise(ordinary_table)[0]
    smoother = _smoother(quantiles[0], _WITHIN_REACH, np.ones(levels.size), table)
    return standard.unstandardise(table + (quantiles - quantiles[0]) @ smoother)


class _AnchorBlend:
    """A regression that estimates a forecast origin's multi-period quantiles from few paths.

    The origin's standardized returns are regressed on those of the anchors (origins after
    artificial histories) on the same paths. ``sums`` has the anchors' returns, anchors by paths,
    and ``weights`` the paths' importance weights. The coefficients then combine the anchors'
    accurate quantiles, ``tables``.
    """

    def __init__(self, sums: Floats, weights: Floats, tables: Floats) -> None:
        standard = _Standardized.from_sample(sums, weights)
        self._weights = weights
        self._anchors = standard.sums
        self._tables = standard.standardise(tables)
        ordinary = standard.sums[0]
        # The last term absorbs a change of scale, which standardized quantiles do not have.
        self._terms = np.vstack([standard.sums[1:] - ordinary, ordinary])
        self._emphasis = np.sqrt(weights) / np.sqrt(weights).sum()  # favours the tails
        weighted = self._terms * self._emphasis
        products = weighted @ self._terms.T + _RIDGE * np.eye(len(sums))
        self._solver = np.linalg.solve(products, weighted).T
        ranks = np.argsort(ordinary)
        scores = np.empty(ordinary.size)
        scores[ranks] = special.ndtri(weights[ranks].cumsum() - weights[ranks] / 2)
        spacings = weights * np.exp(scores.clip(-4, 4) ** 2 / 2)
        self._smoother = _smoother(ordinary, scores, spacings, self._tables[0])

    def tables(self, sums: Floats) -> tuple[Floats, Floats, Floats]:
        """Estimate quantiles from simulated multi-period returns, forecast origins by paths.

        The returns are regressed on those of the anchors (origins after artificial histories).
        Return the quantiles (origins by ``TABLE_SCORES``), and for each origin the root mean square
        of the residuals and the distance from the nearest anchor, both in standard deviations.
        """
        standard = _Standardized.from_sample(sums, self._weights)
        differences = standard.sums - self._anchors[0]
        shares = differences @ self._solver
        residuals = differences - shares @ self._terms
        tables = self._tables[0] + shares[:, :-1] @ (self._tables[1:] - self._tables[0])
        tables += residuals @ self._smoother
        correlations = (standard.sums * self._weights) @ self._anchors.T
        from_nearest = np.sqrt(2 * np.abs(1 - correlations.max(axis=1)))
        return standard.unstandardise(tables), np.sqrt(residuals**2 @ self._emphasis), from_nearest


def _smoother(values: Floats, scores: Floats, spacings: Floats, table: Floats) -> Floats:
    """Return the kernel-smoothing matrix that turns shifts of a sample into shifts of quantiles.

    The matrix is ``values`` by ``TABLE_SCORES``. ``scores`` are the normal scores of the sample's
    ``values``, and ``spacings`` their weights in the kernel. Far from 0, a shift grows in
    proportion to the quantile in ``table``.
    """
    distances = np.subtract.outer(scores, TABLE_SCORES.clip(-3.5, 3.5)) / _SMOOTHING
    kernel = spacings[:, None] * np.exp(-(distances**2) / 2)
    return kernel / kernel.sum(axis=0) * np.outer(1 / np.hypot(values, 1), np.hypot(table, 1))


class _Batch(NamedTuple):
    """Forecast origins that are simulated together, with their regressors.

    ``steps`` has each origin's position in the results, and is empty for anchors (origins after
    artificial histories). ``futures`` is origins by days by regressors.
    """

    steps: Sequence[int]
    origins: Sequence[Origin]
    futures: Floats


class MultiPeriod:
    """A simulator of the multi-period return that starts on each day of a series.

    ``origins`` yields the forecast origin before each day, and ``anchor_after`` returns the origin
    after an artificial history of shocks, with the average regressors. Results have an entry for
    each row of ``regressors``, which is NaN if that day has no origin or a regressor is unknown
    within the horizon.
    """

    def __init__(
        self,
        origins: Callable[[], Iterable[Origin | None]],
        anchor_after: Callable[[Floats], tuple[Origin, Floats]],
        regressors: Floats,
        horizon: Horizon,
    ) -> None:
        self._origins = origins
        self._anchor_after = anchor_after
        self._futures, self._is_wanted = horizon.futures(regressors)
        self._length = horizon.length
        self._pool = DrawPool(horizon.length, horizon.seed)
        self._ordinary = self._anchors(_ENDINGS[:1])
        self._warned_kinds: set[object] = set()

    def moments(self) -> Floats:
        """Return the multi-period returns' means and standard deviations, in shape (2, days)."""
        few_mean, few_variance = self._average(_moments, self._ordinary, _FEW_PATHS)
        mean, variance = self._average(_moments, self._ordinary, _PATHS_ALONE)
        out = np.full((2, self._is_wanted.size), np.nan)
        for batch in self._origin_batches(_FEW_PATHS):
            means, variances = self._average(_moments, batch, _FEW_PATHS)
            scales = np.sqrt(variances / few_variance)
            out[:, batch.steps] = means + scales * (mean - few_mean), scales * np.sqrt(variance)
        return out

    def daily_volatilities(self, few: int, many: int) -> Floats:
        """Return the volatility of each single day within the horizon, origins by days ahead.

        Each forecast origin is simulated on ``few`` paths, and the control variate on ``many``. The
        model's mean must be constant.
        """
        correction = self._average(_daily_variances, self._ordinary, many)
        correction /= self._average(_daily_variances, self._ordinary, few)
        out = np.full((self._is_wanted.size, self._length), np.nan)
        for batch in self._origin_batches(few):
            out[batch.steps] = np.sqrt(correction * self._average(_daily_variances, batch, few))
        return out

    def tables(self, multipliers: Floats | None = None) -> Floats:
        """Return the quantiles of each day's multi-period return, days by ``TABLE_SCORES``.

        ``multipliers``, start days by days ahead, scale each simulated return around its location.
        """
        n_paths = min(_ORDINARY_PATHS[self._length > _FEW_DAYS], MAX_DRAWS // self._length)
        (ordinary,), weights = self._simulate_sums(self._ordinary, n_paths)
        others, anchor_weights = self._simulate_sums(self._anchors(_ENDINGS[1:]), _ANCHOR_PATHS)
        anchors = np.vstack([ordinary[:_ANCHOR_PATHS], others])
        anchor_tables = _anchor_tables(anchors, anchor_weights, table_of_sample(ordinary, weights))

        @cache
        def blend(count: int) -> _AnchorBlend:
            normalized = anchor_weights[:count] / anchor_weights[:count].sum()
            return _AnchorBlend(anchors[:, :count], normalized, anchor_tables)

        def batch_tables(batch: _Batch, attempts: Sequence[tuple[int, float]]) -> Floats:
            if not attempts:
                (sums,), path_weights = self._simulate_sums(batch, _PATHS_ALONE, multipliers)
                return table_of_sample(sums, path_weights)
            count, limit = attempts[0]
            tables, from_blend, from_anchor = blend(count).tables(
                self._simulate_sums(batch, count, multipliers)[0]
            )
            is_far = ~(from_anchor < _FARTHEST_FROM_ANCHOR)
            for i in np.flatnonzero(is_far | (from_blend > limit)).tolist():
                alone = _Batch([batch.steps[i]], [batch.origins[i]], batch.futures[i, None])
                tables[i] = batch_tables(alone, () if is_far[i] else attempts[1:])
            return tables

        out = np.full((self._is_wanted.size, TABLE_SCORES.size), np.nan)
        for batch in self._origin_batches(_FEW_PATHS):
            out[batch.steps] = batch_tables(batch, _ATTEMPTS)
        return out

    def ordinary_days(self) -> tuple[Floats, Floats]:
        """Simulate daily returns after a history of typical volatility.

        Return those returns less their locations, days by paths, and the paths' importance weights.
        """
        batches = list(self._pool.batches(_ANCHOR_PATHS))
        days = PathBlock.joined(
            (self._simulate(self._ordinary, draws) for draws in batches), axis=1
        )
        return days.returns - days.locations, np.concatenate([draws.weights for draws in batches])

    def _anchors(self, endings: Sequence[tuple[int, float, float]]) -> _Batch:
        """Return the forecast origins after artificial histories, one for each of ``endings``.

        A history's shocks alternate between +1 and -1. An ending has a number of last days, the
        magnitude of their shocks, and a drift that is added to them.
        """
        origins = []
        for n_last, size, drift in endings:
            shocks = np.resize([1.0, -1.0], _HISTORY_DAYS)
            shocks[-n_last:] = size * shocks[-n_last:] + drift
            origin, regressors = self._anchor_after(shocks)
            origins.append(origin)
        return _Batch([], origins, np.tile(regressors, (len(origins), self._length, 1)))

    def _origin_batches(self, n_paths: int) -> Iterator[_Batch]:
        """Yield the forecast origins of the days that can be forecast, in batches.

        With ``n_paths`` paths for each origin, a batch takes about ``_CHUNK`` draws.
        """
        pairs = zip(range(self._is_wanted.size), self._origins(), strict=False)
        usable = ((t, origin) for t, origin in pairs if origin is not None and self._is_wanted[t])
        while chunk := list(islice(usable, max(_CHUNK // (n_paths * self._length), 1))):
            steps = [step for step, _ in chunk]
            yield _Batch(steps, [origin for _, origin in chunk], self._futures[steps])

    def _simulate(self, batch: _Batch, draws: SharedDraws) -> PathBlock:
        """Simulate paths from a batch of forecast origins, on the same random numbers.

        Each kind of warning is passed on only once, and never for an artificial history.
        """
        with collect_warnings() as findings:
            days = batch.origins[0].simulate_origins(batch.origins, batch.futures, draws)
        for finding in findings:
            if batch.steps and finding.kind not in self._warned_kinds:  # anchors do not warn
                self._warned_kinds.add(finding.kind)
                issue_warning(finding)
        return days

    def _simulate_sums(
        self, batch: _Batch, n_paths: int, multipliers: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return simulated multi-period returns, forecast origins by paths, and the paths' weights.

        The weights sum to 1. ``multipliers``, start days by days ahead, scale each simulated return
        around its location.
        """
        sums = []
        weights = []
        for draws in self._pool.batches(n_paths):
            returns, _, centres = self._simulate(batch, draws)
            if multipliers is not None:
                by_path = multipliers[batch.steps].T.repeat(draws.weights.size, axis=1)
                returns = centres + (returns - centres) * by_path
            sums.append(returns.sum(axis=0).reshape(len(batch.origins), -1))
            weights.append(draws.weights)
        joined = np.concatenate(weights)
        return np.hstack(sums), joined / joined.sum()

    def _average(
        self, statistic: Callable[[Origin, PathBlock, Floats], Floats], batch: _Batch, n_paths: int
    ) -> Floats:
        """Return a statistic of ``n_paths`` simulated paths from each forecast origin in ``batch``.

        ``statistic`` is called on each group of paths, with the first origin and the paths'
        importance weights. The results are averaged by the groups' total weights.
        """
        statistics = []
        totals = []
        for draws in self._pool.batches(n_paths):
            totals.append(draws.weights.sum())
            days = self._simulate(batch, draws)
            statistics.append(statistic(batch.origins[0], days, draws.weights / totals[-1]))
        return np.average(statistics, axis=0, weights=totals)


def _daily_variances(origin: Origin, days: PathBlock, weights: Floats) -> Floats:
    """Return the variance of each simulated day's return, forecast origins by days.

    ``days`` has the paths of several origins side by side. ``weights`` has the importance weights
    of one origin's paths, which sum to 1. ``origin`` supplies only the variance of eps.
    """
    squares = days.scales.reshape(len(days.scales), -1, weights.size) ** 2
    return origin.eps_variance * (squares @ weights).T


def _moments(origin: Origin, days: PathBlock, weights: Floats) -> Floats:
    """Return the means and the variances of simulated multi-period returns, in shape (2, origins).

    ``days`` has the paths of several forecast origins side by side. ``weights`` has the importance
    weights of one origin's paths, and ``origin`` supplies only the moments of eps. Variances come
    from the paths' scales, which are far less noisy than squared returns.
    """
    variances = _daily_variances(origin, days, weights).sum(axis=1)
    if not (origin.eps_mean or np.ndim(days.locations)):
        return np.array([np.full(variances.size, len(days.scales) * days.locations), variances])
    expected = (
        (days.locations + origin.eps_mean * days.scales).sum(axis=0).reshape(-1, weights.size)
    )
    shocks = days.returns.sum(axis=0).reshape(-1, weights.size) - expected
    variances, cross = variance_terms(variances, expected, shocks, weights)
    return np.array([expected @ weights, variances + cross])
