"""The layer of MultiSV that fits, and that applies the fit to new rows."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin, TransformerMixin, clone
from sklearn.exceptions import NotFittedError

from sksv._estimators.auto_sv import AutoSV
from sksv._estimators.forecaster import Forecaster
from sksv._input import arguments
from sksv._input.columns import named_columns
from sksv._input.history import continued
from sksv._input.kept_rows import remember
from sksv._input.metadata import column_attributes
from sksv._input.screening import warn_if_differenced_backwards
from sksv._input.table import InputTable
from sksv._multi.copula import Copula
from sksv._multi.copula_fit import fit_copula
from sksv._multi.joint_run import JointRun, gather, name_assets
from sksv._multi.panel import Layout, find_layout, read_panel
from sksv._parallel import run_all
from sksv._saving.state import Saved
from sksv._tables import Table, from_rows
from sksv._typing import Floats
from sksv._warnings import Caught, collected, warn
from sksv.exceptions import FailureWarning


class BaseMulti(Saved, DensityMixin, TransformerMixin, BaseEstimator):
    """A model for each asset, and a copula for their pseudo-residuals."""

    estimator: Any
    n_jobs: int | None
    verbose: bool | None
    resume: bool | None
    returns: str
    random_state: Any

    assets_: list[Any]
    estimators_: list[Any]
    failures_: dict[Any, str]
    warnings_: dict[Any, list[str]]
    correlation_: Floats
    dcc_a_: float
    dcc_b_: float
    common_a_: float
    common_b_: float
    nu_: float
    downside_: float
    n_features_in_: int
    feature_names_in_: np.ndarray
    # The training rows, their layout, and the assets that have a model, in the copula's order.
    _training: dict[str, Any]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a model to each asset, and then the copula that joins them.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model. An asset that cannot be fitted is left out, with a warning.
        """
        template = self._template()
        table = read_panel(X)
        columns = named_columns(
            getattr(template, "measures", None), getattr(template, "regressors", None)
        )
        layout = find_layout(table, columns)
        tasks = [(template, layout.part(table, i)) for i in range(len(layout.assets))]
        models, results, caught = zip(
            *run_all(_fit_one, tasks, self.n_jobs, self.verbose, "Assets"), strict=True
        )
        failures = {
            asset: result
            for asset, model, result in zip(layout.assets, models, results, strict=True)
            if model is None
        }
        if failures:
            asset, error = next(iter(failures.items()))
            if len(failures) == len(models):
                raise ValueError(f"No asset could be fitted. The first, {asset!r}: {error}")
            warn(
                f"{name_assets(list(failures))} could not be fitted, and results there are NaN: "
                f"see failures_. For {asset!r}: {error}",
                FailureWarning,
            )
        gather(dict(zip(layout.assets, caught, strict=True)))
        # An order that the data decide keeps every result free of the order of the columns.
        members = sorted(
            (i for i, model in enumerate(models) if model is not None),
            key=lambda i: (np.nansum(results[i]), str(layout.assets[i])),
        )
        copula = fit_copula(np.column_stack([results[i] for i in members]))
        correlation = np.full((len(models), len(models)), np.nan)
        correlation[np.ix_(members, members)] = copula.target
        self._replace_fit(
            assets_=list(layout.assets),
            estimators_=list(models),
            failures_=failures,
            warnings_={
                a: [m for m, _ in found]
                for a, found in zip(layout.assets, caught, strict=True)
                if found
            },
            correlation_=correlation,
            dcc_a_=copula.a,
            dcc_b_=copula.b,
            common_a_=copula.c,
            common_b_=copula.d,
            nu_=copula.nu,
            downside_=copula.downside,
            _training={"rows": remember(table), "layout": tuple(layout), "members": members},
            **column_attributes(table),
        )
        return self

    @property
    def named_estimators_(self) -> dict[Any, Any]:
        """The fitted models, by the names of their assets."""
        self._check_fitted()
        return {a: m for a, m in zip(self.assets_, self.estimators_, strict=True) if m is not None}

    def summary(self) -> Table:
        """Describe the model for a terminal or a notebook.

        Returns
        -------
        table
            A row for each fitted asset, with its number of returns and its estimates. The
            attributes ``dcc_a``, ``dcc_b``, ``nu`` and ``mean_correlation`` describe the copula.
        """
        rows = [
            {
                "asset": str(asset),
                "n_obs": int(np.sum(~np.isnan(model._training["rows"]["matrix"][:, 0]))),
                **model._estimates(),
            }
            for asset, model in self.named_estimators_.items()
        ]
        target, notes = self._copula().target, []
        mean = float((target.sum() - len(target)) / max(target.size - len(target), 1))
        if len(rows) > 1:
            notes.append(
                f"Correlation: {mean:.2f} on average, moving by DCC with a = {self.dcc_a_:.3g} and "
                f"b = {self.dcc_b_:.4g}."
            )
            notes.append(f"Student-t copula with {self.nu_:.3g} degrees of freedom.")
        notes += [
            f"Left out: {asset}. {error}" for asset, error in list(self.failures_.items())[:10]
        ]
        if self.warnings_:
            notes.append(f"{name_assets(list(self.warnings_))} had warnings: see warnings_.")
        kind = type(self.estimators_[self._training["members"][0]]).__name__
        title = f"MultiSV of {len(rows):,} assets, each {kind}"
        facts = {
            "dcc_a": self.dcc_a_,
            "dcc_b": self.dcc_b_,
            "nu": self.nu_,
            "mean_correlation": mean,
        }
        return from_rows(rows, title=title, notes=notes, **facts)

    def __sklearn_is_fitted__(self) -> bool:
        return "_training" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This MultiSV is not fitted yet. Call fit.")

    def _template(self) -> Forecaster:
        """Check the arguments, and return the model that each asset gets a copy of."""
        arguments.choice("returns", self.returns, ("log", "simple"))
        arguments.seed(self.random_state)
        template = AutoSV() if self.estimator is None else self.estimator
        if not isinstance(template, Forecaster):
            raise TypeError(
                "estimator must be a model of one series, such as AutoSV() or adapters.Garch(); "
                f"got {template!r:.60}."
            )
        if vars(template).get("_training", True) is None:
            raise ValueError(
                "estimator has given parameters, but each asset needs a fit. Pass clone(estimator)."
            )
        arguments.flag("resume", template.resume if self.resume is None else self.resume)
        return template

    def _copula(self) -> Copula:
        members = self._training["members"]
        return Copula(
            self.dcc_a_,
            self.dcc_b_,
            self.common_a_,
            self.common_b_,
            self.nu_,
            self.correlation_[np.ix_(members, members)],
            self.downside_,
        )

    def _run(
        self, X: Any, history: Any, *, may_be_empty: bool = False, forecasting: bool = True
    ) -> JointRun:
        self._check_fitted()
        layout, resume = (
            Layout(*self._training["layout"]),
            self._template().resume if self.resume is None else self.resume,
        )
        series, order = layout.conform(
            read_panel(X, may_be_empty=may_be_empty, width=layout.width), "X"
        )
        past = layout.conform(
            read_panel(history, "history", may_be_empty=True, width=layout.width), "history"
        )[0]
        given = [part for part in (past, series) if len(part)]
        for part in given:
            warn_if_differenced_backwards(part)
        timeline = continued(
            series, None if history is None else past, self._training["rows"], resume, forecasting
        )
        members = self._training["members"]
        return JointRun(
            layout,
            self.estimators_,
            members,
            self._copula(),
            timeline,
            series,
            order,
            given,
            self.n_jobs,
        )


def _fit_one(template: Forecaster, part: InputTable) -> tuple[Any, Any, list[Caught]]:
    """Return the fitted model and its pseudo-residuals, or None and the error."""
    with collected() as caught:
        try:
            model = clone(template).fit(part)
        except (ValueError, ArithmeticError) as error:
            return None, str(error), []
    with collected():  # the fit has said all there is to say of these rows
        residuals = model._run(part, [])[1].rough_residuals()
    return model, residuals, caught
