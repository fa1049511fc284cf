"""The assets' models and their copula, applied to one timeline."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sksv._estimators.forecaster import Forecaster
from sksv._input.rows import read
from sksv._input.table import InputTable
from sksv._multi.copula import Copula
from sksv._multi.panel import Layout
from sksv._parallel import run_all
from sksv._process.run import Run
from sksv._typing import Flags, Floats, Ints
from sksv._warnings import Caught, collected, warn, warn_gathered
from sksv.exceptions import DataWarning

# With fewer assets, starting workers costs more than they save.
_MANY = 50
_SILENT_ROWS = 20


@dataclass(frozen=True)
class JointRun:
    """``members`` are the assets that have a model, in the copula's order."""

    layout: Layout
    models: Sequence[Any]
    members: Sequence[int]
    copula: Copula
    timeline: Floats
    series: InputTable  # X, whose rows end the timeline
    order: Sequence[int]  # the assets as X has them
    given: Sequence[InputTable]  # the parts that the user passed, to be screened
    n_jobs: int | None

    @property
    def first(self) -> int:
        return len(self.timeline) - self.series.span

    def each(
        self,
        function: Callable[[Run], Any],
        first: int | None = None,
        among: Ints | None = None,
        screen: bool = True,
    ) -> list[Any]:
        """Apply a function to the run of each member, or of those at the places ``among``."""
        assets = self.members if among is None else [self.members[i] for i in among]
        whole, part = InputTable(self.timeline), self.layout.part
        tasks = [
            (
                function,
                self.layout.assets[i],
                self.models[i],
                part(whole, i),
                self.first if first is None else first,
                [part(x, i) for x in self.given if screen],
            )
            for i in assets
        ]
        results = run_all(_apply, tasks, self.n_jobs if len(tasks) >= _MANY else 1, False, "")
        gather(
            {self.layout.assets[i]: caught for i, (_, caught) in zip(assets, results, strict=True)}
        )
        return [value for value, _ in results]

    def whole(self, *names: str) -> list[Floats]:
        """Return some one-step results on all rows, history included, each rows by members."""
        results = self.each(lambda run: run.one_step(names), first=0)
        return [np.column_stack([result[name] for result in results]) for name in names]

    @cached_property
    def residuals(self) -> Floats:
        return self.whole("pseudo_residual")[0]

    def correlations(self) -> Iterator[Floats]:
        """Yield the members' correlation on each step of X."""
        return self.copula.each_row(self.residuals, self.first)

    def with_next_row(self, regressors: Sequence[Floats]) -> "JointRun":
        """Return the run whose X is one more row, with each member's regressors and no return."""
        row = np.full((1, self.layout.width), np.nan)
        for asset, values in zip(self.members, regressors, strict=True):
            columns = self.models[asset]._columns()
            own = columns.positions[1 + len(columns.measures) :]
            row[0, [self.layout.places[asset][i] for i in own]] = values
        return replace(self, timeline=np.vstack([self.timeline, row]), series=InputTable(row))

    def warn_if_silent(self, used: Flags, after: bool, fix: str) -> None:
        """Warn of an asset that is not listed yet, or no longer, where it is ``used``.

        That is by member, with a row for each step of X or, with ``after``, one for the next step.
        """
        steps, first, silent = (
            np.arange(len(self.timeline) + 1),
            len(self.timeline) if after else self.first,
            [],
        )
        for asset, rows in zip(self.members, used.T, strict=True):
            place = self.layout.places[asset][(self.models[asset]._columns().positions or (0,))[0]]
            moved = np.abs(np.append(1.0, self.timeline[:, place])) > 0
            quiet = steps - np.maximum.accumulate(np.where(moved, steps, 0)) > _SILENT_ROWS
            if (rows & quiet[first : first + len(rows)]).any():
                silent.append(self.layout.assets[asset])
        if silent:
            warn(
                f"{name_assets(sorted(silent, key=str))}: used after more than {_SILENT_ROWS} rows "
                "without a move, as before a listing or after a delisting, so the forecast is "
                f"stale. {fix}",
                DataWarning,
            )

    def by_asset(self, values: Floats, axis: int = -1, blank: float = np.nan) -> Floats:
        """Turn an axis of members into one of X's assets. Those without a model are ``blank``."""
        values = np.moveaxis(values, axis, -1)
        out = np.full((*values.shape[:-1], len(self.order)), blank)
        out[..., np.argsort(self.order)[self.members]] = values
        return np.moveaxis(out, -1, axis)

    @property
    def names(self) -> list[Any]:
        """The assets, as X has them."""
        return [self.layout.assets[i] for i in self.order]


def gather(caught: dict[Any, list[Caught]]) -> None:
    """Warn once of each kind of trouble, and name the assets that have it."""
    warn_gathered(
        caught, lambda assets: name_assets(assets) + " (shown for the first)" * (len(assets) > 1)
    )


def name_assets(assets: Sequence[Any]) -> str:
    """List the first few."""
    shown = ", ".join(map(repr, assets[:8])) + (
        f" and {len(assets) - 8} more" if len(assets) > 8 else ""
    )
    return f"Asset {shown}" if len(assets) == 1 else f"Assets {shown}"


def _apply(
    function: Callable[[Run], Any],
    asset: Any,
    model: Forecaster,
    part: InputTable,
    first: int,
    given: list[InputTable],
) -> tuple[Any, list[Caught]]:
    with collected() as caught:
        columns, name = model._columns(), f"asset {asset!r}"
        parts = [read(table, name, columns) for table in given]
        timeline = read(part, name, columns, may_be_empty=True).timeline()
        return function(model._make_run(timeline, first, parts)), caught
