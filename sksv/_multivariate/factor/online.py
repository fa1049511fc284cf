"""A factor model, one row at a time."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sksv._model.filtering.online import Online
from sksv._multivariate.base.run import PanelOnline
from sksv._multivariate.factor import inputs
from sksv._multivariate.factor.decomposition import Memory
from sksv._multivariate.factor.model import FactorModel, State
from sksv._multivariate.factor.origin import FactorOrigin
from sksv._multivariate.factor.specific import Levels, RestRows
from sksv._utils.typing import Floats


class FactorOnline(PanelOnline):
    """The state, and the filters of the factor's model and of the rests'."""

    def __init__(
        self, model: FactorModel, state: State, factor: Online, rests: Sequence[Online]
    ) -> None:
        self._model = model
        self._factor = factor
        self._rests = rests
        self._move_to(state)

    @classmethod
    def from_saved(cls, model: FactorModel, saved: dict[str, Any]) -> Self:
        state = State(Memory(**saved["memory"]), Levels(**saved["levels"]), saved["products"])
        pairs = zip(model.rests, saved["rests"], strict=True)
        rests = [own.reopen_online(plain) for own, plain in pairs]
        return cls(model, state, model.factor.reopen_online(saved["factor"]), rests)

    def origin(self) -> FactorOrigin:
        return self._origin

    def update(self, timelines: Sequence[Floats], absent: bool = False) -> float:
        model = self._model
        state = self._origin.state
        regressors = [inputs.regressors_of(own, model.columns) for own in timelines]
        returns = np.column_stack([own[:, 0] for own in timelines])
        log_density = self._origin.next_law(regressors).log_density(returns[0])
        parts, memory = model.decomposition.advance(state.memory, returns)
        pairs = zip(self._rests, regressors, strict=True)
        volatilities = np.array([[own.origin.next_volatility(x) for own, x in pairs]])
        known = self._origin.known_scales(regressors)
        rows = RestRows(parts.rests - model.rest_means, volatilities, known, parts.listed)
        scales, levels = model.rest_model.scales(state.levels, rows)
        products = model.rest_model.products_after(state.products, scales.residuals)
        factor = model.factor_timeline(parts.factor, timelines)
        self._factor.update(model.factor.held(factor)[0].tolist(), absent)
        for member, timeline in enumerate(timelines):
            _, *extras = model.rests[member].held(timeline)[0].tolist()
            self._rests[member].update(
                [parts.rests.item(member), *extras], absent or parts.hidden.item(member)
            )
        self._move_to(State(memory, levels, products))
        return log_density

    def saved(self) -> dict[str, Any]:
        state = self._origin.state
        return {
            "memory": state.memory._asdict(),
            "levels": state.levels._asdict(),
            "products": state.products,
            "factor": self._factor.saved(),
            "rests": [own.saved() for own in self._rests],
        }

    def _move_to(self, state: State) -> None:
        rests = [own.origin for own in self._rests]
        self._origin = FactorOrigin(self._model, state, self._factor.origin, rests)
