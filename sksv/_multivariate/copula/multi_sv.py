"""MultiSV, which joins any univariate models of the assets by a copula, and its fitted model."""

from dataclasses import astuple, dataclass
from typing import Any, Self, cast

import numpy as np

from sksv._checks.new_rows import Checks
from sksv._checks.stale import ZeroPolicy
from sksv._checks.track_record import TrackRecord
from sksv._model.filtering.run import Wanted
from sksv._multivariate.base.each_asset import fit_each
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.training import PanelRecord, PanelTraining
from sksv._multivariate.copula.copula import Copula
from sksv._multivariate.copula.fitting import fit_copula, warn_if_overconfident
from sksv._multivariate.copula.run import CopulaOnline, CopulaRun, MultiPeriodCopulaRun
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._univariate.wrappers import has_moving_mean
from sksv._utils.tables import Table, from_rows
from sksv._utils.typing import Floats


@dataclass(frozen=True)
class FittedMultiSV(FittedPanel):
    """A fitted MultiSV: a univariate model for each asset, and the copula that joins them."""

    copula: Copula

    remedy = (
        "MultiSV is often wrong for a hedged portfolio. Use FactorSV, or fit a univariate "
        "model to the portfolio's own returns."
    )

    def is_same(self, other: Self) -> bool:
        same_copula = all(map(np.array_equal, astuple(self.copula), astuple(other.copula)))
        return same_copula and super().is_same(other)

    def past_variances(self, track_record: TrackRecord, weights: Floats) -> Floats:
        return track_record.variances(weights, self.copula.target)

    def run_rows(self, rows: PanelRows) -> CopulaRun:
        run_class = CopulaRun if rows.horizon.length == 1 else MultiPeriodCopulaRun
        return run_class(self.models, self.copula, rows, self.n_jobs, self.starting_state(rows))

    def reopen_online(self, saved: dict[str, Any]) -> CopulaOnline:
        pairs = zip(self.models, saved["members"], strict=True)
        filters = [model.reopen_online(plain) for model, plain in pairs]
        return CopulaOnline(self.models, filters, self.copula, self.copula.start(saved))

    def checks_of(self, member: int) -> Checks:
        return self.models[member].checks

    def zero_policy(self, member: int) -> ZeroPolicy:
        return self.models[member].zeros


