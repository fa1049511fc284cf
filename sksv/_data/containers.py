"""Conversion of lists, arrays, and pandas, polars and pyarrow objects to a float matrix."""

import sys
from decimal import Decimal
from importlib.util import find_spec
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from sksv._utils.optional import require
from sksv._utils.typing import Floats

# Calculations with squared returns overflow above this magnitude, and underflow below its inverse.
MAX_MAGNITUDE = 1e100
_REFUSED_KINDS = {"b": "True and False", "M": "dates", "m": "durations", "V": "records"}


def is_from(library: str, X: Any) -> bool:
    """Return whether X is a Series or DataFrame of ``library``, without importing that library."""
    module = sys.modules.get(library)
    return module is not None and isinstance(X, (module.Series, module.DataFrame))


def is_pandas_instance(class_name: str, value: Any) -> bool:
    """Return whether ``value`` is an instance of a named pandas class, without importing pandas."""
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], class_name))


def is_series_or_frame(X: Any) -> bool:
    """Return whether X is a Series or a DataFrame of pandas or polars."""
    return is_from("pandas", X) or is_from("polars", X)


def is_frame(X: Any) -> bool:
    """Return whether X is a pandas or polars DataFrame."""
    return is_series_or_frame(X) and len(X.shape) == 2


def has_column_names(X: Any) -> bool:
    """Return whether X is a frame with other column labels than the default 0, 1, 2, ..."""
    return is_frame(X) and list(X.columns) != list(range(X.shape[1]))


def from_arrow(X: Any) -> Any:
    """Convert a pyarrow table with non-numeric columns to a DataFrame. Return any other X as is."""
    arrow = sys.modules.get("pyarrow")
    if arrow is None or not isinstance(X, arrow.Table | arrow.RecordBatch):
        return X
    if all(arrow.types.is_integer(x) or arrow.types.is_floating(x) for x in X.schema.types):
        return X
    if find_spec("polars") is None:
        require("pandas", "A pyarrow table with dates or text")
        return X.to_pandas()
    return require("polars", "A pyarrow table with dates or text").from_arrow(X)


def is_missing(value: Any) -> bool:
    """Return whether ``value`` is None, pandas' NA or NaT, or masked. NaN does not count."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and (value is pandas.NA or value is pandas.NaT):
        return True
    return value is None or value is np.ma.masked


def describe_row(row: int, index: Any) -> str:
    """Return text such as "row 5 (2015-01-08)": a row's number, and any other label it has."""
    label = row if index is None else index[row]
    if isinstance(label, np.datetime64):
        label = np.datetime_as_string(label, unit="auto")
    return f"row {row}" if str(label) == str(row) else f"row {row} ({label})"


def to_matrix(X: Any, name: str, index: Any, allow_bool: bool) -> Floats:
    """Return X as a 2-D float array, with NaN for missing values. It may be a view of X.

    Never write to the result. ``name`` and ``index`` are for messages. ``allow_bool`` accepts a
    lone column of True and False, as 1 and 0; among several columns they are always accepted.
    """
    if sparse.issparse(X):
        raise TypeError(f"{name} is sparse, but must be dense: pass {name}.toarray().")
    if is_frame(X) and len(set(map(str, X.dtypes))) > 1:
        # As one array, booleans beside numbers would turn every value into an object.
        columns = X.iter_columns() if is_from("polars", X) else (column for _, column in X.items())
        return np.hstack(
            [_convert_array(column, name, index, allow_bool=True) for column in columns]
        )
    return _convert_array(X, name, index, allow_bool)


def _convert_array(X: Any, name: str, index: Any, allow_bool: bool) -> Floats:
    """Convert values of one dtype to a 2-D float array, with NaN for missing values.

    True and False become 1 and 0 if ``allow_bool`` is set or there are several columns.
    """
    mask = np.ma.getmaskarray(X) if np.ma.isMaskedArray(X) else None
    try:
        array = np.asarray(X.to_numpy() if is_from("polars", X) else X)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths. Pass one series.") from error
    _check_shape(array, X, name)
    array = array.reshape(len(array), array.shape[1] if array.ndim == 2 else 1)
    allow_bool = allow_bool or array.shape[1] > 1
    kind = "u" if allow_bool and array.dtype.kind == "b" else array.dtype.kind
    _check_kind(kind, name)
    numeric = kind in "iuf"
    if mask is not None:
        blank: Any = np.nan if numeric else None
        array = np.where(mask.reshape(array.shape), blank, array)
    if numeric:
        return array.astype(float, copy=False)
    return _convert_objects(array, name, index, allow_bool)


def _check_kind(kind: str, name: str) -> None:
    """Raise if a NumPy dtype kind means complex numbers, booleans, dates, durations or records."""
    if kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if kind in _REFUSED_KINDS:
        fix = "Pass the column that holds the numbers"
        if kind == "M":
            fix += ", in a frame with at most one column of dates"
        raise ValueError(f"{name} holds {_REFUSED_KINDS[kind]}. {fix}.")


def check_magnitude(matrix: Floats, name: str, index: Any) -> None:
    """Raise if any value is infinite, or so large in magnitude that its square could overflow."""
    too_large = np.abs(matrix) > MAX_MAGNITUDE
    if too_large.any():
        row, column = np.argwhere(too_large)[0]
        raise ValueError(
            f"{name} holds {matrix[row, column]:g} at {describe_row(row, index)}: an infinite or "
            "absurdly large value, perhaps from a zero price. Correct it, or set it to NaN."
        )


def _check_shape(array: np.ndarray, X: Any, name: str) -> None:
    """Raise unless ``array``, which was made from X, is 1-D or 2-D with at least one column."""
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
        raise ValueError(
            f"{name} has shape {array.shape}. Pass a 1-D or 2-D array, with one row per period."
        )


def _convert_objects(array: np.ndarray, name: str, index: Any, allow_bool: bool) -> Floats:
    """Convert a 2-D array of objects or text to floats, and raise at a value that is no number."""
    out = np.empty(array.size)
    for i, value in enumerate(array.ravel().tolist()):
        is_flag = isinstance(value, bool | np.bool_)
        is_number = allow_bool if is_flag else isinstance(value, Real | Decimal)
        if is_number:
            out[i] = value
        elif is_missing(value):
            out[i] = np.nan
        elif isinstance(value, str | bytes):
            try:
                out[i] = float(value)
            except ValueError:
                row = describe_row(i // array.shape[1], index)
                raise ValueError(
                    f"{name} holds the text {value!r} at {row}. Pass plain numbers, with NaN where "
                    "one is missing (see header, na_values and thousands in pandas.read_csv)."
                ) from None
        else:
            row = describe_row(i // array.shape[1], index)
            raise TypeError(
                f"{name} holds {value!r} at {row}, but each value of the argument must be a string "
                "of digits or a real number. Pass only the column of numbers; dates belong in an "
                "index or one column of a frame."
            )
    return out.reshape(array.shape)
