"""Checks of arguments. A bad value raises a ValueError that says what is allowed."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def is_word(value: Any, word: str) -> bool:
    """Return whether a value of any type, such as an array, is the string ``word``."""
    return isinstance(value, str) and value == word


def whole(name: str, value: Any, low: int, high: float = math.inf, other: str = "") -> int:
    """Return the argument ``name`` as an int, and check that it is from ``low`` to ``high``.

    ``other`` names, for the error message, any other values that the caller accepts.
    """
    if _is_whole(value) and low <= int(value) <= high:
        return int(value)
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
    raise _refusal(name, f"a whole number {span}", value, other)


def number(
    name: str, value: Any, low: float, high: float, ends: str = "()", other: str = ""
) -> float:
    """Return the argument ``name`` as a float, and check that it is in an interval.

    ``ends`` says which ends are included, as in "(]". ``other`` names, for the error message, any
    other values that the caller accepts.
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        x = float(value)
        on_closed_end = (x == low and ends[0] == "[") or (x == high and ends[1] == "]")
        if low < x < high or on_closed_end:
            return x
    raise _refusal(name, f"a number in {ends[0]}{low:g}, {high:g}{ends[1]}", value, other)


def flag(name: str, value: Any) -> bool:
    """Return the argument ``name`` as a bool, and check that it is a boolean."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise _refusal(name, "True or False", value)


def choice(name: str, value: Any, options: Sequence[str], other: str = "") -> str:
    """Return the argument ``name``, and check that it is one of the strings in ``options``."""
    if isinstance(value, str) and value in options:
        return value
    raise _refusal(name, "one of " + ", ".join(map(repr, options)), value, other)


def numbers(name: str, value: Any, least: int) -> np.ndarray:
    """Return a copy of a flat list as an array, and check for at least ``least`` finite numbers."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim == 1 and array.size >= least and np.isfinite(array).all():
        return array
    raise _refusal(name, f"a flat list of at least {least} finite numbers", value)


def tail_probability(value: Any) -> float:
    """Return the ``alpha`` of a value at risk as a float, and check that it is in [1e-10, 0.5]."""
    try:
        return number("alpha", value, 1e-10, 0.5, "[]")
    except ValueError as error:
        raise ValueError(f"{error} It is the tail probability: 0.01 for a 99% VaR.") from None


def listed(value: Any) -> list[Any] | None:
    """Return the items of a list, tuple, array or Series, and None for a single value."""
    if isinstance(value, str) or np.asarray(value, dtype=object).ndim == 0:
        return None
    return list(value)


def tail_probabilities(value: Any) -> list[float]:
    """Check one ``alpha`` or a list of them, and return a list of floats."""
    return [tail_probability(alpha) for alpha in listed(value) or [value]]


def levels(value: Any) -> list[float]:
    """Check one quantile level or a list of them, and return a list of floats."""
    return [number("Each of levels", level, 1e-100, 1, "[)") for level in listed(value) or [value]]


def side(value: Any) -> int:
    """Check the argument ``side``, and return 1 for "long" and -1 for "short"."""
    return 1 if choice("side", value, ("long", "short")) == "long" else -1


def jobs(value: Any) -> int | None:
    """Return ``n_jobs``, and check that it is None or a whole number other than 0."""
    if value is None or (_is_whole(value) and value != 0):
        return value
    raise _refusal("n_jobs", "a whole number other than 0 (-1 for all cores)", value, "None")


def seed(value: Any) -> Any:
    """Check a ``random_state`` and return it, without drawing from it."""
    if value is None or isinstance(value, np.random.Generator | np.random.RandomState):
        return value
    return whole("random_state", value, 0, other="None, a NumPy generator")


def generator(value: Any) -> np.random.Generator:
    """Return a NumPy generator for a ``random_state``. None seeds it from NumPy's global state."""
    if seed(value) is None or isinstance(value, np.random.RandomState):
        value = check_random_state(value).randint(2**31 - 1, size=4)
    return np.random.default_rng(value)


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _refusal(name: str, wanted: str, value: Any, other: str = "") -> ValueError:
    """Return the error for a bad argument, which says what is ``wanted`` and shows the value."""
    shown = repr(value)
    if len(shown) > 60:
        shown = shown[:57] + "..."
    if other:
        wanted = f"{other} or {wanted}"
    return ValueError(f"{name} must be {wanted}; got {shown}.")
