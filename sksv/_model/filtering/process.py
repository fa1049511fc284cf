"""A stochastic volatility process without a mean or an offset, on a grid of log-volatilities.

The module has the process's likelihood, volatility estimates and Viterbi path.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sksv._core.chain import EMPTY, Chain, leading_gap
from sksv._core.grid import EXACT, Accuracy, Dynamics, Grid, GridRule
from sksv._core.lookup import Lookup, Mesh, extent
from sksv._model.distributions.base import Distribution
from sksv._model.filtering.location_scale import LocationScale
from sksv._utils.typing import Floats

# The likelihood needs only cells as wide as a shock to g. The Viterbi path takes smaller steps.
_DECODING = EXACT._replace(cell=0.3, negligible=1e-60)


@dataclass(frozen=True)
class Process:
    """The process ``u = eps * exp(g / 2)``, with the rule that chooses a grid for g."""

    dynamics: Dynamics
    distribution: Distribution
    rule: GridRule

    def grid(self, accuracy: Accuracy = EXACT) -> Grid:
        return self.rule.grid(self.dynamics, accuracy)

    def mesh(self, grid: Grid, low: float, high: float, accuracy: Accuracy = EXACT) -> Mesh:
        """Return the nodes of the lookup tables of eps's distribution, for this grid of g.

        They cover standardized returns whose absolute values run from ``low`` to ``high``.
        """
        calmest = math.exp(-min(grid.bound, 5 * self.dynamics.stationary_std) / 2)
        floor = accuracy.tiny * self.distribution.scale * calmest
        return Mesh(grid, self.distribution.table_step * accuracy.coarsen, floor, low, high)

    def tail_table(self, mesh: Mesh) -> Lookup:
        """Tabulate the tail probability of eps: below each negative node, above each positive."""
        return self.tabulate(mesh, self.distribution.log_tail(mesh.x))

    def tabulate(self, mesh: Mesh, logs: Floats, power: float = 0.0) -> Lookup:
        """Return a lookup table of a positive function of eps, from its logs at the mesh's nodes.

        In each state of the grid, the function is multiplied by ``exp(g / 2) ** power``.
        """
        return mesh.table(
            logs if self.distribution.in_logs else np.exp(logs), self.distribution.in_logs, power
        )

    def chain(self, mesh: Mesh, accuracy: Accuracy = EXACT) -> Chain:
        """Discretize the process as a hidden Markov chain, for returns that the mesh covers."""
        z = self.distribution.normal_score(mesh.x) if self.dynamics.rho else EMPTY
        return self.chain_from(mesh, accuracy, self.distribution.density(mesh.x), z)

    def chain_from(self, mesh: Mesh, accuracy: Accuracy, density: Floats, z: Floats) -> Chain:
        """Build the hidden Markov chain from the density of eps at the mesh's nodes.

        ``z`` has the nodes' normal scores, or is empty if there is no leverage.
        """
        table = mesh.table(density, self.distribution.in_logs, power=-1.0)
        return Chain(mesh.grid, self.dynamics, accuracy, table, mesh.arrange(z) if z.size else z)

    def log_likelihood(
        self, location_scale: LocationScale, y: Floats, accuracy: Accuracy, first: int = 0
    ) -> tuple[float, Floats]:
        """Return the log-likelihood of ``y[first:]``, and each day's forecast root mean square.

        The root mean square is of the return less its location. It covers all days, also those
        before ``first``. The forward algorithm runs on the standardized returns u, and keeps no
        filtered states.
        """
        u = location_scale.standardise(y)
        log_densities, mean_exp_g = self._chain_for(u, accuracy).log_densities_and_variances(u)
        eps = self.distribution
        root_mean_squares = np.sqrt((eps.variance + eps.mean**2) * mean_exp_g)
        rows = slice(first, None)
        total = location_scale.take(rows).log_likelihood(log_densities[rows], y[rows])
        return total, location_scale.volatility(root_mean_squares)

    def volatility(
        self,
        y: Floats,
        kind: str,
        quantile: float | None,
        accuracy: Accuracy = EXACT,
        start: Floats | None = None,
    ) -> Floats:
        """Return each day's "smoothed", "filtered" or "predicted" volatility, as ``kind`` says.

        ``y`` has standardized returns, without a mean or an offset. With ``quantile``, return that
        quantile of the volatility over the distribution of g. ``start`` has the first day's
        probabilities of the grid's states, which are stationary by default.
        """
        chain = self._chain_for(y, accuracy)
        if kind == "smoothed":
            stretches = chain.smooth(y, start=start)
        else:
            stretches = chain.filter(y, *chain.initial_state(y, start), keep=True)
        out = np.empty(y.size)
        for rows, _, trace in stretches:
            probs = trace.predicted if kind == "predicted" else trace.posterior
            if quantile is None:
                out[rows] = mixture_std(self.distribution, chain.grid, probs)
            else:
                g = _state_quantile(chain.grid, probs, quantile)
                out[rows] = np.sqrt(self.distribution.variance) * np.exp(g / 2)
        return out

    def best_path(self, y: Floats) -> Floats:
        """Return the most probable path of the latent log-volatility g, by Viterbi's algorithm."""
        chain = self._chain_for(y, _DECODING if self.grid().n_states < 2000 else EXACT)
        end = y.size - leading_gap(y[::-1])
        if end == 0:
            return np.zeros(y.size)
        path = chain.grid.points[chain.viterbi(y[:end])]
        # After the last return the best path has no shocks. Rounding to cells would distort it.
        phi, sigma, rho = self.dynamics
        z = self.distribution.normal_score(y[end - 1 : end] * np.exp(-path[-1] / 2))
        next_g = phi * path[-1] + sigma * rho * z
        return np.append(path, next_g * phi ** np.arange(y.size - end))

    def _chain_for(self, y: Floats, accuracy: Accuracy) -> Chain:
        """Discretize the process as a hidden Markov chain whose tables cover the returns y."""
        return self.chain(self.mesh(self.grid(accuracy), *extent(y), accuracy), accuracy)


def scale_moment(grid: Grid, probs: Floats, power: float) -> Floats:
    """Return the mean of ``exp(g / 2) ** power`` under each row of grid probabilities.

    ``probs`` is days by states: the probabilities of the grid's values of the log-volatility g.
    """
    m = grid.n_states
    powers = np.exp(power * grid.points[:m] / 2)
    return np.einsum("ti,i->t", probs[:, :m], powers) / probs.sum(axis=1)


def mixture_std(distribution: Distribution, grid: Grid, probs: Floats) -> Floats:
    """Return the standard deviation of ``eps * exp(g / 2)`` for each row of grid probabilities.

    ``probs`` is days by states: the probabilities of the grid's values of the log-volatility g.
    """
    variance = (distribution.variance + distribution.mean**2) * scale_moment(grid, probs, 2.0)
    if distribution.mean:
        variance -= (distribution.mean * scale_moment(grid, probs, 1.0)) ** 2
    return np.sqrt(variance)


def _state_quantile(grid: Grid, probs: Floats, quantile: float) -> Floats:
    """Return each day's quantile of the log-volatility g, at the probability ``quantile``.

    ``probs`` has the probabilities of the grid's states, days by states. The quantile is
    interpolated between cell edges on the probit scale, where a Gaussian is a straight line.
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
