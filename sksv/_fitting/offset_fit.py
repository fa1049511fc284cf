"""Completes an offset from its coefficients and the rows that they belong to."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sksv._offset.measure_laws import fit_measure_laws
from sksv._offset.offset import Offset
from sksv._offset.terms import Terms
from sksv._process.location_scale import LocationScale
from sksv._typing import Floats


def complete_offset(
    terms: Terms, coefficients: Mapping[str, float], timeline: Floats, mean: float
) -> Offset:
    """Learn the regressors' means and extremes, and how the measures go on."""
    returns = timeline[:, 0]
    regressors = terms.regressors(timeline)
    used = regressors[~np.isnan(returns)]
    extremes = np.array([used.min(axis=0), used.max(axis=0)])
    offset = Offset(terms, dict(coefficients), used.mean(axis=0), extremes)
    if not terms.recipe.measures:
        return offset
    u = LocationScale(mean, offset.run(timeline, terms.start())).standardise(returns)
    learned = offset.coef[: offset.coef.size - regressors.shape[1]]
    laws = fit_measure_laws(terms, learned, timeline, u, offset.known(regressors))
    return replace(offset, measure_laws=laws)
