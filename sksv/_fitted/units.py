"""Whether new rows are in the units that a model was fitted on."""

import numpy as np

from sksv._input.screening import observed, warn_if_foreign, warn_if_measures_moved
from sksv._process.model import ReturnModel
from sksv._typing import Floats


def screen(model: ReturnModel, rows: Floats, few: bool = True) -> None:
    """Warn of returns or measures of a foreign size."""
    warn_if_foreign(rows[:, 0], model.typical_scale, model.process.dynamics.spread, few)
    if model.offset is not None and model.offset.terms.recipe.measures:
        terms = model.offset.terms
        sizes = np.abs(observed(rows[:, 0]) - terms.centre)
        ratio = 1.3 * float(sizes.mean()) / terms.typical if sizes.size >= 10 else 1.0
        warn_if_measures_moved(
            terms.standardised(rows), 1 / terms.scalings[:, 1], terms.recipe.measures, ratio
        )
