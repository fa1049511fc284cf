"""The ``Portfolio`` estimator: a portfolio of assets as one series of returns."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags

from sksv._checks.assets import AssetChecks
from sksv._checks.returns import (
    check_enough,
    observed,
    warn_if_dates_were_lost,
    warn_if_differenced_backwards,
)
from sksv._checks.stale import ZeroPolicy
from sksv._data.columns import Columns, columns_named_by
from sksv._data.reader import read_panel, read_series
from sksv._data.results import as_vector, column_attributes
from sksv._data.table import InputTable
from sksv._multivariate.base.book import RETURN_TYPES
from sksv._multivariate.base.estimator import PanelEstimator, fitted_panel
from sksv._multivariate.copula.multi_sv import MultiSV
from sksv._multivariate.factor.factor_sv import FactorSV
from sksv._multivariate.portfolio.fitted import (
    FittedPortfolio,
    JointPortfolio,
    UnivariatePortfolio,
    check_held_assets,
)
from sksv._multivariate.portfolio.holdings import PORTFOLIO_LABEL, Holdings
from sksv._multivariate.portfolio.universe import fit_universe
from sksv._univariate.auto_sv import AutoSV
from sksv._univariate.fitted.base import TrainingData
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._univariate.wrappers import (
    fitted_copy,
    has_fixed_parameters,
    has_given_parameters,
    unwrap_fitted,
)
from sksv._utils import arguments
from sksv._utils.tables import Table
from sksv._utils.typing import ArrayOrSeries


class Portfolio(Forecaster):
    """A portfolio of assets as one series, for the methods, tools and plots of one series.

    Wherever they take X, it is the table of the assets' returns. The series is the portfolio's
    simple return under each row's weights, and a multi-period return is the sum of these. An
    asset's missing return counts as 0. A portfolio forecasts from its model's parameters, so to
    change a method such as ``value_at_risk``, subclass ``Portfolio`` and not the model.

    Parameters
    ----------
    weights : dict, Series, array-like or DataFrame
        Shares of capital, negative for shorts: by name (an absent name has weight 0) or in the
        order of the columns at fit. The portfolio is rebalanced to them on each row. For one that
        trades, pass the result of :func:`daily_weights`, whose rows are matched to X by date. A
        model of many assets then leaves out any asset with under 50 non-zero returns, and rows
        that hold such an asset get NaN.
    model : estimator, optional
        A model of one series, by default ``AutoSV()``, is fitted to the portfolio's returns. It may
        name columns that all assets share. A :class:`FactorSV` or a :class:`MultiSV` is fitted to
        all assets, and gives its forecasts for these weights; ``aic`` and ``bic`` are then NaN. A
        model from ``from_params`` or in a ``FrozenEstimator`` keeps its parameters. With daily
        weights, the default is ``FactorSV()``.
    returns : {"log", "simple", "changes"}, default="log"
        What X holds. With "changes" in prices or yields, weights are holdings or sensitivities,
        and the P&L is a plain sum. A model of many assets is fitted with this setting.

    Attributes
    ----------
    model_ : estimator
        The fitted model. A portfolio of only cash gets a :class:`MultiSV`, which gives it no risk.
    weights_ : dict
        The weight of each asset. With daily weights, it is that of the first date after the
        training data or, if there is none, of the last date.
    n_features_in_ : int
        The number of columns seen in fit.

    Examples
    --------
    >>> import numpy as np
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from sksv import Portfolio, backtest
    >>> returns = np.log(load_sp500_dataset()[["KO", "PEP", "XOM"]]).diff()
    >>> book = Portfolio({"KO": 0.6, "XOM": 0.4}).fit(returns["2015":"2021"])
    >>> later = returns["2022":]
    >>> backtest(book.realized(later), book.value_at_risk(later), 0.01).n_obs
    249
    """

    weights: Any
    model: Any
    returns: str

    model_: Any
    weights_: dict[Any, float]
    _fitted: FittedPortfolio[Any]

    def __init__(self, weights: Any, model: Any = None, *, returns: str = "log") -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to the portfolio's returns, or to the returns of all assets.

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
        """
        table = read_panel(X)
        holdings = holdings_in(self, table)
        template = _template(self, holdings)
        is_joint = isinstance(unwrap_fitted(template), PanelEstimator)
        series = holdings.series(table, "X", with_extras=not is_joint)
        is_all_cash = holdings.is_all_cash(table)
        if is_all_cash and not is_joint:  # no model of one series fits a constant
            template = MultiSV(clone(unwrap_fitted(template)), returns=self.returns)
            is_joint = True
        if not is_all_cash and not (is_joint and holdings.is_daily):
            check_enough(observed(series.matrix[:, 0]), " for this portfolio", least=2)
        held_returns = holdings.held_returns(table)
        checks = (
            None if holdings.is_daily else AssetChecks.from_training(holdings.names, held_returns)
        )
        if not is_joint:  # a model of many assets makes these checks itself
            check_held_assets(holdings, checks, table)
            warn_if_differenced_backwards(table)
            warn_if_dates_were_lost(X, held_returns)
            model = fitted_copy(template, series)
        elif holdings.is_daily:
            model = fit_universe(template, holdings, table)
        else:
            model = fitted_copy(template, X)
            _check_held(holdings, model)
        training = TrainingData.from_series(
            read_series(replace(series, matrix=series.matrix[:, :1], labels=(PORTFOLIO_LABEL,)))
        )
        self._replace_fit(
            _fitted_portfolio(training, holdings, checks, model),
            model_=model,
            weights_=holdings.by_name(holdings.weights_after(table, may_be_last=True)),
            **column_attributes(table),
        )
        return self

    def realized(self, X: Any) -> ArrayOrSeries:
        """Compute the portfolio's return on each row: the series that is forecast. Needs no fit.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).

        Returns
        -------
        ndarray or Series of shape (n,)
            NaN where no held asset has a return. A long stretch in which a held asset has none
            gives a warning.
        """
        is_fitted = self.__sklearn_is_fitted__()
        holdings = self._fitted.holdings if is_fitted else holdings_in(self, read_panel(X))
        table = holdings.read(X, "X")
        series = holdings.series(table, "X")
        checks = self._fitted.asset_checks if is_fitted else None
        holdings.warn_if_silent(table, checks.is_cash if checks else None, anywhere=True)
        return as_vector(series, series.matrix[:, 0], PORTFOLIO_LABEL)

    def summary(self) -> Table:
        """Describe the fitted model for a terminal or a notebook.

        Returns
        -------
        table
            The summary of ``model_``.
        """
        self._check_fitted()
        return self.model_.summary()

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if has_given_parameters(self.model):  # a clone would lose those parameters
            twin.model = copy.deepcopy(self.model)
        return twin

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = False
        return tags

    @property
    def random_state(self) -> int | np.random.Generator | np.random.RandomState | None:  # type: ignore[override]
        """The ``random_state`` of ``model``, which seeds :meth:`simulate` by default."""
        return getattr(self.model, "random_state", None)

    def _fitted_model(self) -> FittedPortfolio[Any]:
        self._check_fitted()
        stored = self._fitted
        return _fitted_portfolio(stored.training, stored.holdings, stored.asset_checks, self.model_)

    def _reopen(self, saved: dict[str, Any]) -> FittedPortfolio[Any]:
        constants = saved["constants"]
        holdings = Holdings.from_saved(constants["holdings"])
        checks = constants["checks"] and AssetChecks.from_saved(constants["checks"])
        return _fitted_portfolio(
            TrainingData.from_saved(saved["training"]), holdings, checks, self.model_
        )


