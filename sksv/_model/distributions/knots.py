"""Where the knots go. Lengths are in units of the scale of a first Student-t fit."""

import numpy as np

from sksv._utils.typing import Floats

KNOT_RULES = ("sinh", "equidistant", "quantile")
# Room for a later return far beyond any seen so far.
_REACH = 40.0


def place_knots(rule: str, n_basis: int, residuals: Floats) -> Floats:
    """Return ``n_basis + 4`` knots that hold all the residuals, which are not zero."""
    largest = float(np.abs(residuals).max())
    ramp = np.linspace(-1, 1, n_basis + 4)
    end = max(_REACH, 2 * largest)
    if rule == "sinh":
        return np.sinh(ramp * np.arcsinh(end))
    if rule == "equidistant":
        return ramp * max(8.0, 1.25 * largest) * (n_basis + 3) / (n_basis - 1)
    return _quantile_knots(n_basis + 4, residuals, end)


def _quantile_knots(n_knots: int, residuals: Floats, end: float) -> Floats:
    # The outer knots carry the tails: on sample quantiles they would end at the data's range.
    n_outer = max(3, n_knots // 6)
    n_inner = n_knots - 2 * n_outer
    # Each inner knot averages the quantiles around it. Raw ones would make the density jagged.
    ranks = np.arange(n_inner)
    half_widths = np.minimum(ranks, ranks[::-1]).clip(0.5, 3)
    around = np.linspace(-1, 1, 21) * half_widths[:, None]
    levels = (ranks[:, None] + 1 + around) / (n_inner + 1)
    inner = np.quantile(np.unique(residuals), levels).mean(axis=1)
    left = np.geomspace(max(-inner[0], 0.5), end, n_outer + 1)[1:]
    right = np.geomspace(max(inner[-1], 0.5), end, n_outer + 1)[1:]
    return np.concatenate([-left[::-1], inner, right])
