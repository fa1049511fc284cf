"""Completes an offset from its coefficients and the rows that they belong to."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sksv._model.filtering.location_scale import LocationScale
from sksv._model.offset.market_law import MarketLaw, fit_market_law
from sksv._model.offset.offset import Offset
from sksv._model.offset.paths import MeasureLaws, fit_measure_laws
from sksv._model.offset.terms import Terms
from sksv._utils.typing import Flags, Floats


def complete_offset(
    terms: Terms, coefficients: Mapping[str, float], timeline: Floats, absent: Flags, mean: float
) -> Offset:
    """Learn the regressors' means and extremes, and how the measures and the market go on."""
    returns = timeline[:, 0]
    regressors = terms.regressors(timeline)
    used = regressors[~np.isnan(returns)]
    extremes = np.array([used.min(axis=0), used.max(axis=0)])
    offset = Offset(terms, dict(coefficients), used.mean(axis=0), extremes)
    if not (terms.recipe.measures or terms.recipe.market):
        return offset
    u = LocationScale(mean, offset.run(timeline, absent, terms.start())).standardise(returns)
    unit = float(1.5 * np.median(np.abs(u[np.abs(u) > 0])))
    laws = MeasureLaws(unit)
    if terms.recipe.measures:
        of_levels = offset.coef[: 1 + 3 * len(terms.recipe.measures)]
        laws = fit_measure_laws(terms, of_levels, timeline, u, offset.known(regressors), unit)
    market_law = MarketLaw()
    if terms.recipe.market:
        market_law = fit_market_law(terms.scaled_market(timeline), u / unit)
    return replace(offset, measure_laws=laws, market_law=market_law)
