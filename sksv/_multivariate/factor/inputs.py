"""What the factor's model and the specific returns' models take as their rows.

A *timeline* here is one member's, with the columns [return, measures, market, regressors].
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sksv._data.columns import Columns
from sksv._data.rows import Rows
from sksv._data.table import InputTable
from sksv._multivariate.factor import moments
from sksv._utils.typing import Flags, Floats


def measure_centres(timelines: Sequence[Floats], columns: Columns) -> Floats:
    """Return the mean log of each measure, members by measures."""
    return np.array([moments.mean(_log_measures(own, columns)) for own in timelines])


def factor_timeline(
    factor: Floats, timelines: Sequence[Floats], columns: Columns, centres: Floats
) -> Floats:
    """Give the factor the members' average measures, market and regressors."""
    if not columns.extras:
        return factor.copy()
    logs = np.array([_log_measures(own, columns) for own in timelines]) - centres[:, None]
    others = np.array([own[:, 1 + len(columns.measures) :] for own in timelines])
    return np.hstack([factor, np.exp(moments.mean(logs)), moments.mean(others)])


def regressors_of(timeline: Floats, columns: Columns) -> Floats:
    """Return the regressors' columns."""
    return timeline[:, 1 + columns.n_past :]


def factor_table(timeline: Floats, like: InputTable, columns: Columns) -> InputTable:
    """Put the factor's timeline on the rows of a member's table."""
    name = None if "factor" in columns.extras else "factor"
    return replace(like, matrix=like.from_timeline(timeline), labels=(name, *columns.extras))


def specific_table(specific: Floats, hidden: Flags, part: InputTable, series: Rows) -> InputTable:
    """Put a member's specific returns in its table. Where one is hidden, leave no row."""
    matrix = part.matrix.copy()
    matrix[:, series.roles.positions[0]] = part.from_timeline(specific)
    table = replace(part, matrix=matrix)
    dropped = part.from_timeline(hidden).copy()
    dropped[part.order[[0, -1]]] = False  # the timeline keeps its length
    return replace(table.take(~dropped), has_steps=True) if dropped.any() else table


def _log_measures(timeline: Floats, columns: Columns) -> Floats:
    measures = timeline[:, 1 : 1 + len(columns.measures)]
    return np.log(np.where(measures > 0, measures, np.nan))
