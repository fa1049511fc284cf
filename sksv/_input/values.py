"""Any container of numbers as a float matrix, with NaN for what is missing."""

import sys
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from sksv._typing import Floats

# Beyond these, a squared return overflows or vanishes.
MAX_SIZE = 1e100
_KINDS = {"b": "True and False", "M": "dates", "m": "durations", "V": "records"}


def is_from(library: str, X: Any) -> bool:
    """Tell a Series or DataFrame of pandas or polars, without importing either."""
    module = sys.modules.get(library)
    return module is not None and isinstance(X, module.Series | module.DataFrame)


def is_frame(X: Any) -> bool:
    """Tell a DataFrame of pandas or polars."""
    return (is_from("pandas", X) or is_from("polars", X)) and len(X.shape) == 2


def is_missing(value: Any) -> bool:
    """Tell the markers of a missing value, other than NaN."""
    pandas = sys.modules.get("pandas")
    markers = [None, np.ma.masked] + ([pandas.NA, pandas.NaT] if pandas else [])
    return any(value is marker for marker in markers)


def describe_row(row: int, index: Any) -> str:
    """Name a row by its position, and by its label if it has one of its own."""
    label = row if index is None else index[row]
    return f"row {row}" if str(label) == str(row) else f"row {row} ({label})"


def to_matrix(X: Any, name: str, index: Any, flags: bool) -> Floats:
    """Return rows by columns. The result may be a view of X: do not write to it."""
    if sparse.issparse(X):
        raise TypeError(f"{name} is sparse, but must be dense: pass {name}.toarray().")
    if is_from("polars", X) and any(dtype.is_temporal() for dtype in getattr(X, "dtypes", [])):
        raise ValueError(
            f"{name} holds dates. Sort it by date, oldest first, and pass only the numbers."
        )
    if is_frame(X) and len(set(map(str, X.dtypes))) > 1:
        # As one array, flags beside numbers would turn every value into an object.
        each = X.iter_columns() if is_from("polars", X) else (column for _, column in X.items())
        return np.hstack([_convert(column, name, index, flags=True) for column in each])
    return _convert(X, name, index, flags)


def _convert(X: Any, name: str, index: Any, flags: bool) -> Floats:
    """Convert values of one type. With ``flags``, True and False are 1 and 0."""
    mask = np.ma.getmaskarray(X) if np.ma.isMaskedArray(X) else None
    try:
        array = np.asarray(X.to_numpy() if is_from("polars", X) else X)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths. Pass one series.") from error
    _check_shape(array, X, name)
    array = array.reshape(len(array), array.shape[1] if array.ndim == 2 else 1)
    flags = flags or array.shape[1] > 1
    kind = "u" if flags and array.dtype.kind == "b" else array.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if kind in _KINDS:
        fix = "Pass the column that holds the numbers"
        fix += ", and make dates the index with set_index." if kind == "M" else "."
        raise ValueError(f"{name} holds {_KINDS[kind]}. {fix}")
    if mask is not None:
        array = np.where(mask.reshape(array.shape), np.nan if kind in "iuf" else None, array)  # type: ignore[arg-type]
    return array.astype(float, copy=False) if kind in "iuf" else _parse(array, name, index, flags)


def check_size(matrix: Floats, name: str, index: Any) -> None:
    """Refuse infinite values, and those that overflow when squared."""
    too_large = np.abs(matrix) > MAX_SIZE
    if too_large.any():
        row, column = np.argwhere(too_large)[0]
        raise ValueError(
            f"{name} holds {matrix[row, column]:g} at {describe_row(row, index)}: an infinite or "
            "absurdly large value, as a zero price gives. Correct it, or set it to NaN (missing)."
        )


def _check_shape(array: np.ndarray, X: Any, name: str) -> None:
    if array.ndim == 0:
        raise TypeError(
            f"{name} must be a series of numbers (a list, an array, a Series or a "
            f"frame); got {type(X).__name__}."
        )
    if array.ndim == 2 and array.shape[1] == 0:
        raise ValueError(
            f"{name} has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required. "
            "Pass one column."
        )
    if array.ndim > 2:
        raise ValueError(f"{name} has shape {array.shape}. Pass rows by columns, one row a step.")


def _parse(array: np.ndarray, name: str, index: Any, flags: bool) -> Floats:
    out = np.empty(array.size)
    for i, value in enumerate(array.ravel().tolist()):
        if flags if isinstance(value, bool | np.bool_) else isinstance(value, Real | Decimal):
            out[i] = value
        elif is_missing(value):
            out[i] = np.nan
        elif isinstance(value, str | bytes):
            try:
                out[i] = float(value)
            except ValueError:
                raise ValueError(
                    f"{name} holds the text {value!r} at {describe_row(i // array.shape[1], index)}"
                    ". Pass plain numbers, with NaN where one is missing "
                    "(see header, na_values and thousands in pandas.read_csv)."
                ) from None
        else:
            raise TypeError(
                f"{name} holds {value!r} at {describe_row(i // array.shape[1], index)}, but each "
                "value of the argument must be a string of digits or a real number. Pass only "
                "the column of numbers; dates belong in a pandas index."
            )
    return out.reshape(array.shape)
