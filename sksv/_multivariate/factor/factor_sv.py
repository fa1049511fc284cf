"""FactorSV, the recommended model of many assets, with its fitted model and its summary."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np

from sksv._checks.new_rows import Checks
from sksv._checks.stale import ZeroPolicy
from sksv._checks.track_record import TrackRecord
from sksv._data.table import InputTable
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.training import PanelRecord, PanelTraining
from sksv._multivariate.factor.fitting import fit_factor_model
from sksv._multivariate.factor.model import FactorModel, FactorState
from sksv._multivariate.factor.run import FactorOnline, FactorRun
from sksv._univariate.fitted.base import TrainingData
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._univariate.wrappers import has_moving_mean
from sksv._utils.findings import warn
from sksv._utils.messages import Data
from sksv._utils.saved_formats import upgrade_factor_sv
from sksv._utils.tables import Table
from sksv._utils.typing import Floats

# With this many assets or more, the summary shows quantiles instead of a row for each asset.
_MANY = 100
_QUANTILES = {
    "lowest": 0,
    "10%": 0.1,
    "25%": 0.25,
    "median": 0.5,
    "75%": 0.75,
    "90%": 0.9,
    "highest": 1,
}
_NAMED = 3
# With this share of the assets left out, a portfolio's volatility is typically off by about 4%.
_MOST_LEFT_OUT = 1 / 3


@dataclass(frozen=True)
class FittedFactorSV(FittedPanel):
    """A fitted FactorSV. The inherited ``models`` are those of the specific returns."""

    model: FactorModel

    remedy = "Fit a univariate model, such as AutoSV, to the portfolio's own returns."

    def is_same(self, other: Self) -> bool:
        same_factor = self.model.factor.is_same(other.model.factor)
        return self.model.nu == other.model.nu and same_factor and super().is_same(other)

    def run_rows(self, rows: PanelRows) -> FactorRun:
        timelines = self.members.map(partial(self._checked_timeline, rows))
        return FactorRun(self.model, rows, timelines, self.n_jobs, self.starting_state(rows))

    def reopen_online(self, saved: dict[str, Any]) -> FactorOnline:
        pairs = zip(self.model.specifics, saved["rests"], strict=True)
        specifics = [specific.reopen_online(plain) for specific, plain in pairs]
        factor = self.model.factor.reopen_online(saved["factor"])
        return FactorOnline(self.model, FactorState.from_saved(saved), factor, specifics)

    def checks_of(self, member: int) -> Checks:
        return self._checks[member]

    @cached_property
    def _checks(self) -> list[Checks]:
        return [self._new_checks(member) for member in range(len(self.members))]

    def _new_checks(self, member: int) -> Checks:
        """Return the checks on an asset's new data.

        Returns are compared with the asset's total returns in training. Volatility measures and
        regressors are checked as by the model of its specific return.
        """
        returns = self.training.matrix[:, self.members.return_columns[member], None]
        scale = self.model.decomposition.asset_scales[member]
        offset = self.models[member].checks.offset
        if offset is not None:
            offset = replace(offset, terms=offset.terms._replace(return_rms=scale))
        minds_stale = self.zero_policy(member).policy == "missing" or not self.model.accepts_zeros
        checks = TrainingData(InputTable(returns), None).checks(0.8 * scale, spread=1.0)
        return checks._replace(offset=offset, warns_if_stale=minds_stale)

    def zero_policy(self, member: int) -> ZeroPolicy:
        return self.model.zeros[member]

    def past_variances(self, track_record: TrackRecord, weights: Floats) -> Floats:
        exposures = self.model.decomposition.twins.exposures(weights)
        return track_record.variances(exposures, self.model.specific_model.long_run_correlation)

    def warn_if_left_out(self, assets: Collection[int]) -> None:
        count = sum(asset in assets for asset in self.members.assets)
        if count > _MOST_LEFT_OUT * len(self.members):
            warn(Data.MANY_LEFT_OUT, count=count, total=len(self.members))

    def saved(self) -> dict[str, Any]:
        return {**super().saved(), "constants": self.model.saved()}

    def _checked_timeline(self, rows: PanelRows, member: int) -> Floats:
        """Check an asset's new data, and return its matrix with a row per period, history included.

        Zero returns become NaN if the asset's policy counts them as missing.
        """
        timeline, given = rows.member_data(member)
        blanked = self.zero_policy(member).blank_if_missing(timeline)
        if given:
            self.checks_of(member).check_batch(timeline, given)
        return blanked


class FactorSV(PanelForecaster):
    """A one-factor stochastic volatility model: the recommended model of many assets.

    Each return is ``beta * f + e``: a time-varying beta times a common factor f, plus the asset's
    specific (idiosyncratic) return e. The factor and each specific return have a volatility model,
    and the specific returns have a slowly moving correlation. There is nothing to tune. The method
    may improve in later releases, but a saved model stays as it was fitted.

    Parameters
    ----------
    estimator : estimator, optional
        The univariate model for the factor and for each specific return. The default is
        ``AutoSV()``. Its mean must be constant. The factor's model gets the averages of the assets'
        volatility measures and regressors.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all cores. It does not change the result.
    verbose : bool, optional
        Whether to show a progress bar. With None, it appears once the work has taken two seconds.
    resume : bool, optional
        Continue from the training data: when a method gets no ``history=``, the training rows
        that come before X are used to find the volatility at its start.
        The default is the estimator's own setting.
    returns : {"log", "simple", "changes"}, default="log"
        What X holds. With "changes" in prices or yields, weights are holdings or sensitivities,
        and P&L is their plain weighted sum. Only a portfolio's risk depends on this setting.
    random_state : int or NumPy generator, optional
        Seeds :meth:`sample` and :meth:`simulate` when they are given no seed. The fit needs none.

    Attributes
    ----------
    assets_ : list
        The names of the assets, or their positions.
    factor_estimator_ : estimator
        The fitted model of the factor.
    estimators_ : list
        The fitted model of each asset's specific return, or None for cash and where the fit failed.
    named_estimators_ : dict
        The fitted models of the specific returns, by the names of their assets.
    factor_weights_ : ndarray of shape (n_assets,)
        The weights of the portfolio whose return is the factor, when every asset has its training
        volatility. On any given day, each weight is inversely proportional to that asset's slowly
        moving volatility. It is 0 for cash, and NaN where the fit failed.
    betas_ : ndarray of shape (n_assets,)
        Each asset's beta to the factor on the day after the training data. It is 0 for cash, and
        NaN where the fit failed.
    twins_ : dict
        Maps each asset that is almost perfectly correlated with another to that other asset. The
        first asset's entry in ``estimators_`` then models the spread between the two.
    nu_ : float
        The degrees of freedom of the specific returns' joint Student-t distribution.
    cash_ : dict
        The return of each asset whose column is constant. It is forecast with no risk.
    failures_, warnings_ : dict
        By asset: the error that made its fit fail, and the list of its fit's warnings.
    n_features_in_ : int
        The number of columns seen in fit.
    feature_names_in_ : ndarray of str
        Their names, if X was a frame whose names are all text.

    Examples
    --------
    >>> import numpy as np
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from sksv import FactorSV
    >>> returns = np.log(load_sp500_dataset()[["KO", "PEP", "XOM"]]).diff()
    >>> model, later = FactorSV().fit(returns["2015":"2021"]), returns["2022":]
    >>> model.covariance(later).shape
    (3, 3)
    >>> model.value_at_risk(later, weights={"KO": 1.0, "PEP": -1.0}).shape
    (249,)
    """

    factor_estimator_: Forecaster
    factor_weights_: Floats
    betas_: Floats
    twins_: dict[Any, Any]
    nu_: float
    _fitted: FittedFactorSV

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the factor and the betas, and fit a model to the factor and to each specific return.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model. An asset that cannot be fitted is left out, with a warning.
        """
        template = self._template()
        if has_moving_mean(template):
            raise ValueError(
                "FactorSV needs an estimator with a constant mean, but this one has lags or "
                "mean_regressors. Remove them, or use MultiSV."
            )
        training = PanelTraining.read(X, template, type(self).__name__)
        model, record, attributes = fit_factor_model(training, template, self.n_jobs, self.verbose)
        shared = self._shared_fields(record, attributes["estimators_"])
        self._replace_fit(FittedFactorSV(**shared, model=model), **attributes)
        return self

    def summary(self) -> Table:
        """Describe the model for a terminal or a notebook.

        Returns
        -------
        table
            A row for each fitted asset: ``n_obs``, ``beta``, ``volatility``, and ``factor_share``,
            the share of its variance that the factor explains. These are the fit's values for the
            last training day, and do not change when a fitted attribute is set by hand. From 100
            assets on, the rows are quantiles across the assets, and the attribute ``assets`` has
            the full table. The notes give the factor's current parameters, and name the assets that
            failed or had warnings. Other attributes are ``factor_volatility``, ``factor_share``
            (the median) and ``nu``.
        """
        fitted = cast(FittedFactorSV, self._fitted_panel())
        notes = self._notes_on_assets()
        if self.twins_:
            pairs = [f"{follower} of {leader}" for follower, leader in self.twins_.items()]
            notes.insert(
                0, f"Modelled as twins: {', '.join(pairs[:8])}{', ...' * (len(pairs) > 8)}."
            )
        return _summary_table(fitted, notes)

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        super()._upgrade(state, version)
        upgrade_factor_sv(state, version)

    def _reopen(self, saved: dict[str, Any]) -> FittedFactorSV:
        record = PanelRecord.from_saved(saved["training"], self.estimators_)
        shared = self._shared_fields(record, self.estimators_)
        factor = fitted_model(self.factor_estimator_)
        model = FactorModel.from_saved(saved["constants"], factor, shared["models"], self.nu_)
        return FittedFactorSV(**shared, model=model)

    def _from_attributes(self, record: PanelRecord) -> FittedFactorSV:
        shared = self._shared_fields(record, self.estimators_)
        factor = fitted_model(self.factor_estimator_)
        model = replace(self._fitted.model, factor=factor, specifics=shared["models"], nu=self.nu_)
        return FittedFactorSV(**shared, model=model)