def columns_of(portfolio: Portfolio) -> Columns:
    """Return the volatility measures and regressors that a portfolio's model names."""
    model = unwrap_fitted(portfolio.model)
    if isinstance(model, PanelEstimator):
        model = model.estimator
    return columns_named_by(model)


def holdings_in(
    portfolio: Portfolio, table: InputTable, columns: Columns | None = None
) -> Holdings:
    """Return a portfolio's weights on the assets that are found in a table.

    ``columns`` names the table's volatility measures and regressors: by default those of the
    portfolio's model.
    """
    returns = arguments.choice("returns", portfolio.returns, RETURN_TYPES)
    return Holdings.from_table(table, portfolio.weights, returns, columns or columns_of(portfolio))


def _template(portfolio: Portfolio, holdings: Holdings) -> Any:
    """Check a portfolio's model, and return the estimator to fit, with the same ``returns``.

    The default model is FactorSV for daily weights, and otherwise AutoSV.
    """
    default = FactorSV() if holdings.is_daily else AutoSV()
    model = default if portfolio.model is None else portfolio.model
    inner = unwrap_fitted(model)
    if isinstance(inner, Portfolio) or not isinstance(inner, Forecaster | PanelEstimator):
        raise TypeError(
            "model must be a model of sksv, such as AutoSV(), adapters.Garch() or FactorSV(); "
            f"got {model!r:.60}."
        )
    if not isinstance(inner, PanelEstimator) or inner.returns == portfolio.returns:
        return model
    if inner.returns != "log" or has_fixed_parameters(model):
        raise ValueError(
            f"The Portfolio has returns={portfolio.returns!r}, and its model has "
            f"returns={inner.returns!r}. Give both the one that X holds."
        )
    return clone(inner).set_params(returns=portfolio.returns)


def _check_held(holdings: Holdings, model: Any) -> None:
    """Raise if the portfolio holds an asset that the model of many assets failed to fit."""
    weights = holdings.by_name(holdings.weights)
    for asset, error in model.failures_.items():
        if weights.get(asset):
            raise ValueError(f"Asset {asset!r} is held, and could not be fitted: {error}")


def _fitted_portfolio(
    training: TrainingData | None, holdings: Holdings, checks: AssetChecks | None, model: Any
) -> FittedPortfolio[Any]:
    """Return the fitted portfolio that suits ``model``: of many assets, or of one series."""
    if isinstance(model, PanelEstimator):
        panel = fitted_panel(model)
        return JointPortfolio(
            training, panel.resume, Columns(), ZeroPolicy("observed"), holdings, checks, panel
        )
    fitted = fitted_model(model)
    return UnivariatePortfolio(
        training, fitted.resume, fitted.columns, fitted.zeros, holdings, checks, fitted
    )
