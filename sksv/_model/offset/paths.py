"""How the market and the measures go on along a simulated path."""

from typing import NamedTuple

import numpy as np

from sksv._core.terms import LARGEST_MARKET, MEANS, RATES, response, sign_of
from sksv._model.offset.terms import Terms
from sksv._utils.typing import Flags, Floats, Ints

N_RESIDUALS = 512
# Simulated measures must revert: shocks to them lose at least this share each step.
_REVERSION = 0.002
# A measure's own regression serves if it misses at most this share of the rows ...
_MISSING = 0.05
# ... and if it would settle no further than this from the training's log variance.
_DRIFT = 0.2
_ENOUGH_ROWS = 250
# A mean is far out at this many widths beyond its central 80%, which is at least so wide.
_FAR = 1.25
_NARROWEST = 0.5


class MarketRegression(NamedTuple):
    """A regression of its scaled return on the asset's own: see ``walk_terms``."""

    slope: float = 0.0
    residuals: Floats = np.empty(0)


def fit_market_regression(scaled: Floats, u: Floats) -> MarketRegression:
    """u is the asset's return without its location and scale, in units of its typical size."""
    rows = ~np.isnan(scaled + u)
    if rows.sum() < 10:
        raise ValueError(
            "The market column is hardly ever on a row that has a return. Join the columns on "
            "their dates."
        )
    market = scaled[rows].clip(-LARGEST_MARKET, LARGEST_MARKET)
    own = sign_of(u[rows])
    slope = own @ market / max(own @ own, 1e-300)
    ranks = (np.arange(N_RESIDUALS) + 0.5) / N_RESIDUALS
    residuals = np.quantile(market - slope * own, ranks)
    # Drawn apart, the two parts would make a larger mean size than they have together.
    drawn = np.add.outer(slope * np.quantile(own, ranks[4::8]), residuals)
    factor = np.abs(market).mean() / max(np.abs(drawn).mean(), 1e-300)
    # The measures' residuals are in order, and are picked by the same numbers.
    return MarketRegression(
        float(factor * slope), np.random.default_rng(0).permutation(factor * residuals)
    )


class MeasureRegressions(NamedTuple):
    """A regression for each measure, or for each of their means: see ``walk_terms``."""

    unit: float = 1.0  # a typical size of u
    regressions: Floats = np.empty((0, 7))
    residuals: Floats = np.empty((0, 0))


def fit_measure_regressions(
    terms: Terms, coef: Floats, timeline: Floats, u: Floats, known: Floats, unit: float
) -> MeasureRegressions:
    """Regress each measure on its own means, on u, and on the regressors' part of the offset.

    u is the return without its location and scale. It does not depend on the offset, so no loop
    runs through it, and a path is stationary whenever each measure reverts. ``coef`` has the
    coefficients of the level and of the means.
    """
    means = terms.memories(timeline)[:, MEANS : MEANS + 3 * len(terms.scalings)]
    u = np.where(_far_out(means[:, ::3]), np.nan, u)
    shared = np.column_stack([np.ones(u.size), *response(u / unit), known])
    residuals = terms.standardised(timeline)
    regressions = []
    for j, x in enumerate(residuals.T):
        design = np.hstack([means[:, 3 * j : 3 * j + 3], shared])
        rows = ~np.isnan(x + u)
        if rows.sum() < 10:
            raise ValueError(
                f"The measure {terms.recipe.measures[j]!r} is hardly ever on a row that has a "
                "return. Join the columns on their dates."
            )
        regressions.append(_reverting_regression(design[rows], x[rows]))
        x -= np.einsum("tj,j->t", design, regressions[-1])
    seen = ~np.isnan(u)
    if np.isnan(residuals[seen]).mean(axis=0).max() <= _MISSING:
        drift = _drift(
            np.array(regressions), coef, means[seen].mean(axis=0), shared[seen].mean(axis=0)
        )
        if abs(drift) <= _DRIFT:
            return MeasureRegressions(unit, np.array(regressions), _thinned(residuals))
    return MeasureRegressions(unit, *_regressions_of_means(means, shared, ~np.isnan(residuals)))


