"""The fit of a factor model: the decomposition, the univariate models, and the joint tails."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from sksv._checks.bad_prints import ReturnScale, warn_of_latest_prints
from sksv._checks.returns import observed, prepare_fit
from sksv._checks.stale import ZeroPolicy
from sksv._checks.track_record import TrackRecord
from sksv._data.columns import SeriesTable
from sksv._data.reader import read_series
from sksv._data.table import InputTable
from sksv._model.filtering.residual_tests import autocorrelations
from sksv._model.filtering.run import RowForecasts, Wanted
from sksv._multivariate.base import moments
from sksv._multivariate.base.each_asset import AssetFit, fit_each
from sksv._multivariate.base.training import PanelRecord, PanelTraining
from sksv._multivariate.factor.decomposition import (
    fit_decomposition,
)
from sksv._multivariate.factor.model import (
    FactorModel,
    factor_timeline,
    measure_log_means,
)
from sksv._multivariate.factor.recipe import FactorRecipe, ewma_weight
from sksv._multivariate.factor.specific import fit_specifics
from sksv._univariate.base import BaseSV
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._utils.findings import Finding, collect_warnings, issue_warning
from sksv._utils.messages import Convergence, Misfit
from sksv._utils.typing import Flags, Floats

_FACTOR = -1  # the factor's key in a dict of fits by asset
_LATEST = 60  # the number of final days that are checked for data errors
_FEWEST_SPECIFICS = 10
_AUTOCORRELATION = 0.25
# A specific return that is always 0 is fitted as this multiple of its asset's returns.
_NEGLIGIBLE = 1e-6


class _CheckedAsset(NamedTuple):
    """One asset's training data, after passing the input checks, and the checks' warnings."""

    part: InputTable
    series: SeriesTable
    timeline: Floats
    zeros: ZeroPolicy
    warnings: list[Finding]

    def specific_table(self, specific: Floats, hidden: Flags) -> InputTable:
        """Return the asset's input table, with its returns replaced by specific returns.

        ``hidden`` flags the periods that have a return but no specific return. Their rows, unless
        first or last, are dropped, so that they do not count as market closures.
        """
        matrix = self.part.matrix.copy()
        matrix[:, self.series.roles.positions[0]] = self.part.from_timeline(specific)
        table = replace(self.part, matrix=matrix)
        dropped = table.from_timeline(hidden).copy()
        dropped[table.order[[0, -1]]] = False  # so that the timeline keeps its length
        return replace(table.take(~dropped), has_steps=True) if dropped.any() else table


def fit_factor_model(
    training: PanelTraining, template: Forecaster, n_jobs: int | None, verbose: bool | None
) -> tuple[FactorModel, PanelRecord, dict[str, Any]]:
    """Fit a factor model, with a clone of ``template`` for the factor and each specific return.

    Return the model, the record of the training data, and FactorSV's public attributes by name.
    Each kind of warning is raised once for all assets.
    """
    zeros = "observed"
    if isinstance(template, BaseSV):  # the zero policy applies to total returns, not to parts
        zeros = template.zeros
        template = clone(template).set_params(zeros="observed")
    assets, failures = _check_assets(training, zeros)
    # The factor is a portfolio of the modelled assets. If the fit of a specific return fails, the
    # factor is rebuilt without that asset.
    while assets:
        members = _canonical_order(assets, training)
        decomposed = _TrainingDecomposition([assets[i] for i in members], training)
        fits = fit_each(template, decomposed.tables(), Wanted(volatility=True), n_jobs, verbose)
        factor = fits.pop(_FACTOR)
        failed = {members[i]: fit for i, fit in fits.items() if fit.estimator is None}
        if not failed:
            break
        failures |= failed
        assets = {asset: data for asset, data in assets.items() if asset not in failed}
    else:
        training.warn_of_fits(failures)  # raises, since no asset is left
    if factor.estimator is None:
        raise ValueError(f"The common factor could not be fitted: {factor.error}")
    by_asset = {members[i]: decomposed.with_warnings(i, fit) for i, fit in fits.items()} | failures
    training.warn_of_fits(by_asset)
    for finding in factor.warnings:
        if isinstance(finding.kind, Convergence):  # bad data was reported for the assets
            issue_warning(finding.with_prefix("The common factor"))
    model, track_record = decomposed.fit_joint(factor, list(fits.values()), zeros != "auto")
    record = training.record(members, by_asset, track_record)
    names = record.members.names
    twins = model.decomposition.twins
    attributes = {
        **training.attributes(by_asset),
        "factor_estimator_": factor.estimator,
        "factor_weights_": record.members.by_asset(model.decomposition.factor_weights),
        "betas_": record.members.by_asset(decomposed.next_betas()),
        "twins_": {names[i]: names[twins.leaders[i]] for i in twins.followers},
        "nu_": model.nu,
    }
    return model, record, attributes


def _check_assets(
    training: PanelTraining, zeros: str
) -> tuple[dict[int, _CheckedAsset], dict[int, AssetFit]]:
    """Check each asset's training data. Return the assets that pass, and the others' failures.

    Both are keyed by asset number. ``zeros`` is the setting for whether zero returns count as
    observed or missing.
    """
    assets = {}
    failures = {}
    for asset, part in training.asset_tables().items():
        try:
            with collect_warnings() as caught:
                series = read_series(part, "X", training.columns)
                timeline, policy, _ = prepare_fit(series, zeros)
                # The last days affect all forecasts, and the specific fit may miss errors there.
                y = timeline[:, 0]
                warn_of_latest_prints(y, _LATEST, ReturnScale.from_returns(observed(y)), series)
        except ValueError as error:
            failures[asset] = AssetFit(None, RowForecasts(), str(error), [])
        else:
            assets[asset] = _CheckedAsset(part, series, timeline, policy, caught)
    return assets, failures


def _is_worth_reporting(finding: Finding, returns: Floats) -> bool:
    """Return whether a warning from a specific return's fit is worth showing to the user.

    ``returns`` are the asset's total returns, standardised.
    """
    if finding.kind is Misfit.AUTOCORRELATED:  # as when a market closes before the others
        return abs(autocorrelations(returns.clip(-3, 3), 1)[0]) > _AUTOCORRELATION
    # The factor absorbs much of the volatility clustering, so a specific return's estimates may
    # well lie on a boundary.
    return finding.kind is not Misfit.ON_A_BOUNDARY


def _canonical_order(assets: dict[int, _CheckedAsset], training: PanelTraining) -> list[int]:
    """Return the assets in an order that depends on neither the columns' order nor their units."""
    returns = np.column_stack([data.timeline[:, 0] for data in assets.values()])
    x, _ = moments.standardise(returns, ewma_weight(FactorRecipe().recent_half_life))
    sums = dict(zip(assets, np.nansum(x, axis=0).round(6), strict=True))
    return sorted(assets, key=lambda i: (sums[i], str(training.layout.assets[i])))


