"""The offset's design matrix for the optimiser, and the scale by which a fit divides returns."""

import itertools
import math

import numpy as np
from scipy import fft

from sksv._model.offset.terms import Terms
from sksv._utils.typing import Floats

# The largest coefficient of the slow level. At 1 it would never revert, and simulated paths would
# wander off.
_MAX_LEVEL = 0.98
_MAX_COORDINATE = 40.0
# Curvature given to the directions that leave the model unchanged. It moves no optimum.
_REDUNDANCY_PENALTY = 1e6
_FARTHEST_MEAN = 25.0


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
