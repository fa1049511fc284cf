"""Simulated returns from the two simulation designs of Langrock, Michelot, Sohn and Kneib."""

from collections.abc import Callable
from typing import Any, Literal, overload

import numpy as np
from scipy import stats

from sksv._core.grid import Dynamics
from sksv._model.filtering.simulation import MAX_SAMPLES, log_volatility
from sksv._utils import arguments
from sksv._utils.typing import Floats

__all__ = ["make_skewed", "make_student", "skewed_density"]

_DYNAMICS = Dynamics(phi=0.98, sigma=0.1)
_SCALE = 0.02
# The degrees of freedom and the location, in units of ``_SCALE``, of the skewed mixture's left and
# right Student-t components. The paper's shift of +0.006 is a misprint: -0.006, which is 0.3 times
# ``_SCALE``, gives the zero mean that the paper states.
_COMPONENTS = ((6, -1.3), (8, 0.7))
_LEFT_WEIGHT = 0.35


@overload
def make_skewed(
    n_samples: int = ..., *, random_state: Any = ..., return_states: Literal[False] = ...
) -> Floats: ...
@overload
def make_skewed(
    n_samples: int = ..., *, random_state: Any = ..., return_states: Literal[True]
) -> tuple[Floats, Floats]: ...
@overload
def make_skewed(
    n_samples: int = ..., *, random_state: Any = ..., return_states: bool
) -> Floats | tuple[Floats, Floats]: ...
def make_skewed(
    n_samples: int = 4000, *, random_state: Any = None, return_states: bool = False
) -> Floats | tuple[Floats, Floats]:
    """Simulate returns with skewed innovations: the first design of Langrock et al.

    A return is ``eps * exp(g / 2)``. The log-volatility g is an AR(1) with phi 0.98 and sigma 0.1,
    and the innovation eps is a mixture of two Student-t distributions, with mean zero.

    Parameters
    ----------
    n_samples : int, default=4000
        The number of returns.
    random_state : int or NumPy generator, optional
        The seed.
    return_states : bool, default=False
        Also return the log-volatility g.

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
        left, right = (rng.standard_t(nu, size) + location for nu, location in _COMPONENTS)
        return np.where(rng.random(size) < _LEFT_WEIGHT, left, right)

    return _simulate(draw, n_samples, random_state, return_states)


@overload
def make_student(
    n_samples: int = ..., *, random_state: Any = ..., return_states: Literal[False] = ...
) -> Floats: ...
@overload
def make_student(
    n_samples: int = ..., *, random_state: Any = ..., return_states: Literal[True]
) -> tuple[Floats, Floats]: ...
@overload
def make_student(
    n_samples: int = ..., *, random_state: Any = ..., return_states: bool
) -> Floats | tuple[Floats, Floats]: ...
def make_student(
    n_samples: int = 4000, *, random_state: Any = None, return_states: bool = False
) -> Floats | tuple[Floats, Floats]:
    """Simulate returns with Student-t innovations: the second design of Langrock et al.

    The model is :class:`sksv.SVt` with phi 0.98, sigma 0.1, beta 0.02 and nu 10.

    Parameters
    ----------
    n_samples, random_state, return_states : optional
        As for :func:`~sksv.datasets.make_skewed`.

    Returns
    -------
    returns : ndarray of shape (n_samples,)
    g : ndarray of shape (n_samples,)
        Only with ``return_states``.
    """
    return _simulate(lambda n, rng: rng.standard_t(10, n), n_samples, random_state, return_states)


def skewed_density(x: Any) -> Floats:
    """Evaluate the true density of the innovations in :func:`~sksv.datasets.make_skewed`.

    Parameters
    ----------
    x : array-like
        The values of the innovation at which to evaluate the density.

    Returns
    -------
    ndarray
        The density at each value, in the shape of ``x``.
    """
    left, right = (stats.t.pdf(x, nu, _SCALE * location, _SCALE) for nu, location in _COMPONENTS)
    return _LEFT_WEIGHT * left + (1 - _LEFT_WEIGHT) * right


def _simulate(
    draw: Callable[[int, np.random.Generator], Floats], size: Any, seed: Any, return_states: Any
) -> Floats | tuple[Floats, Floats]:
    """Return simulated returns, or with ``return_states`` the returns and the log-volatility g.

    ``draw(size, rng)`` gives the innovations, in units of ``_SCALE``.
    """
    size = arguments.whole("n_samples", size, 1, MAX_SAMPLES)
    rng = arguments.generator(seed)
    first = rng.normal(0.0, _DYNAMICS.stationary_std)
    shocks = rng.normal(0.0, _DYNAMICS.sigma, size)
    g = log_volatility(_DYNAMICS.phi, first, shocks)
    returns = _SCALE * draw(size, rng) * np.exp(g / 2)
    return (returns, g) if arguments.flag("return_states", return_states) else returns
