"""The two simulation designs of Langrock, Michelot, Sohn and Kneib."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from sksv._core.grid import Dynamics
from sksv._input import arguments
from sksv._process.simulation import MAX_SAMPLES, log_volatility
from sksv._typing import Floats

__all__ = ["make_skewed", "make_student", "skewed_density"]

_DYNAMICS, _SCALE = Dynamics(0.98, 0.1), 0.02
# Weight, degrees of freedom and location. The paper's shift of +0.006 is a misprint:
# -0.006, which is 0.3 scales, gives the zero mean that it states.
_LEFT, _RIGHT = (0.35, 6, -1.3), (0.65, 8, 0.7)


def make_skewed(
    n_samples: int = 4000, *, random_state: Any = None, return_states: bool = False
) -> Any:
    """Simulate the first design: phi 0.98, sigma 0.1, and a skewed mixture of two Student-t.

    Parameters
    ----------
    n_samples : int, default=4000
        The number of returns.
    random_state : int or NumPy generator, optional
        The seed.
    return_states : bool, default=False
        Also return g.

    Returns
    -------
    returns : ndarray of shape (n_samples,)
    g : ndarray of shape (n_samples,)
        Only with ``return_states``.

    Examples
    --------
    >>> from sksv.datasets import make_skewed
    >>> make_skewed(500, random_state=0).shape
    (500,)
    """

    def draw(size: int, rng: np.random.Generator) -> Floats:
        left, right = (rng.standard_t(nu, size) + shift for _, nu, shift in (_LEFT, _RIGHT))
        return np.where(rng.random(size) < _LEFT[0], left, right)

    return _simulate(draw, n_samples, random_state, return_states)


def make_student(
    n_samples: int = 4000, *, random_state: Any = None, return_states: bool = False
) -> Any:
    """Simulate the second design: SVt with phi 0.98, sigma 0.1, beta 0.02 and nu 10.

    Parameters
    ----------
    n_samples, random_state, return_states
        As for :func:`make_skewed`.

    Returns
    -------
    returns : ndarray of shape (n_samples,)
    g : ndarray of shape (n_samples,)
        Only with ``return_states``.
    """
    return _simulate(lambda n, rng: rng.standard_t(10, n), n_samples, random_state, return_states)


def skewed_density(x: Any) -> Floats:
    """Evaluate the true density of eps in :func:`make_skewed`.

    Parameters
    ----------
    x : array-like
        The points.

    Returns
    -------
    ndarray
    """
    left, right = (w * stats.t.pdf(x, nu, _SCALE * at, _SCALE) for w, nu, at in (_LEFT, _RIGHT))
    return left + right


def _simulate(
    draw: Callable[[int, np.random.Generator], Floats], size: Any, seed: Any, return_states: Any
) -> Any:
    size, rng = arguments.whole("n_samples", size, 1, MAX_SAMPLES), arguments.generator(seed)
    first, shocks = rng.normal(0.0, _DYNAMICS.spread), rng.normal(0.0, _DYNAMICS.sigma, size)
    g = log_volatility(_DYNAMICS.phi, first, shocks)
    returns = _SCALE * draw(size, rng) * np.exp(g / 2)
    return (returns, g) if arguments.flag("return_states", return_states) else returns
