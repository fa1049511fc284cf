"""Estimation of the DCC Student-t copula from the pseudo-residuals z, days by assets."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, special

from sksv._multivariate.base.moments import pairwise_correlation
from sksv._multivariate.copula.copula import Copula, advance_state, student_values, unit_diagonal
from sksv._utils.findings import warn
from sksv._utils.messages import Misfit
from sksv._utils.typing import Floats, Ints

# The likelihood's cost is cubic in the number of assets, so it is evaluated on a few small groups.
_GROUP = 20
_GROUPS = 2
_MIN_NU = 3.0
_MAX_NU = 200.0
# The optimizer's coordinates: logit of a / (1 - b), log(1 - b), 10 c / (1 - d), and log(1 - d).
_START = np.array([1.0, math.log(0.007), 5.0, math.log(0.08)])
_BOUNDS = [
    (-7.0, 4.0),
    (math.log(1e-3), math.log(0.5)),
    (0.0, 9.5),
    (math.log(0.04), math.log(0.3)),
]
_FEW_ROWS = 120
_TWINS = 0.97
# Only a large correlation matrix understates risk. For speed, the check limits assets and days.
_MANY_ASSETS = 30
_MOST_CHECKED_ASSETS = 300
_CHECKED_DAYS = 60
_OVERCONFIDENT = 1.5


def fit_copula(z: Floats) -> Copula:
    """Estimate the copula from the pseudo-residuals z, days by assets.

    The long-run correlation and ``downside`` come from moments, nu from the pairwise likelihood,
    and the DCC weights from the likelihood of groups of assets.
    """
    if z.shape[1] == 1:
        return Copula(0.0, 0.0, 0.0, 0.0, _MAX_NU, np.ones((1, 1)))
    chosen = _representatives(z)
    groups = [z[:, np.sort(g)] for g in np.array_split(chosen, math.ceil(chosen.size / _GROUP))]
    point = _START
    nu = _fit_nu(groups, point)
    if len(z) >= _FEW_ROWS:
        point = _fit_dynamics(groups, nu)
        nu = _fit_nu(groups, point)
    copula = _copula(point, nu, z)
    return replace(copula, downside=_downside(np.nan_to_num(z) @ copula.direction))


def warn_if_overconfident(copula: Copula, z: Floats) -> None:
    """Warn if the correlation matrix understates risk out of sample.

    z has the pseudo-residuals, days by assets. The last days' squared Mahalanobis distances are
    compared with their expected values, under a long-run correlation that is estimated without
    those days. Fewer than ``_MANY_ASSETS`` assets are not checked.
    """
    if z.shape[1] < _MANY_ASSETS:
        return
    z = z[:, np.argsort(np.isnan(z).sum(axis=0), kind="stable")[:_MOST_CHECKED_ASSETS]]
    first = len(z) - min(len(z) // 5, _CHECKED_DAYS)
    earlier = replace(copula, target=_target(z[:first].clip(-6, 6)))
    state = advance_state(earlier.start(), z[:first])
    later = z[first:]
    distances = earlier.distances(state, later, later)[:, 1]
    expected = np.nansum(later**2, axis=1)
    if not expected.any():
        return
    ratio = np.median(distances[expected > 0] / expected[expected > 0])
    if ratio > _OVERCONFIDENT:
        warn(Misfit.OVERCONFIDENT, factor=ratio)


def _representatives(z: Floats) -> Ints:
    """Return the indices of the assets on which the DCC weights and nu are estimated.

    They are the columns of the pseudo-residuals z with the fewest missing values. Of two almost
    perfectly correlated assets only one is taken, since their tiny spread would dominate the
    likelihood.
    """
    fullest = np.argsort(np.isnan(z).sum(axis=0), kind="stable")[: 3 * _GROUP * _GROUPS]
    twins = np.triu(np.abs(_target(z[:, fullest])) > _TWINS, 1).any(axis=0)
    return (fullest[~twins] if np.sum(~twins) > 1 else fullest)[: _GROUP * _GROUPS]


def _fit_dynamics(groups: list[Floats], nu: float) -> Floats:
    """Return the optimizer's coordinates of the DCC weights that maximize the likelihood.

    ``groups`` has the pseudo-residuals of each group of assets, days by assets, and nu is the
    copula's degrees of freedom. Each half of the days is evaluated with the long-run correlation of
    the other half. One from the same days would look ahead, and the correlation would seem to
    revert to it sooner than it does in new data.
    """
    parts = []
    for group in groups:
        halves = np.array_split(group, 2)
        parts += [
            (_copula(_START, nu, other), half, student_values(nu, half))
            for half, other in (halves, halves[::-1])
        ]
    unit = math.sqrt(sum(x.size for *_, x in parts))

    def loss(point: Floats) -> float:
        total = 0.0
        for initial, z, x in parts:
            copula = replace(initial, **_parameters(point))
            total += copula.log_kernels(copula.start(), z, x).sum()
        return -total / unit

    options = {"eps": 1e-5, "ftol": 1e-9, "gtol": 0.1 / unit, "maxiter": 30}
    return optimize.minimize(loss, _START, method="L-BFGS-B", bounds=_BOUNDS, options=options).x


def _fit_nu(groups: list[Floats], point: Floats) -> float:
    """Return the copula's degrees of freedom that maximize the pairwise likelihood.

    ``groups`` has the pseudo-residuals of each group of assets, days by assets, and ``point`` the
    DCC weights in the optimizer's coordinates. A pair counts only on days when its sum is negative.

    The copula is symmetric, so using only those days does not bias nu. Real assets crash together
    more than they rally together, and crashes matter for risk. The joint likelihood of all assets
    would be dominated by their many idiosyncratic directions.
    """
    pairs = []
    for z in groups:
        i, j = (x[:: max(z.shape[1] // 10, 1)] for x in np.triu_indices(z.shape[1], 1))
        copula = _copula(point, _MAX_NU, z)
        rho = np.array([r[i, j] for r in copula.daily_correlations(copula.start(), z)])
        rows, pair = np.nonzero(z[:, i] + z[:, j] < 0)
        pairs.append((z, rows * z.shape[1] + i[pair], rows * z.shape[1] + j[pair], rho[rows, pair]))

    def loss(inverse: float) -> float:
        nu = 1 / inverse
        total = 0.0
        constant = special.gammaln([nu / 2 + 1, nu / 2, (nu + 1) / 2]) @ [1, 1, -2]
        for z, i, j, rho in pairs:
            x = student_values(nu, z).ravel()
            marginal = (nu + 1) / 2 * np.log1p(x**2 / nu)
            square = (x[i] - rho * x[j]) ** 2 / (1 - rho**2) + x[j] ** 2
            total += np.sum(
                constant + marginal[i] + marginal[j] - (nu / 2 + 1) * np.log1p(square / nu)
            )
        return -total

    result = optimize.minimize_scalar(
        loss, bounds=(1 / _MAX_NU, 1 / _MIN_NU), options={"xatol": 1e-3}
    )
    return 1 / float(result.x)


def _downside(factor: Floats) -> float:
    """Return the larger of the factor's mean squares below and above 0, over its mean square.

    An allowance for sampling error is subtracted, and the result is at least 1.
    """
    sides = [np.mean(factor[side] ** 2) for side in (factor < 0, factor > 0) if side.any()]
    ratio = float(max(sides) / np.mean(factor[factor != 0] ** 2))
    return max(ratio - 1 / math.sqrt(factor.size), 1.0)


def _parameters(point: Floats) -> dict[str, Any]:
    """Return the DCC weights a, b, c and d at a point in the optimizer's coordinates."""
    slow = math.exp(point[1])
    quick = math.exp(point[3])
    return {
        "a": float(special.expit(point[0])) * slow,
        "b": 1 - slow,
        "c": float(point[2]) / 10 * quick,
        "d": 1 - quick,
    }


