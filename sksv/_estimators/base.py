"""The top layer of the base class: the methods that only a stochastic volatility model has."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from sksv._estimators.inference import ReportingSV
from sksv._estimators.stream import Stream
from sksv._estimators.units import screen
from sksv._input import arguments
from sksv._input.future import read_future
from sksv._input.labels import as_vector
from sksv._input.rows import Rows
from sksv._input.stale import warn_if_stale
from sksv._process import simulation
from sksv._process.model import check_offsets
from sksv._process.run import FilterRun
from sksv._typing import Floats


class BaseSV(ReportingSV):
    """A stochastic volatility model with any law of eps."""

    def decode(self, X: Any, *, history: Any = None) -> Any:
        """Find the most probable path of the log-volatility, by Viterbi's algorithm.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        ndarray or Series of shape (n,)
            ``offset + g``, so that a row's return is ``mean + eps * exp(value / 2)``.
        """
        series, run = self._run(X, history, forecasting=False)
        return as_vector(series, series.from_timeline(run.best_path()), "log_volatility")

    def stream(self, history: Any = None) -> Stream:
        """Start a filter that takes one row at a time.

        Parameters
        ----------
        history : array-like or DataFrame, optional
            All the rows so far. Without it, a model with ``resume=True`` starts at the end of
            its training data, and any other starts cold.

        Returns
        -------
        Stream
            It keeps today's parameters, whatever becomes of this model.
        """
        run = self._run([], history, may_be_empty=True)[1]
        snapshot = copy.deepcopy(self._without_training())
        return Stream._start(snapshot, run.end(), not np.isnan(run.timeline[:, 0]).all())

    def sample(
        self,
        n_samples: int = 1,
        random_state: Any = None,
        *,
        history: Any = None,
        future: Any = None,
        return_states: bool = False,
    ) -> Any:
        """Simulate one path. For many paths use :meth:`simulate`, and not a loop.

        Parameters
        ----------
        n_samples : int, default=1
            Its length, at most 20 million.
        random_state : int or NumPy generator, optional
            The default is the model's own ``random_state``. If that is a number, every call
            gives the same path.
        history : array-like or DataFrame, optional
            The rows that the path continues. Without it, a model with ``resume=True`` continues
            its training data, and any other starts from the stationary law of g.
        future : DataFrame, dict or array-like, optional
            The regressors of the rows to come, a row for each step. Only a model with
            regressors takes it, and that model needs it.
        return_states : bool, default=False
            Also return the log-volatility.

        Returns
        -------
        returns : ndarray of shape (n_samples, 1)
        log_volatility : ndarray of shape (n_samples,)
            ``offset + g``. Only with ``return_states``.
        """
        run = self._run([], history, may_be_empty=True)[1]
        size = arguments.whole("n_samples", n_samples, 1, simulation.MAX_SAMPLES)
        return_states = arguments.flag("return_states", return_states)
        regressors, rng = read_future(future, self._columns(), size), self._rng(random_state)
        model, memory = run.model, run.model.start()
        if len(run.timeline):
            end = run.end()
            first, memory = simulation.states_at(end.grid, end.state, rng.random(1))[0], end.memory
        else:
            first = rng.normal(0.0, model.process.dynamics.spread)
        returns, g = simulation.path(model.process, size, first, rng)
        returns = returns[:, None]
        if model.offset is None:
            returns += model.mean
        else:
            check_offsets(model.offset.known(regressors))
            uniforms = simulation.Draws(rng).uniforms
            g += 2 * np.log(
                model.offset.walk(returns, regressors, model.mean, memory[None], uniforms)[:, 0]
            )
        return (returns, g) if return_states else returns

    def _resampled(self, timeline: Floats, seed: int) -> Floats:
        """Replace a timeline's returns by simulated ones. Its gaps and other columns stay."""
        model, rng, out = self._model(), np.random.default_rng(seed), timeline.copy()
        first = rng.normal(0.0, model.process.dynamics.spread)
        out[:, 0] = simulation.path(model.process, len(out), first, rng)[0] + 0 * timeline[:, 0]
        if model.offset is None:
            out[:, 0] += model.mean
        else:
            model.offset.terms.run(out, model.offset.coef, model.start(), simulate_from=model.mean)
        return out

    def _without_training(self) -> "BaseSV":
        """Return a shallow copy whose size does not depend on any series."""
        snapshot = copy.copy(self)
        snapshot._training = None
        return snapshot

    def _make_run(self, timeline: Floats, first: int, parts: Sequence[Rows]) -> FilterRun:
        model, zeros = self._model(), self._zeros()
        for part in parts:
            # With given parameters, a lone huge value is a question about the tails.
            screen(model, part.matrix, few=self._training is not None)
        zeros.applied(timeline)
        if parts and (self.zeros == "auto" or zeros.way == "missing"):
            warn_if_stale(timeline[-sum(part.span for part in parts) :, 0])
        return FilterRun(model, timeline, first)
