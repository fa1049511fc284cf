"""The table that describes a factor model."""

from typing import Any

import numpy as np

from sksv._multivariate.factor.fitted import FittedFactorSV
from sksv._utils.tables import Table
from sksv._utils.typing import Floats

# From so many assets on, a table gives quantiles and not a row for each.
_MANY = 100
_QUANTILES = {
    "lowest": 0,
    "10%": 0.1,
    "25%": 0.25,
    "median": 0.5,
    "75%": 0.75,
    "90%": 0.9,
    "highest": 1,
}
_NAMED = 3


def summarise(fitted: FittedFactorSV, notes: list[str]) -> Table:
    """Describe the forecast of the last training row, and add these notes."""
    assets = _by_asset(fitted)
    factor_volatility = fitted.learned.factor_volatility
    names = assets["asset"]
    estimates = ", ".join(
        f"{name} {x:.3g}" for name, x in list(fitted.factor.estimates.items())[:9]
    )
    share = float(np.median(assets["factor_share"]))
    own = [
        "Betas and volatilities are those of the last training row.",
        f"The factor has a volatility of {factor_volatility:.4g}, and explains {share:.0%} of the "
        "median asset's variance.",
        f"Its model: {estimates}.",
        f"The rests are Student-t with {fitted.nu:.3g} degrees of freedom.",
    ]
    table = assets
    if names.size >= _MANY:
        columns = {
            name: np.quantile(assets[name], list(_QUANTILES.values())) for name in list(assets)[1:]
        }
        table = Table({"quantile": list(_QUANTILES), **columns})
        own.append(f"Highest betas: {_largest(names, assets['beta'])}.")
        own.append(f"Most volatile: {_largest(names, assets['volatility'])}.")
    return Table(
        table,
        f"FactorSV of {names.size:,} assets",
        own + notes,
        assets=assets,
        factor_volatility=factor_volatility,
        factor_share=share,
        nu=fitted.nu,
    )


def _by_asset(fitted: FittedFactorSV) -> Table:
    """Return a row for each member, in the order of fit."""
    record = fitted.record.track_record
    assert record is not None
    twins = fitted.learned.decomposition.twins
    loadings = twins.joined(record.loadings[-1])
    scales = record.scales[-1]
    rests = fitted.learned.rest_model.long_run_correlation * np.outer(scales, scales)
    volatilities = np.sqrt(loadings**2 + twins.joined_covariance(rests).diagonal())
    factor_volatility = fitted.learned.factor_volatility
    returns = fitted.members.returns(fitted.training.matrix)
    columns: dict[str, Any] = {
        "asset": np.array([str(name) for name in fitted.members.names]),
        "n_obs": np.count_nonzero(~np.isnan(returns), axis=0),
        "beta": loadings / factor_volatility,
        "volatility": volatilities,
        "factor_share": (loadings / volatilities) ** 2,
    }
    order = np.argsort(fitted.members.assets)
    return Table({name: column[order] for name, column in columns.items()})


def _largest(names: np.ndarray, values: Floats) -> str:
    return ", ".join(f"{names[i]} {values[i]:.3g}" for i in np.argsort(-values)[:_NAMED])
