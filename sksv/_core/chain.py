"""The hidden Markov model on a grid, which runs the compiled recursions over a whole series.

A series is split into stretches of consecutive days. They bound the memory, and let Ctrl-C through
between them.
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

EMPTY = np.empty(0)
_NO_TRACE = Trace(np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 3), np.int64), False)
_NO_DIAGNOSTICS = np.empty((0, 3))
# The limits of a stretch: its days, and its days times states.
_MAX_ROWS = 4096
_MAX_CELLS = 2_000_000
# A fit's trace is compact and reused, so it can be longer, which saves a second forward pass.
_MAX_FIT_CELLS = 16_000_000


class Stretch(NamedTuple):
    """The forward pass's results for the consecutive days that ``rows`` selects.

    These are each day's log density, and the trace: each day's distributions of g.
    """

    rows: slice
    log_density: Floats
    trace: Trace


class Workspace:
    """Reusable memory for one trace (the stored daily distributions of g) at a time.

    Touching new memory costs as much as the recursions. ``loans`` counts the calls of ``lend``,
    each of which hands out the previous trace's memory again.
    """

    def __init__(self) -> None:
        self._memory: Floats = EMPTY
        self.loans = 0

    def lend(self, size: int) -> Floats:
        """Return uninitialised memory of shape ``(2, size // 2)``, for a trace's two arrays."""
        if size > self._memory.size:
            self._memory = aligned(2 * size, zero=False)
        self.loans += 1
        # Both halves start where they did last time, on memory that is already in use.
        return self._memory.reshape(2, -1)[:, : size // 2]


class Chain:
    """The model with g discretized on a grid: a hidden Markov model, with its recursions.

    ``density`` tabulates the density of a return given g. ``normal_scores`` tabulates the return's
    normal score on the same mesh, and is empty without leverage. A chain has scratch memory, so
    each thread needs one.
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

    def initial_state(self, y: Floats, start: Floats | None = None) -> tuple[Floats, int]:
        """Return the first day's distribution of g, and the number of days that it stays fixed.

        That is the stationary distribution until the first observed return. If earlier returns gave
        a distribution ``start``, it is a copy of ``start``, and 0 days.
        """
        return (self.stationary.copy(), leading_gap(y)) if start is None else (start.copy(), 0)

    def advance(
        self,
        y: Floats,
        state: Floats,
        n_stationary: int = 0,
        trace: Trace = _NO_TRACE,
        viterbi: bool = False,
        diagnostics: Floats = _NO_DIAGNOSTICS,
    ) -> Floats:
        """Run the forward pass over the returns y, and return each day's log density.

        ``state``, the predicted distribution of g, is updated in place, except on the first
        ``n_stationary`` days. Any ``trace`` gets each day's distributions of g. With ``viterbi``,
        sums over paths become maxima. Any rows of ``diagnostics`` get the predicted mean of exp(g),
        and the factors by which the return raised the probability at the two ends of the range of
        non-negligible states.
        """
        out = np.empty(y.size)
        recursions.forward(
            *self._arrays,
            y,
            state,
            n_stationary,
            self._negligible,
            viterbi,
            self._scratch,
            out,
            np.exp(self.grid.points) if len(diagnostics) else EMPTY,
            diagnostics,
            trace,
        )
        return out

    def stepper(self, y: Floats, state: Floats, out: Floats) -> Callable[[], None]:
        """Return a function without arguments that runs the forward pass, with little overhead.

        Each call reads the current contents of y, updates the predicted distribution ``state`` in
        place, and writes the log densities into ``out``.
        """
        return recursions.forward.bind(
            *self._arrays,
            y,
            state,
            0,  # n_stationary
            self._negligible,
            False,  # viterbi
            self._scratch,
            out,
            EMPTY,  # variances
            _NO_DIAGNOSTICS,
            _NO_TRACE,
        )

    def filter(
        self,
        y: Floats,
        state: Floats,
        n_stationary: int,
        keep: bool,
        diagnostics: Floats = _NO_DIAGNOSTICS,
    ) -> Iterator[Stretch]:
        """Run the forward pass over the returns y, and yield each stretch of days' results.

        ``state``, the predicted distribution of g, is updated in place, except on the first
        ``n_stationary`` days. With ``keep``, the stretches' traces store each day's distributions
        of g. ``diagnostics`` is filled as in ``advance``.
        """
        for rows in self._split(y):
            trace = self._trace(rows) if keep else _NO_TRACE
            log_density = self.advance(
                y[rows], state, n_stationary - rows.start, trace, diagnostics=diagnostics[rows]
            )
            yield Stretch(rows, log_density, trace)

    def log_densities_and_variances(self, y: Floats) -> tuple[Floats, Floats]:
        """Return each day's log density and predicted mean of exp(g), from a stationary start."""
        out = np.empty(y.size)
        diagnostics = np.empty((y.size, 3))
        for stretch in self.filter(y, *self.initial_state(y), False, diagnostics):
            out[stretch.rows] = stretch.log_density
        return out, diagnostics[:, 0]

    def smooth(
        self,
        y: Floats,
        adjoint: Adjoint | None = None,
        workspace: Workspace | None = None,
        start: Floats | None = None,
    ) -> Iterator[Stretch]:
        """Yield the stretches of days of y, last first, with g's smoothed distributions as traces.

        The log-likelihood's derivatives are added to any ``adjoint``. With a ``workspace`` the
        traces are compact, and each overwrites the one before. ``start`` is the first day's
        distribution of g, by default the stationary one.
        """
        future = aligned(self.grid.size + 2 * PAD)
        future[PAD:-PAD] = 1.0
        sums = adjoint or Adjoint(np.zeros(4), EMPTY, EMPTY, EMPTY)
        for stretch in self._replay(y, workspace, start, viterbi=False):
            part = sums._replace(returns=sums.returns[stretch.rows])
            recursions.backward(
                *self._arrays, y[stretch.rows], future, self._scratch, stretch.trace, part
            )
            yield stretch

    def viterbi(self, y: Floats) -> Ints:
        """Return the most probable path of g given the returns y, as indices of the grid."""
        path = np.empty(y.size, np.int64)
        next_state = -1  # the last day may end in any state
        for rows, _, trace in self._replay(y, Workspace(), None, viterbi=True):
            recursions.backtrack(*self._arrays, y[rows], trace, next_state, path[rows])
            next_state = int(path[rows.start])
        return path

    def _replay(
        self, y: Floats, workspace: Workspace | None, start: Floats | None, viterbi: bool
    ) -> Iterator[Stretch]:
        """Yield the forward pass's stretches, last first, each recomputed from a checkpoint.

        ``start`` is the first day's distribution of g, or None for the stationary one. With a
        ``workspace``, each stretch's trace overwrites the one before. With ``viterbi``, sums over
        paths become maxima.
        """
        min_length = _MAX_FIT_CELLS // self.grid.size if workspace and not viterbi else 0
        stretches = self._split(y, min_length)
        state, n_stationary = self.initial_state(y, start)
        checkpoints = [state]
        for rows in stretches[:-1]:
            checkpoints.append(checkpoints[-1].copy())
            self.advance(y[rows], checkpoints[-1], n_stationary - rows.start, viterbi=viterbi)
        for rows in reversed(stretches):
            trace = self._trace(rows, workspace)
            out = self.advance(
                y[rows], checkpoints.pop(), n_stationary - rows.start, trace, viterbi
            )
            yield Stretch(rows, out, trace)

    def _split(self, y: Floats, min_length: int = 0) -> list[slice]:
        """Return the slices that split y into stretches, all but the last of one length.

        That length is the chain's limit on a stretch's days, or ``min_length`` if that is more.
        """
        length = max(self._length, min_length)
        return [slice(i, min(i + length, y.size)) for i in range(0, y.size, length)]

    def _trace(self, rows: slice, workspace: Workspace | None = None) -> Trace:
        """Return an unfilled trace, to store the distributions of g on the days ``rows``.

        It is compact and in the memory of any ``workspace``, or else new and dense.
        """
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
    """Return the number of missing returns before the first observed one."""
    observed = ~np.isnan(y)
    return int(observed.argmax()) if observed.any() else y.size
