"""Estimates the copula from pseudo-residuals z, rows by assets."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from sksv._multi.copula import Copula, unit_diagonal
from sksv._typing import Floats

# The likelihood costs the cube of the assets, so many assets are judged in a few groups.
_GROUP, _GROUPS = 25, 3
MIN_NU, MAX_NU = 3.0, 200.0
# The coordinates: logit of a / (1 - b), log(1 - b), and 10 / nu.
_START = np.array([1.0, math.log(0.015), 1.0])
_BOUNDS = [(-7.0, 4.0), (math.log(1e-3), math.log(0.5)), (10 / MAX_NU, 10 / MIN_NU)]


def fit_copula(z: Floats) -> Copula:
    """Maximise the likelihood of a, b and nu, with the target set by moments."""
    if z.shape[1] == 1:
        return Copula(0.0, 0.0, MAX_NU, np.ones((1, 1)))
    fullest = np.argsort(np.isnan(z).sum(axis=0), kind="stable")[: _GROUP * _GROUPS]
    groups = [
        np.ascontiguousarray(z[:, np.sort(g)])
        for g in np.array_split(fullest, math.ceil(fullest.size / _GROUP))
    ]
    point, count = _START, math.sqrt(sum(np.count_nonzero(~np.isnan(group)) for group in groups))
    # The target and the drivers depend a little on nu, so they are set twice.
    for _ in range(2):
        held = [(copula := _copula(point, group), copula.drivers(group), group) for group in groups]

        def loss(point: Floats, held: list = held) -> float:
            a, b, nu = _parameters(point)
            parts = (
                replace(c, a=a, b=b, nu=nu).log_densities(group, 0, x).sum() for c, x, group in held
            )
            return -sum(parts) / count

        options = {"eps": 1e-5, "ftol": 1e-7, "gtol": 2e-4, "maxiter": 40}
        point = optimize.minimize(loss, point, method="L-BFGS-B", bounds=_BOUNDS, options=options).x
    return _copula(point, z)


def _parameters(point: Floats) -> tuple[float, float, float]:
    forgotten = math.exp(point[1])
    return float(special.expit(point[0])) * forgotten, 1 - forgotten, 10 / float(point[2])


def _copula(point: Floats, z: Floats) -> Copula:
    copula = Copula(*_parameters(point), np.empty((0, 0)))
    return replace(copula, target=_target(copula.drivers(z).clip(-6, 6)))


def _target(x: Floats) -> Floats:
    """Return each pair's correlation on its common rows, shrunk, as a positive definite matrix."""
    seen, x = (~np.isnan(x)).astype(float), np.nan_to_num(x)
    counts, squares = seen.T @ seen, (x**2).T @ seen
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
