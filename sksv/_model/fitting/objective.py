"""The negative penalized log-likelihood, its gradient, and its approximate Hessian.

The value and the gradient come from one forward and one backward pass over the data. The Hessian is
a cheap approximation to the Fisher information, for Newton steps and degrees of freedom.
"""

import copy
import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sksv._core.chain import EMPTY, Stretch, Workspace
from sksv._core.grid import Accuracy, Dynamics, GridRule
from sksv._core.lookup import Mesh, extent
from sksv._core.recursions import Adjoint, row_scores
from sksv._core.simd import LANES
from sksv._model.distributions.base import FamilyPoint, FittableDistribution
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.process import Process
from sksv._model.fitting.space import Space
from sksv._utils.typing import Floats

# Frequencies crowd toward 0 and pi, where a persistent g has its spectrum.
_EDGES = np.concatenate([[0.0], np.geomspace(1e-4, np.pi / 2, 24)])
_LOWER_HALF = np.cos((_EDGES[1:] + _EDGES[:-1]) / 2)
_COSINES = np.concatenate([_LOWER_HALF, -_LOWER_HALF])
_SHARES = np.tile(np.diff(_EDGES) / np.pi, 2)
# Products of this many rows stay below the size at which BLAS starts threads.
_BLOCK = 128


class Evaluation(NamedTuple):
    """The objective's value and gradient at a point, and a function that returns its Hessian."""

    value: float
    gradient: Floats
    hessian: Callable[[], Floats]
    penalty: float  # the part of the value that is not likelihood


class Objective:
    """The negative penalized log-likelihood of one series, in the optimiser's coordinates.

    The series ``y`` is standardised, and its first and last values are not missing.
    """

    def __init__(self, y: Floats, space: Space, rule: GridRule, accuracy: Accuracy) -> None:
        self.y = y
        self.space = space  # a fit may replace it, and the mesh is kept while it serves
        self.rule = rule
        self.accuracy = accuracy
        # Changes of the value below this may be numerical error.
        self.noise = 1e-3 * max(y.size / 2000, 1.0)
        self._extent = extent(y)
        self._mesh: Mesh | None = None
        self._workspace = Workspace()

    def with_returns(self, y: Floats) -> "Objective":
        """Return a copy of the objective for other returns of the same days, sharing the mesh."""
        other = copy.copy(self)
        other.y = y
        other._extent = extent(y)
        return other

    def __call__(self, point: Floats) -> Evaluation:
        return self._evaluate(self.space, point)

    def _evaluate(self, space: Space, point: Floats) -> Evaluation:
        values = space.unpack(point)
        family_point = space.family.evaluate(values.distribution)
        process = Process(values.dynamics, family_point.distribution, self.rule)
        location_scale = space.location_scale(values)
        u = location_scale.standardise(self.y)
        magnitude_range = (0.0, extent(u)[1]) if space.has_design else self._extent
        mesh = self._mesh_for(process, magnitude_range, 0.0 if space.mean_design else values.mean)
        smoothed = SmoothingPass(
            space, process, mesh, self.accuracy, location_scale, u, self._workspace
        )
        by_coordinates: list[ArrayLike] = [
            smoothed.by_dynamics(),
            space.location_scale_gradient(location_scale, u, smoothed.by_u),
            smoothed.by_distribution() @ family_point.jacobian,
        ]
        penalty = space.penalty(point, family_point)

        def hessian() -> Floats:
            if smoothed.is_overwritten:
                return self._evaluate(space, point).hessian()
            products = smoothed.score_products()
            fisher = fisher_information(space, values.dynamics, family_point, products, u.size)
            return fisher + penalty.hessian

        value = penalty.value - smoothed.log_likelihood
        gradient = penalty.gradient - np.concatenate(by_coordinates)
        return Evaluation(float(value), gradient, cache(hessian), penalty.value)

    def _mesh_for(
        self, process: Process, magnitude_range: tuple[float, float], mean: float
    ) -> Mesh:
        """Return the mesh (the grid of g and the lookup tables' nodes) for an evaluation.

        The last mesh is kept while it is nearly right, so that the objective is smooth near its
        optimum. ``magnitude_range`` has the smallest and largest absolute returns to cover. If the
        mean is fitted, that range starts at 0 and is widened by ``abs(mean)``. A new mesh is
        stored.
        """
        low, high = magnitude_range
        if self.space.fit_mean:
            low = 0.0
            high += abs(mean)
        wanted = process.grid(self.accuracy)
        mesh = self._mesh
        if (
            mesh is not None
            and 0.85 < mesh.grid.spacing / wanted.spacing < 1.06
            and 0.9 < mesh.grid.bound / wanted.bound < 2
            and mesh.step < 1.2 * process.distribution.table_step * self.accuracy.coarsen
            and mesh.covers(low, high)
        ):
            return mesh
        self._mesh = process.mesh(wanted, low, 1.5 * high, self.accuracy)
        return self._mesh


