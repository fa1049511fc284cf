"""Fits a factor model: the decomposition, a model for each part, and their joint distribution."""

from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from sksv._checks.bad_prints import Sizes, warn_of_latest_prints
from sksv._checks.returns import observed, prepare_fit
from sksv._checks.stale import Zeros
from sksv._checks.track_record import TrackRecord
from sksv._data.columns import Rows
from sksv._data.reader import read
from sksv._data.table import InputTable
from sksv._model.filtering.filtering import autocorrelations
from sksv._model.filtering.run import RowForecasts, Wanted
from sksv._multivariate.base.each_asset import AssetFit, fit_each
from sksv._multivariate.base.training import PanelTraining
from sksv._multivariate.factor import moments
from sksv._multivariate.factor.decomposition import Decomposition, Memory, Parts, fit_decomposition
from sksv._multivariate.factor.fitted import Learned
from sksv._multivariate.factor.model import (
    factor_table,
    factor_timeline,
    measure_centres,
    specific_means,
    specific_table,
)
from sksv._multivariate.factor.recipe import Recipe, rate
from sksv._multivariate.factor.specific import SpecificRows, fit_specifics
from sksv._univariate.base import BaseSV
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._utils.findings import Finding, collected, pass_on
from sksv._utils.messages import Convergence, Misfit
from sksv._utils.typing import Floats

_FACTOR = -1  # its key among the assets'
_LATEST = 60  # rows
_FEWEST_SPECIFICS = 10
_AUTOCORRELATION = 0.25
# A specific return that is always 0 is fitted as this multiple of its asset's returns.
_NEGLIGIBLE = 1e-6


class FactorFit(NamedTuple):
    """Assets go by their places in the layout."""

    members: list[int]
    fits: dict[int, AssetFit]  # of the specific returns, failures included
    factor: Forecaster
    learned: Learned
    nu: float
    betas: Floats  # of the members, on the row after the last
    track_record: TrackRecord


class _Asset(NamedTuple):
    """One asset's rows, once they have passed the checks of a fit."""

    part: InputTable
    series: Rows
    timeline: Floats
    zeros: Zeros
    warnings: list[Finding]


def fit_factor_model(
    training: PanelTraining, template: Forecaster, n_jobs: int | None, verbose: bool | None
) -> FactorFit:
    """Fit, and warn of each kind of trouble once."""
    choice = "observed"
    if isinstance(template, BaseSV):  # stale prices are settled on the returns, not on their parts
        choice = template.zeros
        template = clone(template).set_params(zeros="observed")
    assets, failures = _screened(training, choice)
    # The factor is made of the members, so it is made again without any whose specific return
    # fails.
    while assets:
        members = _in_order(assets, training)
        attempt = _Attempt([assets[i] for i in members], training)
        fits = fit_each(template, attempt.tables(), Wanted(volatility=True), n_jobs, verbose)
        factor = fits.pop(_FACTOR)
        failed = {members[i]: fit for i, fit in fits.items() if fit.estimator is None}
        if not failed:
            break
        failures |= failed
        assets = {asset: own for asset, own in assets.items() if asset not in failed}
    else:
        training.report(failures)  # raises, since no asset is left
    if factor.estimator is None:
        raise ValueError(f"The common factor could not be fitted: {factor.error}")
    by_asset = {members[i]: attempt.with_warnings(i, fit) for i, fit in fits.items()} | failures
    training.report(by_asset)
    for finding in factor.warnings:
        if isinstance(finding.kind, Convergence):  # the assets have told of any bad data
            pass_on(finding.inside("The common factor"))
    learned, nu, track_record = attempt.completed(factor, list(fits.values()), choice != "auto")
    return FactorFit(
        members, by_asset, factor.estimator, learned, nu, attempt.next_betas(), track_record
    )


def _screened(training: PanelTraining, zeros: str) -> tuple[dict[int, _Asset], dict[int, AssetFit]]:
    """Return the assets whose returns can be fitted, and why the others cannot."""
    assets = {}
    failures = {}
    for asset, part in training.parts().items():
        try:
            with collected() as caught:
                series = read(part, "X", training.columns)
                timeline, own_zeros, _ = prepare_fit(series, zeros)
                # The latest rows sway all forecasts, and a specific return's fit may not mind them.
                y = timeline[:, 0]
                warn_of_latest_prints(y, _LATEST, Sizes.of(observed(y)), series)
        except ValueError as error:
            failures[asset] = AssetFit(None, RowForecasts(), str(error), [])
        else:
            assets[asset] = _Asset(part, series, timeline, own_zeros, caught)
    return assets, failures


