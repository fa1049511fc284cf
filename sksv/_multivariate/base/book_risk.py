"""A portfolio's volatility, mean, betas and tail risk, from any model of many assets."""

import math
from collections.abc import Iterator, Sequence
from itertools import repeat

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
from sksv._univariate.request import ForecastRequest
from sksv._utils.typing import Floats

_SMALLEST_ALPHA = 1e-4
_PATHS = 20_000
_MAX_DRAWS = 1_000_000_000


def volatility(run: PanelRun, book: Book, kind: str) -> Floats:
    """Return the portfolio's standard deviation in each period, to first order in the returns.

    ``kind`` says whether the assets' volatilities are smoothed, filtered or predicted.
    """
    if book.held.size == 0:
        return np.zeros(len(book.weights))
    pairs = zip(book.weights[:, book.held], run.covariances(kind, book.held), strict=True)
    return np.array([_portfolio_std(weights, covariance) for weights, covariance in pairs])


def mean(run: PanelRun, book: Book) -> Floats:
    """Return the portfolio's expected P&L in each period, to first order in the returns."""
    means = run.forecast_rows(Wanted(mean=True)).mean
    gains = book.gains(means[:, book.held]) * book.weights[:, book.held]
    return gains.sum(axis=1) + book.cash_losses(-1).sum(axis=1)


def betas(run: PanelRun, book: Book) -> Floats:
    """Return each modelled asset's forecast beta to the portfolio, periods by assets."""
    out = np.full(book.weights.shape, np.nan)
    covariances = run.covariances("predicted", np.arange(len(run.rows.members)))
    for step, (weights, covariance) in enumerate(zip(book.weights, covariances, strict=True)):
        held = np.flatnonzero(weights)
        if held.size:
            with_portfolio = covariance[:, held] @ weights[held]
            out[step] = with_portfolio / (weights[held] @ with_portfolio[held])
    return out


def distributions(run: PanelRun, book: Book, side: int) -> Iterator[BookDistribution]:
    """Return an iterator over the distribution of the portfolio's P&L in each period of X.

    Cash is left out. ``side`` is 1 for the portfolio as given, and -1 for its opposite.
    """
    n_steps, n_members = book.weights.shape
    if book.held.size == 0:
        return repeat(Riskless(n_members), n_steps)
    return run.book_distributions(book, side)


def next_distribution(
    origin: PanelOrigin, futures: Sequence[Floats], book: Book, side: int
) -> BookDistribution:
    """Return the distribution of the portfolio's P&L, without cash, in the next period.

    ``futures`` has each asset's future regressors. ``side`` is 1 for long, and -1 for short.
    """
    if book.held.size == 0:
        return Riskless(book.weights.shape[1])
    return origin.book_distribution(futures, book, side)


def risk(run: PanelRun, book: Book, alphas: Sequence[float], side: int) -> tuple[Floats, ...]:
    """Return the portfolio's value at risk, expected shortfall and contributions to the shortfall.

    All are periods of X by alphas. The first two include cash, and the contributions have a last
    axis of modelled assets. ``side`` is 1 for long, and -1 for short.
    """
    check_alpha_and_units(book, min(alphas))
    risks = [distribution.risk(alphas) for distribution in distributions(run, book, side)]
    var, contributions = (np.array(field) for field in zip(*risks, strict=True))
    cash_loss = book.cash_losses(side).sum(axis=1, keepdims=True)
    return var + cash_loss, contributions.sum(axis=2) + cash_loss, contributions


