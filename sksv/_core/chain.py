"""Runs the recursions over a whole series, a stretch at a time.

Stretches bound the memory, and let Ctrl-C through between them.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sksv._core import recursions
from sksv._core.grid import Accuracy, Dynamics, Grid
from sksv._core.lookup import Lookup
from sksv._core.recursions import Adjoint, Trace
from sksv._core.simd import aligned
from sksv._core.transition import PAD, make_band
from sksv._utils.typing import Floats, Ints

NOTHING = np.empty(0)
_NO_TRACE = Trace(np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 3), np.int64), False)
_NOT_PROBED = np.empty((0, 3))
_MAX_ROWS = 4096
_MAX_CELLS = 2_000_000
# A fit's trace is compact and reused, so it is longer, which saves the second forward pass.
_MAX_FIT_CELLS = 16_000_000


class Stretch(NamedTuple):
    """The results for some consecutive rows."""

    rows: slice
    log_density: Floats
    trace: Trace


class Workspace:
    """Memory for one trace at a time. Touching new memory costs as much as the recursions."""

    def __init__(self) -> None:
        self._memory: Floats = NOTHING
        self.loans = 0

    def lend(self, size: int) -> Floats:
        if size > self._memory.size:
            self._memory = aligned(2 * size, zero=False)
        self.loans += 1
        # Both halves start where they did last time, on memory that is already in use.
        return self._memory.reshape(2, -1)[:, : size // 2]


class Chain:
    """The discretized model. It owns scratch memory, so each thread needs its own.

    ``density`` tabulates the density of a return given g. ``normal_scores`` is on the same
    mesh, and empty without leverage.
    """

    def __init__(
        self,
        grid: Grid,
        dynamics: Dynamics,
        accuracy: Accuracy,
        density: Lookup,
        normal_scores: Floats,
    ) -> None:
        self.grid = grid
        self.density = density
        self.stationary = grid.stationary(dynamics)
        band = make_band(grid, dynamics, accuracy.reach(dynamics))
        self._arrays = (band, density, normal_scores)
        self._negligible = accuracy.negligible
        self._scratch = aligned(2 * grid.size)
        self._length = max(min(_MAX_ROWS, _MAX_CELLS // grid.size), 1)

    def opening(self, y: Floats, start: Floats | None = None) -> tuple[Floats, int]:
        """Return a new first state and its ``hold``. ``start`` comes from earlier returns."""
        return (self.stationary.copy(), leading_gap(y)) if start is None else (start.copy(), 0)

    def advance(
        self,
        y: Floats,
        state: Floats,
        hold: int = 0,
        trace: Trace = _NO_TRACE,
        best_only: bool = False,
        probed: Floats = _NOT_PROBED,
    ) -> Floats:
        """Move ``state`` over y in place, and return each row's log density.

        Any rows of ``probed`` get the predicted mean of exp(g), and the window's two growths.
        """
        out = np.empty(y.size)
        recursions.forward(
            *self._arrays,
            y,
            state,
            hold,
            self._negligible,
            best_only,
            self._scratch,
            out,
            np.exp(self.grid.points) if len(probed) else NOTHING,
            probed,
            trace,
        )
        return out

    def stepper(self, y: Floats, state: Floats, out: Floats) -> Callable[[], None]:
        """Return a quick ``advance`` over whatever y then holds, with log densities to ``out``."""
        return recursions.forward.bind(
            *self._arrays,
            y,
            state,
            0,  # hold
            self._negligible,
            False,  # best_only
            self._scratch,
            out,
            NOTHING,  # probe
            _NOT_PROBED,
            _NO_TRACE,
        )

    def filter(
        self, y: Floats, state: Floats, hold: int, keep: bool, probed: Floats = _NOT_PROBED
    ) -> Iterator[Stretch]:
        """Move ``state`` over y in place. Yield dense traces if ``keep``."""
        for rows in self._split(y):
            trace = self._trace(rows) if keep else _NO_TRACE
            log_density = self.advance(
                y[rows], state, hold - rows.start, trace, probed=probed[rows]
            )
            yield Stretch(rows, log_density, trace)

    def scan(self, y: Floats) -> tuple[Floats, Floats]:
        """Return each row's log density, and its predicted mean of exp(g)."""
        out = np.empty(y.size)
        probed = np.empty((y.size, 3))
        for stretch in self.filter(y, *self.opening(y), False, probed):
            out[stretch.rows] = stretch.log_density
        return out, probed[:, 0]

    def smooth(
        self,
        y: Floats,
        adjoint: Adjoint | None = None,
        workspace: Workspace | None = None,
        start: Floats | None = None,
    ) -> Iterator[Stretch]:
        """Yield smoothed stretches, last first: dense ones, unless there is a workspace."""
        future = aligned(self.grid.size + 2 * PAD)
        future[PAD:-PAD] = 1.0
        sums = adjoint or Adjoint(np.zeros(4), NOTHING, NOTHING, NOTHING)
        for stretch in self._replay(y, workspace, start, best_only=False):
            part = sums._replace(returns=sums.returns[stretch.rows])
            recursions.backward(
                *self._arrays, y[stretch.rows], future, self._scratch, stretch.trace, part
            )
            yield stretch

    def viterbi(self, y: Floats) -> Ints:
        """Return the most probable path of states."""
        path = np.empty(y.size, np.int64)
        after = -1  # the last row may end in any state
        for rows, _, trace in self._replay(y, Workspace(), None, best_only=True):
            recursions.backtrack(*self._arrays, y[rows], trace, after, path[rows])
            after = int(path[rows.start])
        return path

    def _replay(
        self, y: Floats, workspace: Workspace | None, start: Floats | None, best_only: bool
    ) -> Iterator[Stretch]:
        """Yield forward traces, last first, each recomputed from a checkpoint."""
        longer = _MAX_FIT_CELLS // self.grid.size if workspace and not best_only else 0
        stretches = self._split(y, longer)
        state, hold = self.opening(y, start)
        checkpoints = [state]
        for rows in stretches[:-1]:
            checkpoints.append(checkpoints[-1].copy())
            self.advance(y[rows], checkpoints[-1], hold - rows.start, best_only=best_only)
        for rows in reversed(stretches):
            trace = self._trace(rows, workspace)
            out = self.advance(y[rows], checkpoints.pop(), hold - rows.start, trace, best_only)
            yield Stretch(rows, out, trace)

    def _split(self, y: Floats, longer: int = 0) -> list[slice]:
        length = max(self._length, longer)
        return [slice(i, min(i + length, y.size)) for i in range(0, y.size, length)]

    def _trace(self, rows: slice, workspace: Workspace | None = None) -> Trace:
        """Return a compact trace in the workspace, or else a new dense one."""
        length = rows.stop - rows.start
        cells = 2 * length * self.grid.size
        halves = workspace.lend(cells) if workspace else aligned(cells).reshape(2, -1)
        return Trace(
            predicted=halves[0].reshape(length, -1),
            posterior=halves[1].reshape(length, -1),
            windows=np.empty((length, 3), np.int64),
            dense=workspace is None,
        )


def leading_gap(y: Floats) -> int:
    """Count the missing rows before the first return. g stays stationary over them."""
    seen = ~np.isnan(y)
    return int(seen.argmax()) if seen.any() else y.size
