"""The terms of the log variance and of the mean that an estimator's arguments specify."""

from collections.abc import Collection
from typing import Any

import numpy as np

from sksv._data.columns import Columns
from sksv._model.mean.equation import MeanTerms
from sksv._model.offset.terms import CLOSED, SURPRISE, OffsetSpec
from sksv._utils import arguments

_PARAMETER_NAMES = {"phi", "sigma", "rho", "mean", "beta", "nu", "skew"}
_MAX_TERMS = 500
_LONGEST_LAG = 400


def checked_recipe(
    long_memory: bool, columns: Columns, episodic: Collection[Any] = ()
) -> OffsetSpec:
    """Return which terms add to the log variance, and refuse too many or clashing names.

    The terms "recent_surprise" and "closed_rows" are included if they are in ``episodic``.
    """
    named = columns.with_extras(tuple(columns.names))
    recipe = OffsetSpec(
        long_memory,
        named.measures,
        tuple(columns.offset_names),
        SURPRISE in episodic,
        named.market,
        CLOSED in episodic
        and CLOSED not in columns.names,  # a column of that name replaces the term
    )
    names = recipe.names
    if len(names) > _MAX_TERMS:
        raise ValueError(
            f"The measures and regressors make {len(names):,} terms, and the limit is "
            f"{_MAX_TERMS}. Merge some regressors."
        )
    reserved = _PARAMETER_NAMES if long_memory else {*_PARAMETER_NAMES, "level"}
    for name in names:
        if name in reserved or names.count(name) > 1:
            raise ValueError(
                f"The regressor {name!r} has the name of another estimate. Rename that column."
            )
    return recipe


def checked_lags(lags: Any) -> tuple[int, ...]:
    """Check the ``lags`` argument, and return the lags in increasing order.

    A number n means the lags 1 to n, so 0 means none. A list gives the lags themselves.
    """
    if not isinstance(lags, list | tuple | range | np.ndarray):
        count = arguments.whole("lags", lags, 0, _LONGEST_LAG, "a list such as [1, 12]")
        return tuple(range(1, count + 1))
    listed = [arguments.whole("Each of lags", lag, 1, _LONGEST_LAG) for lag in lags]
    if len(set(listed)) < len(listed):
        raise ValueError(f"lags has a lag twice: {listed}. List each once.")
    return tuple(sorted(listed))


def checked_mean_terms(lags: Any, columns: Columns, recipe: OffsetSpec) -> MeanTerms:
    """Return the mean's lags and regressors, and refuse a name that another estimate has.

    ``lags`` is the user's argument, and ``recipe`` lists the terms of the log variance.
    """
    names = tuple(columns.names[columns.n_measures_and_market + place] for place in columns.in_mean)
    count = len(columns.regressors)
    terms = MeanTerms(checked_lags(lags), names, columns.in_mean, count, columns.n_mean_only)
    for name, label in zip(terms.names, terms.labels, strict=True):
        if label in {*_PARAMETER_NAMES, "level", *recipe.names} or terms.names.count(name) > 1:
            raise ValueError(
                f"The mean's term {name!r} has the name of another estimate. Rename that column."
            )
    return terms if terms.names else MeanTerms()