def _summary_table(fitted: FittedFactorSV, notes: list[str]) -> Table:
    """Return FactorSV's summary table for the last training day, with ``notes`` appended."""
    assets = _by_asset(fitted)
    factor_volatility = fitted.model.factor_volatility
    names = assets["asset"]
    parameters = list(fitted.model.factor.estimates.items())
    estimates = ", ".join(f"{name} {x:.3g}" for name, x in parameters[:9])
    share = float(np.median(assets["factor_share"]))
    lines = [
        "Betas and volatilities are those of the last training row.",
        f"The factor has a volatility of {factor_volatility:.4g}, and explains {share:.0%} of the "
        "median asset's variance.",
        f"Its model: {estimates}.",
        f"The specific returns are Student-t with {fitted.model.nu:.3g} degrees of freedom.",
    ]
    table = assets
    if names.size >= _MANY:
        columns = {
            name: np.quantile(assets[name], list(_QUANTILES.values())) for name in list(assets)[1:]
        }
        table = Table({"quantile": list(_QUANTILES), **columns})
        lines.append(f"Highest betas: {_format_largest(names, assets['beta'])}.")
        lines.append(f"Most volatile: {_format_largest(names, assets['volatility'])}.")
    return Table(
        table,
        f"FactorSV of {names.size:,} assets",
        lines + notes,
        assets=assets,
        factor_volatility=factor_volatility,
        factor_share=share,
        nu=fitted.model.nu,
    )


def _by_asset(fitted: FittedFactorSV) -> Table:
    """Return each modelled asset's row of the summary, in the order of fit.

    A row has the number of returns, and the last training day's beta, volatility and share of
    variance that the factor explains.
    """
    record = fitted.record.track_record
    assert record is not None
    twins = fitted.model.decomposition.twins
    loadings = twins.join(record.loadings[-1])
    scales = record.scales[-1]
    specifics = fitted.model.specific_model.long_run_correlation * np.outer(scales, scales)
    volatilities = np.sqrt(loadings**2 + twins.join_covariance(specifics).diagonal())
    columns: dict[str, Any] = {
        "asset": np.array([str(name) for name in fitted.members.names]),
        "n_obs": np.count_nonzero(~np.isnan(fitted.record.returns), axis=0),
        "beta": loadings / fitted.model.factor_volatility,
        "volatility": volatilities,
        "factor_share": (loadings / volatilities) ** 2,
    }
    order = np.argsort(fitted.members.assets)
    return Table({name: column[order] for name, column in columns.items()})


def _format_largest(names: np.ndarray, values: Floats) -> str:
    return ", ".join(f"{names[i]} {values[i]:.3g}" for i in np.argsort(-values)[:_NAMED])
