"""A fitted MultiSV."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sksv._fitted.model import FittedModel
from sksv._input.kept_rows import saved_rows
from sksv._multi.copula import Copula
from sksv._multi.copula_run import CopulaRun
from sksv._panel.fitted import FittedPanel
from sksv._panel.rows import PanelRows
from sksv._process.run import Run


@dataclass(frozen=True)
class FittedMultiSV(FittedPanel):
    """A model for each member, and the copula that joins them."""

    models: Sequence[FittedModel[Run]]
    copula: Copula
    n_jobs: int | None

    def run_rows(self, rows: PanelRows) -> CopulaRun:
        return CopulaRun(self.models, self.copula, rows, self.n_jobs)

    def saved(self) -> dict[str, Any]:
        training = {
            "rows": saved_rows(self.training),
            "layout": tuple(self.members.layout),
            "members": self.members.assets,
        }
        return {"training": training}
