"""Whether the data accept a law of eps that must have mean zero."""

import math

import numpy as np

from sksv._core.grid import FAST
from sksv._model.filtering.filtering import volatility
from sksv._model.fitting.fitter import Fitter
from sksv._model.fitting.space import Space
from sksv._utils.typing import Floats

_MEAN_ERRORS = 3.0


def smoothed_residuals(fitter: Fitter, space: Space, point: Floats) -> Floats:
    """Estimate the eps of each row where it is not zero."""
    process = fitter.process(space, point)
    u = fitter.u(space, point)
    scales = volatility(process, u, "smoothed", None, FAST) / math.sqrt(process.law.variance)
    return (u / scales)[np.abs(u) > 0]


def residuals_are_off_centre(fitter: Fitter, space: Space, point: Floats) -> bool:
    """Tell a fit whose eps must have mean zero, when its residuals clearly do not.

    Where returns rise with their volatility, as inflation does, such a fit moves the bulk of its
    law aside, and restores the mean with a far tail that the data do not have.
    """
    residuals = smoothed_residuals(fitter, space, point)
    return bool(abs(residuals.mean()) > _MEAN_ERRORS * residuals.std() / math.sqrt(residuals.size))
