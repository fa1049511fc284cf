"""A model applied to a timeline: its one-step forecasts, and where they leave it."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from sksv._core.chain import Chain, Stretch, leading_gap
from sksv._core.grid import CAREFUL, EXACT, FAST
from sksv._core.lookup import log_mixture
from sksv._innovations.base import normal_score
from sksv._process import filtering
from sksv._process.forecasting import Origin, Tail
from sksv._process.model import ReturnModel
from sksv._process.origin import FilteredOrigin
from sksv._process.risk import MixtureRisk
from sksv._typing import Floats

RESULTS = ("log_score", "volatility", "value_at_risk", "expected_shortfall", "pseudo_residual")
_PLACES = 7 * np.sinh(np.linspace(-1.5, 1.5, 96)) / np.sinh(1.5)
_MULTIPLES = np.sinh(_PLACES)


class Run(ABC):
    """Results are for the rows of ``timeline`` from ``first`` on. Those before are history."""

    timeline: Floats
    first: int

    @abstractmethod
    def one_step(self, wanted: Collection[str], tails: Sequence[Tail] = ()) -> dict[str, Floats]:
        """Return some of ``RESULTS`` from one pass. VaR and ES have a column for each tail."""

    def rough_residuals(self) -> Floats:
        """Return the pseudo-residuals to a few digits, where that is quicker."""
        return self.one_step(["pseudo_residual"])["pseudo_residual"]

    @abstractmethod
    def volatility(self, kind: str, quantile: float | None) -> Floats:
        """Return each row's standard deviation, or a quantile of it."""

    @abstractmethod
    def quantiles_at(self, scores: Floats) -> Floats:
        """Return each row's quantiles at many normal scores, quickly and to a few digits."""

    @abstractmethod
    def origins(self) -> Iterator[Origin | None]:
        """Yield what is known before each row, or None where the model has no forecast."""

    @abstractmethod
    def end(self) -> Origin:
        """Return what is known after the last row."""


class FilterRun(Run):
    """The run of a stochastic volatility model."""

    def __init__(self, model: ReturnModel, timeline: Floats, first: int = 0) -> None:
        self.model, self.timeline, self.first, self._accuracy = model, timeline, first, EXACT
        self._memory = model.start()
        scales = model.scales(timeline, self._memory)
        self._u, self._scales = timeline[:, 0] - model.mean, scales[first:]
        if model.offset is not None:
            self._u /= scales

    def one_step(self, wanted: Collection[str], tails: Sequence[Tail] = ()) -> dict[str, Floats]:
        process, u = self.model.process, self._u[self.first :]
        chain, mesh = process.chain_for(self._u, self._accuracy)
        risks = [MixtureRisk(process, chain.grid, *pair) for pair in tails]
        out = {
            name: np.empty((u.size, len(tails)) if name in RESULTS[2:4] else u.size)
            for name in wanted
        }
        if "pseudo_residual" in out:
            beyond = process.tabulate(mesh, process.law.log_tail(mesh.x))
        for rows, log_density, trace in self._filter(chain, keep=set(out) != {"log_score"}):
            mass = trace.predicted
            if "log_score" in out:
                out["log_score"][rows] = log_density
            if "volatility" in out:
                out["volatility"][rows] = filtering.deviation(process.law, chain.grid, mass)
            if "pseudo_residual" in out:
                out["pseudo_residual"][rows] = normal_score(
                    u[rows], log_mixture(beyond, mass, u[rows])
                )
            for column, risk in enumerate(risks):
                losses = risk.both(mass) if RESULTS[3] in out else [risk.value_at_risk(mass)]
                for name, loss in zip(RESULTS[2:4], losses, strict=False):
                    if name in out:
                        out[name][rows, column] = loss
        return {name: self._in_returns(name, values, tails) for name, values in out.items()}

    def volatility(self, kind: str, quantile: float | None) -> Floats:
        return (
            filtering.volatility(self.model.process, self._u, kind, quantile)[self.first :]
            * self._scales
        )

    def quantiles_at(self, scores: Floats) -> Floats:
        # The distribution function needs no solver, so it is tabulated and turned around.
        process, chain = self.model.process, self.model.process.chain_for(self._u)[0]
        room = process.law.scale * math.exp(chain.grid.bound / 2)
        mesh = process.mesh(chain.grid, 0.0, room * _MULTIPLES[-1], CAREFUL)
        beyond = process.tabulate(mesh, process.law.log_tail(mesh.x))
        out = np.empty((self._scales.size, scores.size), np.float32)
        for rows, _, trace in self._filter(chain, keep=True):
            mass = np.where(trace.predicted > 1e-14, trace.predicted, 0.0)
            sizes = process.law.scale * filtering.average(chain.grid, mass, 1.0)
            z = [normal_score(x * sizes, log_mixture(beyond, mass, x * sizes)) for x in _MULTIPLES]
            places = [np.interp(scores, row, _PLACES) for row in np.maximum.accumulate(z).T]
            out[rows] = self.model.mean + np.sinh(places) * (sizes * self._scales[rows])[:, None]
        return out

    def rough_residuals(self) -> Floats:
        rough = copy.copy(self)
        rough._accuracy = FAST
        return Run.rough_residuals(rough)

    def best_path(self) -> Floats:
        return filtering.best_path(self.model.process, self._u)[self.first :] + 2 * np.log(
            self._scales
        )

    def origins(self) -> Iterator[Origin]:
        model, chain = self.model, self.model.process.chain_for(self._u)[0]
        memories: Floats = np.empty((len(self.timeline), 0))
        if model.offset is not None:
            memories = model.offset.terms.memories(self.timeline)
        for rows, _, trace in self._filter(chain, keep=True):
            for state, memory in zip(trace.predicted, memories[self.first :][rows], strict=True):
                yield FilteredOrigin(model, chain.grid, state, memory)

    def end(self) -> FilteredOrigin:
        return FilteredOrigin(
            self.model, *filtering.state_after(self.model.process, self._u), self._memory
        )

    def _filter(self, chain: Chain, keep: bool) -> Iterator[Stretch]:
        """Pass quickly over the history, and yield the stretches after it."""
        state, hold = chain.stationary.copy(), leading_gap(self._u)
        for _ in chain.filter(self._u[: self.first], state, hold, keep=False):
            pass
        return chain.filter(self._u[self.first :], state, hold - self.first, keep)

    def _in_returns(self, name: str, values: Floats, tails: Sequence[Tail]) -> Floats:
        """Put the mean and the offset back."""
        if name in RESULTS[2:4]:
            return values * self._scales[:, None] - [side * self.model.mean for _, side in tails]
        if self.model.offset is None or name == "pseudo_residual":
            return values
        if name == "volatility":
            return values * self._scales
        return np.where(np.isnan(self._u[self.first :]), 0.0, values - np.log(self._scales))
