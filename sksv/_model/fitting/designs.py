"""The design matrices by which the optimiser's coordinates set each day's log variance and mean.

``OffsetDesign`` has the terms of the offset (the observed part of the log variance), and
``MeanDesign`` the lags and regressors of the mean, around a first estimate by regression.

The fit starts from the residuals of that estimate. They also fix what stands in for a missing lag,
and the offset's terms, so that each day's conditional mean is linear in the coordinates.
"""

import itertools
import math

import numpy as np
from scipy import fft, ndimage

from sksv._model.mean.equation import MeanEquation, MeanTerms, SeriesMoments
from sksv._model.offset.terms import Terms
from sksv._utils.typing import Floats

# The largest coefficient of the slow level. At 1 it would never revert, and simulated paths would
# wander off.
_MAX_LEVEL = 0.98
_MAX_COORDINATE = 40.0
# Curvature given to the directions that leave the model unchanged. It moves no optimum.
_REDUNDANCY_PENALTY = 1e6
_FARTHEST_MEAN = 25.0
_MIN_VALUES_PER_TERM = 5
_WINDOW = 41  # the number of days around a day that set its regression weight
_BLOCK = 256
_SQUARE_OVER_MAGNITUDE = 1.7  # a residual's mean square, over its squared mean absolute value
_COLLINEAR = 1e-11


def typical_std(y: Floats) -> float:
    """Return a robust estimate of the returns' standard deviation at the average log-volatility.

    It is a multiple of the geometric mean of the non-zero absolute returns.
    """
    magnitudes = np.abs(y[np.abs(y) > 0])
    return 1.89 * math.exp(np.log(np.maximum(magnitudes, 1e-8 * np.median(magnitudes))).mean())


class OffsetDesign:
    """The design matrix of the offset (the observed part of the log variance), for the optimiser.

    ``columns`` has a row for each term and a column for each day. An optimiser's coordinate is a
    coefficient over its entry of ``units``.
    """

    def __init__(
        self, terms: Terms, matrix: Floats, observed: np.ndarray, largest_surprise: float
    ) -> None:
        spec = terms.spec
        self.terms = terms
        self.names = spec.names
        self.n_recursive = spec.n_recursive
        spans = np.ptp(matrix[observed], axis=0)
        self.constant = spans <= 1e-12 * np.abs(matrix[observed]).max(axis=0)
        # The training data may have no surprise, or no closed market. The prior then sets the
        # value.
        has_prior = np.isin(self.names, spec.episodic)
        n_without_events = np.count_nonzero(self.constant & has_prior)
        self.constant &= ~has_prior
        spans[: self.n_recursive] = 1.0
        spans[self.constant] = 1.0
        self.units = 1 / spans
        used = observed & ~self.constant[:, None]
        self.columns = np.ascontiguousarray(np.where(used, matrix.T * self.units[:, None], 0.0))
        self.means = self.columns.sum(axis=1) / observed.sum()
        centred = (self.columns - self.means[:, None]) * observed
        self.stds = np.sqrt((centred**2).sum(axis=1) / observed.sum())
        self._check_centred()
        covariance = np.einsum("it,jt->ij", centred, centred) / observed.sum()
        values, vectors = np.linalg.eigh(covariance + np.diag(has_prior))
        # A full set of dummies, or a constant, changes only the scale, which eps has already.
        redundant = vectors[:, values < 1e-11]
        self.redundancy_penalty = _REDUNDANCY_PENALTY * redundant @ redundant.T
        self.n_redundant = redundant.shape[1] + int(n_without_events)
        self.lower = np.full(len(self.names), -_MAX_COORDINATE)
        self.upper = np.full(len(self.names), _MAX_COORDINATE)
        if spec.long_memory:
            # Without measures, a negative coefficient of the level only cancels g on a short
            # series, and then forecasts badly.
            self.lower[0] = -1.0 if spec.measures else 0.0
            self.upper[0] = _MAX_LEVEL
        self.lower[has_prior] = 0.0
        if spec.surprise:
            self.upper[spec.n_levels] = largest_surprise
        self.cosines, self.spectra = _cross_spectra(centred)

    def offsets(self, coordinates: Floats) -> Floats:
        """Return each day's log-variance offset at the optimiser's coordinates, within +-200."""
        return np.einsum("j,jt->t", coordinates, self.columns).clip(-200, 200)

    def coefficients(self, coordinates: Floats) -> dict[str, float]:
        """Return each term's coefficient in data units, by name, from the optimiser's coordinates.

        A term that is constant in the training data gets 0.
        """
        values = np.where(self.constant, 0.0, coordinates * self.units)
        return dict(zip(self.names, values.tolist(), strict=True))

    def level_equivalents(self) -> Floats:
        """Return factors that put the volatility measures' coefficients on the slow level's scale.

        The slow level is the log of a slow moving average of squared returns, and its factor, the
        first, is 1. Each measure has three moving averages with one factor: about the standard
        deviation of the slowest, over the level's standard deviation.
        """
        slowest = self.stds[3 : self.terms.spec.n_levels : 3]
        return np.append(1.0, np.repeat((slowest + 0.02) / (self.stds[0] + 0.02), 3))

    def _check_centred(self) -> None:
        """Raise a ValueError if a regressor's mean is far from 0 for its standard deviation."""
        far = np.abs(self.means) > _FARTHEST_MEAN * np.maximum(self.stds, 0.2)
        for name in np.array(self.names)[far & (np.arange(far.size) >= self.n_recursive)]:
            raise ValueError(
                f"The regressor {str(name)!r} varies little around a value far from 0, so its "
                "effect cannot be told from the overall level of volatility. Subtract a typical "
                "value from it, the same one in the training data and in new data."
            )