def _copula(point: Floats, nu: float, z: Floats) -> Copula:
    return Copula(**_parameters(point), nu=nu, target=_target(z.clip(-6, 6)))


def _target(x: Floats) -> Floats:
    """Return the long-run correlation matrix of the columns of x.

    Each pair's correlation on its common days is shrunk toward the average, and the matrix is then
    made positive definite.
    """
    pairwise, counts = pairwise_correlation(x)
    estimable = (counts >= 5) & ~np.eye(len(counts), dtype=bool)
    if not estimable.any():
        return np.eye(len(counts))
    # Shrink each correlation by its share of sampling noise, which is small for a high correlation.
    noise = (1 - np.minimum(pairwise**2, 1 - 1 / np.maximum(counts, 1))) ** 2 / np.maximum(
        counts, 1
    )
    average = np.average(pairwise[estimable], weights=counts[estimable])
    true_variance = max(
        np.average(((pairwise - average) ** 2 - noise)[estimable], weights=counts[estimable]), 1e-4
    )
    target = average + np.where(estimable, true_variance / (true_variance + noise), 0.0) * (
        pairwise - average
    )
    np.fill_diagonal(target, 1.0)
    values, vectors = np.linalg.eigh(target)
    # Correlations from different days can be inconsistent. The most negative eigenvalue measures
    # that error, and smaller eigenvalues are raised to it.
    floor = max(-values[0], 1e-6) + 0.05 * (len(counts) > counts.max() / 2)
    return unit_diagonal((vectors * np.maximum(values, floor)) @ vectors.T)
