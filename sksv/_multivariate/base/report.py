"""A portfolio's risk on the next row, and each asset's part in it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sksv._multivariate.base import portfolio
from sksv._multivariate.base.book import Book, Riskless
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelOrigin
from sksv._utils.tables import Table
from sksv._utils.typing import Floats

# An asset that is not held gets this share of the book's risk, which measures it and moves nothing.
_TRACE = 1e-9


class Levels(NamedTuple):
    """What a report is asked for."""

    alpha: float
    es_alpha: float
    side: int


def report(
    origin: PanelOrigin, rows: PanelRows, book: Book, futures: Sequence[Floats], levels: Levels
) -> Table:
    """Return a line for each asset, in the order of X."""
    portfolio.check(book, min(levels.alpha, levels.es_alpha))
    weights = book.weights[0]
    held = book.held
    covariance = origin.covariance(futures, np.arange(weights.size))
    volatilities = np.sqrt(covariance.diagonal())
    with_book = covariance[:, held] @ weights[held]
    deviation = math.sqrt(weights[held] @ with_book[held])
    law = origin.book_law(futures, book, levels.side) if held.size else Riskless(weights.size)
    (var, _), (_, contributions) = law.risk([levels.alpha, levels.es_alpha])
    betas = marginal = np.full(weights.size, np.nan)  # cash alone has neither
    if deviation > 0:
        betas = with_book / deviation**2
        traces = np.nan_to_num(_TRACE * deviation / volatilities)
        probed = np.where(weights == 0, traces, weights)
        if held.size < weights.size:
            law = origin.book_law(futures, replace(book, weights=probed[None]), levels.side)
        marginal = law.losses_at_quantile(levels.alpha) / np.where(probed == 0, np.nan, probed)
        # The value at risk is homogeneous in the weights, so their parts must sum to it.
        marginal += betas * (var - weights[held] @ marginal[held])
    of_cash = book.cash_losses(levels.side)[0]
    columns = {
        "asset": _names(rows),
        "weight": rows.by_asset(weights, book.cash_weights[0], failed=0.0),
        "volatility": rows.by_asset(volatilities),
        "beta": rows.by_asset(betas),
        "marginal_var": rows.by_asset(marginal, -levels.side * book.gains(book.cash_returns)),
        "es_contribution": rows.by_asset(contributions, of_cash, failed=0.0),
    }
    facts = {
        "volatility": deviation,
        "value_at_risk": float(var + of_cash.sum()),
        "expected_shortfall": float(contributions.sum() + of_cash.sum()),
        "alpha": levels.alpha,
        "es_alpha": levels.es_alpha,
        "side": "long" if levels.side > 0 else "short",
    }
    note = (
        "The portfolio: volatility {volatility:.4g}, value at risk {value_at_risk:.4g} at "
        "alpha={alpha:g}, expected shortfall {expected_shortfall:.4g} at alpha={es_alpha:g}."
    )
    return Table(columns, "", [note.format(**facts)], **facts)


def _names(rows: PanelRows) -> np.ndarray:
    """Keep each name as it is, be it a number or a pair."""
    return np.fromiter(rows.names, object)
