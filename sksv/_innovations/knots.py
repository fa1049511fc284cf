"""Where the knots go. Lengths are in units of the scale of a first Student-t fit."""

import numpy as np

from sksv._typing import Floats

KNOT_RULES = ("sinh", "equidistant", "quantile")
# Room for a later return far beyond any seen so far.
_REACH = 40.0


def place_knots(rule: str, n_basis: int, residuals: Floats) -> Floats:
    """Return ``n_basis + 4`` knots that hold all the residuals, which are not zero."""
    largest, ramp = float(np.abs(residuals).max()), np.linspace(-1, 1, n_basis + 4)
    end = max(_REACH, 2 * largest)
    if rule == "sinh":
        return np.sinh(ramp * np.arcsinh(end))
    if rule == "equidistant":
        return ramp * max(8.0, 1.25 * largest) * (n_basis + 3) / (n_basis - 1)
    # The outer knots carry the tails: on sample quantiles they would end at the data's range.
    inner = np.quantile(np.unique(residuals), np.arange(1, n_basis - 1) / (n_basis - 1))
    left, right = (np.geomspace(max(edge, 0.5), end, 4)[1:] for edge in (-inner[0], inner[-1]))
    return np.concatenate([-left[::-1], inner, right])
