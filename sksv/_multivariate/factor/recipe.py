"""The tuning constants of FactorSV. A fitted model stores a copy, so releases may change them."""

import math
from typing import NamedTuple

from sksv._utils.typing import Floats


class FactorRecipe(NamedTuple):
    """The tuning constants of FactorSV. Half-lives are in days, and field names are saved keys."""

    # Two assets with a higher correlation are twins: one is modelled as its spread over the other.
    twin_correlation: float = 0.97
    # For the factor and the betas, returns are clipped at this many recent standard deviations.
    largest_return: float = 8.0
    # That limit widens on a day when most assets move by more than this many standard deviations.
    common_move: float = 2.0
    recent_half_life: float = 30.0
    # An asset's weight in the factor is divided by its volatility, averaged with this half-life.
    slow_half_life: float = 250.0
    # An asset that has had no return for more days than this counts as not listed.
    longest_pause: int = 20
    # A beta is a weighted average of two exponentially weighted regressions on the factor. Both
    # also weight each day by the inverse of the factor's recent volatility.
    beta_half_lives: tuple[float, float] = (40.0, 300.0)
    beta_shares: tuple[float, float] = (0.55, 0.45)
    factor_half_life: float = 10.0
    # A specific return's log volatility departs from its slow moving average. The assets' mean
    # departure is kept in full, but only this share of the remainder, which is mostly noise.
    own_share: float = 0.55
    level_half_life: float = 60.0
    # All specific variances are multiplied by a common scale: a moving average of the squared
    # residuals. More assets measure it better, so the newest day's weight is this * sqrt(n_assets).
    scale_rate: float = 0.012
    largest_scale_rate: float = 0.25
    largest_residual: float = 5.0
    correlation_half_life: float = 320.0
    # The shrinkage intensity of the specific returns' correlation is at most largest_shrinkage. It
    # is half of that when the ratio of assets to days equals crowding.
    largest_shrinkage: float = 0.75
    crowding: float = 0.18
    # This share of the specific returns' covariance stays at its training level, because calm
    # periods and currency pegs come to an end.
    long_run_share: float = 0.07
    # On a simulated path, all specific variances share a GARCH(1, 1) multiplier with this alpha
    # and beta.
    path_reaction: float = 0.05
    path_persistence: float = 0.9
    # In a forecast, the common scale reverts to 1 with this autoregressive coefficient.
    scale_persistence: float = 0.97
    # Turmoil is a fast moving average of the squared specific returns over their forecast
    # variances. The factor's volatility is multiplied by turmoil to a power of at most contagion.
    turmoil_half_life: float = 3.0
    contagion: float = 0.4
    # Turmoil is clipped to this range. Low values predict little, and higher ones come with a
    # crash, to which the factor's model has already reacted.
    turmoil_range: tuple[float, float] = (0.95, 1.5)
    # A few specific returns measure turmoil badly. With this many, the power is halved.
    half_contagion: float = 3.0
    # A trend is a moving average of the standardised specific returns. Assets that have risen
    # together keep moving together, more than the slow correlation shows, so a trend is a factor.
    trend_half_lives: tuple[float, float] = (200.0, 40.0)
    trend_variance_half_life: float = 40.0
    # The variance along a trend that the correlation does not explain is multiplied by up to
    # trend_gain, because a momentum portfolio never lies exactly along the trend. A few assets
    # measure that variance badly, so with half_trend_gain assets the multiplier is halved.
    trend_gain: float = 1.4
    half_trend_gain: float = 12.0

    def shrinkage(self, n_assets: int, n_rows: int) -> float:
        """Return the specific correlations' shrinkage intensity, given ``n_rows`` training days."""
        effective_days = min(n_rows, 2 / ewma_weight(self.correlation_half_life))
        excess = (n_assets / effective_days / self.crowding) ** 3
        return self.largest_shrinkage * excess / (1 + excess)

    def contagion_multiplier(self, turmoil: Floats, n_assets: int) -> Floats:
        """Return the multiplier of the factor's volatility: a power of ``turmoil``.

        Turmoil is the recent mean square of the standardised specific returns.
        """
        n_specifics = n_assets - 1  # the factor uses one degree of freedom
        power = self.contagion * n_specifics / (n_specifics + self.half_contagion)
        return turmoil.clip(*self.turmoil_range) ** power

    def trend_multiplier(self, n_assets: int) -> float:
        """Return the multiplier of the excess variance along a trend (momentum) direction."""
        return self.trend_gain * n_assets / (n_assets + self.half_trend_gain)

    def common_scale_weight(self, n_assets: int) -> float:
        """Return the newest day's weight in the moving average that scales specific variances."""
        return min(self.scale_rate * math.sqrt(n_assets), self.largest_scale_rate)


def ewma_weight(half_life: float) -> float:
    """Return the weight of the newest observation in an exponentially weighted moving average."""
    return 1 - 0.5 ** (1 / half_life)