def _cross_spectra(centred: Floats) -> tuple[Floats, Floats]:
    """Return the cosine of each frequency band, and the terms' cross-product matrix in each band.

    ``centred`` has a row for each demeaned term, and a column for each day.
    """
    length = fft.next_fast_len(centred.shape[1], real=True)
    waves = fft.rfft(centred, length)[:, 1:] * math.sqrt(2 / length)
    edges = np.unique(np.geomspace(1, waves.shape[1] + 1, 30).round().astype(int) - 1)
    parts = np.ascontiguousarray(waves).view(float)
    bands = [parts[:, 2 * a : 2 * b] for a, b in itertools.pairwise(edges)]
    spectra = np.array([np.einsum("it,jt->ij", band, band) for band in bands])
    return np.cos(np.pi * (edges[1:] + edges[:-1] + 1) / length), spectra


class MeanDesign:
    """The design matrix of a mean equation, scaled for the optimiser.

    ``columns`` has a row for the constant and for each term, and a column for each day. An
    optimiser's coordinate is a coefficient's distance from the ``first`` estimate, over its entry
    of ``units``.
    """

    def __init__(self, first: MeanEquation, timeline: Floats, rows: slice) -> None:
        self.first = first
        self.names = first.terms.labels
        self.residuals, columns, _ = _columns(first, timeline)
        residuals = self.residuals[rows, 0]
        observed = ~np.isnan(residuals)
        self.scale = typical_std(residuals[observed])
        columns = np.where(observed, columns[:, rows], 0.0)
        norms = np.append(1.0, np.sqrt((columns[1:] ** 2).sum(axis=1) / observed.sum()))
        self.units = self.scale / norms[1:]
        self.columns = columns / norms[:, None]  # the constant's comes first
        self.averages = self.columns.sum(axis=1) / observed.sum()
        weights = _weights(residuals) ** 2
        # The Fisher information on the coefficients, relative to that on a mean without other
        # terms.
        self.information = _products(self.columns * weights, self.columns) / weights.sum()
        score = np.einsum("t,t,t", weights, np.nan_to_num(residuals), self.columns[0])
        self._score_of_constant = score / math.sqrt(_SQUARE_OVER_MAGNITUDE * weights.sum())

    @property
    def constant_z_statistic(self) -> float:
        """The absolute z-statistic of a constant added to the first estimate: a score test."""
        explained = self.information[0, 1:] @ np.linalg.solve(
            self.information[1:, 1:], self.information[1:, 0]
        )
        unexplained = self.information[0, 0] - explained
        return abs(self._score_of_constant) / math.sqrt(unexplained) if unexplained > 1e-6 else 0.0

    def equation(self, constant: float, coordinates: Floats) -> MeanEquation:
        """Return the mean equation whose coefficients are at these optimiser's coordinates.

        ``constant`` is the equation's constant, in the data's units.
        """
        first = self.first.coefficients
        steps = (coordinates * self.units).tolist()
        coefficients = {
            name: first[name] + x for name, x in zip(self.first.terms.names, steps, strict=True)
        }
        return self.first.with_coefficients(constant, coefficients)

    def coordinates(self, coefficients: dict[str, float]) -> Floats:
        """Return the optimiser's coordinates for the mean equation's coefficients, given by name.

        A term that is not given stays at its first estimate.
        """
        pairs = self.first.coefficients.items()
        return np.array([coefficients.get(name, x) - x for name, x in pairs]) / self.units


