"""A stochastic volatility process without a mean or an offset, and its discretization."""

import math
from dataclasses import dataclass

import numpy as np

from sksv._core.chain import EMPTY, Chain
from sksv._core.grid import EXACT, Accuracy, Dynamics, Grid, GridRule
from sksv._core.lookup import Lookup, Mesh, extent
from sksv._model.distributions.base import Distribution
from sksv._utils.typing import Floats


@dataclass(frozen=True)
class Process:
    """The process ``u = eps * exp(g / 2)``, with the rule that chooses a grid for g."""

    dynamics: Dynamics
    distribution: Distribution
    rule: GridRule

    def grid(self, accuracy: Accuracy = EXACT) -> Grid:
        return self.rule.grid(self.dynamics, accuracy)

    def mesh(self, grid: Grid, low: float, high: float, accuracy: Accuracy = EXACT) -> Mesh:
        """Return the nodes for tables of eps, for returns of magnitude ``low`` to ``high``."""
        calmest = math.exp(-min(grid.bound, 5 * self.dynamics.stationary_std) / 2)
        floor = accuracy.tiny * self.distribution.scale * calmest
        return Mesh(grid, self.distribution.table_step * accuracy.coarsen, floor, low, high)

    def mesh_for(self, y: Floats, accuracy: Accuracy = EXACT) -> Mesh:
        """Return the nodes at which to tabulate eps, so that the tables cover the returns y."""
        return self.mesh(self.grid(accuracy), *extent(y), accuracy)

    def chain_for(self, y: Floats, accuracy: Accuracy = EXACT) -> Chain:
        """Discretize the process as a hidden Markov chain whose tables cover the returns y."""
        return self.chain(self.mesh_for(y, accuracy), accuracy)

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
