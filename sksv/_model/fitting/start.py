"""The optimiser's starting values, from the log squared returns and their spectrum."""

import math

import numpy as np
from scipy import fft

from sksv._core.grid import Dynamics
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.fitting.designs import typical_std
from sksv._model.fitting.priors import CLOSED_PRIOR, SURPRISE_PRIOR
from sksv._model.fitting.space import Space, Values
from sksv._model.offset.terms import CLOSED
from sksv._utils.typing import Floats

_PHIS = np.tanh(np.concatenate([np.linspace(-2.5, -0.5, 5), np.linspace(0.25, 3.75, 15)]))
_RATIOS = np.geomspace(0.004, 30.0, 22)  # the variance of g over that of the noise
# A constant inside the log tames returns near zero, and flattens the response to g a little.
_FLOOR = 0.15
_RESPONSE = 0.68
_FADING = 0.9 ** np.arange(30)


def starting_values(y: Floats, space: Space) -> Values:
    """Return the optimiser's starting values, from the standardised returns and the design."""
    design = space.design
    distribution = space.family.start.copy()
    if design is None:
        return Values(guess_dynamics(y), 0.0, np.empty(0), distribution)
    observed = ~np.isnan(y)
    terms = np.zeros(len(design.names))
    spec = design.terms.spec
    if spec.long_memory:
        terms[0] = 0.7
    if spec.surprise:
        terms[spec.n_levels] = SURPRISE_PRIOR.location
    if spec.closed:
        terms[design.names.index(CLOSED)] = CLOSED_PRIOR.location
    if spec.measures or spec.market or not design.constant[design.n_recursive :].all():
        # A ridge regression on the terms, of the log squared returns less the offset so far.
        u = LocationScale(0.0, design.offsets(terms)).standardise(np.where(observed, y, 0.0))
        signal = np.log(u**2 + _FLOOR * typical_std(u) ** 2) / _RESPONSE
        centred = (design.columns - design.means[:, None]) * observed
        products = np.einsum("it,jt->ij", centred, centred) + design.redundancy_penalty
        ridge = np.where(np.arange(terms.size) < design.n_recursive, 50.0, 2.0)
        if spec.surprise:
            ridge[spec.n_levels] = 500.0  # it has a firm prior
        products += np.diag(ridge)
        terms += np.linalg.solve(products, np.einsum("it,t->i", centred, signal))
        terms = terms.clip(design.lower, design.upper)
    u = LocationScale(0.0, design.offsets(terms)).standardise(y)
    scale = typical_std(u[observed])
    distribution[0] += math.log(scale)
    if space.prior is not None:
        rho = guess_rho(u / scale) if space.leverage else 0.0
        return Values(Dynamics(0.95, 0.17, rho), 0.0, terms, distribution)
    return Values(guess_dynamics(u / scale), 0.0, terms, distribution)


def guess_dynamics(y: Floats) -> Dynamics:
    """Return starting values of phi and sigma, from the standardised and demeaned returns.

    They maximise, on a coarse grid, Whittle's likelihood of the log squared returns as an AR(1)
    plus noise.
    """
    observed = ~np.isnan(y)
    signal = np.log(np.where(observed, y, 0.0) ** 2 + _FLOOR)
    signal = np.where(observed, signal - signal[observed].mean(), 0.0)
    length = fft.next_fast_len(y.size, real=True)
    power = np.abs(fft.rfft(signal, length)[1:]) ** 2 / y.size
    half = np.geomspace(1, power.size / 2 + 1, 20).astype(int) - 1
    edges = np.unique(np.concatenate([half, power.size - half[::3]]))
    counts = np.diff(edges)
    sums = np.add.reduceat(power, edges[:-1])
    cosines = np.cos(np.pi * (edges[1:] + edges[:-1] + 1) / length)
    phi = _PHIS[:, None, None]
    shapes = 1 + _RATIOS[:, None] * ((1 - phi**2) / (1 + phi**2 - 2 * phi * cosines))
    noise = (sums / shapes).sum(axis=2) / power.size + 1e-12
    misfit = (np.log(shapes) * counts).sum(axis=2) + power.size * np.log(noise)
    misfit[_PHIS < 0] += 3.0  # negative persistence needs some evidence
    i, j = np.unravel_index(misfit.argmin(), misfit.shape)
    g_std = math.sqrt(_RATIOS[j] * noise[i, j]) / (_RESPONSE * observed.mean())
    return Dynamics(_PHIS[i], min(max(g_std, 0.2), 6.0) * math.sqrt(1 - _PHIS[i] ** 2))


def guess_rho(u: Floats) -> float:
    """Return a starting value of rho, from the correlation of returns with later absolute returns.

    It is shrunk toward 0 in a short series.
    """
    tame = np.tanh(np.nan_to_num(u) / 2)
    returns, magnitudes = ((x - x.mean()) / (x.std() + 1e-12) for x in (tame, np.abs(tame)))
    earlier = np.convolve(returns, _FADING)[: u.size - 1]
    return math.tanh(1.9 * (earlier * magnitudes[1:]).sum() / (u.size + 500))