def first_estimate(terms: MeanTerms, timeline: Floats, has_constant: bool) -> MeanEquation:
    """Return a weighted least squares estimate of the mean equation.

    Volatile periods and outliers get less weight.
    """
    y = timeline[:, 0]
    observed = ~np.isnan(y)
    _check_length(terms, int(observed.sum()))
    start = dict.fromkeys(terms.names, 0.0)
    equation = MeanEquation(terms, 0.0, start, SeriesMoments.from_timeline(terms, timeline))
    used = slice(0 if has_constant else 1, None)
    # The stand-ins for missing lags are rough at first, and need another round.
    for round_ in range(2 if observed.all() else 3):
        residuals, columns, widening = _columns(equation, timeline)
        weights: Floats = np.ones(y.size)
        if round_:
            weights = _weights(residuals[:, 0])
            weights /= np.sqrt(1 + (weights * np.nan_to_num(residuals[:, 0])) ** 2 / 10)
        design = (columns[used] * weights)[:, observed]
        solved = np.zeros(len(columns))
        names = ("the constant", *map(repr, terms.names))[used]
        solved[used] = _solve(design, (y / widening * weights)[observed], names)
        coefficients = dict(zip(terms.names, solved[1:].tolist(), strict=True))
        equation = equation.with_coefficients(float(solved[0]), coefficients)
        if round_ == 0:  # the residuals' variance is known only now
            _check_residuals_vary(equation, timeline)
            equation = equation.with_moments_from(timeline)
    return equation


def _columns(equation: MeanEquation, timeline: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the timeline of residuals, the design matrix, and each day's widening factor.

    That is the factor by which missing lags widen the day's distribution. The residuals and the
    matrix are divided by it. The matrix has a row for the constant and for each term.
    """
    terms = equation.terms
    lags = np.empty((len(timeline), terms.order))
    residuals, location_scale, _ = equation.residuals(timeline, kept=lags)
    chosen = lags[:, np.array(terms.lags, dtype=int) - 1]
    regressors = equation.filled_regressors(terms.regressors_of(timeline))
    columns = np.vstack([np.ones(len(timeline)), chosen.T, regressors.T])
    widening = location_scale.scale
    return residuals, columns / widening, widening


def _weights(residuals: Floats) -> Floats:
    """Return each day's regression weight: 1 over the mean absolute residual of nearby days.

    A day with a missing residual gets 0.
    """
    observed = ~np.isnan(residuals)
    magnitudes = np.abs(np.nan_to_num(residuals))
    counts = ndimage.uniform_filter1d(observed.astype(float), _WINDOW)
    nearby = ndimage.uniform_filter1d(magnitudes, _WINDOW) / np.maximum(counts, 1e-9)
    return observed / np.maximum(nearby, 0.1 * magnitudes[observed].mean())


def _products(first: Floats, second: Floats) -> Floats:
    """Return ``first @ second.T``, summed over blocks of days so that BLAS starts no threads."""
    blocks = (slice(start, start + _BLOCK) for start in range(0, first.shape[1], _BLOCK))
    return np.sum([first[:, rows] @ second[:, rows].T for rows in blocks], axis=0)


def _solve(design: Floats, y: Floats, names: tuple[str, ...]) -> Floats:
    """Return the least squares coefficients of y on the rows of ``design``.

    Raise a ValueError, with their ``names``, if some rows are collinear.
    """
    products = _products(design, design)
    norms = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(products / np.outer(norms, norms))
    if values[0] < _COLLINEAR:
        tied = [names[i] for i in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-3).tolist()]
        raise ValueError(
            f"The mean's terms {', '.join(tied)} are constant or collinear, so their effects "
            "cannot be told apart. Leave one out of mean_regressors or lags: of a full set of "
            "dummies, any one."
        )
    return vectors @ (vectors.T @ (np.einsum("it,t->i", design, y) / norms) / values) / norms


def _check_length(terms: MeanTerms, n_returns: int) -> None:
    """Raise a ValueError if there are too few returns for the mean's terms and lags."""
    needed = max(_MIN_VALUES_PER_TERM * (len(terms.names) + 1), 2 * terms.order)
    if n_returns < needed:
        raise ValueError(
            f"X has {n_returns:,} values, and a mean with {len(terms.names)} terms and lags up to "
            f"{terms.order} needs at least {needed:,}. Use fewer or shorter lags, or more rows."
        )


def _check_residuals_vary(equation: MeanEquation, timeline: Floats) -> None:
    """Raise a ValueError if the mean equation fits most of the series exactly."""
    residuals = equation.residuals(timeline)[0][:, 0]
    magnitudes = np.abs(residuals[~np.isnan(residuals)])
    if np.quantile(magnitudes, 0.75) <= 1e-9 * math.sqrt(np.nanmean(timeline[:, 0] ** 2)):
        raise ValueError(
            "The mean's terms explain X exactly, so it has no volatility. Check that no column of "
            "mean_regressors is made from the same row of X."
        )
