"""Estimates the copula from pseudo-residuals z, rows by assets."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, special

from sksv._multivariate.copula.copula import Copula, advance_state, student_values, unit_diagonal
from sksv._utils.findings import warn
from sksv._utils.messages import Misfit
from sksv._utils.typing import Floats, Ints

# The likelihood costs the cube of the assets, so many assets are judged in a few groups.
_GROUP = 20
_GROUPS = 2
_MIN_NU = 3.0
_MAX_NU = 200.0
# The coordinates: logit of a / (1 - b), log(1 - b), 10 c / (1 - d), and log(1 - d).
_START = np.array([1.0, math.log(0.007), 5.0, math.log(0.08)])
_BOUNDS = [
    (-7.0, 4.0),
    (math.log(1e-3), math.log(0.5)),
    (0.0, 9.5),
    (math.log(0.04), math.log(0.3)),
]
_FEW_ROWS = 120
_TWINS = 0.97
# Overconfidence comes with size. It is judged on so many assets and rows, which is quick.
_MANY_ASSETS = 30
_MOST_JUDGED = 300
_JUDGED_ROWS = 60
_OVERCONFIDENT = 1.5


def fit_copula(z: Floats) -> Copula:
    """Set the target by moments, nu by pairs of assets, and all else by likelihood."""
    if z.shape[1] == 1:
        return Copula(0.0, 0.0, 0.0, 0.0, _MAX_NU, np.ones((1, 1)))
    chosen = _representatives(z)
    groups = [z[:, np.sort(g)] for g in np.array_split(chosen, math.ceil(chosen.size / _GROUP))]
    point = _START
    nu = _tail_weight(groups, point)
    if len(z) >= _FEW_ROWS:
        point = _dynamics(groups, nu)
        nu = _tail_weight(groups, point)
    copula = _copula(point, nu, z)
    return replace(copula, downside=_downside(np.nan_to_num(z) @ copula.direction))


def warn_if_overconfident(copula: Copula, z: Floats) -> None:
    """Hold the correlation against the last rows, with a target that has not seen them."""
    if z.shape[1] < _MANY_ASSETS:
        return
    z = z[:, np.argsort(np.isnan(z).sum(axis=0), kind="stable")[:_MOST_JUDGED]]
    first = len(z) - min(len(z) // 5, _JUDGED_ROWS)
    earlier = replace(copula, target=_target(z[:first].clip(-6, 6)))
    state = advance_state(earlier.start(), z[:first])
    later = z[first:]
    distances = earlier.distances(state, later, later)[:, 1]
    expected = np.nansum(later**2, axis=1)
    if not expected.any():
        return
    factor = np.median(distances[expected > 0] / expected[expected > 0])
    if factor > _OVERCONFIDENT:
        warn(Misfit.OVERCONFIDENT, factor=factor)


def _representatives(z: Floats) -> Ints:
    """Choose the fullest assets, and only one of twins, whose tiny gap would rule the fit."""
    fullest = np.argsort(np.isnan(z).sum(axis=0), kind="stable")[: 3 * _GROUP * _GROUPS]
    twins = np.triu(np.abs(_target(z[:, fullest])) > _TWINS, 1).any(axis=0)
    return (fullest[~twins] if np.sum(~twins) > 1 else fullest)[: _GROUP * _GROUPS]


def _dynamics(groups: list[Floats], nu: float) -> Floats:
    """Judge each half of the rows with the target of the other.

    A target from the same rows would know their future, and the correlation would seem to revert
    to it sooner than it does in new data.
    """
    parts = []
    for group in groups:
        halves = np.array_split(group, 2)
        parts += [
            (_copula(_START, nu, other), own, student_values(nu, own))
            for own, other in (halves, halves[::-1])
        ]
    unit = math.sqrt(sum(x.size for *_, x in parts))

    def loss(point: Floats) -> float:
        total = 0.0
        for half, z, x in parts:
            copula = replace(half, **_parameters(point))
            total += copula.log_kernels(copula.start(), z, x).sum()
        return -total / unit

    options = {"eps": 1e-5, "ftol": 1e-9, "gtol": 0.1 / unit, "maxiter": 30}
    return optimize.minimize(loss, _START, method="L-BFGS-B", bounds=_BOUNDS, options=options).x


def _tail_weight(groups: list[Floats], point: Floats) -> float:
    """Maximise the likelihood of pairs of assets, on the rows where the pair falls.

    The copula is symmetric, so those rows are a fair half of it. Real assets crash together more
    than they soar, and risk is about the first. In the likelihood of all assets at once, the many
    directions of their own news would decide.
    """
    pairs = []
    for z in groups:
        i, j = (x[:: max(z.shape[1] // 10, 1)] for x in np.triu_indices(z.shape[1], 1))
        copula = _copula(point, _MAX_NU, z)
        rho = np.array([r[i, j] for r in copula.each_row(copula.start(), z)])
        rows, pair = np.nonzero(z[:, i] + z[:, j] < 0)
        pairs.append((z, rows * z.shape[1] + i[pair], rows * z.shape[1] + j[pair], rho[rows, pair]))

    def loss(inverse: float) -> float:
        nu = 1 / inverse
        total = 0.0
        constant = special.gammaln([nu / 2 + 1, nu / 2, (nu + 1) / 2]) @ [1, 1, -2]
        for z, i, j, rho in pairs:
            x = student_values(nu, z).ravel()
            own = (nu + 1) / 2 * np.log1p(x**2 / nu)
            square = (x[i] - rho * x[j]) ** 2 / (1 - rho**2) + x[j] ** 2
            total += np.sum(constant + own[i] + own[j] - (nu / 2 + 1) * np.log1p(square / nu))
        return -total

    found = optimize.minimize_scalar(
        loss, bounds=(1 / _MAX_NU, 1 / _MIN_NU), options={"xatol": 1e-3}
    )
    return 1 / float(found.x)


def _downside(factor: Floats) -> float:
    """Compare the factor's mean square on its worse side with that on both, less chance."""
    sides = [np.mean(factor[side] ** 2) for side in (factor < 0, factor > 0) if side.any()]
    ratio = float(max(sides) / np.mean(factor[factor != 0] ** 2))
    return max(ratio - 1 / math.sqrt(factor.size), 1.0)


def _parameters(point: Floats) -> dict[str, Any]:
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
    """Return each pair's correlation on its common rows, shrunk, as a positive definite matrix."""
    seen = (~np.isnan(x)).astype(float)
    x = np.nan_to_num(x)
    counts = seen.T @ seen
    squares = (x**2).T @ seen
    found = x.T @ x / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    known = (counts >= 5) & ~np.eye(len(counts), dtype=bool)
    if not known.any():
        return np.eye(len(counts))
    # Each moves toward the average by its share of noise, so a close pair stays close.
    noise = (1 - np.minimum(found**2, 1 - 1 / np.maximum(counts, 1))) ** 2 / np.maximum(counts, 1)
    average = np.average(found[known], weights=counts[known])
    spread = max(np.average(((found - average) ** 2 - noise)[known], weights=counts[known]), 1e-4)
    target = average + np.where(known, spread / (spread + noise), 0.0) * (found - average)
    np.fill_diagonal(target, 1.0)
    values, vectors = np.linalg.eigh(target)
    # Pairs from different rows can disagree. Eigenvalues within that error of 0 say nothing.
    floor = max(-values[0], 1e-6) + 0.05 * (len(counts) > counts.max() / 2)
    return unit_diagonal((vectors * np.maximum(values, floor)) @ vectors.T)