def _is_trouble(finding: Finding, returns: Floats) -> bool:
    """Tell whether a finding about a specific return holds for these standardised returns too."""
    if finding.kind is Misfit.AUTOCORRELATED:  # as when a market closes before the others
        return abs(autocorrelations(returns.clip(-3, 3), 1)[0]) > _AUTOCORRELATION
    # The factor takes much of the clustering, and may leave a specific return too little to
    # estimate.
    return finding.kind is not Misfit.ON_A_BOUNDARY


def _in_order(assets: dict[int, _Asset], training: PanelTraining) -> list[int]:
    """Let the data decide the order, so that neither the columns' order nor a unit does."""
    returns = np.column_stack([own.timeline[:, 0] for own in assets.values()])
    x, _ = moments.standardised(returns, rate(Recipe().recent_half_life))
    sums = dict(zip(assets, np.nansum(x, axis=0).round(6), strict=True))
    return sorted(assets, key=lambda i: (sums[i], str(training.layout.assets[i])))


class _Attempt:
    """The decomposition of some members' training rows."""

    decomposition: Decomposition
    parts: Parts
    memory: Memory

    def __init__(self, assets: list[_Asset], training: PanelTraining) -> None:
        self._assets = assets
        self._columns = training.columns
        self._timelines = [own.timeline for own in assets]
        self._returns = np.column_stack([own[:, 0] for own in self._timelines])
        self.decomposition = fit_decomposition(self._returns, Recipe())
        self.parts, self.memory = self.decomposition.advance(
            self.decomposition.start, self._returns
        )
        self._centres = measure_centres(self._timelines, self._columns)
        self._is_exact = (
            np.count_nonzero(~np.isnan(self.parts.specifics), axis=0) < _FEWEST_SPECIFICS
        )

    def tables(self) -> dict[int, InputTable]:
        """Return what to fit: the factor, and each member's specific return by its number."""
        columns = self._columns
        factor = factor_timeline(self.parts.factor, self._timelines, columns, self._centres)
        tables = {_FACTOR: factor_table(factor, self._assets[0].part, columns)}
        specifics = np.where(self._is_exact, _NEGLIGIBLE * self._returns, self.parts.specifics)
        hidden = self.parts.hidden & ~self._is_exact
        for member, own in enumerate(self._assets):
            tables[member] = specific_table(
                specifics[:, member], hidden[:, member], own.part, own.series
            )
        return tables

    def with_warnings(self, member: int, fit: AssetFit) -> AssetFit:
        """Join what the member's returns and its specific return's fit warned of."""
        of_specific = fit.warnings
        if self._is_exact[member]:
            of_specific = []
        elif self.decomposition.twins.slopes[member]:
            # The gap between twins bounces and jumps by nature.
            of_specific = [found for found in of_specific if isinstance(found.kind, Convergence)]
        returns = np.nan_to_num(self._returns[:, member] / self.decomposition.asset_sizes[member])
        own = self._assets[member].warnings
        added = [found for found in of_specific if found not in own and _is_trouble(found, returns)]
        return fit._replace(warnings=own + added)

    def next_betas(self) -> Floats:
        parts, _ = self.decomposition.advance(self.memory, np.full((1, len(self._assets)), np.nan))
        return self.decomposition.twins.joined(parts.betas[0])

    def completed(
        self, factor: AssetFit, fits: list[AssetFit], accepts_zeros: bool
    ) -> tuple[Learned, float, TrackRecord]:
        """Fit the specific returns' distribution. Also return its nu, and the track record."""
        models = [fitted_model(fit.estimator) for fit in fits if fit.estimator is not None]
        rows = SpecificRows(
            self.parts.specifics - specific_means(models),
            np.column_stack([fit.forecasts.volatility for fit in fits]),
            np.column_stack([fit.known_scales for fit in fits]),
            self.parts.listed,
        )
        specific_model, nu, scales = fit_specifics(rows, self.decomposition.recipe)
        of_factor = factor.forecasts.volatility * scales.contagion
        loadings = self.parts.betas * of_factor[:, None]
        zeros = [own.zeros for own in self._assets]
        learned = Learned(
            self.decomposition,
            specific_model,
            float(of_factor[-1]),
            self._centres,
            zeros,
            accepts_zeros,
        )
        return learned, nu, TrackRecord.of(loadings, np.hypot(scales.present, scales.long_run))
