"""A model of one series for each asset: fitted and applied through joblib, with one warning."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sklearn.base import clone

from sksv._estimators.forecaster import Forecaster, fitted_model
from sksv._fitted.model import FittedModel
from sksv._input.rows import read
from sksv._input.table import InputTable
from sksv._panel.names import warn_by_asset
from sksv._panel.rows import PanelRows
from sksv._parallel import run_all
from sksv._process.run import Run
from sksv._typing import Floats
from sksv._warnings import Caught, collected

# With fewer assets to filter, starting workers costs more than they save.
_MANY = 50


class AssetFit(NamedTuple):
    """One asset's fitted estimator and its pseudo-residuals, or else why it has none."""

    estimator: Forecaster | None
    residuals: Floats | None
    error: str
    warnings: list[Caught]


def fit_each(
    tasks: Mapping[int, tuple[Forecaster, InputTable]], n_jobs: int | None, verbose: bool | None
) -> dict[int, AssetFit]:
    """Fit a copy of each estimator to its rows."""
    fits = run_all(_fit_one, list(tasks.values()), n_jobs, verbose, "Assets")
    return dict(zip(tasks, fits, strict=True))


def run_each(
    models: Sequence[FittedModel[Run]],
    rows: PanelRows,
    functions: Sequence[Callable[[Run], Any]],
    n_jobs: int | None,
) -> list[Any]:
    """Apply each member's function to its run. Workers get the functions, so they must pickle."""
    members = rows.members
    names = members.names
    whole = InputTable(rows.timeline)
    tasks = [
        (
            functions[member],
            models[member],
            f"asset {name!r}",
            members.part(whole, member),
            rows.first,
            [members.part(table, member) for table in rows.given],
        )
        for member, name in enumerate(names)
    ]
    results = run_all(_run_one, tasks, n_jobs if len(tasks) >= _MANY else 1, False, "")
    warn_by_asset({name: caught for name, (_, caught) in zip(names, results, strict=True)})
    return [value for value, _ in results]


def _fit_one(template: Forecaster, part: InputTable) -> AssetFit:
    with collected() as caught:
        try:
            estimator = clone(template).fit(part)
        except (ValueError, ArithmeticError) as error:
            return AssetFit(None, None, str(error), [])
    with collected():  # the fit has said all there is to say of these rows
        _, run = fitted_model(estimator).run(part, [])
        return AssetFit(estimator, run.rough_residuals(), "", caught)


def _run_one(
    function: Callable[[Run], Any],
    model: FittedModel[Run],
    name: str,
    whole: InputTable,
    first: int,
    given: list[InputTable],
) -> tuple[Any, list[Caught]]:
    with collected() as caught:
        parts = [read(table, name, model.columns) for table in given]
        timeline = read(whole, name, model.columns, may_be_empty=True).timeline()
        return function(model.run_timeline(timeline, first, parts)), caught
