"""A fitted MultiSV."""

from dataclasses import dataclass

from sksv._multi.copula import Copula
from sksv._multi.copula_run import CopulaRun
from sksv._panel.fitted import FittedPanel
from sksv._panel.rows import PanelRows


@dataclass(frozen=True)
class FittedMultiSV(FittedPanel):
    """A model for each member, and the copula that joins them."""

    copula: Copula
    n_jobs: int | None

    def run_rows(self, rows: PanelRows) -> CopulaRun:
        return CopulaRun(self.models, self.copula, rows, self.n_jobs)
