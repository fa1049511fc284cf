"""The offset that a model's arguments ask for, and one whose coefficients are given."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sksv._core.terms import HALF_LIVES
from sksv._input import arguments
from sksv._input.columns import Columns, named_columns
from sksv._input.rows import read
from sksv._input.screening import check_enough, observed
from sksv._input.stale import Zeros
from sksv._offset.offset import describe
from sksv._offset.terms import Recipe, Terms, learn_terms
from sksv._process.model import ReturnModel

_PARAMETERS = {"phi", "sigma", "rho", "mean", "beta", "nu", "skew"}
_MAX_TERMS = 500


def recipe_of(long_memory: bool, columns: Columns) -> Recipe:
    """Name the terms, and refuse names that tables of estimates could not tell apart."""
    names, count = columns.names, len(columns.measures)
    recipe = Recipe(long_memory, tuple(names[:count]), tuple(names[count:]))
    if len(recipe.names) > _MAX_TERMS:
        raise ValueError(
            f"The offset has {len(recipe.names):,} terms, and the limit is {_MAX_TERMS}. Merge "
            "some regressors."
        )
    for name in recipe.names:
        if (
            name in _PARAMETERS
            or (name == "level" and not long_memory)
            or recipe.names.count(name) > 1
        ):
            raise ValueError(
                f"The regressor {name!r} has the name of another estimate. Rename that column."
            )
    return recipe


def options_for(coef: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Add to a constructor's arguments what the names of given coefficients imply."""
    if coef is None:
        return dict(options)
    if not isinstance(coef, Mapping):
        raise ValueError(
            f"coef must be a dict from the name of a term to its coefficient; got {coef!r:.60}."
        )
    means = recipe_of(False, named_columns(options.get("measures"), None)).names
    others = [name for name in coef if name != "level" and name not in means]
    suffix = "|".join(map(str, HALF_LIVES))
    if "measures" in options:  # by position, their names are not known yet
        others = [name for name in others if not re.search(rf"_({suffix})$", str(name))]
    return {"long_memory": "level" in coef, "regressors": others or None, **options}


def given_offset(
    plain: ReturnModel,
    long_memory: bool,
    columns: Columns,
    coef: Mapping[Any, Any],
    reference: Any,
    zeros: Zeros,
) -> tuple[dict[str, float], dict[str, Any]]:
    """Return the checked coefficients, and the constants of a model that has them."""
    if reference is not None:
        series = read(reference, "reference", columns)
        columns, timeline = series.roles, zeros.applied(series.timeline())
        check_enough(observed(timeline[:, 0]), "")
    elif columns.measures:
        raise ValueError(
            "A model with measures takes their scales from data. Pass reference=: rows like X, "
            "such as those that the coefficients were estimated on."
        )
    else:
        timeline = np.zeros((1, 1 + len(columns.extras)))
    recipe = recipe_of(long_memory, columns)
    if sorted(map(str, coef)) != sorted(recipe.names):
        raise ValueError(f"coef must have the keys {list(recipe.names)}; got {list(coef)}.")
    named = {str(name): value for name, value in coef.items()}
    values = {
        name: arguments.number(f"coef[{name!r}]", named[name], -1e100, 1e100)
        for name in recipe.names
    }
    if not values:
        return {}, {"columns": tuple(columns), "offset": None}
    if long_memory:
        arguments.number("coef['level']", values["level"], -1, 1, "[)")
    if reference is None:
        terms = Terms(recipe, plain.mean, _typical_size(plain), np.empty((0, 3)))
    else:
        terms = learn_terms(recipe, timeline, plain.mean != 0)
    offset = describe(terms, np.array(list(values.values())), timeline, plain.mean)
    return values, {"columns": tuple(columns), "offset": offset}


def _typical_size(plain: ReturnModel) -> float:
    """Return the deviation of ``eps * exp(g / 2)``, at which the level is 0."""
    process = plain.process
    return math.sqrt(process.law.variance) * math.exp(min(process.dynamics.spread**2 / 4, 100.0))
