"""``MissingDataSplit``, which holds out random days, and ``with_steps``, which numbers the days."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from sksv._data.containers import is_from
from sksv._data.reader import read_table
from sksv._data.results import as_transformed
from sksv._data.table import InputTable
from sksv._utils import arguments
from sksv._utils.saving import VersionedPickleMixin
from sksv._utils.typing import Ints, Transformed


def with_steps(X: Any) -> Transformed:
    """Add a first column, ``step``, that numbers the rows in time order, from 0.

    If rows are then left out, as in cross-validation, a model sees the skipped numbers and treats
    those periods as missing. Without the column it would take the remaining rows as consecutive.

    Parameters
    ----------
    X : array-like or DataFrame of shape (n,) or (n, n_columns)
        One series of returns, and the columns of any measures and regressors. Rows are oldest
        first, unless they have dates. NaN is a missing return.

    Returns
    -------
    ndarray or DataFrame of shape (n, n_columns + 1)
        The column ``step`` followed by the columns of X, or X itself if it already has a step
        column.

    Examples
    --------
    >>> from sksv import with_steps
    >>> with_steps([0.01, -0.02]).tolist()
    [[0.0, 0.01], [1.0, -0.02]]
    """
    table = read_table(X).split_any_steps()
    if table.has_steps:
        return X
    table = replace(table, has_steps=True)
    names = [label for i, label in enumerate(table.columns) if i not in table.date_places]
    if is_from("polars", X) and table.matrix.shape[1] > 1 and not table.date_places:
        return X.with_row_index("step")  # this keeps the columns' dtypes
    if table.matrix.shape[1] == 1:
        name = table.labels[0] if table.labels else None
        names = [name if isinstance(name, str) and name != "step" else "return"]
    return as_transformed(table, table.matrix, names, X)


class MissingDataSplit(VersionedPickleMixin, BaseCrossValidator):
    """A cross-validation splitter that holds out random days, which a model then treats as missing.

    Parameters
    ----------
    n_splits : int, default=40
        The number of independent random splits.
    test_size : float or int, default=0.1
        The fraction of the non-missing rows to hold out, or their number.
    random_state : int or NumPy generator, optional
        An integer gives the same splits on every call.

    Examples
    --------
    >>> from sksv import MissingDataSplit, with_steps
    >>> X = with_steps([0.01, -0.02, float("nan"), 0.03, 0.01])
    >>> train, test = next(MissingDataSplit(1, test_size=2, random_state=0).split(X))
    >>> len(train), len(test), 2 in test
    (3, 2, False)
    """

    def __init__(
        self, n_splits: int = 40, test_size: float = 0.1, random_state: Any = None
    ) -> None:
        self.n_splits = n_splits
        self.test_size = test_size
        self.random_state = random_state

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Ints, Ints]]:
        """Draw random splits into training and test rows.

        Parameters
        ----------
        X : array-like or DataFrame
            The returns with a step column that numbers the periods, from :func:`sksv.with_steps`.
        y, groups : None
            Ignored.

        Returns
        -------
        iterator of (train, test)
            Sorted row numbers. No missing row is in a test set.
        """
        n_splits = self.get_n_splits()
        series = read_table(X).split_any_steps()
        if not series.has_steps:
            raise ValueError(
                "MissingDataSplit needs a step column that numbers the periods. Without it, a "
                "model cannot see where days were held out. Use search.fit(sksv.with_steps(X))."
            )
        observed = _observed_rows(series)
        size = self._n_test_rows(observed.size)
        rng = arguments.generator(self.random_state)
        rows = series.original_row_numbers
        tests = (np.sort(rng.choice(observed, size, replace=False)) for _ in range(n_splits))
        return ((np.delete(rows, test), rows[test]) for test in tests)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Count the splits.

        Parameters
        ----------
        X, y, groups : None
            Ignored.

        Returns
        -------
        int
        """
        return arguments.whole("n_splits", self.n_splits, 1)

    def _n_test_rows(self, n_observed: int) -> int:
        """Check ``test_size``, and return the number of rows to hold out in each split."""
        if isinstance(self.test_size, Integral):
            size = arguments.whole("test_size", self.test_size, 1, other="a fraction in (0, 1)")
        else:
            share = arguments.number("test_size", self.test_size, 0, 1)
            size = max(round(share * n_observed), 1)
        if size >= n_observed:
            raise ValueError(
                f"test_size={self.test_size!r} leaves none of the {n_observed} observed rows to "
                "fit on. Lower it, or pass a longer series."
            )
        return size


def _observed_rows(series: InputTable) -> Ints:
    """Return the positions of the rows whose return is not missing, oldest first.

    The return's column is not known, so a row counts as missing if it has NaN in any column that
    has negative values, or in any column at all if none has.
    """
    # The splitter does not know the roles of the columns. Only a measure may be missing where
    # the return is not, and a measure is never negative.
    signed = (series.matrix < 0).any(axis=0)
    columns = series.matrix[:, signed] if signed.any() else series.matrix
    missing: Any = np.isnan(columns).any(axis=1)
    order = series.order
    return order[~missing[order]]