class _TrainingDecomposition:
    """The training returns of a set of assets, decomposed into factor and specific returns."""

    def __init__(self, assets: list[_CheckedAsset], training: PanelTraining) -> None:
        self._assets = assets
        self._columns = training.columns
        self._timelines = [data.timeline for data in assets]
        self._returns = np.column_stack([timeline[:, 0] for timeline in self._timelines])
        self.decomposition = fit_decomposition(self._returns, FactorRecipe())
        self.parts, self.state = self.decomposition.advance(self.decomposition.start, self._returns)
        self._log_means = measure_log_means(self._timelines, self._columns)
        self._is_exact = (
            np.count_nonzero(~np.isnan(self.parts.specifics), axis=0) < _FEWEST_SPECIFICS
        )

    def tables(self) -> dict[int, InputTable]:
        """Return the input tables of the univariate fits, keyed by ``_FACTOR`` or asset number."""
        columns = self._columns
        factor = factor_timeline(self.parts.factor, self._timelines, columns, self._log_means)
        like = self._assets[0].part
        labels = (None if "factor" in columns.extras else "factor", *columns.extras)
        tables = {_FACTOR: replace(like, matrix=like.from_timeline(factor), labels=labels)}
        specifics = np.where(self._is_exact, _NEGLIGIBLE * self._returns, self.parts.specifics)
        hidden = self.parts.hidden & ~self._is_exact
        for member, data in enumerate(self._assets):
            tables[member] = data.specific_table(specifics[:, member], hidden[:, member])
        return tables

    def with_warnings(self, member: int, fit: AssetFit) -> AssetFit:
        """Return a specific return's ``fit``, with the warnings to report for its asset.

        Those are the warnings about the asset's data, and the relevant ones from the fit.
        """
        fit_warnings = fit.warnings
        if self._is_exact[member]:
            fit_warnings = []
        elif self.decomposition.twins.slopes[member]:
            # The spread between twins is autocorrelated and jumpy by nature.
            fit_warnings = [x for x in fit_warnings if isinstance(x.kind, Convergence)]
        returns = np.nan_to_num(self._returns[:, member] / self.decomposition.asset_scales[member])
        data_warnings = self._assets[member].warnings
        added = [
            x for x in fit_warnings if x not in data_warnings and _is_worth_reporting(x, returns)
        ]
        return fit._replace(warnings=data_warnings + added)

    def next_betas(self) -> Floats:
        parts, _ = self.decomposition.advance(self.state, np.full((1, len(self._assets)), np.nan))
        return self.decomposition.twins.join(parts.betas[0])

    def fit_joint(
        self, factor: AssetFit, fits: list[AssetFit], accepts_zeros: bool
    ) -> tuple[FactorModel, TrackRecord]:
        """Fit the specific returns' joint distribution, given the univariate fits.

        ``factor`` is the factor's fit, and ``fits`` are the specific returns'. ``accepts_zeros``
        turns off later warnings about zero returns that count as observed. Return the whole model,
        and its in-sample forecasts.
        """
        assert factor.estimator is not None
        models = [fitted_model(fit.estimator) for fit in fits if fit.estimator is not None]
        specific_model, nu, scales = fit_specifics(
            self.decomposition.recipe,
            self.parts.specifics - np.array([model.constant_mean for model in models]),
            np.column_stack([fit.forecasts.volatility for fit in fits]),
            np.column_stack([fit.known_scales for fit in fits]),
            self.parts.listed,
        )
        factor_volatilities = factor.forecasts.volatility * scales.contagion
        model = FactorModel(
            self.decomposition,
            fitted_model(factor.estimator),
            models,
            specific_model,
            nu,
            float(factor_volatilities[-1]),
            self._log_means,
            [data.zeros for data in self._assets],
            accepts_zeros,
        )
        loadings = self.parts.betas * factor_volatilities[:, None]
        volatilities = np.hypot(scales.present, scales.long_run)
        return model, TrackRecord.from_forecasts(loadings, volatilities)
