"""Which assets the model of a book that trades is fitted on, as they are listed and delisted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sksv._checks.assets import has_enough, silent_rows
from sksv._checks.thresholds import ENOUGH_MOVES
from sksv._data.table import InputTable
from sksv._multivariate.base.rows import find_cash
from sksv._multivariate.portfolio.holdings import Holdings
from sksv._univariate.wrappers import fitted_copy
from sksv._utils.findings import collected, pass_on
from sksv._utils.messages import Failure
from sksv._utils.typing import Flags, Floats


def fit_universe(template: Any, holdings: Holdings, table: InputTable) -> Any:
    """Fit a model of many assets. Those that are not ready fail without a warning."""
    rows = table.in_order()
    weights = np.vstack([holdings.on(rows, "X"), holdings.after(rows, may_be_last=True)])
    places = holdings.layout.asset_columns(holdings.extras)
    is_left_out = ~_is_ready(rows.matrix[:, places], np.abs(weights) > 0)
    is_left_out[list(find_cash(holdings.layout, rows.matrix, holdings.extras).assets)] = False
    matrix = table.matrix.copy()
    matrix[:, places[is_left_out]] = np.nan
    with collected() as caught:
        model = fitted_copy(template, replace(table, matrix=matrix))
    left_out = {holdings.layout.assets[asset] for asset in np.flatnonzero(is_left_out)}
    for finding in caught:
        if finding.kind is not Failure.ASSETS_FAILED or not left_out.issuperset(model.failures_):
            pass_on(finding)
    return model


def with_entries(
    holdings: Holdings, rows: InputTable, firsts: Sequence[int], start_of: Callable[[int], int]
) -> list[int]:
    """Add a refit on each row that holds an asset which is ready, and was not at the last refit.

    ``rows`` are in time order, and ``start_of`` gives the first row of a refit's window.
    """
    returns = rows.matrix[:, holdings.layout.asset_columns(holdings.extras)]
    is_held = np.abs(holdings.on(rows, "X")) > 0

    def is_ready(row: int, among: Any = slice(None)) -> Flags:
        start = start_of(row)
        return _is_ready(returns[start:row, among], is_held[start : row + 1, among])

    refits = []
    for first, end in zip(firsts, [*firsts[1:], len(rows)], strict=True):
        refits.append(first)
        is_in = is_ready(first)
        for row in range(first + 1, end):
            waiting = is_held[row] & ~is_in
            if waiting.any() and is_ready(row, waiting).any():
                refits.append(row)
                is_in = is_ready(row)
    return refits


def _is_ready(returns: Floats, is_held: Flags) -> Flags:
    """Flag the assets with enough moves, unless they have stopped and were never held."""
    has_moved = has_enough(returns, min(ENOUGH_MOVES, len(returns) // 2))
    return has_moved & (~silent_rows(returns)[-1] | is_held.any(axis=0))
