"""The terms of the offset that a model's arguments ask for."""

from sksv._input.columns import Columns
from sksv._offset.terms import Recipe

_PARAMETERS = {"phi", "sigma", "rho", "mean", "beta", "nu", "skew"}
_MAX_TERMS = 500


def recipe_of(long_memory: bool, columns: Columns, surprise: bool = False) -> Recipe:
    """Name the terms, and refuse names that tables of estimates could not tell apart."""
    named = columns.with_extras(tuple(columns.names))
    recipe = Recipe(long_memory, named.measures, named.regressors, surprise, named.market)
    names = recipe.names
    if len(names) > _MAX_TERMS:
        raise ValueError(
            f"The measures and regressors make {len(names):,} terms, and the limit is "
            f"{_MAX_TERMS}. Merge some regressors."
        )
    reserved = _PARAMETERS if long_memory else {*_PARAMETERS, "level"}
    for name in names:
        if name in reserved or names.count(name) > 1:
            raise ValueError(
                f"The regressor {name!r} has the name of another estimate. Rename that column."
            )
    return recipe
