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
    outer = max(3, (n_basis + 4) // 6)
    count = n_basis + 4 - 2 * outer
    # Each inner knot averages the quantiles around it. Raw ones would make the density jagged.
    around = (
        np.linspace(-1, 1, 21)
        * np.minimum(np.arange(count), np.arange(count)[::-1]).clip(0.5, 3)[:, None]
    )
    levels = (np.arange(1, count + 1)[:, None] + around) / (count + 1)
    inner = np.quantile(np.unique(residuals), levels).mean(axis=1)
    left, right = (np.geomspace(max(x, 0.5), end, outer + 1)[1:] for x in (-inner[0], inner[-1]))
    return np.concatenate([-left[::-1], inner, right])
