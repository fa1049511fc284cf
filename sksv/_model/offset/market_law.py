"""How the market goes on along a simulated path."""

from typing import NamedTuple

import numpy as np

from sksv._core.terms import LARGEST_MARKET, sign_of
from sksv._model.offset.paths import N_RESIDUALS
from sksv._utils.typing import Floats


class MarketLaw(NamedTuple):
    """A regression of its scaled return on the asset's own: see ``walk_terms``."""

    slope: float = 0.0
    residuals: Floats = np.empty(0)


def fit_market_law(scaled: Floats, u: Floats) -> MarketLaw:
    """u is the asset's return without its location and scale, in units of its typical size."""
    rows = ~np.isnan(scaled + u)
    if rows.sum() < 10:
        raise ValueError(
            "The market column is hardly ever on a row that has a return. Join the columns on "
            "their dates."
        )
    market = scaled[rows].clip(-LARGEST_MARKET, LARGEST_MARKET)
    own = sign_of(u[rows])
    slope = own @ market / max(own @ own, 1e-300)
    ranks = (np.arange(N_RESIDUALS) + 0.5) / N_RESIDUALS
    residuals = np.quantile(market - slope * own, ranks)
    # Drawn apart, the two parts would make a larger mean size than they have together.
    drawn = np.add.outer(slope * np.quantile(own, ranks[4::8]), residuals)
    factor = np.abs(market).mean() / max(np.abs(drawn).mean(), 1e-300)
    # The measures' residuals are in order, and are picked by the same numbers.
    return MarketLaw(
        float(factor * slope), np.random.default_rng(0).permutation(factor * residuals)
    )
