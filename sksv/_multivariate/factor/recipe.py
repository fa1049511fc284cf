"""The constants of FactorSV. A fitted model keeps its own, so later releases may change these."""

import math
from typing import NamedTuple

from sksv._utils.typing import Floats


class Recipe(NamedTuple):
    """Half-lives are in rows."""

    # Assets more correlated than this are twins, and one is modelled as its gap from the other.
    twin_correlation: float = 0.97
    # In the factor and the betas, a return counts as at most this many recent deviations.
    largest_return: float = 8.0
    # That limit widens on a row where most assets move by more than this many.
    common_move: float = 2.0
    recent_half_life: float = 30.0
    # An asset's weight in the factor is divided by its volatility at this half-life.
    slow_half_life: float = 250.0
    # An asset without a return for more rows than this is not listed.
    longest_pause: int = 20
    # A beta mixes two regressions, whose rows are weighted by 1 / the factor's recent volatility.
    beta_half_lives: tuple[float, float] = (40.0, 300.0)
    beta_shares: tuple[float, float] = (0.55, 0.45)
    factor_half_life: float = 10.0
    # Of a specific return's departure from its slow log volatility, all of the common part is kept,
    # and this share of its own, which is mostly noise.
    own_share: float = 0.55
    level_half_life: float = 60.0
    # A common scale follows the specific returns' mean square. More assets measure that better, so
    # its rate is this times the root of their number.
    scale_rate: float = 0.012
    largest_scale_rate: float = 0.25
    largest_residual: float = 5.0
    correlation_half_life: float = 320.0
    # The correlation shrinks by up to this much, and by half of it at so many assets a row.
    largest_shrinkage: float = 0.75
    crowding: float = 0.18
    # This share of the specific returns' covariance stays at its training level, since a calm or a
    # peg ends.
    long_run_share: float = 0.07
    # Along a simulated path, the specific returns share a GARCH(1, 1) scale with these weights.
    path_reaction: float = 0.05
    path_persistence: float = 0.9
    # In a forecast, the common scale keeps this share of its distance from 1 each step.
    scale_persistence: float = 0.97
    # Turmoil is a quick mean of the specific returns' squares over their forecasts. It spreads to
    # the factor, whose volatility it multiplies with up to this power.
    turmoil_half_life: float = 3.0
    contagion: float = 0.4
    # Calm specific returns promise little. Wilder ones come with a crash, which the factor's model
    # has seen.
    turmoil_range: tuple[float, float] = (0.95, 1.5)
    # Few specific returns measure turmoil badly. With this many, the power is half as large.
    half_contagion: float = 3.0
    # A trend is a moving mean of the specific residuals. Assets that have risen together go on
    # moving together, by more than a slow correlation knows, so each trend is a factor too.
    trend_half_lives: tuple[float, float] = (200.0, 40.0)
    trend_variance_half_life: float = 40.0
    # Its variance beyond the correlation's counts up to this many times, since a book is never
    # quite along a trend. With so many assets it counts half of that, since few measure it badly.
    trend_gain: float = 1.4
    half_trend_gain: float = 12.0

    def shrinkage(self, n_assets: int, n_rows: int) -> float:
        """Return how far the correlation shrinks, after so many training rows."""
        remembered = min(n_rows, 2 / rate(self.correlation_half_life))
        excess = (n_assets / remembered / self.crowding) ** 3
        return self.largest_shrinkage * excess / (1 + excess)

    def contagion_of(self, turmoil: Floats, n_assets: int) -> Floats:
        """Return what multiplies the factor's volatility."""
        n_specifics = n_assets - 1  # the factor takes up one
        power = self.contagion * n_specifics / (n_specifics + self.half_contagion)
        return turmoil.clip(*self.turmoil_range) ** power

    def gain_of_trends(self, n_assets: int) -> float:
        return self.trend_gain * n_assets / (n_assets + self.half_trend_gain)

    def common_rate(self, n_assets: int) -> float:
        return min(self.scale_rate * math.sqrt(n_assets), self.largest_scale_rate)


def rate(half_life: float) -> float:
    """Return the weight of the newest row in a moving mean."""
    return 1 - 0.5 ** (1 / half_life)