def _far_out(quickest: Floats) -> Flags:
    """Flag the rows of a break. A few would set a regression, and make any shock seem to grow."""
    low, high = np.quantile(quickest, [0.1, 0.9], axis=0)
    reach = _FAR * np.maximum(high - low, _NARROWEST)
    return ((quickest < low - reach) | (quickest > high + reach)).any(axis=1)


def _drift(regressions: Floats, coef: Floats, usual_means: Floats, usual_shared: Floats) -> float:
    """Return how far from the training's the log variance would settle under these regressions."""
    resting = regressions[:, 3:] @ usual_shared / (1 - regressions[:, :3].sum(axis=1))
    # The level passes any lasting change back into the offset.
    return float(coef[1:] @ (np.repeat(resting, 3) - usual_means) / (1 - coef[0]))


def _regressions_of_means(means: Floats, shared: Floats, present: Flags) -> tuple[Floats, Floats]:
    """Regress the next means on the last, and make them settle at their training averages.

    A regression of the measure itself would give it a value on every step. Where it is often
    missing, and more so on some kinds of day, its means would then leave the range that the fit
    saw.
    """
    count = means.shape[1]
    seen = ~np.isnan(shared.sum(axis=1))
    design = np.hstack([means, shared])
    usual = design[seen].mean(axis=0)
    centred = design - usual  # which blanks the constant's column
    regressions = np.empty((count, design.shape[1]))
    residuals = np.full(means.shape, np.nan)
    for k in range(count):
        rows = _rows_in_use(present[:, k // 3], seen)
        regressions[k] = _least_squares(centred[rows], centred[rows + 1, k])
        residuals[rows, k] = centred[rows + 1, k] - np.einsum(
            "tj,j->t", centred[rows], regressions[k]
        )
    persistence = np.abs(np.linalg.eigvals(regressions[:, :count])).max()
    if persistence > 1 - _REVERSION:
        regressions[:, :count] *= (1 - _REVERSION) / persistence
    regressions[:, count] = usual[:count] - regressions @ usual
    return regressions, _thinned(residuals)


def _rows_in_use(present: Flags, seen: Flags) -> Ints:
    """Return the rows that have a return and a next row, from a measure's first value on."""
    rows = np.flatnonzero(seen[:-1])
    since = rows[rows >= present.argmax()]
    return since if since.size >= _ENOUGH_ROWS else rows


def _reverting_regression(design: Floats, x: Floats) -> Floats:
    """Regress, and damp the coefficients of the measure's own means until it reverts."""
    own = _least_squares(design, x)[:3]
    while _persistence(own) > 1 - _REVERSION:
        own = 0.998 * own
    rest = x - np.einsum("tj,j->t", design[:, :3], own)
    return np.append(own, _least_squares(design[:, 3:], rest))


def _persistence(own: Floats) -> float:
    """Return the share of a shock to the means that outlasts a step, in the long run."""
    rates = np.array(RATES)
    return float(np.abs(np.linalg.eigvals(np.diag(1 - rates) + np.outer(rates, own))).max())


def _least_squares(columns: Floats, target: Floats) -> Floats:
    products = np.einsum("ti,tj->ij", columns, columns) + 1e-6 * np.eye(columns.shape[1])
    return np.linalg.solve(products, np.einsum("ti,t->i", columns, target))


def _thinned(residuals: Floats) -> Floats:
    """Keep a fixed number of centred residuals, from the same rows where measures share rows."""
    whole = residuals[~np.isnan(residuals).any(axis=1)]
    ranks = (np.arange(N_RESIDUALS) + 0.5) / N_RESIDUALS
    if len(whole) >= 50:
        order = np.argsort(whole[:, 0], kind="stable")
        kept = whole[order[(ranks * len(whole)).astype(int)]]
    else:
        kept = np.random.default_rng(0).permuted(np.nanquantile(residuals, ranks, axis=0), axis=0)
    return np.ascontiguousarray(kept - kept.mean(axis=0))
