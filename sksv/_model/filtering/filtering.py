"""The likelihood, volatility estimates and Viterbi path of a process, and tests of residuals."""

import numpy as np
from scipy import special, stats

from sksv._core.chain import leading_gap
from sksv._core.grid import EXACT, Accuracy, Grid
from sksv._model.distributions.base import Distribution
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.process import Process
from sksv._utils.typing import Floats

# The likelihood needs only cells as wide as a shock to g. The Viterbi path takes smaller steps.
_DECODING = EXACT._replace(cell=0.3, negligible=1e-60)
_LAGS = 10


def log_likelihood(
    process: Process, location_scale: LocationScale, y: Floats, accuracy: Accuracy, first: int = 0
) -> tuple[float, Floats]:
    """Return the log-likelihood of ``y[first:]``, and every day's forecast root mean square.

    The root mean square is of the return less its location. The forward algorithm runs on the
    standardized returns u, and keeps no filtered states.
    """
    u = location_scale.standardise(y)
    log_densities, mean_exp_g = process.chain_for(u, accuracy).log_densities_and_variances(u)
    eps = process.distribution
    root_mean_squares = np.sqrt((eps.variance + eps.mean**2) * mean_exp_g)
    rows = slice(first, None)
    total = location_scale.take(rows).log_likelihood(log_densities[rows], y[rows])
    return total, location_scale.volatility(root_mean_squares)


def volatility(
    process: Process,
    y: Floats,
    kind: str,
    quantile: float | None,
    accuracy: Accuracy = EXACT,
    start: Floats | None = None,
) -> Floats:
    """Return each day's "smoothed", "filtered" or "predicted" volatility, as ``kind`` says.

    With ``quantile``, return that quantile of the volatility over the distribution of g. ``start``
    has the first day's grid probabilities, which are stationary by default.
    """
    chain = process.chain_for(y, accuracy)
    if kind == "smoothed":
        stretches = chain.smooth(y, start=start)
    else:
        stretches = chain.filter(y, *chain.initial_state(y, start), keep=True)
    out = np.empty(y.size)
    for rows, _, trace in stretches:
        probs = trace.predicted if kind == "predicted" else trace.posterior
        if quantile is None:
            out[rows] = mixture_std(process.distribution, chain.grid, probs)
        else:
            g = _state_quantile(chain.grid, probs, quantile)
            out[rows] = np.sqrt(process.distribution.variance) * np.exp(g / 2)
    return out


def best_path(process: Process, y: Floats) -> Floats:
    """Return the most probable path of the latent log-volatility g, by the Viterbi algorithm."""
    chain = process.chain_for(y, _DECODING if process.grid().n_states < 2000 else EXACT)
    end = y.size - leading_gap(y[::-1])
    if end == 0:
        return np.zeros(y.size)
    path = chain.grid.points[chain.viterbi(y[:end])]
    # After the last return the best path has no shocks. Rounding to cells would distort it.
    phi, sigma, rho = process.dynamics
    z = process.distribution.normal_score(y[end - 1 : end] * np.exp(-path[-1] / 2))
    next_g = phi * path[-1] + sigma * rho * z
    return np.append(path, next_g * phi ** np.arange(y.size - end))


def scale_moment(grid: Grid, probs: Floats, power: float) -> Floats:
    """Return the mean of ``exp(g / 2) ** power`` under each row of grid probabilities."""
    m = grid.n_states
    powers = np.exp(power * grid.points[:m] / 2)
    return np.einsum("ti,i->t", probs[:, :m], powers) / probs.sum(axis=1)


def mixture_std(distribution: Distribution, grid: Grid, probs: Floats) -> Floats:
    """Return the standard deviation of ``eps * exp(g / 2)`` for each row of grid probabilities."""
    variance = (distribution.variance + distribution.mean**2) * scale_moment(grid, probs, 2.0)
    if distribution.mean:
        variance -= (distribution.mean * scale_moment(grid, probs, 1.0)) ** 2
    return np.sqrt(variance)


def _state_quantile(grid: Grid, probs: Floats, quantile: float) -> Floats:
    """Return a quantile of g for each row of grid probabilities.

    It is interpolated between cell edges on the probit scale, where a Gaussian is a straight line.
    """
    probs = probs[:, : grid.n_states] / probs.sum(axis=1, keepdims=True)
    points = grid.points[: grid.n_states]
    rows = np.arange(len(probs))
    if quantile > 0.5:  # sum from the near end, so that no digits are lost
        probs = probs[:, ::-1]
        points = points[::-1]
        quantile = 1 - quantile
    below = probs.cumsum(axis=1)
    cell = (below < quantile).sum(axis=1)
    edges = np.array([np.where(cell > 0, below[rows, cell - 1], 0.0), below[rows, cell]])
    low, high = special.ndtri(edges.clip(1e-300, 1 - 1e-16))
    share = (special.ndtri(quantile) - low) / np.maximum(high - low, 1e-300)
    g = points[cell] + (share - 0.5) * (points[1] - points[0])
    # Sheppard's correction: the cell edges understate the variance by spacing**2 / 12.
    mean = np.einsum("ti,i->t", probs, points)
    variance = np.einsum("ti,i->t", probs, points**2) - mean**2
    shortfall = 1 / np.maximum(12 * variance / grid.spacing**2, 3.0)
    return mean + (g - mean) / np.sqrt(1 - shortfall)


def autocorrelations(x: Floats, lags: int) -> Floats:
    """Return the autocorrelations of x at lags 1 to ``lags``. A NaN keeps its place in time."""
    observed = ~np.isnan(x)
    centred = np.where(observed, x - x[observed].mean(), 0.0)
    products = [np.einsum("t,t", centred[lag:], centred[:-lag]) for lag in range(1, lags + 1)]
    return np.array(products) / np.einsum("t,t", centred, centred)


def residual_tests(z: Floats) -> dict[str, float]:
    """Return the p-values of Jarque and Bera's test, and Ljung and Box's on z and its squares."""
    return {
        "jarque_bera": jarque_bera(z),
        "ljung_box": _ljung_box(z),
        "ljung_box_squares": _ljung_box(z**2),
    }


def jarque_bera(z: Floats) -> float:
    """Return the p-value of the Jarque-Bera test that z is normal. NaN values are left out."""
    return float(stats.jarque_bera(z[~np.isnan(z)]).pvalue)


def _ljung_box(x: Floats) -> float:
    """Return the p-value of the Ljung-Box test that x has no autocorrelation, on up to 10 lags."""
    n = int(np.count_nonzero(~np.isnan(x)))
    lags = np.arange(1, min(_LAGS, n // 4) + 1)
    statistic = n * (n + 2) * np.sum(autocorrelations(x, lags.size) ** 2 / (n - lags))
    return float(special.chdtrc(lags.size, statistic))