class SmoothingPass:
    """One forward-backward pass over the returns, with the log-likelihood and its derivatives.

    The constructor makes the pass. Sums use einsum, which starts no threads, unlike BLAS.
    """

    def __init__(
        self,
        space: Space,
        process: Process,
        mesh: Mesh,
        accuracy: Accuracy,
        location_scale: LocationScale,
        u: Floats,
        workspace: Workspace,
    ) -> None:
        assert isinstance(process.distribution, FittableDistribution)
        self._distribution = process.distribution
        self._leverage = space.leverage
        self._process = process
        self._mesh = mesh
        self._location_scale = location_scale
        self._u = u
        self._density = process.distribution.density(mesh.x)
        self._density_gradient = self._distribution.density_gradient(mesh.x)
        self._z = process.distribution.normal_score(mesh.x) if space.leverage else EMPTY
        self._chain = process.chain_from(mesh, accuracy, self._density, self._z)
        u_moves = space.fit_mean or space.has_design
        self.by_u = np.empty(u.size if u_moves else 0)
        self._adjoint = Adjoint(
            np.zeros(4), np.zeros(self._density.size), np.zeros(self._z.size), self.by_u
        )
        log_densities = np.empty(u.size)
        self._later_products = np.zeros(1)
        for stretch in self._chain.smooth(u, self._adjoint, workspace):
            log_densities[stretch.rows] = stretch.log_density
            if stretch.rows.start:  # its trace does not outlive this loop
                self._later_products = self._later_products + self._products(stretch)
        self.log_likelihood = location_scale.log_likelihood(log_densities, u)
        self._first = stretch
        self._workspace = workspace
        self._loan = workspace.loans

    @property
    def is_overwritten(self) -> bool:
        """Whether a later pass has reused the workspace that ``score_products`` needs."""
        return self._workspace.loans != self._loan

    def by_dynamics(self) -> list[float]:
        """Return the log-likelihood's derivatives by atanh(phi), log(sigma) and any atanh(rho)."""
        dynamics = self._process.dynamics
        phi, sigma, rho = dynamics
        grid = self._chain.grid
        by_phi, by_leverage, by_width, by_leverage_width = self._adjoint.band.tolist()
        by_leverage *= sigma / grid.spacing
        # The first day's g has the stationary distribution, which depends on phi and sigma too.
        trace = self._first.trace
        lo, hi, base = trace.windows[0]
        square = (grid.points / dynamics.stationary_std) ** 2
        smoothed_square = trace.posterior.ravel()[base + lo : base + hi] @ square[lo:hi]
        by_spread = smoothed_square - self._chain.stationary @ square
        gradient = [
            by_phi * (1 - phi**2) + by_spread * phi,
            by_width + by_leverage_width + by_leverage * rho + by_spread,
        ]
        if self._leverage:
            gradient.append(by_leverage * (1 - rho**2) - by_leverage_width * rho)
        return gradient

    def by_distribution(self) -> Floats:
        """Return the log-likelihood's derivatives by the parameters of eps's distribution."""
        mesh = self._mesh
        gradient = np.einsum("i,ij->j", mesh.restore(self._adjoint.density), self._density_gradient)
        if self._leverage:
            z_gradient = self._distribution.normal_score_gradient(mesh.x, self._z)
            gradient += np.einsum("i,ij->j", mesh.restore(self._adjoint.normal_scores), z_gradient)
        return gradient

    def score_products(self) -> Floats:
        """Return the sum over days of the outer product of each day's score vector.

        That vector has the log density's derivatives by g, by the mean, and by the parameters of
        the distribution of eps.
        """
        return self._later_products + self._products(self._first)

    def _products(self, stretch: Stretch) -> Floats:
        """Return the sum of the outer products of the score vectors of one stretch of days.

        A day's score vector has its log density's derivatives by g, by the mean, and by the
        parameters of the distribution of eps.
        """
        u = self._u[stretch.rows]
        table = self._score_table
        mesh = self._mesh
        rows = np.zeros((math.ceil(u.size / _BLOCK) * _BLOCK, table.shape[1]))
        row_scores(self._chain.density, mesh.positions, mesh.phases, table, u, stretch.trace, rows)
        if self.by_u.size:
            location_scale = self._location_scale.take(stretch.rows)
            rows[: u.size, 1] = location_scale.by_location(self.by_u[stretch.rows])
        blocks = rows.reshape(-1, _BLOCK, table.shape[1])
        return (blocks.transpose(0, 2, 1) @ blocks).sum(axis=0)

    @cached_property
    def _score_table(self) -> Floats:
        """The log density's derivatives at each node of the mesh, a row for each node.

        The columns are: by g, a blank for the mean, and by the parameters of the distribution of
        eps.
        """
        density = self._density
        count = self._density_gradient.shape[1] + 2
        table = np.zeros((density.size, math.ceil(count / LANES) * LANES))
        table[1:-1, 0] = (density[2:] - density[:-2]) / (-4 * self._mesh.step)
        table[:, 2:count] = self._density_gradient
        if not self._distribution.in_logs:
            # The nearest node can lie where the density all but vanishes: keep its scores modest.
            neighbours = np.maximum(np.roll(density, 1), np.roll(density, -1))
            table /= np.maximum(density, 0.1 * neighbours)[:, None]
        table[:, 0] -= 0.5
        return table


