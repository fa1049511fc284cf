"""The assets' models and their copula, one row at a time."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sksv._core.correlation import Recursion
from sksv._model.filtering.online import Online
from sksv._model.filtering.run import Run
from sksv._multivariate.base.run import PanelOnline
from sksv._multivariate.copula.copula import Copula
from sksv._multivariate.copula.origin import CopulaOrigin
from sksv._univariate.fitted.base import FittedModel
from sksv._utils.typing import Floats


class CopulaOnline(PanelOnline):
    """Each member's own filter, and the state of the correlation, which moves in place."""

    def __init__(
        self,
        models: Sequence[FittedModel[Run]],
        filters: Sequence[Online],
        copula: Copula,
        state: Recursion,
    ) -> None:
        self._models = models
        self._filters = filters
        self._copula = copula
        self._state = state

    @classmethod
    def from_saved(
        cls, models: Sequence[FittedModel[Run]], copula: Copula, saved: dict[str, Any]
    ) -> Self:
        pairs = zip(models, saved["members"], strict=True)
        filters = [model.reopen_online(plain) for model, plain in pairs]
        return cls(models, filters, copula, copula.resumed(saved["q"], saved["k"]))

    def origin(self) -> CopulaOrigin:
        return CopulaOrigin([own.origin for own in self._filters], self._copula, self._state)

    def update(self, timelines: Sequence[Floats], absent: bool = False) -> float:
        z = np.empty((1, len(timelines)))
        log_density = 0.0
        for member, timeline in enumerate(timelines):
            row = self._models[member].held(timeline)[0].tolist()
            z[0, member] = self._filters[member].residual(row)
            log_density += self._filters[member].update(row, absent)
        return log_density + self._copula.log_densities(self._state, z).item()

    def saved(self) -> dict[str, Any]:
        members = [own.saved() for own in self._filters]
        return {"members": members, "q": self._state.q.copy(), "k": self._state.k.copy()}
