"""The negative penalized log-likelihood, its gradient and its approximate Hessian."""

import copy
import math
from functools import cache, partial

import numpy as np

from sksv._core.chain import NOTHING, Chain, Stretch, Workspace
from sksv._core.grid import Accuracy, Dynamics, GridRule
from sksv._core.lookup import Mesh, extent
from sksv._core.recursions import Adjoint, row_scores
from sksv._core.simd import LANES
from sksv._fitting import information
from sksv._fitting.newton import Evaluation
from sksv._fitting.space import Space
from sksv._process.process import Process
from sksv._typing import Floats

_BLOCK = 128


class Objective:
    """The function to minimise for one series, which starts and ends with a return."""

    def __init__(self, y: Floats, space: Space, rule: GridRule, accuracy: Accuracy) -> None:
        self.y, self.rule, self.accuracy = y, rule, accuracy
        self.noise = 1e-3 * max(y.size / 2000, 1.0)
        self._extent, self._seen = extent(y), ~np.isnan(y)
        self._ones: Floats = np.broadcast_to(1.0, y.size)
        self._mesh: Mesh | None = None
        self._workspace = Workspace()
        self.use(space)

    def use(self, space: Space) -> None:
        """Switch to other coordinates, and keep the mesh while it serves."""
        self.space, self.lower, self.upper = space, space.lower, space.upper
        self.step_limits = space.step_limits

    def on(self, y: Floats) -> "Objective":
        """Return the objective of other values on the same rows. It starts from this mesh."""
        other = copy.copy(self)
        other.y, other._extent = y, extent(y)
        return other

    def __call__(self, point: Floats) -> Evaluation:
        return self._evaluate(self.space, point)

    def _evaluate(self, space: Space, point: Floats) -> Evaluation:
        dynamics, mean, terms, coordinates = space.unpack(point)
        member = space.family.member(coordinates)
        law, y = member.law, self.y - mean if mean else self.y
        value, inverse_scales = 0.0, self._ones
        if space.design is not None:
            offsets = space.design.offsets(terms)
            inverse_scales = np.exp(-offsets.clip(-200, 200) / 2)
            y, value = y * inverse_scales, offsets.sum(where=self._seen) / 2
        moving = space.fit_mean or space.design is not None
        process = Process(dynamics, law, self.rule)
        mesh = self._mesh_for(process, (0.0, extent(y)[1]) if space.design else self._extent, mean)
        density = law.density(mesh.x)
        z = law.normal_score(mesh.x) if space.leverage else NOTHING
        chain = process.chain_from(mesh, self.accuracy, density, z)
        adjoint = Adjoint(
            np.zeros(4), np.zeros(density.size), np.zeros(z.size), np.empty(y.size * moving)
        )
        by_law = law.density_gradient(mesh.x)
        scores = cache(partial(_score_table, mesh, density, by_law, law.in_logs))

        def products(stretch: Stretch) -> Floats:
            by_mean = (
                -adjoint.returns[stretch.rows] * inverse_scales[stretch.rows] if moving else NOTHING
            )
            return _score_products(chain, mesh, scores(), y, by_mean, stretch)

        earlier = np.zeros(1)
        for stretch in chain.smooth(y, adjoint, self._workspace):
            value -= stretch.log_density.sum()
            if stretch.rows.start:  # only the last stretch outlives this loop
                earlier = earlier + products(stretch)

        # einsum, unlike BLAS, starts no threads: results do not depend on n_jobs.
        by_parameters = np.einsum("i,ij->j", mesh.restore(adjoint.density), by_law)
        if space.leverage:
            by_z = law.normal_score_gradient(mesh.x, z)
            by_parameters += np.einsum("i,ij->j", mesh.restore(adjoint.normal_scores), by_z)
        own = _dynamics_gradient(chain, dynamics, adjoint.band, stretch)[: 2 + space.leverage]
        if space.fit_mean:
            own.append(-(adjoint.returns * inverse_scales).sum())
        if space.design is not None:
            by_offset = np.where(self._seen, adjoint.returns * y + 1, 0.0)
            own += (np.einsum("jt,t->j", space.design.columns, by_offset) / -2).tolist()
        gradient = -np.concatenate([own, by_parameters @ member.jacobian])
        penalty, loan = space.penalty(point, member), self._workspace.loans

        def hessian() -> Floats:
            if self._workspace.loans != loan:  # a later evaluation has overwritten the trace
                return self._evaluate(space, point).hessian()
            sums = earlier + products(stretch)
            return information.matrix(space, dynamics, member, sums, y.size) + penalty.hessian

        value += penalty.value
        return Evaluation(float(value), gradient + penalty.gradient, cache(hessian), penalty.value)

    def _mesh_for(self, process: Process, sizes: tuple[float, float], mean: float) -> Mesh:
        """Keep the mesh while it is nearly right, so that the objective is smooth near its end."""
        wanted, mesh = process.grid(self.accuracy), self._mesh
        low, high = sizes
        if self.space.fit_mean:
            low, high = 0.0, high + abs(mean)
        if not (
            mesh is not None
            and 0.85 < mesh.grid.spacing / wanted.spacing < 1.06
            and 0.9 < mesh.grid.bound / wanted.bound < 2
            and mesh.step < 1.2 * process.law.table_step * self.accuracy.coarsen
            and mesh.covers(low, high)
        ):
            mesh = self._mesh = process.mesh(wanted, low, 1.5 * high, self.accuracy)
        return mesh


