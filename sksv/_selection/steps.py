"""Rows that carry their place in time."""

from typing import Any

from sksv._input.rows import read


def with_steps(X: Any) -> Any:
    """Add each row's place in time, so that a selection of rows keeps its gaps.

    Parameters
    ----------
    X : array-like of shape (n,), (n, 1) or (n, 2)
        One series of returns, oldest first unless its index holds dates. NaN is a missing
        return. Two columns are ``[step, return]``, as from :func:`with_steps`.

    Returns
    -------
    ndarray or DataFrame of shape (n, 2)
        The columns ``[step, return]``, or X itself if it has steps already.

    Examples
    --------
    >>> from sksv import with_steps
    >>> with_steps([0.01, -0.02]).tolist()
    [[0.0, 0.01], [1.0, -0.02]]
    """
    series = read(X)
    if series.has_steps:
        return X
    named = isinstance(series.name, str) and series.name != "step"
    return series.frame(
        {"step": series.all_steps, series.name if named else "return": series.values}
    )