class MultiSV(PanelForecaster):
    """A model for each asset, joined by a moving correlation and a Student-t copula.

    Each asset keeps the forecasts of its own model. The copula joins their pseudo-residuals,
    with Engle's DCC recursion for its correlation, and lets assets crash together. Unless
    ``returns="changes"``, a portfolio's return is the weighted sum of its assets' simple returns,
    so its risk is a share of capital. :class:`FactorSV` is better for most portfolios, and far
    better for large or hedged ones.

    Parameters
    ----------
    estimator : estimator, optional
        The univariate model, which is cloned for each asset. The default is ``AutoSV()``.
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
    estimators_ : list
        Each asset's fitted model, or None for cash and where the fit failed.
    named_estimators_ : dict
        The fitted models by asset.
    cash_ : dict
        The return of each asset whose column is constant. It is forecast with no risk.
    failures_, warnings_ : dict
        By asset: the error that made its fit fail, and the list of its fit's warnings.
    correlation_ : ndarray of shape (n_assets, n_assets)
        The long-run correlation of the pseudo-residuals, to which the daily correlation reverts. It
        is NaN for cash and where the fit failed.
    dcc_a_, dcc_b_ : float
        The DCC weights of the last day's outer product of pseudo-residuals, and of the last day's
        matrix Q, in the next day's Q.
    common_a_, common_b_ : float
        The corresponding weights in the recursion for the strength of the common factor, which
        moves all correlations quickly.
    nu_ : float
        The copula's degrees of freedom. A low value means that assets tend to crash together.
    downside_ : float
        The common factor's mean square on its worse side, over its mean square on all days; at
        least 1. :meth:`simulate` and a portfolio's tail risk use correlations in which the factor's
        variance is multiplied by this ratio.
    n_features_in_ : int
        The number of columns seen in fit.
    feature_names_in_ : ndarray of str
        Their names, if X was a frame whose names are all text.

    Examples
    --------
    >>> import numpy as np
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from sksv import MultiSV
    >>> returns = np.log(load_sp500_dataset()[["KO", "PEP", "XOM"]]).diff()
    >>> model, later = MultiSV().fit(returns["2015":"2021"]), returns["2022":]
    >>> model.covariance(later).shape
    (3, 3)
    >>> model.value_at_risk(later, weights={"KO": 1.0, "PEP": -1.0}).shape
    (249,)
    """

    correlation_: Floats
    dcc_a_: float
    dcc_b_: float
    common_a_: float
    common_b_: float
    nu_: float
    downside_: float
    _fitted: FittedMultiSV

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a model to each asset, and then the copula that joins them.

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
        training = PanelTraining.read(X, template, type(self).__name__)
        layout = training.layout
        wanted = Wanted(pseudo_residual=True, volatility=True, mean=has_moving_mean(template))
        fits = fit_each(template, training.asset_tables(), wanted, self.n_jobs, self.verbose)
        training.warn_of_fits(fits)
        residuals = {
            i: fit.forecasts.pseudo_residual for i, fit in fits.items() if fit.estimator is not None
        }
        # Sort the assets by their data, so that no result depends on the order of the columns.
        order = sorted(residuals, key=lambda i: (np.nansum(residuals[i]), str(layout.assets[i])))
        z = np.column_stack([residuals[i] for i in order])
        copula = fit_copula(z)
        warn_if_overconfident(copula, z)
        correlation = np.full((len(layout.assets), len(layout.assets)), np.nan)
        correlation[np.ix_(order, order)] = copula.target
        volatilities = np.column_stack([fits[i].forecasts.volatility for i in order])
        means = None
        if wanted.mean:
            means = np.column_stack([fits[i].forecasts.mean for i in order])
        track_record = TrackRecord.from_forecasts(volatilities[:, :0], volatilities, means)
        record = training.record(order, fits, track_record)
        shared = self._shared_fields(record, training.estimators(fits))
        self._replace_fit(
            FittedMultiSV(**shared, copula=copula),
            **training.attributes(fits),
            correlation_=correlation,
            dcc_a_=copula.a,
            dcc_b_=copula.b,
            common_a_=copula.c,
            common_b_=copula.d,
            nu_=copula.nu,
            downside_=copula.downside,
        )
        return self

    def summary(self) -> Table:
        """Describe the model for a terminal or a notebook.

        Returns
        -------
        table
            A row for each fitted asset, with its number of returns and its parameters. The
            attributes ``dcc_a``, ``dcc_b``, ``nu`` and ``mean_correlation`` describe the copula.
            All parameters have their current values, including any that were set by hand.
        """
        estimators = self.named_estimators_
        rows = [_summary_row(asset, estimator) for asset, estimator in estimators.items()]
        target = cast(FittedMultiSV, self._fitted_panel()).copula.target
        count = len(target)
        mean = float((target.sum() - count) / max(count * (count - 1), 1))
        notes = []
        if len(rows) > 1:
            notes.append(
                f"Correlation: {mean:.2f} on average, moving by DCC with a = {self.dcc_a_:.3g} and "
                f"b = {self.dcc_b_:.4g}."
            )
            notes.append(f"Student-t copula with {self.nu_:.3g} degrees of freedom.")
        notes += self._notes_on_assets()
        kind = type(next(iter(estimators.values()))).__name__
        return from_rows(
            rows,
            title=f"MultiSV of {len(rows):,} assets, each {kind}",
            notes=notes,
            dcc_a=self.dcc_a_,
            dcc_b=self.dcc_b_,
            nu=self.nu_,
            mean_correlation=mean,
        )

    def _reopen(self, saved: dict[str, Any]) -> FittedMultiSV:
        return self._from_attributes(PanelRecord.from_saved(saved["training"], self.estimators_))

    def _from_attributes(self, record: PanelRecord) -> FittedMultiSV:
        members = record.members
        copula = Copula(
            self.dcc_a_,
            self.dcc_b_,
            self.common_a_,
            self.common_b_,
            self.nu_,
            self.correlation_[np.ix_(members.assets, members.assets)],
            self.downside_,
        )
        return FittedMultiSV(**self._shared_fields(record, self.estimators_), copula=copula)


def _summary_row(asset: Any, estimator: Forecaster) -> dict[str, Any]:
    model = fitted_model(estimator)
    n_obs = model.training.n_returns if model.training else 0
    return {"asset": str(asset), "n_obs": n_obs, **model.estimates}