def forecast(
    origin: PanelOrigin, book: Book, futures: Sequence[Floats], wanted: ForecastRequest
) -> Floats:
    """Return the portfolio's forecast volatility, VaR and ES, with shape (3, horizon).

    ``futures`` has each asset's regressors after the forecast origin. The first period is not
    simulated, so it equals the one-step forecast of a row of X.
    """
    check_alpha_and_units(book, wanted.tail.alpha)
    rows: Floats = np.zeros((3, wanted.horizon))
    if book.held.size:
        distribution = origin.book_distribution(futures, book, wanted.tail.side)
        var, contributions = distribution.risk([wanted.tail.alpha])
        covariance = origin.covariance([future[:1] for future in futures], book.held)
        std = _portfolio_std(book.weights[0, book.held], covariance)
        rows = np.array([[std], [var[0]], [contributions.sum()]])
        if wanted.horizon > 1:
            days = _simulated_days(origin, book, futures, wanted)
            rows = forecast_from_paths(rows, days, wanted.tail, wanted.cumulative)
    if book.cash_weights.any():
        path = np.tile(book.cash_returns, (1, wanted.horizon, 1))
        rows[1:] -= wanted.tail.side * _gains(book, path, wanted) @ book.cash_weights[0]
    return rows


def _simulated_days(
    origin: PanelOrigin, book: Book, futures: Sequence[Floats], wanted: ForecastRequest
) -> list[SimulatedDay]:
    """Simulate the portfolio without its cash, and return each day's P&Ls and variance terms.

    ``futures`` has each asset's regressors on the days after the forecast origin.
    """
    n_paths = count_paths(book, wanted.horizon, wanted.tail.alpha)
    moments = np.zeros((2, wanted.horizon))
    gains = []
    for paths in origin.book_paths(futures, book, n_paths, wanted.rng(), paired=True):
        moments += len(paths.returns) / n_paths * _moments(paths, book)
        gains.append(_gains(book, paths.returns, wanted) @ book.weights[0, book.held])
    days = zip(np.concatenate(gains).T, *moments, strict=True)
    return [SimulatedDay(*day) for day in days]


def count_paths(book: Book, horizon: int, alpha: float) -> int:
    """Return the number of paths to simulate for a portfolio's tail risk. Raise if too costly."""
    n_paths = path_count(horizon, alpha, _PATHS)
    n_draws = n_paths * horizon * book.held.size
    if n_draws > _MAX_DRAWS:
        raise ValueError(
            f"This forecast would simulate {n_draws:,} returns, and the limit is {_MAX_DRAWS:,}. "
            "Shorten the horizon."
        )
    return n_paths


def _moments(paths: BookPaths, book: Book) -> Floats:
    """Return each day's P&L variance, and twice its covariance with the P&L of all earlier days.

    The result has shape (2, days). The covariances are 0 unless the means vary over time.
    """
    variances = paths.variances.mean(axis=0)
    if paths.means is None:
        return np.array([variances, np.zeros(variances.size)])
    returns = paths.returns @ book.weights[0, book.held]
    earlier = returns.cumsum(axis=1) - returns
    return np.array(variance_terms(variances, paths.means.T, earlier.T))


def _gains(book: Book, paths: Floats, wanted: ForecastRequest) -> Floats:
    """Return the P&L of a unit of each asset on each day: cumulative if ``wanted`` says so.

    ``paths`` has the assets' returns. It and the result are paths by days by assets.
    """
    return book.cumulative_gains(paths) if wanted.cumulative else book.gains(paths)


def _portfolio_std(weights: Floats, covariance: Floats) -> float:
    """Return the standard deviation of a portfolio, from its assets' covariance matrix."""
    if not weights.all():  # an asset that is not held may have no forecast
        now = np.flatnonzero(weights)
        weights = weights[now]
        covariance = covariance[np.ix_(now, now)]
    return math.sqrt(weights @ covariance @ weights)


def check_alpha_and_units(book: Book, alpha: float) -> None:
    """Raise if alpha is too small for a portfolio, or if the returns are in the wrong units."""
    if alpha < _SMALLEST_ALPHA:
        raise ValueError(
            f"A portfolio's alpha must be at least {_SMALLEST_ALPHA:g}; got {alpha:g}."
        )
    book.check_units()