def fisher_information(
    space: Space, dynamics: Dynamics, family_point: FamilyPoint, products: Floats, n_rows: int
) -> Floats:
    """Return an approximate Fisher information matrix of all the optimiser's coordinates.

    To first order each return measures g with white noise. Whittle's formula for that linear model
    gives the block of phi, sigma and rho, and the block of the offset's terms. The distribution's
    block is the outer product of the days' scores, except that g mostly absorbs a change of scale.

    ``products`` is the sum over days of the outer product of the scores by g, the mean and the
    distribution's parameters.
    """
    precision = max(products[0, 0] / n_rows, 1e-9)
    size = space.lower.size
    mean = 2 + space.leverage  # the index of the mean, after phi, sigma and any rho
    distribution = slice(space.n_common, size)
    jacobian = family_point.jacobian
    out = np.zeros((size, size))
    out[:mean, :mean] = _dynamics_block(dynamics, precision, n_rows, space.leverage)
    level = _level_information(dynamics, precision, n_rows)
    like_scale = products[0, 1:] / products[0, 0]
    # The scale has only the information that the level of g has.
    block = products[1:, 1:] - like_scale[:, None] * like_scale * products[0, 0]
    # With leverage, the mean moves that level too.
    like_scale[0] += _level_by_mean(dynamics, products[1, 1] / n_rows, n_rows)
    block += like_scale[:, None] * like_scale * level
    parameters = slice(1, 1 + len(jacobian))
    out[distribution, distribution] = jacobian.T @ block[parameters, parameters] @ jacobian
    # A constant mean is a mean equation whose only term is the constant.
    relative = space.mean_design.information if space.mean_design else np.ones((1, 1))
    relative = relative[1 - space.fit_mean :]
    places = slice(mean, space.slopes.stop)
    out[places, places] = block[0, 0] * relative[:, 1 - space.fit_mean :]
    out[places, distribution] = np.outer(relative[:, 0], block[0, parameters] @ jacobian)
    out[distribution, places] = out[places, distribution].T
    if space.design is not None:
        design = space.design
        terms = space.terms
        phi = dynamics.phi
        spectrum = (
            dynamics.conditional_std**2 / (1 + phi**2 - 2 * phi * design.cosines) + 1 / precision
        )
        out[terms, terms] = np.einsum("f,fij->ij", 1 / spectrum, design.spectra)
        out[terms, terms] += level * design.means[:, None] * design.means
        out[terms, distribution] = (
            level * design.means[:, None] * (like_scale[parameters] @ jacobian)
        )
        out[distribution, terms] = out[terms, distribution].T
        out[terms, places] = np.outer(level * design.means * like_scale[0], relative[:, 0])
        out[places, terms] = out[terms, places].T
    return out


def _dynamics_block(dynamics: Dynamics, precision: float, n_rows: int, leverage: bool) -> Floats:
    """Return the Fisher information on atanh(phi), log(sigma) and, with leverage, atanh(rho).

    ``precision`` is the information that an average day's return has on that day's g.
    """
    phi, sigma, rho = dynamics
    gain = 1 / (1 + phi**2 - 2 * phi * _COSINES)
    signal = dynamics.conditional_std**2 * gain
    weight = 1 / (signal + 1 / precision)
    by_phi = 2 * (_COSINES - phi) * gain * (1 - phi**2)
    variance = np.array([by_phi, np.full(gain.size, 2.0), np.full(gain.size, -2 * rho)])
    variance *= signal * weight
    block = (variance * _SHARES) @ variance.T / 2
    if not leverage:
        return n_rows * block[:2, :2]
    # With leverage, past returns also move the mean of g.
    lag = gain**0.5 * (1 - phi**2) * rho
    level = np.array([by_phi / 2 * rho, np.full(gain.size, rho), np.full(gain.size, 1 - rho**2)])
    shares = sigma**2 * gain * weight * _SHARES
    mean = (level * shares) @ level.T
    mean[0, 0] = lag**2 @ shares
    return n_rows * (block + mean)


def _level_information(dynamics: Dynamics, precision: float, n_rows: int) -> float:
    """Return the Fisher information on a constant that is added to every day's g.

    ``precision`` is the information that an average day's return has on that day's g.
    """
    phi = dynamics.phi
    prior = ((n_rows - 2) * (1 - phi) ** 2 + 2 * (1 - phi)) / dynamics.conditional_std**2
    return 1 / (1 / prior + 1 / (precision * n_rows))


def _level_by_mean(dynamics: Dynamics, precision: float, n_rows: int) -> float:
    """Return the derivative of the average g by the mean of returns, through the leverage effect.

    A higher mean lowers each day's normal score. ``precision`` is the information that an average
    day's return has on the mean.
    """
    phi, sigma, rho = dynamics
    return -sigma * rho * precision**0.5 / (1 - phi + 1 / n_rows)