def _dynamics_gradient(chain: Chain, dynamics: Dynamics, sums: Floats, first: Stretch) -> list:
    """Return the log-likelihood's derivatives by atanh(phi), log(sigma) and atanh(rho)."""
    phi, sigma, rho = dynamics
    by_phi, by_leverage, by_width, by_leverage_width = sums.tolist()
    lo, hi, base = first.trace.windows[0]
    square = (chain.grid.points / dynamics.spread) ** 2
    by_spread = (
        first.trace.posterior.ravel()[base + lo : base + hi] @ square[lo:hi]
        - chain.stationary @ square
    )
    by_leverage *= sigma / chain.grid.spacing
    return [
        by_phi * (1 - phi**2) + by_spread * phi,
        by_width + by_leverage_width + by_leverage * rho + by_spread,
        by_leverage * (1 - rho**2) - by_leverage_width * rho,
    ]


def _score_table(mesh: Mesh, density: Floats, by_law: Floats, in_logs: bool) -> Floats:
    """Tabulate one row's scores: by g, a blank for the mean, then by the law's parameters."""
    count = by_law.shape[1] + 2
    table = np.zeros((density.size, math.ceil(count / LANES) * LANES))
    table[1:-1, 0] = (density[2:] - density[:-2]) / (-4 * mesh.step)
    table[:, 2:count] = by_law
    if not in_logs:
        # The nearest node can lie where the density all but vanishes: keep its scores modest.
        neighbours = np.maximum(np.roll(density, 1), np.roll(density, -1))
        table /= np.maximum(density, 0.1 * neighbours)[:, None]
    table[:, 0] -= 0.5
    return table


def _score_products(
    chain: Chain,
    mesh: Mesh,
    table: Floats,
    y: Floats,
    by_mean: Floats,
    stretch: Stretch,
) -> Floats:
    """Sum the outer products of a stretch's smoothed scores."""
    y = y[stretch.rows]
    rows = np.zeros((math.ceil(y.size / _BLOCK) * _BLOCK, table.shape[1]))
    row_scores(chain.density, mesh.positions, mesh.phases, table, y, stretch.trace, rows)
    if by_mean.size:
        rows[: y.size, 1] = by_mean
    # Blocks this small stay below the size at which BLAS starts threads.
    blocks = rows.reshape(-1, _BLOCK, table.shape[1])
    return (blocks.transpose(0, 2, 1) @ blocks).sum(axis=0)
