"""Compiled loops for simulating many paths: quantiles from a table, and the recursion of g."""

from sksv._core.jit import kernel
from sksv._utils.typing import Floats

# Tables of quantiles cover the normal scores within this bound, at equal distances.
SCORE_BOUND = 7.0


@kernel
def quantiles_at(table: Floats, z: Floats, out: Floats) -> None:
    """Write into ``out`` the quantiles at the normal scores z, interpolated in ``table``.

    ``table`` has the quantiles at equidistant normal scores (standard normal quantiles) from
    ``-SCORE_BOUND`` to ``SCORE_BOUND``. A z beyond them is clipped.
    """
    nodes_per_unit = (table.size - 1) / (2 * SCORE_BOUND)
    for i in range(z.size):
        position = min(max((z[i] + SCORE_BOUND) * nodes_per_unit, 0.0), table.size - 1.000001)
        node = int(position)
        out[i] = table[node] + (position - node) * (table[node + 1] - table[node])


@kernel
def autoregress(phi: float, shocks: Floats, g: Floats) -> None:
    """Advance each path's g in place by ``g = phi * g + shock``, over ``shocks``, days by paths.

    Each shock is overwritten with the value of g before that shock.
    """
    for t in range(shocks.shape[0]):
        for path in range(g.size):
            today = g[path]
            tomorrow = phi * today + shocks[t, path]
            shocks[t, path] = today
            g[path] = tomorrow
