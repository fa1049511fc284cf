"""The rows that a model sees before X: the user's history, its own training rows, or none."""

from typing import Any

import numpy as np

from sksv._input.alignment import after_history
from sksv._input.columns import Columns
from sksv._input.kept_rows import recall
from sksv._input.resume import rows_before
from sksv._input.rows import Rows, read_history
from sksv._input.screening import warn_if_differenced_backwards, warn_if_renamed
from sksv._input.table import InputTable
from sksv._typing import Floats
from sksv._warnings import collected, warn
from sksv.exceptions import HistoryWarning

# From cold, a filter needs about this many rows to find the level of volatility.
_HANDFUL = 20


def timeline_of(
    series: Rows,
    history: Any,
    columns: Columns,
    training: dict[str, Any] | None,
    resume: bool,
    forecasting: bool,
) -> tuple[Floats, list[Rows]]:
    """Return a new timeline of the history and then X, and the parts that the user passed."""
    past = read_history(history, columns)
    given = [part for part in (past, series) if len(part)]
    for part in given:
        warn_if_differenced_backwards(part)
        warn_if_renamed(part, training and training["name"])  # type: ignore[arg-type]
    lost = series.name == "log_return" and 1 < series.span < _HANDFUL
    if (
        lost
        and resume
        and history is None
        and np.isnan(series.timeline()[:2, 0]).tolist() == [True, False]
    ):
        warn(
            "The first return of X is NaN, as when the transformer does not know the price before "
            "it, so that day's move is not seen. Give LogReturns or OHLCReturns resume=True too.",
            HistoryWarning,
        )
    rows = training and training["rows"]
    return continued(series, None if history is None else past, rows, resume, forecasting, 1), given


def continued(
    series: InputTable,
    past: InputTable | None,
    rows: Any,
    resume: bool,
    forecasting: bool,
    width: int | None = None,
) -> Floats:
    """Put X after the given past, or else after the remembered training ``rows`` if it resumes."""
    if past is not None:
        return after_history(series, past) if len(series) else past.timeline()
    if rows is None:
        return series.timeline()
    known = recall(rows)
    if resume and len(series):
        return after_history(series, rows_before(known, series, width), ("the training data", "X"))
    if resume:
        return known.timeline()
    if forecasting and 0 < series.span < _HANDFUL:
        with collected():
            starts_later = len(rows_before(known, series, width)) > 0
        if starts_later:
            warn(
                "X starts cold: it has only a few rows, and the model knows nothing of the "
                "volatility before them. Pass the earlier rows as history=, or set resume=True to "
                "continue from the training data. history=[] accepts a cold start.",
                HistoryWarning,
            )
    return series.timeline()
