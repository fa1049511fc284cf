"""The negative penalized log-likelihood, its gradient and its approximate Hessian."""

import copy
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from sksv._core.chain import Workspace
from sksv._core.grid import Accuracy, GridRule
from sksv._core.lookup import Mesh, extent
from sksv._model.filtering.process import Process
from sksv._model.fitting import information
from sksv._model.fitting.newton import Evaluation
from sksv._model.fitting.smoothing_pass import SmoothingPass
from sksv._model.fitting.space import Space
from sksv._utils.typing import Floats


class Objective:
    """The function to minimise for one series, which starts and ends with a return."""

    def __init__(self, y: Floats, space: Space, rule: GridRule, accuracy: Accuracy) -> None:
        self.y = y
        self.rule = rule
        self.accuracy = accuracy
        self.noise = 1e-3 * max(y.size / 2000, 1.0)
        self._extent = extent(y)
        self._seen = ~np.isnan(y)
        self._mesh: Mesh | None = None
        self._workspace = Workspace()
        self.use(space)

    def use(self, space: Space) -> None:
        """Switch to other coordinates, and keep the mesh while it serves."""
        self.space = space
        self.lower = space.lower
        self.upper = space.upper
        self.step_limits = space.step_limits

    def on(self, y: Floats) -> "Objective":
        """Return the objective of other values on the same rows. It starts from this mesh."""
        other = copy.copy(self)
        other.y = y
        other._extent = extent(y)
        return other

    def __call__(self, point: Floats) -> Evaluation:
        return self._evaluate(self.space, point)

    def _evaluate(self, space: Space, point: Floats) -> Evaluation:
        values = space.unpack(point)
        member = space.family.member(values.law)
        process = Process(values.dynamics, member.law, self.rule)
        location_scale = space.location_scale(values)
        u = location_scale.standardise(self.y)
        sizes = (0.0, extent(u)[1]) if space.moves_u else self._extent
        mesh = self._mesh_for(process, sizes, 0.0 if space.mean_design else values.mean)
        smoothed = SmoothingPass(
            space, process, mesh, self.accuracy, location_scale, u, self._workspace
        )
        by_coordinates: list[ArrayLike] = [
            smoothed.by_dynamics(),
            space.location_scale_gradient(location_scale, u, smoothed.by_u),
            smoothed.by_law() @ member.jacobian,
        ]
        penalty = space.penalty(point, member)

        def hessian() -> Floats:
            if smoothed.is_overwritten:
                return self._evaluate(space, point).hessian()
            products = smoothed.score_products()
            fisher = information.matrix(space, values.dynamics, member, products, u.size)
            return fisher + penalty.hessian

        value = location_scale.total_log_scale(self._seen) - smoothed.log_likelihood + penalty.value
        gradient = penalty.gradient - np.concatenate(by_coordinates)
        return Evaluation(float(value), gradient, cache(hessian), penalty.value)

    def _mesh_for(self, process: Process, sizes: tuple[float, float], mean: float) -> Mesh:
        """Keep the mesh while it is nearly right, so that the objective is smooth near its end."""
        low, high = sizes
        if self.space.fit_mean:
            low = 0.0
            high += abs(mean)
        wanted = process.grid(self.accuracy)
        mesh = self._mesh
        if (
            mesh is not None
            and 0.85 < mesh.grid.spacing / wanted.spacing < 1.06
            and 0.9 < mesh.grid.bound / wanted.bound < 2
            and mesh.step < 1.2 * process.law.table_step * self.accuracy.coarsen
            and mesh.covers(low, high)
        ):
            return mesh
        self._mesh = process.mesh(wanted, low, 1.5 * high, self.accuracy)
        return self._mesh
