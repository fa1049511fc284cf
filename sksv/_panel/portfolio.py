"""A portfolio's figures, from any model of many assets."""

import math
from collections.abc import Sequence

import numpy as np

from sksv._estimators.ahead import Forecast
from sksv._panel.book import Book, Risk
from sksv._panel.run import PanelOrigin, PanelRun
from sksv._process.forecasting import SimulatedDay, forecast_from_paths, path_count
from sksv._typing import Floats

_SMALLEST_ALPHA = 1e-4
_PATHS = 20_000
_MAX_DRAWS = 1_000_000_000


def volatility(run: PanelRun, book: Book, kind: str) -> Floats:
    """Return each step's standard deviation, which is right to first order in the returns."""
    pairs = zip(book.weights[:, book.held], run.covariances(kind, book.held), strict=True)
    return np.array([_deviation(weights, covariance) for weights, covariance in pairs])


def risk(run: PanelRun, book: Book, alphas: Sequence[float], side: int) -> Risk:
    """Return steps by alphas, and steps by alphas by members."""
    _check(book, min(alphas))
    return run.book_risk(book, alphas, side)


def forecast(
    origin: PanelOrigin, book: Book, futures: Sequence[Floats], wanted: Forecast
) -> Floats:
    """Return rows of volatility, VaR and ES. The first step is as for a row of X."""
    _check(book, wanted.tail.alpha)
    var, contributions = origin.book_risk(futures, book, wanted.tail)
    deviation = _deviation(book.weights[0, book.held], origin.covariance(futures, book.held))
    first = np.array([[deviation], [var[0]], [contributions.sum()]])
    if wanted.horizon == 1:
        return first
    days = _simulated_days(origin, book, futures, wanted)
    return forecast_from_paths(first, days, wanted.tail, wanted.cumulative)


def _simulated_days(
    origin: PanelOrigin, book: Book, futures: Sequence[Floats], wanted: Forecast
) -> list[SimulatedDay]:
    n_paths = path_count(wanted.horizon, wanted.tail.alpha, _PATHS)
    n_draws = n_paths * wanted.horizon * book.held.size
    if n_draws > _MAX_DRAWS:
        raise ValueError(
            f"This forecast would simulate {n_draws:,} returns, and the limit is {_MAX_DRAWS:,}. "
            "Shorten the horizon."
        )
    variances = np.zeros(wanted.horizon)
    gains = []
    for returns, summed_variances in origin.book_paths(futures, book, n_paths, wanted.rng()):
        variances += summed_variances
        if wanted.cumulative:  # bought now, and held
            returns = book.accumulated(returns)
        gains.append(book.gains(returns) @ book.weights[0, book.held])
    pairs = zip(np.concatenate(gains).T, variances / n_paths, strict=True)
    return [SimulatedDay(outcomes, variance) for outcomes, variance in pairs]


def _deviation(weights: Floats, covariance: Floats) -> float:
    if not weights.all():  # an asset that is not held may have no forecast
        now = np.flatnonzero(weights)
        weights = weights[now]
        covariance = covariance[np.ix_(now, now)]
    return math.sqrt(weights @ covariance @ weights)


def _check(book: Book, alpha: float) -> None:
    if alpha < _SMALLEST_ALPHA:
        raise ValueError(
            f"A portfolio's alpha must be at least {_SMALLEST_ALPHA:g}; got {alpha:g}."
        )
    book.check_units()
