"""Choosing the assets to model for a portfolio that trades, as they are listed and delisted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sksv._checks.assets import has_enough_nonzero_returns, stale_days
from sksv._checks.thresholds import ENOUGH_RETURNS
from sksv._data.table import InputTable
from sksv._multivariate.base.rows import find_cash
from sksv._multivariate.portfolio.holdings import Holdings
from sksv._univariate.wrappers import fitted_copy
from sksv._utils.findings import collect_warnings, issue_warning
from sksv._utils.messages import Failure
from sksv._utils.typing import Flags, Floats


def fit_universe(template: Any, holdings: Holdings, table: InputTable) -> Any:
    """Fit a model of many assets for a portfolio with daily weights, and return the estimator.

    Assets with too few returns, and delisted ones that were never held, are left out silently.
    """
    rows = table.in_order()
    weights = np.vstack(
        [holdings.weights_on(rows, "X"), holdings.weights_after(rows, may_be_last=True)]
    )
    places = holdings.layout.asset_columns(holdings.extras)
    is_left_out = ~_is_ready(rows.matrix[:, places], np.abs(weights) > 0)
    is_left_out[list(find_cash(holdings.layout, rows.matrix, holdings.extras).assets)] = False
    matrix = table.matrix.copy()
    matrix[:, places[is_left_out]] = np.nan
    with collect_warnings() as caught:
        model = fitted_copy(template, replace(table, matrix=matrix))
    left_out = {holdings.layout.assets[asset] for asset in np.flatnonzero(is_left_out)}
    for finding in caught:
        if finding.kind is not Failure.ASSETS_FAILED or not left_out.issuperset(model.failures_):
            issue_warning(finding)
    return model


def add_refits_for_new_assets(
    holdings: Holdings, rows: InputTable, firsts: Sequence[int], start_of: Callable[[int], int]
) -> list[int]:
    """Return a backtest's refit rows, plus those where a held asset can first be modelled.

    ``firsts`` are the scheduled refit rows. A row is added if it holds an asset that now has enough
    returns, and was left out at the last refit. ``rows`` are in time order, and ``start_of`` gives
    the first row of a refit's training window.
    """
    returns = rows.matrix[:, holdings.layout.asset_columns(holdings.extras)]
    is_held = np.abs(holdings.weights_on(rows, "X")) > 0

    def is_ready(row: int, among: Any = slice(None)) -> Flags:
        start = start_of(row)
        return _is_ready(returns[start:row, among], is_held[start : row + 1, among])

    refits = []
    for first, end in zip(firsts, [*firsts[1:], len(rows)], strict=True):
        refits.append(first)
        is_fitted = is_ready(first)
        for row in range(first + 1, end):
            waiting = is_held[row] & ~is_fitted
            if waiting.any() and is_ready(row, waiting).any():
                refits.append(row)
                is_fitted = is_ready(row)
    return refits


def _is_ready(returns: Floats, is_held: Flags) -> Flags:
    """Flag the assets with enough non-zero returns to fit, except delisted ones never held.

    ``returns`` and ``is_held`` are days by assets. The result has one flag for each asset.
    """
    has_history = has_enough_nonzero_returns(returns, min(ENOUGH_RETURNS, len(returns) // 2))
    return has_history & (~stale_days(returns)[-1] | is_held.any(axis=0))
