"""A portfolio's figures, from any model of many assets."""

import math
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from sksv._model.filtering.forecasting import (
    SimulatedDay,
    forecast_from_paths,
    path_count,
    variance_terms,
)
from sksv._model.filtering.run import Wanted
from sksv._multivariate.base.book import Book, BookDistribution, Riskless
from sksv._multivariate.base.run import BookPaths, PanelOrigin, PanelRun
from sksv._univariate.ahead import Forecast
from sksv._utils.typing import Floats

_SMALLEST_ALPHA = 1e-4
_PATHS = 20_000
_MAX_DRAWS = 1_000_000_000


class PortfolioRisk(NamedTuple):
    """Each field is steps by alphas. The parts of the shortfall have a last axis of assets."""

    value_at_risk: Floats
    expected_shortfall: Floats
    of_members: Floats
    of_cash: Floats


def volatility(run: PanelRun, book: Book, kind: str) -> Floats:
    """Return each step's standard deviation, which is right to first order in the returns."""
    if book.held.size == 0:
        return np.zeros(len(book.weights))
    pairs = zip(book.weights[:, book.held], run.covariances(kind, book.held), strict=True)
    return np.array([_deviation(weights, covariance) for weights, covariance in pairs])


def mean(run: PanelRun, book: Book) -> Floats:
    """Return each step's mean gain, which is right to first order in the returns."""
    means = run.forecast_rows(Wanted(mean=True)).mean
    gains = book.gains(means[:, book.held]) * book.weights[:, book.held]
    return gains.sum(axis=1) + book.cash_losses(-1).sum(axis=1)


def betas(run: PanelRun, book: Book) -> Floats:
    """Return steps by members: each one's covariance with the portfolio, over its variance."""
    out = np.full(book.weights.shape, np.nan)
    covariances = run.covariances("predicted", np.arange(len(run.rows.members)))
    for step, (weights, covariance) in enumerate(zip(book.weights, covariances, strict=True)):
        held = np.flatnonzero(weights)
        if held.size:
            with_book = covariance[:, held] @ weights[held]
            out[step] = with_book / (weights[held] @ with_book[held])
    return out


def distributions(run: PanelRun, book: Book, side: int) -> Iterator[BookDistribution]:
    """Yield the distribution of each step of X."""
    n_steps, n_members = book.weights.shape
    if book.held.size == 0:
        return repeat(Riskless(n_members), n_steps)
    return run.book_distributions(book, side)


def next_distribution(
    origin: PanelOrigin, futures: Sequence[Floats], book: Book, side: int
) -> BookDistribution:
    """Return the distribution of the portfolio's P&L, without cash, in the period after origin."""
    if book.held.size == 0:
        return Riskless(book.weights.shape[1])
    return origin.book_distribution(futures, book, side)


def risk(run: PanelRun, book: Book, alphas: Sequence[float], side: int) -> PortfolioRisk:
    """Return the tail on each step of X."""
    check(book, min(alphas))
    risks = [distribution.risk(alphas) for distribution in distributions(run, book, side)]
    var, contributions = (np.array(field) for field in zip(*risks, strict=True))
    of_cash = book.cash_losses(side)[:, None, :]
    cash_loss = of_cash.sum(axis=2)
    es = contributions.sum(axis=2)
    return PortfolioRisk(var + cash_loss, es + cash_loss, contributions, of_cash)


def forecast(
    origin: PanelOrigin, book: Book, futures: Sequence[Floats], wanted: Forecast
) -> Floats:
    """Return rows of volatility, VaR and ES. The first step is as for a row of X."""
    check(book, wanted.tail.alpha)
    if book.held.size:
        rows = _forecast_without_cash(origin, book, futures, wanted)
    else:
        rows = np.zeros((3, wanted.horizon))
    if book.cash_weights.any():
        path = np.tile(book.cash_returns, (1, wanted.horizon, 1))
        rows[1:] -= wanted.tail.side * _gains(book, path, wanted) @ book.cash_weights[0]
    return rows


def _forecast_without_cash(
    origin: PanelOrigin, book: Book, futures: Sequence[Floats], wanted: Forecast
) -> Floats:
    distribution = origin.book_distribution(futures, book, wanted.tail.side)
    var, contributions = distribution.risk([wanted.tail.alpha])
    covariance = origin.covariance([own[:1] for own in futures], book.held)
    deviation = _deviation(book.weights[0, book.held], covariance)
    first = np.array([[deviation], [var[0]], [contributions.sum()]])
    if wanted.horizon == 1:
        return first
    days = _simulated_days(origin, book, futures, wanted)
    return forecast_from_paths(first, days, wanted.tail, wanted.cumulative)


def _simulated_days(
    origin: PanelOrigin, book: Book, futures: Sequence[Floats], wanted: Forecast
) -> list[SimulatedDay]:
    n_paths = count_paths(book, wanted.horizon, wanted.tail.alpha)
    moments = np.zeros((2, wanted.horizon))
    gains = []
    for paths in origin.book_paths(futures, book, n_paths, wanted.rng(), paired=True):
        moments += len(paths.returns) / n_paths * _moments(paths, book)
        gains.append(_gains(book, paths.returns, wanted) @ book.weights[0, book.held])
    days = zip(np.concatenate(gains).T, *moments, strict=True)
    return [SimulatedDay(*day) for day in days]


def count_paths(book: Book, horizon: int, alpha: float) -> int:
    """Choose enough paths for a book's tail, and refuse too much work."""
    n_paths = path_count(horizon, alpha, _PATHS)
    n_draws = n_paths * horizon * book.held.size
    if n_draws > _MAX_DRAWS:
        raise ValueError(
            f"This forecast would simulate {n_draws:,} returns, and the limit is {_MAX_DRAWS:,}. "
            "Shorten the horizon."
        )
    return n_paths


def _moments(paths: BookPaths, book: Book) -> Floats:
    """Return each day's variance, and twice its covariance with the sum before it."""
    variances = paths.variances.mean(axis=0)
    if paths.means is None:
        return np.array([variances, np.zeros(variances.size)])
    returns = paths.returns @ book.weights[0, book.held]
    earlier = returns.cumsum(axis=1) - returns
    return np.array(variance_terms(variances, paths.means.T, earlier.T))


def _gains(book: Book, paths: Floats, wanted: Forecast) -> Floats:
    """Return each asset's gain on each day, or else since now."""
    return book.gains_since(paths) if wanted.cumulative else book.gains(paths)


def _deviation(weights: Floats, covariance: Floats) -> float:
    if not weights.all():  # an asset that is not held may have no forecast
        now = np.flatnonzero(weights)
        weights = weights[now]
        covariance = covariance[np.ix_(now, now)]
    return math.sqrt(weights @ covariance @ weights)


def check(book: Book, alpha: float) -> None:
    """Refuse a tail that is too far out, and returns in a unit that a portfolio cannot sum."""
    if alpha < _SMALLEST_ALPHA:
        raise ValueError(
            f"A portfolio's alpha must be at least {_SMALLEST_ALPHA:g}; got {alpha:g}."
        )
    book.check_units()
