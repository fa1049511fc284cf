"""A stochastic volatility process without a mean or an offset, as the core takes it."""

import math
from dataclasses import dataclass

import numpy as np

from sksv._core.chain import NOTHING, Chain
from sksv._core.grid import EXACT, Accuracy, Dynamics, Grid, GridRule
from sksv._core.lookup import Lookup, Mesh, extent
from sksv._model.distributions.base import Distribution
from sksv._utils.typing import Floats


@dataclass(frozen=True)
class Process:
    """``u = eps * exp(g / 2)``, with the rule for its grid."""

    dynamics: Dynamics
    distribution: Distribution
    rule: GridRule

    def grid(self, accuracy: Accuracy = EXACT) -> Grid:
        return self.rule.grid(self.dynamics, accuracy)

    def mesh(self, grid: Grid, low: float, high: float, accuracy: Accuracy = EXACT) -> Mesh:
        """Return nodes for returns of magnitude ``low`` to ``high``."""
        calmest = math.exp(-min(grid.bound, 5 * self.dynamics.spread) / 2)
        floor = accuracy.tiny * self.distribution.scale * calmest
        return Mesh(grid, self.distribution.table_step * accuracy.coarsen, floor, low, high)

    def mesh_for(self, y: Floats, accuracy: Accuracy = EXACT) -> Mesh:
        """Return a mesh that serves these returns."""
        return self.mesh(self.grid(accuracy), *extent(y), accuracy)

    def chain_for(self, y: Floats, accuracy: Accuracy = EXACT) -> Chain:
        """Return a chain that serves these returns."""
        return self.chain(self.mesh_for(y, accuracy), accuracy)

    def tail_table(self, mesh: Mesh) -> Lookup:
        """Tabulate the probability beyond a value, outward from zero."""
        return self.tabulate(mesh, self.distribution.log_tail(mesh.x))

    def tabulate(self, mesh: Mesh, logs: Floats, power: float = 0.0) -> Lookup:
        """Tabulate a positive function of the distribution, given in logs."""
        return mesh.table(
            logs if self.distribution.in_logs else np.exp(logs), self.distribution.in_logs, power
        )

    def chain(self, mesh: Mesh, accuracy: Accuracy = EXACT) -> Chain:
        """Discretize the process. The chain takes returns that the mesh covers."""
        z = self.distribution.normal_score(mesh.x) if self.dynamics.rho else NOTHING
        return self.chain_from(mesh, accuracy, self.distribution.density(mesh.x), z)

    def chain_from(self, mesh: Mesh, accuracy: Accuracy, density: Floats, z: Floats) -> Chain:
        """Do as ``chain``, given the density and the normal scores (or none) at the nodes."""
        table = mesh.table(density, self.distribution.in_logs, power=-1.0)
        return Chain(mesh.grid, self.dynamics, accuracy, table, mesh.arrange(z) if z.size else z)
