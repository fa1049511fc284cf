"""Hands each of several portfolios of one book the columns of X that it needs."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sksv._data.columns import Columns
from sksv._data.layout import read_panel
from sksv._data.rows import Rows
from sksv._evaluation.router import ColumnRouter, labelled
from sksv._multivariate.portfolio.holdings import NAME
from sksv._multivariate.portfolio.portfolio import Portfolio, columns_of, holdings_in
from sksv._univariate.wrappers import underlying


def router_for(models: Iterable[Any], X: Any, name: str) -> "ColumnRouter | PortfolioRouter":
    """Read X for models of one series, or for portfolios."""
    models = list(models)
    portfolios = [portfolio_in(model) for model in models]
    if all(each is None for each in portfolios):
        return ColumnRouter(models, X, name)
    if any(each is None for each in portfolios):
        raise TypeError(
            "Some models are portfolios and some are not. Wrap each of the others too, as in "
            "Portfolio(weights, model)."
        )
    return PortfolioRouter(models, X, name)


def portfolio_in(model: Any) -> Portfolio | None:
    """Return the portfolio that a model is, or that it freezes or searches over."""
    inner = underlying(model)
    return inner if isinstance(inner, Portfolio) else None


class PortfolioRouter:
    """``rows`` has the book's return, and then all columns of X."""

    def __init__(self, models: Iterable[Any], X: Any, name: str) -> None:
        table = read_panel(X, name)
        portfolios = [_portfolio(model) for model in models]
        self._labels = table.labels
        named = [columns_of(each) for each in portfolios]
        self._named = {key for columns in named for key in columns.extras}
        everything = Columns(tuple(self._named))
        self._holdings = holdings_in(portfolios[0], table, everything)
        self.rows = self.read(table, name)
        for each in portfolios[1:]:
            holdings = holdings_in(each, table, everything)
            is_same = np.allclose(holdings.weights, self._holdings.weights, rtol=1e-9, atol=0)
            if not is_same or holdings.returns != self._holdings.returns:
                raise ValueError(
                    "The portfolios differ in their weights or in returns=, so their scores are of "
                    "different series. Compare models of one book at a time."
                )

    def read(self, X: Any, name: str) -> Rows:
        """Read rows with the same columns."""
        table = self._holdings.read(X, name)
        series = self._holdings.series(table, name)
        matrix = np.hstack([series.matrix, table.matrix])
        return Rows(**vars(replace(series, matrix=matrix, labels=(NAME,))))

    def data(self, model: Any, rows: Rows) -> Any:
        """Return the assets, without the measures and regressors that only other models name."""
        matrix = rows.matrix[:, 1:]
        if not (self._labels or rows.has_steps):
            return matrix.copy()
        others = self._named - set(columns_of(_portfolio(model)).extras)
        labels = self._labels or range(matrix.shape[1])
        places = [i for i, label in enumerate(labels) if not others & _parts(label)]
        kept = [labels[i] for i in places]
        if not rows.has_steps:
            return labelled(matrix[:, places], kept)
        return labelled(np.column_stack([rows.all_steps, matrix[:, places]]), ["step", *kept])


def _portfolio(model: Any) -> Portfolio:
    portfolio = portfolio_in(model)
    assert portfolio is not None
    return portfolio


def _parts(label: Any) -> set[Any]:
    return {label, *label} if isinstance(label, tuple) else {label}
